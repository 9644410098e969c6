"""For peers.py: what a second thread gains, also beside a busy process, and what set-up takes."""

import argparse
import os
import statistics
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cora
from common import Row, binary, facts, heatbath, read_summary, sample, scratch, write_csv
from contest import Measure, Table

# Runs a command, and prints its peak resident kilobytes. A child's peak starts from its parent's
# size, so the parent must be this small.
PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stderr=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def beside_busy_process(run: Measure, cpus: list[int]) -> Measure:
    """The process may run on these CPUs."""

    def measure() -> float:
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
            try:
                os.sched_setaffinity(busy.pid, cpus)
                return run()
            finally:
                busy.kill()

    return measure


def side_by_side(path: Path, cpus: list[int], seconds: float) -> Measure:
    """A run of its own on each CPU, which is as much as threads could gain on this machine."""

    def rate_on(cpu: int) -> float:
        os.sched_setaffinity(0, {cpu})
        run = ["--sampler", "chromatic", "--chains", 1, "--burn-in", 0, "--time", seconds]
        return float(sample(path, *run, "--threads", 1)["updates_per_second"])

    def measure() -> float:
        with ThreadPoolExecutor(len(cpus)) as pool:
            return sum(pool.map(rate_on, cpus))

    return measure


def threads(table: Table, folder: Path, options: argparse.Namespace) -> None:
    cpus, rows = sorted(table.cpus)[-2:], []
    models = {"Denoising": folder / "denoise.hbg", "Ising grid": folder / "grid.hbg"}
    heatbath("generate", "denoise", "-o", models["Denoising"])
    heatbath("generate", "ising", "--size", options.size, "-o", models["Ising grid"])
    if (options.data / "cora").exists():
        cora.build(options.data, folder / "cora.hbg")
        models["CORA-1"] = folder / "cora.hbg"
    for name, path in models.items():
        two = table.ours(path, threads=2)
        contestants = {
            "one_thread": table.ours(path),
            "two_threads": two,
            "two_runs": side_by_side(path, cpus, table.seconds),
            "beside_busy": beside_busy_process(two, cpus),
            "beside_pinned_busy": beside_busy_process(two, cpus[:1]),
        }
        rates = table.medians(contestants)
        one = rates.pop("one_thread")
        row: Row = {"model": name, "one_thread_m_per_s": round(one / 1e6)}
        row |= {key: round(rate / one, 2) for key, rate in rates.items()}
        imbalance = facts("topology", "--model", path, "--divide", 32)["imbalance"]
        rows.append(row | {"imbalance_at_32": round(imbalance, 2)})
        print(rows[-1], flush=True)
    write_csv(options.out / "peers-threads.csv", rows)


def set_up(table: Table, folder: Path, options: argparse.Namespace) -> None:
    """On a grid with ten times the variables of the usual one."""
    path, side = folder / "large.hbg", round(options.size * 10**0.5)
    heatbath("generate", "ising", "--size", side, "-o", path)
    os.sync()  # Or the first runs would compete with its writing.
    programs = {"heatbath": binary()}
    if options.baseline is not None:
        programs["baseline"] = options.baseline
    found: dict[str, list[tuple[float, float]]] = {name: [] for name in programs}
    for name, program in [*programs.items()] * table.repeats:
        with scratch() as out:
            run = [
                program,
                "sample",
                path,
                "--threads",
                1,
                "--sweeps",
                40,
                "--burn-in",
                0,
                "--out",
                out,
            ]
            peak = subprocess.check_output([sys.executable, "-c", PEAK, *map(str, run)])
            found[name].append((read_summary(out)["setup_seconds"], 1024 * int(peak) / side**2))
    rows = []
    for name, runs in found.items():
        seconds, peaks = zip(*runs, strict=True)
        row = {
            "program": name,
            "variables": side**2,
            "seconds": round(statistics.median(seconds), 3),
        }
        rows.append(row | {"peak_bytes_per_variable": round(max(peaks), 1)})
        print(rows[-1], flush=True)
    path.unlink()
    write_csv(options.out / "peers-set-up.csv", rows)
