#!/usr/bin/env python3
"""Measure heatbath beside other samplers, on the same models in one run, and print the ratios.

Needs the packages in scripts/requirements-peers.txt. Run it with nothing else on the machine.
"""

import argparse
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from common import ROOT, heatbath, sample, write_csv

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@dataclass
class Ising:
    """exp(sum of coupling * spin * spin over edges + sum of field * spin)."""

    fields: Floats
    edges: Integers
    couplings: Floats

    @staticmethod
    def on(count: int, edges: Integers) -> "Ising":
        rng = np.random.default_rng(0)
        fields = rng.integers(0, 2, count).astype(float)
        return Ising(fields, edges, rng.uniform(0, 0.25, len(edges)))

    def shuffled(self) -> "Ising":
        labels = np.random.default_rng(1).permutation(len(self.fields))
        return Ising(self.fields[np.argsort(labels)], labels[self.edges], self.couplings)

    def save(self, path: Path) -> Path:
        text, count = path.with_suffix(".uai"), len(self.fields)
        with text.open("w") as out:
            out.write(f"MARKOV\n{count}\n{'2 ' * count}\n{count + len(self.edges)}\n")
            out.writelines(f"1 {variable}\n" for variable in range(count))
            out.writelines(f"2 {a} {b}\n" for a, b in self.edges.tolist())
            out.writelines(f"2 {1 / h} {h}\n" for h in np.exp(self.fields).tolist())
            out.writelines(f"4 {j} {1 / j} {1 / j} {j}\n" for j in np.exp(self.couplings).tolist())
        heatbath("convert", text, path)
        text.unlink()
        return path


def grid_edges(side: int) -> Integers:
    cells = np.arange(side * side).reshape(side, side)
    across = np.stack([cells[:, :-1].ravel(), cells[:, 1:].ravel()], axis=1)
    down = np.stack([cells[:-1].ravel(), cells[1:].ravel()], axis=1)
    return np.concatenate([across, down])


