"""What the experiment scripts share: options, running heatbath, and writing tables and plots."""

import argparse
import csv
import functools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

ROOT = Path(__file__).resolve().parent.parent

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Row = dict[str, Any]


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    data = Path(os.environ.get("HEATBATH_DATA", ROOT / "data"))
    parser.add_argument("--data", type=Path, default=data, help="$HEATBATH_DATA, or else data/")
    parser.add_argument("--out", type=Path, default=ROOT / "results", help="default: results/")
    parser.add_argument("--quick", action="store_true", help="small and short, as a check")
    return parser


def public(data: Path, name: str) -> Path:
    path = data / name
    if not path.exists():
        sys.exit(f"error: {path} is missing: see datasets/README.md, or give --data")
    return path


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@functools.cache
def binary() -> str:
    found = subprocess.run([ROOT / "scripts/build.sh"], stdout=subprocess.PIPE, text=True)
    if found.returncode != 0:
        sys.exit("error: cannot build heatbath")
    return found.stdout.strip()


def heatbath(*words: object, program: Path | None = None) -> str:
    """Run a command and return its standard output. A failure ends the script with its message."""
    done = subprocess.run([program or binary(), *map(str, words)], capture_output=True, text=True)
    if done.returncode != 0:
        sys.exit(done.stderr.strip())
    return done.stdout


def facts(*words: object) -> Row:
    return dict(json.loads(heatbath(*words, "--json")))


@contextmanager
def results(*words: object, program: Path | None = None) -> Iterator[Path]:
    """Run a command into a result folder that lasts as long as the block."""
    with scratch() as folder:
        heatbath(*words, "--out", folder, program=program)
        yield folder


def read_summary(folder: Path) -> Row:
    return dict(json.loads((folder / "summary.json").read_text()))


def read_csv(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as rows:
        return list(csv.DictReader(rows))


def sample(model: Path, *options: object, program: Path | None = None) -> Row:
    """Sample a model for its summary alone."""
    with results("sample", model, *options, program=program) as folder:
        return read_summary(folder)


def true_probabilities(folder: Path) -> dict[str, float]:
    """The probability of state 1 of each variable, by name."""
    rows = read_csv(folder / "marginals.csv")
    return {row["variable"]: float(row["probability"]) for row in rows if row["state"] == "1"}


def write_pairwise(path: Path, unary: Floats, edges: Integers, tables: Floats) -> Path:
    """Write a UAI model from the log-weights of each variable and, flattened, of each edge."""
    count, states = unary.shape
    with path.open("w") as out:
        out.write(f"MARKOV\n{count}\n{f'{states} ' * count}\n{count + len(edges)}\n")
        out.writelines(f"1 {variable}\n" for variable in range(count))
        out.writelines(f"2 {a} {b}\n" for a, b in edges.tolist())
        for logs in (unary, tables):
            np.savetxt(out, np.exp(logs), f"{logs.shape[1]}" + " %.10g" * logs.shape[1])
    return path


def grid_edges(height: int, width: int) -> Integers:
    cells = np.arange(height * width).reshape(height, width)
    across = np.stack([cells[:, :-1].ravel(), cells[:, 1:].ravel()], axis=1)
    down = np.stack([cells[:-1].ravel(), cells[1:].ravel()], axis=1)
    return np.concatenate([across, down])


def write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    def cell(value: object) -> object:
        if isinstance(value, str) and value.startswith(("=", "+", "-", "@")):
            return "'" + value
        return f"{value:.8g}" if isinstance(value, float) else value

    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="") as out:
        writer = csv.DictWriter(out, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: cell(value) for key, value in row.items()} for row in rows)
    print(f"wrote {path}")


@contextmanager
def figure(path: Path, panels: int, title: str, rows: int = 1) -> Iterator[list[Axes]]:
    """A flat list of axes, saved when the block ends."""
    page = Figure(figsize=(4.4 * panels + 1, 3.5 * rows + 0.3), layout="constrained")
    yield list(page.subplots(rows, panels, squeeze=False).ravel())
    page.suptitle(title, parse_math=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    page.savefig(path, dpi=80)
    print(f"wrote {path}")


def lines(
    axes: Axes, rows: Sequence[Row], x: str, y: str, by: str, log: str = "", legend: bool = True
) -> None:
    """One line for each value of the column `by`. `log` names the logarithmic axes."""
    for name in dict.fromkeys(row[by] for row in rows):
        points = [(row[x], row[y]) for row in rows if row[by] == name and row[y] is not None]
        axes.plot(*zip(*points, strict=True), marker=".", markersize=4, label=str(name))
    axes.set(xlabel=x.replace("_", " "), ylabel=y.replace("_", " "))
    axes.set(**{f"{axis}scale": "log" for axis in log})
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.grid(alpha=0.3)
    if legend:
        axes.legend(fontsize=8)
