"""Hold `sample --log-z` to enumeration, to the hard models' formulas, or to UAI 2014's answers."""

import math
from pathlib import Path

import numpy as np
from scipy.special import logsumexp

import nasty
from common import Row, arguments, facts, public, read_summary, results, sample, scratch, write_csv
from hard import MODELS, QUICK_MODELS, models

BURIED = 13


def figures(name: str, summary: Row, error: float | None) -> Row:
    """`error` is in natural logs, as the standard error is."""
    row = {"problem": name, "error": error, "standard_error": summary["log_z_error"]}
    row |= {key: summary[key] for key in ("log_z", "converged", "sampler")}
    row["seconds"] = round(summary["setup_seconds"] + summary["sampling_seconds"], 2)
    print(*(f"{v:.4g}" if isinstance(v, float) else v for v in row.values()), flush=True)
    return row


def on_formula(model: Path, exact: float, options: list[object]) -> Row:
    with results("sample", model, *options) as folder:
        summary = read_summary(folder)
    error = None if summary["log_z"] is None else summary["log_z"] - exact
    # The quick models are solved exactly, so the formulas and heatbath check each other.
    if summary["exact"] and abs(error or 0) > 1e-5:
        raise SystemExit(f"error: the exact values of log Z for {model.name} differ")
    return figures(model.name.split(".")[0], summary, error)


def on_competition(model: Path, options: list[object]) -> Row:
    with results("sample", model, *options) as folder:
        summary, error = read_summary(folder), None
        if summary["log_z"] is not None:
            error = facts("score", folder / "partition.PR", f"{model}.PR")["log_error"]
    return figures(model.stem, summary, error)


def on_nasty(number: int, seed: int) -> Row:
    """To keep it from being solved, the sampler is forced or the model is buried."""
    rng = np.random.default_rng([seed, number])
    kind = nasty.KINDS[number % len(nasty.KINDS)]
    model, sampler = kind(rng), "tempering"
    exact = float(logsumexp(model.joint_logs()))
    if number % BURIED == 0:
        nasty.bury(model, model.marginals(), rng)
        sampler = "auto"
    with scratch() as folder:
        model.write(folder / "model.uai")
        run = ["--log-z", "--sampler", sampler, "--sweeps", 2000, "--seed", number]
        summary = sample(folder / "model.uai", *run)
    error = math.inf if summary["log_z"] is None else abs(summary["log_z"] - exact)
    score = error / max(summary["log_z_error"] or 0, 1e-9)
    return {
        "kind": kind.__name__,
        "error": error,
        "score": score,
        "converged": summary["converged"],
    }


def coverage(kind: str, runs: list[Row]) -> Row:
    row = {"kind": kind, "runs": len(runs)}
    for bound in (2, 4):
        row[f"within_{bound}_errors"] = sum(run["score"] <= bound for run in runs)
    row["fooled"] = sum(
        run["converged"] is True and run["score"] > 4 and run["error"] > 0.1 for run in runs
    )
    print(*row.values())
    return row


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("problems", choices=["nasty", "hard", "uai", "uai-counting"])
    parser.add_argument("--models", type=Path, help="for hard: a folder as solved.py writes it")
    parser.add_argument("--time", type=float, default=20)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    limit = 1 if options.quick else options.time
    run = ["--log-z", "--time", limit, "--threads", options.threads, "--seed", options.seed]
    if options.problems == "nasty":
        runs = [on_nasty(number, options.seed) for number in range(16 if options.quick else 1000)]
        kinds = [kind.__name__ for kind in nasty.KINDS]
        rows = [coverage(kind, [run for run in runs if run["kind"] == kind]) for kind in kinds]
        rows.append(coverage("all", runs))
    elif options.problems == "hard":
        names = QUICK_MODELS if options.quick else MODELS
        with models(options.models, names, options.seed) as found:
            rows = [on_formula(model, answer["log_z"], run) for model, answer in found]
    else:
        paths = sorted(public(options.data, options.problems).glob("*.uai"))
        rows = [on_competition(model, run) for model in paths[:: 16 if options.quick else 1]]
        near = [
            row["error"] is not None and abs(row["error"]) <= 0.05 * math.log(10) for row in rows
        ]
        print(f"log10 Z within 0.05: {sum(near)} of {len(near)}")
    write_csv(options.out / f"log-z-{options.problems}.csv", rows)


if __name__ == "__main__":
    main()
