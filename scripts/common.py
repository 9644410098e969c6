"""What the experiment scripts share: running heatbath, and writing tables."""

import csv
import functools
import json
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent


@functools.cache
def binary() -> str:
    found = subprocess.run([ROOT / "scripts/build.sh"], stdout=subprocess.PIPE, text=True)
    if found.returncode != 0:
        sys.exit("error: cannot build heatbath")
    return found.stdout.strip()


def heatbath(*arguments: object) -> str:
    """Run a command and return its standard output. A failure ends the script with its message."""
    done = subprocess.run([binary(), *map(str, arguments)], capture_output=True, text=True)
    if done.returncode != 0:
        sys.exit(done.stderr.strip())
    return done.stdout


def read_summary(folder: Path) -> dict[str, Any]:
    return dict(json.loads((folder / "summary.json").read_text()))


def sample(model: Path, *options: object) -> dict[str, Any]:
    """Sample a model for its summary alone."""
    with tempfile.TemporaryDirectory() as folder:
        heatbath("sample", model, *options, "--out", folder)
        return read_summary(Path(folder))


def write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    def cell(value: object) -> object:
        if isinstance(value, str) and value.startswith(("=", "+", "-", "@")):
            return "'" + value
        return f"{value:.9g}" if isinstance(value, float) else value

    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="") as out:
        writer = csv.DictWriter(out, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: cell(value) for key, value in row.items()} for row in rows)
    print(f"wrote {path}")
