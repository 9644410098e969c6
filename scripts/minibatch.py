"""The adaptive-scan paper's three comparisons, and the tuner's choice against long runs."""

import argparse
import re
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from common import (
    Row,
    arguments,
    figure,
    lines,
    public,
    read_csv,
    read_summary,
    results,
    scratch,
    write_csv,
)

Score = Callable[[Path], Row]


def save(path: Path, columns: list[str], table: object) -> Path:
    np.savetxt(path, np.asarray(table), "%.6g", ",", header=",".join(columns), comments="")
    return path


def means(folder: Path) -> list[float]:
    return [float(row["mean"]) for row in read_csv(folder / "parameters.csv")[:4]]


def probit(folder: Path, options: argparse.Namespace) -> tuple[list[object], Score]:
    """1,200 points in 4 dimensions. The error is against the posterior mean of a long run."""
    rng = np.random.default_rng(0)
    points = rng.normal(size=(1200, 4))
    signs = points @ [1.0, -0.5, 0.0, 0.25] + rng.normal(size=1200) > 0
    data = save(folder / "d.csv", ["a", "b", "c", "d", "y"], np.column_stack([points, signs]))
    command: list[object] = ["probit", data, "--response", "y"]
    with results("fit", *command, "--batch", "full", "--time", options.time, "--seed", 99) as long:
        reference = np.array(means(long))
    return command, lambda out: {"squared_error": float(((means(out) - reference) ** 2).mean())}


def dpmm(folder: Path, _: argparse.Namespace) -> tuple[list[object], Score]:
    """1,000 points in 5 clusters."""
    rng, classes = np.random.default_rng(0), np.arange(1000) % 5
    centers = 5 * np.column_stack([np.cos(classes * 1.2566), np.sin(classes * 1.2566)])
    table = np.column_stack([centers + rng.normal(size=(1000, 2)), classes])
    command: list[object] = [
        "dpmm",
        save(folder / "d.csv", ["x", "y", "class"], table),
        "--labels",
        "class",
    ]
    keys = ("matched_error", "purity", "center_mse", "clusters")
    return command, lambda out: {key: read_summary(out)[key] for key in keys}


def lda(folder: Path, options: argparse.Namespace) -> tuple[list[object], Score]:
    """Every other Brown document, which makes 250, with 4 topics and 6,000 words."""
    with zipfile.ZipFile(public(options.data, "text/brown.zip")) as brown:
        names = sorted(name for name in brown.namelist() if re.search(r"/c[a-r]\d\d$", name))[::2]
        words = [re.findall(r"(?<!\S)([A-Za-z]+)/", brown.read(name).decode()) for name in names]
    (folder / "brown.txt").write_text("\n".join(map(" ".join, words)))
    with zipfile.ZipFile(public(options.data, "text/stopwords.zip")) as lists:
        (folder / "stop.txt").write_bytes(lists.read("stopwords/english"))
    vocabulary = ["--stop-words", folder / "stop.txt", "--max-words", 6000]
    command: list[object] = ["lda", folder / "brown.txt", "--topics", 4, *vocabulary]
    return command, lambda out: {"perplexity": read_summary(out)["perplexity"]}


def sampler(batch: str) -> list[str]:
    return ["--collapsed"] if batch == "collapsed" else ["--batch", batch]


def speed(command: list[object], batch: str, seconds: float) -> float:
    """Effective draws a second of the slowest parameter, as the mean over separate chains."""
    rates = []
    for seed in range(3):
        with results(
            "fit",
            *command,
            *sampler(batch),
            "--chains",
            1,
            "--threads",
            1,
            "--time",
            seconds / 3,
            "--seed",
            seed,
        ) as out:
            summary = read_summary(out)
            rates.append((summary["min_ess"] or 0) / summary["sampling_seconds"])
    return float(np.mean(rates))


def compare(name: str, command: list[object], score: Score, options: argparse.Namespace) -> None:
    one = ["--chains", 1, "--threads", 1]
    with results(
        "fit",
        *command,
        *one,
        "--batch",
        "auto",
        "--time",
        4 * options.time if name == "lda" else options.time,
    ) as out:
        tuning = read_summary(out)["tuning"]
    grid = [
        trial for trial in tuning["grid"] if trial["objective"] or trial["batch"] == tuning["batch"]
    ]
    speeds = []
    for trial in grid[-2:] if options.quick else grid:
        row = {
            "batch": trial["batch"],
            "size": trial["size"],
            "chosen": trial["batch"] == tuning["batch"],
        }
        row |= {"tuner_ess_per_second": 1 / trial["objective"] if trial["objective"] else None}
        speeds.append(row | {"ess_per_second": speed(command, trial["batch"], options.time)})
    best = max(row["ess_per_second"] for row in speeds)
    for row in speeds:
        row["share_of_best"] = row["ess_per_second"] / best if best else None
    print(
        name, [(row["batch"], row["share_of_best"]) for row in speeds if row["chosen"]], flush=True
    )
    write_csv(options.out / f"minibatch-{name}-tuning.csv", speeds)

    batches = {
        "probit": ["4", "16", "63", "251", "full"],
        "dpmm": ["37", "333", "full", "collapsed"],
    }
    rows: list[Row] = []
    for batch in batches.get(name, ["16", "83", "full", "collapsed"])[-2 if options.quick else 0 :]:
        for limit in [0.3] if options.quick else [0.15, 0.4, 1.2]:
            runs = []
            for seed in range(1 if options.quick else 4):
                with results(
                    "fit", *command, *sampler(batch), *one, "--time", limit, "--seed", seed
                ) as out:
                    runs.append({"seconds": read_summary(out)["sampling_seconds"]} | score(out))
            rows.append(
                {"batch": batch}
                | {key: float(np.mean([run[key] for run in runs])) for key in runs[0]}
            )
    write_csv(options.out / f"minibatch-{name}.csv", rows)
    with figure(options.out / f"minibatch-{name}.png", 2, f"Mini-batches: {name}") as axes:
        lines(
            axes[0],
            rows,
            "seconds",
            list(rows[0])[2],
            "batch",
            log="xy" if name == "probit" else "x",
        )
        sources = {"long runs": "ess_per_second", "tuner": "tuner_ess_per_second"}
        both = [
            {"size": row["size"], "ess_per_second": row[key], "from": source}
            for source, key in sources.items()
            for row in speeds
            if row[key]
        ]
        lines(axes[1], both, "size", "ess_per_second", "from", log="x")


def main() -> None:
    experiments = {"probit": probit, "dpmm": dpmm, "lda": lda}
    parser = arguments(__doc__)
    parser.add_argument("--only", nargs="+", choices=experiments, default=list(experiments))
    parser.add_argument("--time", type=float, default=9, help="seconds for each long run")
    options = parser.parse_args()
    options.time = 0.6 if options.quick else options.time
    for name in options.only:
        with scratch() as folder:
            compare(name, *experiments[name](folder, options), options)


if __name__ == "__main__":
    main()