def regular_edges(count: int, degree: int) -> Integers:
    """Random cycles through every vertex, less the handful of edges that repeat."""
    rng = np.random.default_rng(2)
    cycles = [rng.permutation(count) for _ in range(degree // 2)]
    edges = np.concatenate([np.stack([cycle, np.roll(cycle, 1)], axis=1) for cycle in cycles])
    return np.unique(np.sort(edges, axis=1), axis=0)


def difference_rate(run: Callable[[int], object], variables: int, sweeps: int) -> float:
    """Updates a second, from a short and a long run, so that set-up cancels."""
    seconds = []
    for count in (sweeps // 10, sweeps):
        start = time.perf_counter()
        run(count)
        seconds.append(time.perf_counter() - start)
    return variables * (sweeps - sweeps // 10) / (seconds[1] - seconds[0])


def dwave(model: Ising) -> Callable[[], float]:
    import dimod
    from dwave.samplers import SimulatedAnnealingSampler

    quadratic = (model.edges[:, 0], model.edges[:, 1], -model.couplings)
    bqm = dimod.BinaryQuadraticModel.from_numpy_vectors(-model.fields, quadratic, 0.0, "SPIN")

    def run(sweeps: int) -> object:
        return SimulatedAnnealingSampler().sample(
            bqm,
            beta_schedule_type="custom",
            beta_schedule=[1.0] * sweeps,
            proposal_acceptance_criteria="Gibbs",
        )

    count = len(model.fields)
    return lambda: difference_rate(run, count, max(20, 150_000_000 // count))


def peapods(side: int) -> Callable[[], float]:
    """The same couplings in law, on a torus with no field, which is what peapods offers."""
    import peapods as package

    couplings = np.random.default_rng(0).uniform(0, 0.25, (side, side, 2))
    model = package.Ising((side, side), couplings=couplings, temperatures=np.array([1.0]))
    sweeps = max(20, 60_000_000 // side**2)
    return lambda: difference_rate(lambda n: model.sample(n, sweep_mode="gibbs"), side**2, sweeps)


def thrml(path: Path) -> Callable[[], float]:
    """The denoising model in a UAI file that `heatbath generate denoise` wrote."""
    import jax
    import jax.numpy as jnp
    import thrml as package
    from thrml.models import discrete_ebm

    tokens = path.read_text().split()
    count, states = int(tokens[1]), int(tokens[2])
    side = round(count**0.5)
    edges = grid_edges(side)
    tables = np.array(tokens[3 + 3 * count + 3 * len(edges) :], dtype=float)
    unary = np.log(tables[: count * (states + 1)].reshape(count, states + 1)[:, 1:])
    pairwise = np.log(tables[-states * states :].reshape(1, states, states))

    nodes = [package.CategoricalNode() for _ in range(count)]
    parity = np.add.outer(np.arange(side), np.arange(side)).ravel() % 2
    blocks = [package.Block([nodes[i] for i in np.flatnonzero(parity == p)]) for p in (0, 1)]
    ends = [package.Block([nodes[i] for i in edges[:, end]]) for end in (0, 1)]
    factors = [
        discrete_ebm.CategoricalEBMFactor([package.Block(nodes)], jnp.array(unary)),
        discrete_ebm.SquareCategoricalEBMFactor(ends, jnp.array(pairwise.repeat(len(edges), 0))),
    ]
    conditionals = [discrete_ebm.CategoricalGibbsConditional(states)] * 2
    spec = package.BlockGibbsSpec(blocks, [])
    program = package.FactorSamplingProgram(spec, conditionals, factors, [])
    start = [jnp.zeros(len(block.nodes), dtype=jnp.uint8) for block in blocks]

    def sweep(key: object, sweeps: int) -> object:
        schedule = package.SamplingSchedule(sweeps, 1, 1)
        return package.sample_states(key, program, schedule, start, [], blocks)

    compiled = jax.jit(sweep, static_argnums=1)

    def run(sweeps: int) -> object:
        return jax.block_until_ready(compiled(jax.random.key(0), sweeps))

    difference_rate(run, count, 200)  # Compiles both lengths.
    return lambda: difference_rate(run, count, 200)


class Table:
    """Measures contestants in turn, several times over, and keeps the medians."""

    def __init__(self, repeats: int, seconds: float) -> None:
        self.repeats, self.seconds = repeats, seconds
        self.cpus = os.sched_getaffinity(0)
        self.rows: list[dict[str, object]] = []
        os.sched_setaffinity(0, {max(self.cpus)})

    def ours(self, path: Path, threads: int = 1, sampler: str = "chromatic") -> Callable[[], float]:
        def measure() -> float:
            os.sched_setaffinity(0, self.cpus if threads > 1 else {max(self.cpus)})
            options = ["--sampler", sampler, "--threads", threads, "--chains", 1, "--burn-in", 0]
            summary = sample(path, *options, "--time", self.seconds)
            os.sched_setaffinity(0, {max(self.cpus)})
            return float(summary["updates_per_second"])

        return measure

    def compare(self, contestants: dict[str, Callable[[], float]], *pairs: tuple[str, str]) -> None:
        rounds = [{name: run() for name, run in contestants.items()} for _ in range(self.repeats)]
        for ours, other in pairs:
            a, b = (statistics.median(r[name] for r in rounds) / 1e6 for name in (ours, other))
            print(f"{ours:<30}{a:8.2f} M/s   {other:<26}{b:8.2f} M/s   {a / b:7.2f}x", flush=True)
            row = {"ours": ours, "ours_m_per_s": round(a, 3), "other": other}
            self.rows.append(row | {"other_m_per_s": round(b, 3), "ratio": round(a / b, 2)})


def ising_grid(table: Table, folder: Path, options: argparse.Namespace) -> None:
    model = Ising.on(options.size**2, grid_edges(options.size))
    path = model.save(folder / "ising.hbg")
    contestants = {
        "ising": table.ours(path),
        "ising, shuffled": table.ours(model.shuffled().save(folder / "shuffled.hbg")),
        "ising, 2 threads": table.ours(path, threads=2),
        "dwave-samplers, ising": dwave(model),
        "peapods, ising": peapods(options.size),
    }
    pairs = [("ising", "dwave-samplers, ising"), ("ising", "peapods, ising")]
    table.compare(contestants, *pairs, ("ising, shuffled", "ising"), ("ising, 2 threads", "ising"))


def ising_regular(table: Table, folder: Path, options: argparse.Namespace) -> None:
    model = Ising.on(options.size**2, regular_edges(options.size**2, 6))
    ours, other = "6-regular", "dwave-samplers, 6-regular"
    path = model.save(folder / "regular.hbg")
    table.compare({ours: table.ours(path), other: dwave(model)}, (ours, other))


def denoise(table: Table, folder: Path, _: argparse.Namespace) -> None:
    path = folder / "denoise.uai"
    heatbath("generate", "denoise", "-o", path)
    contestants = {
        "denoise": table.ours(path),
        "denoise, 2 threads": table.ours(path, threads=2),
        "thrml, denoise": thrml(path),
    }
    table.compare(contestants, ("denoise", "thrml, denoise"), ("denoise, 2 threads", "denoise"))


SUITES = {"ising": ising_grid, "regular": ising_regular, "denoise": denoise}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--size", type=int, default=1000, help="the side of the Ising grid")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=4, help="for each heatbath run")
    parser.add_argument("--out", type=Path, default=ROOT / "results")
    options = parser.parse_args()

    heatbath("--version")  # Builds it, before this process is tied to one CPU.
    table = Table(options.repeats, options.seconds)
    with tempfile.TemporaryDirectory() as folder:
        for suite in options.only:
            SUITES[suite](table, Path(folder), options)
    write_csv(options.out / "peers.csv", table.rows)


if __name__ == "__main__":
    main()
