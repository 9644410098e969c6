#!/usr/bin/env python3
"""Time the Python package: building, sampling beside the command, small calls, dimod, new weights.

Needs the package and dimod, and for its comparison dwave-samplers. Run it with nothing else on the
machine.
"""

import functools
import importlib.util
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal

import dimod
import numpy as np
import scipy.sparse

import heatbath
from common import Row, arguments, grid_edges, sample, scratch, write_csv
from contest import Ising, regular_edges


def seconds(call: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def row(what: str, ours: float, unit: str, other: float | None = None, of: str = "") -> Row:
    figures = {"ours": ours, "other": other, "ratio": other and ours / other}
    rounded = {key: value and float(f"{value:.4g}") for key, value in figures.items()}
    found = {"what": what, "unit": unit, **rounded, "other_is": of}
    print(*found.values(), flush=True)
    return found


def building(grid: Ising, repeats: int) -> Iterator[Row]:
    count = len(grid.fields)
    upper = scipy.sparse.coo_array((grid.couplings, grid.edges.T), (count, count))
    matrix = (upper + upper.T).tocsr()

    def by_factors() -> int:
        model = heatbath.Model(np.full(count, 2))
        model.add_factors(np.arange(count), np.outer(grid.fields, [-1, 1]), log=True)
        model.add_factors(grid.edges, np.outer(grid.couplings, [1, -1, -1, 1]), log=True)
        return model.factor_count

    ways: dict[str, Callable[[], int]] = {
        "add_factors": by_factors,
        "edges": lambda: heatbath.ising(grid.fields, grid.couplings, edges=grid.edges).factor_count,
        "a sparse matrix": lambda: heatbath.ising(grid.fields, matrix).factor_count,
    }
    for name, build in ways.items():
        yield row(f"build the grid from {name}", seconds(build, repeats), "s")


def rates(grid: Ising, path: Path, sweeps: int, repeats: int) -> Iterator[Row]:
    """Runs go in pairs, and the pair with the median ratio is reported."""
    model = heatbath.ising(grid.fields, grid.couplings, edges=grid.edges)
    model.write(path)
    for threads in (1, 2):
        flags = ["--sampler", "chromatic", "--chains", 1, "--threads", threads, "--sweeps", sweeps]
        pairs = []
        for _ in range(repeats):
            ours = heatbath.sample(
                model, sampler="chromatic", chains=1, threads=threads, sweeps=sweeps
            )
            summaries = [ours.summary, sample(path, *flags)]
            pairs.append([summary["updates_per_second"] / 1e6 for summary in summaries])
        package, command = sorted(pairs, key=lambda pair: pair[0] / pair[1])[repeats // 2]
        yield row(f"sample the grid on {threads}", package, "M/s", command, "the command")


def small_calls(repeats: int) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    model = heatbath.ising(rng.normal(size=10), np.triu(rng.normal(size=(10, 10)), 1))
    calls: dict[str, Callable[[], object]] = {
        "sample": lambda: heatbath.sample(model, {0: 1}).marginal(1),
        "map": lambda: heatbath.map(model, {0: 1}).state,
    }
    for name, call in calls.items():
        yield row(f"{name} on ten variables", 1e3 * seconds(call, repeats), "ms")


def through_dimod(side: int, sweeps: int) -> Iterator[Row]:
    """dwave-samplers makes Gibbs sweeps at the same temperature."""
    count, rng = side * side, np.random.default_rng(0)
    edges = regular_edges(count, 6)
    models = {
        "grid": Ising.on(count, grid_edges(side, side)),
        "6-regular glass": Ising(rng.normal(size=count), edges, rng.normal(size=len(edges))),
    }
    for name, model in models.items():
        quadratic = (*model.edges.T, -model.couplings)
        bqm = dimod.BinaryQuadraticModel.from_numpy_vectors(-model.fields, quadratic, 0.0, "SPIN")
        sampler, theirs = heatbath.dimod.HeatbathSampler(), None
        ours = functools.partial(sampler.sample, bqm, num_reads=16, num_sweeps=sweeps, threads=1)
        if importlib.util.find_spec("dwave"):
            from dwave.samplers import SimulatedAnnealingSampler

            call = functools.partial(
                SimulatedAnnealingSampler().sample,
                bqm,
                num_reads=16,
                beta_schedule_type="custom",
                beta_schedule=[1.0] * sweeps,
                proposal_acceptance_criteria="Gibbs",
            )
            theirs = seconds(call, 1)
        yield row(f"16 reads of the {name}", seconds(ours, 3), "s", theirs, "dwave-samplers")


def new_weights(visible: int, hidden: int, repeats: int) -> Iterator[Row]:
    rng, edges = np.random.default_rng(0), np.argwhere(np.ones((visible, hidden))) + [0, visible]
    biases, weights = rng.normal(0, 0.1, visible + hidden), rng.normal(0, 0.05, len(edges))
    model = heatbath.ising(biases, weights, edges=edges, binary=True)
    samplers: list[Literal["chromatic", "auto"]] = ["chromatic", "auto"]
    for sampler in samplers:
        start = functools.partial(heatbath.Session, model, sampler=sampler, chains=64, threads=1)
        anew = seconds(start, 3)
        kept = seconds(functools.partial(start().reweigh, model), repeats)
        yield row(
            f"reweigh a machine under {sampler}", 1e3 * kept, "ms", 1e3 * anew, "a new session"
        )


def main() -> None:
    options = arguments(__doc__).parse_args()
    warnings.simplefilter("ignore", heatbath.ConvergenceWarning)
    side, shrink, repeats = (100, 10, 1) if options.quick else (1000, 1, 9)
    grid = Ising.on(side * side, grid_edges(side, side))
    with scratch() as folder:
        rows = [
            *building(grid, repeats),
            *rates(grid, folder / "grid.hbg", 1000 // shrink, repeats),
        ]
    rows += small_calls(100 * repeats)
    rows += through_dimod(317 // shrink, 1000 // shrink)
    rows += new_weights(784 // shrink, 500 // shrink, repeats)
    write_csv(options.out / "python.csv", rows)


if __name__ == "__main__":
    main()
