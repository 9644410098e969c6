"""Hold the verdict and the standard errors to exact answers, on thousands of nasty models.

Every sampler runs on every model, with its default chains. One model in thirteen is buried under
so many descendants that nothing can solve it whole. The exit status is 1 if a bound is broken.
"""

import math
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import nasty
from common import (
    Floats,
    Row,
    arguments,
    binary,
    heatbath,
    read_csv,
    read_summary,
    scratch,
    write_csv,
)

SAMPLERS = [
    "auto",
    "chromatic",
    "splash",
    "tempering",
    "dogs",
    "sequential",
    "random",
    "synchronous",
    "merge",
]
BURIED = 13
#: Of a sampler that is forced. `auto` stops by itself.
SWEEPS = 2000
#: A run is wrong if a probability is off by both of these: in itself, and in standard errors.
WRONG = (0.02, 6)
#: A probability under this, or as near to 1, is in a tail.
TAIL = 1e-3
#: The most wrong runs that a forced sampler may call converged, the fewest runs that `auto` must
#: call converged, and how often two standard errors must cover the truth.
MOST_FOOLED = 0.005
FEWEST_CONVERGED = 0.98
COVERAGE = (0.92, 0.98)


def run(sampler: str, model: Path, seed: int, out: Path) -> None:
    shared = ["sample", model, "--seed", seed, "--threads", 1]
    forced = [*shared, "--sweeps", SWEEPS, "--sampler"]
    result = ["--no-rank", "--out", out]
    if sampler == "auto":
        heatbath(*shared, *result)
    elif sampler == "splash":
        # Larger Splashes would solve most of these models, and leave nothing to check.
        heatbath(*forced, sampler, "--splash-size", 3, *result)
    elif sampler == "merge":
        tasks = out.with_suffix(".tasks")
        for rank in range(4):
            heatbath(*forced, "chromatic", "--chains", 1 + seed % 2, "--rank", rank, "--out", tasks)
        heatbath("merge", tasks, "--out", out)
    else:
        heatbath(*forced, sampler, *result)


def share(flags: NDArray[np.bool_]) -> float:
    return float(flags.mean()) if flags.size else math.nan


def judge(folder: Path, truth: Floats) -> Row:

    summary, rows = read_summary(folder), read_csv(folder / "marginals.csv")
    found = np.array([float(row["probability"]) for row in rows])
    errors = np.array([float(row["mcse"] or "nan") for row in rows])
    off = np.abs(found - truth)
    covered = off <= 2 * errors
    return {
        "converged": summary["converged"] is True,
        "exact": summary["exact"],
        "wrong": bool(((off > WRONG[0]) & ~(off <= WRONG[1] * errors)).any()),
        "coverage": share(covered[(truth >= TAIL) & (truth <= 1 - TAIL)]),
        "tail_coverage": share(covered[(truth > 1e-30) & (truth < TAIL)]),
        "verdict": summary["verdict"],
    }


def make(number: int, seed: int, path: Path) -> tuple[Row, Floats]:
    """Write a model, and return what it is and the probability of every state."""
    rng, kind = np.random.default_rng([seed, number]), nasty.KINDS[number % len(nasty.KINDS)]
    model = kind(rng)
    marginals = model.marginals()
    is_buried = number % BURIED == 0
    if is_buried:
        nasty.bury(model, marginals, rng)
    model.write(path)
    return {"model": number, "kind": kind.__name__, "buried": is_buried}, np.concatenate(marginals)


def trial(number: int, seed: int, samplers: list[str]) -> list[Row]:
    with scratch() as folder:
        about, truth = make(number, seed, folder / "model.uai")
        rows = []
        for sampler in samplers:
            run(sampler, folder / "model.uai", number, folder / sampler)
            rows.append(about | {"sampler": sampler} | judge(folder / sampler, truth))
    return rows


def mean_coverage(runs: list[Row], key: str) -> tuple[float, float]:
    """The mean over the runs of each one's share, and its standard error."""
    shares = np.array([run[key] for run in runs if not math.isnan(run[key])])
    if shares.size < 2:
        return math.nan, math.nan
    return float(shares.mean()), float(shares.std(ddof=1) / math.sqrt(shares.size))


def tabulate(sampler: str, models: str, runs: list[Row]) -> Row:
    converged = [run for run in runs if run["converged"]]
    sampled = [run for run in converged if not run["exact"]]
    coverage, error = mean_coverage(sampled, "coverage")
    return {
        "sampler": sampler,
        "models": models,
        "runs": len(runs),
        "exact": sum(run["exact"] for run in runs),
        "converged": len(converged),
        "wrong": sum(run["wrong"] for run in runs),
        "fooled": sum(run["wrong"] for run in converged),
        "coverage": coverage,
        "coverage_error": error,
        "tail_coverage": mean_coverage(sampled, "tail_coverage")[0],
    }


def faults(row: Row, is_slice: bool) -> list[str]:
    """The bounds that a sampler breaks. A slice's coverage may stray by its own noise."""
    found, is_auto = [], row["sampler"] == "auto"
    if row["fooled"] > 0 and (is_auto or row["fooled"] >= MOST_FOOLED * row["runs"]):
        found.append(f"{row['fooled']} wrong runs are called converged")
    if is_auto and row["converged"] < FEWEST_CONVERGED * row["runs"]:
        found.append(f"only {row['converged']} runs are called converged")
    margin = 3 * (row["coverage_error"] + 1 / max(row["converged"], 1)) if is_slice else 0
    if row["coverage"] < COVERAGE[0] - margin or row["coverage"] > COVERAGE[1] + margin:
        found.append(f"two standard errors cover the truth {row['coverage']:.1%} of the time")
    return [f"{row['sampler']}: {fault}" for fault in found]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--models", type=int, help="default: 5,000, or 104 with --quick")
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=SAMPLERS)
    parser.add_argument("--seed", type=int, default=0, help="of the models")
    parser.add_argument("--runs", type=Path, help="a CSV file for every run's outcome")
    options = parser.parse_args()
    count = options.models or (BURIED * len(nasty.KINDS) if options.quick else 5000)
    os.environ["HEATBATH"] = binary()
    with ProcessPoolExecutor() as pool:
        trials = pool.map(trial, range(count), repeat(options.seed), repeat(options.samplers))
        runs = [run for rows in trials for run in rows]
    if options.runs:
        write_csv(options.runs, runs)

    table, broken = [], []
    for sampler in options.samplers:
        own = [run for run in runs if run["sampler"] == sampler]
        table.append(tabulate(sampler, "all", own))
        broken += faults(table[-1], options.quick)
        table.append(tabulate(sampler, "buried", [run for run in own if run["buried"]]))
    print(*table[0])
    for row in table:
        print(*(f"{v:.3f}" if isinstance(v, float) else v for v in row.values()))
    write_csv(options.out / "calibration.csv", table)
    for run in runs:
        if run["wrong"] and run["converged"]:
            print("fooled: {sampler} on model {model}, of the kind {kind}".format(**run))
    if broken:
        sys.exit("\n".join(f"error: {fault}" for fault in broken))


if __name__ == "__main__":
    main()
