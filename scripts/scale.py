"""Sweep the thread count, and plot updates a second and speedup as in the paper's Figure 5.

Strong scaling keeps the model. Weak scaling grows a generated model with the threads, or gives
each thread a chain of a model from a file. The projection to more cores is no measurement.
"""

import argparse
import math
import statistics
import sys
from pathlib import Path

import cora
from common import Row, arguments, facts, figure, heatbath, lines, sample, scratch, write_csv

SIDES = {"denoise": 200, "ising": 1000}


def model_file(name: str, scale: int, folder: Path, options: argparse.Namespace) -> Path:
    path = folder / f"{Path(name).name}-{scale}.hbg"
    if name in SIDES and not path.exists():
        side = SIDES[name] * math.sqrt(scale) / (4 if options.quick else 1)
        heatbath("generate", name, "--size", round(side), "-o", path)
    elif name == "cora" and not path.exists():
        cora.build(options.data, path)
    return path if path.exists() else Path(name)


def sweep(
    name: str, sampler: str, kind: str, folder: Path, options: argparse.Namespace
) -> list[Row]:
    rates: dict[int, list[float]] = {threads: [] for threads in options.threads}
    for threads in options.threads * options.repeats:
        scale = threads if kind == "weak" else 1
        model = model_file(name, scale if name in SIDES else 1, folder, options)
        run = ["--sampler", sampler, "--threads", threads, "--burn-in", 0, "--time", options.time]
        # A bound on the Splashes keeps small components from being solved and left out.
        run += ["--chains", 1 if name in SIDES else scale, "--splash-size", 1000]
        rates[threads].append(sample(model, *run)["updates_per_second"])
        if not rates[threads][-1]:
            sys.exit(f"{sampler} made no update on {name} in {options.time} s: raise --time")
    medians = {threads: statistics.median(found) for threads, found in rates.items()}
    return [
        {"model": Path(name).name, "sampler": sampler, "scaling": kind, "threads": threads}
        | {"updates_per_second": rate, "speedup": rate / medians[options.threads[0]]}
        for threads, rate in medians.items()
    ]


def turns(workers: int) -> int:
    """The arrivals that a barrier's tree of four-way counters takes one after another."""
    return workers if workers <= 4 else 4 + turns(math.ceil(workers / 4))


def project(model: Path, first: Row, machine: Row, options: argparse.Namespace) -> Row:
    """A sweep takes the longer of its slowest worker's time and the memory's, plus its barriers."""
    cores = options.project
    plan = facts("topology", "--model", model, "--divide", cores)
    variables = facts("info", model)["free_variables"]
    serial = variables * first["threads"] / first["updates_per_second"]
    moved = variables * plan["bytes_per_update"]
    memory = moved / (options.bandwidth * 1e9) if moved > options.cache * 1e6 else 0.0
    barrier = machine["barrier_nanoseconds"] * 1e-9 * turns(cores) / turns(machine["threads"])
    seconds = max(serial * plan["imbalance"] / cores, memory) + plan["phases"] * barrier
    return {
        "model": first["model"],
        "cores": cores,
        "microseconds_a_phase_on_one_core": 1e6 * serial / plan["phases"],
        "imbalance": plan["imbalance"],
        "barrier_microseconds": 1e6 * barrier,
        "bytes_per_update": plan["bytes_per_update"],
        "projected_speedup": serial / seconds,
        "projected_updates_per_second": variables / seconds,
    }


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("models", nargs="*", help="denoise (the default), ising, cora or a file")
    parser.add_argument("--samplers", nargs="+", default=["chromatic", "splash"])
    parser.add_argument("--scaling", nargs="+", choices=["strong", "weak"], default=["strong"])
    parser.add_argument("--threads", type=int, nargs="+", help="default: up to all the cores")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--time", type=float, default=3, help="seconds for each run")
    parser.add_argument("--project", type=int, default=32, help="cores to project Chromatic to")
    parser.add_argument("--bandwidth", type=float, default=200, help="of that node, in GB/s")
    parser.add_argument("--cache", type=float, default=128, help="of that node, in MB")
    options = parser.parse_args()
    machine = facts("topology", "--measure")
    most = machine["threads"]
    options.threads = options.threads or sorted({*range(0, most, 4), 1, min(2, most), most} - {0})
    if options.quick:
        options.repeats, options.time = 1, 0.3

    rows: list[Row] = []
    projections: list[Row] = []
    with scratch() as folder:
        for name in options.models or ["denoise"]:
            for sampler, kind in ((s, k) for s in options.samplers for k in options.scaling):
                found = sweep(name, sampler, kind, folder, options)
                print(name, sampler, kind, *(f"{row['speedup']:.2f}" for row in found), flush=True)
                rows += found
                if (sampler, kind) == ("chromatic", "strong") and most > 1:
                    model = model_file(name, 1, folder, options)
                    projections.append(project(model, found[0], machine, options))
    write_csv(options.out / "scale.csv", rows)
    if projections:
        write_csv(options.out / "scale-projection.csv", projections)
    named = [row | {"run": "{model}, {sampler}, {scaling}".format(**row)} for row in rows]
    with figure(options.out / "scale.png", 2, "Measured scaling") as axes:
        lines(axes[0], named, "threads", "updates_per_second", "run", log="y", legend=False)
        lines(axes[1], named, "threads", "speedup", "run")
        axes[1].axline((0, 0), slope=1 / options.threads[0], color="gray", linestyle=":")


if __name__ == "__main__":
    main()
