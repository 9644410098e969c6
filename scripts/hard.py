"""Sample strongly coupled models with only a time limit, and hold them to their exact answers."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import solved
from common import Floats, Row, arguments, read_csv, read_summary, results, scratch, write_csv

MODELS = [
    "critical-128",
    "ordered-64",
    "glass-32",
    "glass-64",
    "curie-300",
    "hopfield-160",
    "potts-120",
]
QUICK_MODELS = ["glass-6", "critical-torus-4", "hopfield-12", "potts-8"]


def errors(answer: Row, marginals: Floats, equal: Floats) -> tuple[float, float | None]:
    """The mean Hellinger distance, and the mean error in the probability that a pair is equal."""
    squares = (np.sqrt(marginals) - np.sqrt(answer["marginals"])) ** 2
    hellinger = float(np.sqrt(squares.sum(axis=1) / 2).mean())
    if "pairs" not in answer:
        return hellinger, None
    return hellinger, float(np.abs(equal - np.array(answer["pairs"])[:, 2]).mean())


def probabilities(path: Path, columns: int) -> Floats:
    return np.array([float(row["probability"]) for row in read_csv(path)]).reshape(-1, columns)


def measure(model: Path, answer: Row, *options: object) -> Row:
    with scratch() as inputs:
        if "pairs" in answer:
            (inputs / "pairs").write_text("".join(f"{a} {b}\n" for a, b, _ in answer["pairs"]))
            options = (*options, "--pairs", inputs / "pairs")
        with results("sample", model, *options) as folder:
            summary = read_summary(folder)
            marginals = probabilities(folder / "marginals.csv", len(answer["marginals"][0]))
            cells = (
                probabilities(folder / "pairs.csv", 4) if "pairs" in answer else np.zeros((0, 4))
            )
    hellinger, pair_error = errors(answer, marginals, cells[:, 0] + cells[:, 3])
    row = {"mean_hellinger": hellinger, "pair_error": pair_error}
    row |= {key: summary[key] for key in ("converged", "max_rhat", "sampler")}
    return row | {"seconds": round(summary["setup_seconds"] + summary["sampling_seconds"], 4)}


@contextmanager
def models(folder: Path | None, names: list[str], seed: int) -> Iterator[list[tuple[Path, Row]]]:
    """Each model with its answer: those in a folder, or else new ones."""
    with scratch() as made:
        if folder is None:
            paths = [solved.make(name, made, seed).with_suffix(".uai") for name in names]
        else:
            paths = sorted([*folder.glob("*.uai"), *folder.glob("*.uai.gz")])
        stems = [path.with_name(path.name.split(".")[0]) for path in paths]
        answers = [json.loads(stem.with_suffix(".json").read_text()) for stem in stems]
        yield list(zip(paths, answers, strict=True))


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="models as solved.py writes them")
    parser.add_argument("--time", type=float, default=20)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    run = [
        "--time",
        1 if options.quick else options.time,
        "--threads",
        options.threads,
        "--seed",
        options.seed,
    ]
    rows: list[Row] = []
    with models(options.folder, QUICK_MODELS if options.quick else MODELS, options.seed) as found:
        for model, answer in found:
            rows.append({"model": model.name.split(".")[0]} | measure(model, answer, *run))
            print(
                *(f"{v:.3g}" if isinstance(v, float) else v for v in rows[-1].values()), flush=True
            )
    # The quick models are solved exactly, so the formulas and heatbath check each other.
    for row in rows:
        if row["sampler"] == "exact" and max(row["mean_hellinger"], row["pair_error"] or 0) > 1e-5:
            raise SystemExit(f"error: the exact answers for {row['model']} differ")
    write_csv(options.out / "hard.csv", rows)


if __name__ == "__main__":
    main()
