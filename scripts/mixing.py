"""Races Chromatic against Splash on one model: the upper panels of the paper's Figure 5."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from common import Row, figure, lines, read_csv, read_summary, results, write_csv

SAMPLERS = {
    "Chromatic": ["--sampler", "chromatic"],
    "Splash": ["--sampler", "splash"],
    "Splash, adaptive": ["--sampler", "splash", "--growth", "adaptive", "--adapt", "2"],
}


def race(
    model: Path,
    stem: Path,
    title: str,
    options: list[object],
    seconds: float,
    baseline: float = 0.0,
    score: Callable[[Path], float] | None = None,
) -> None:
    """Each time limit is a run of its own, and the longest gives the log-weight trace."""
    traces: list[Row] = []
    ends: list[Row] = []
    for name, sampler in SAMPLERS.items():
        for limit in seconds / np.array([16, 8, 4, 2, 1]):
            with results("sample", model, *sampler, *options, "--time", limit) as folder:
                summary, trace = read_summary(folder), read_csv(folder / "trace.csv")
                finals = [chain["final_log_weight"] - baseline for chain in summary["chains"]]
                end = {"sampler": name, "seconds": float(limit), "sweeps": summary["sweeps"]}
                end |= {"lowest_log_weight": min(finals), "highest_log_weight": max(finals)}
                end |= {"between_chain_variance": summary["between_chain_variance"]}
                ends.append(end | ({"f1": score(folder)} if score else {}))
        print(ends[-1], flush=True)
        table = np.array([[float(cell) for cell in row.values()] for row in trace])
        means = table.reshape(len(finals), -1, 4).mean(axis=0)[1:]
        for index in np.unique(np.geomspace(1, len(means), 40).astype(int)) - 1:
            _, sweep, time, log_weight = means[index].tolist()
            point = {"sampler": name, "sweep": int(sweep), "seconds": time}
            traces.append(point | {"log_weight": log_weight - baseline})

    write_csv(Path(f"{stem}-log-weight.csv"), traces)
    write_csv(Path(f"{stem}-variance.csv"), ends)
    with figure(stem.with_suffix(".png"), 3, title) as axes:
        lines(axes[0], traces, "seconds", "log_weight", "sampler", log="x")
        lines(axes[1], ends, "seconds", "between_chain_variance", "sampler", log="xy")
        if score:
            lines(axes[2], ends, "seconds", "f1", "sampler", log="x")
        else:
            lines(axes[2], traces, "sweep", "log_weight", "sampler", log="x")
