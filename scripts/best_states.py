"""Hold `map` to the UAI competition's states and to the best known cuts of the G-set.

With --peers, toulbar2 and dwave-samplers get the same time. They are in requirements-peers.txt.
"""

import math
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from common import (
    Row,
    arguments,
    facts,
    public,
    read_csv,
    read_summary,
    results,
    scratch,
    write_csv,
)

BEST_CUTS = {
    "G1": 11624,
    "G11": 564,
    "G14": 3064,
    "G22": 13359,
    "G32": 1410,
    "G43": 6660,
    "G55": 10299,
    "G81": 14060,
}


def show(row: Row) -> Row:
    print(*(f"{v:.8g}" if isinstance(v, float) else v for v in row.values()), flush=True)
    return row


def toulbar2_state(model: Path, seconds: int, vns: int | None) -> list[int] | None:
    """By branch and bound, or with `vns` by neighborhood search. It finds the evidence itself."""
    import pytoulbar2

    network = pytoulbar2.CFN(resolution=7, vns=vns)
    network.Read(str(model))
    with suppress(network.SolverOut):
        network.Solve(timeLimit=seconds)
    return list(network.CFN.solution()) if network.GetSolutions() else None


def toulbar2(model: Path, seconds: int) -> float | None:
    """The better log-weight of its two searches, which run side by side on a core each."""
    with ProcessPoolExecutor(2, max_tasks_per_child=1) as pool:
        states = list(pool.map(toulbar2_state, [model] * 2, [seconds] * 2, [None, -4]))
    weights = []
    with scratch() as folder:
        for state in filter(None, states):
            (folder / "state.MAP").write_text(" ".join(map(str, ["MAP", len(state), *state])))
            weights.append(facts("score", folder / "state.MAP", f"{model}.MAP")["log_weight"])
    return max((weight for weight in weights if weight is not None), default=None)


def on_competition(model: Path, seconds: float, threads: int, peers: bool) -> Row:
    with results("map", model, "--time", seconds, "--threads", threads) as folder:
        summary, score = read_summary(folder), facts("score", folder / "state.MAP", f"{model}.MAP")
    row = {"problem": model.stem, "reference": score["reference_log_weight"]}
    row |= {"heatbath": score["log_weight"], "optimal": summary["optimal"]}
    row["seconds_to_best"] = round(summary["seconds_to_best"], 2)
    return show(row | {"toulbar2": toulbar2(model, math.ceil(seconds)) if peers else None})


def annealer(graph: Path, seconds: float) -> float:
    """The better cut of one long read and of ten shorter ones. Each setting has the whole time."""
    import dimod
    from dwave.samplers import SimulatedAnnealingSampler

    edges = np.loadtxt(graph, skiprows=1)
    ends, weights = edges[:, :2].astype(int).T - 1, edges[:, 2]
    fields = np.zeros(ends.max() + 1)
    model = dimod.BinaryQuadraticModel.from_numpy_vectors(fields, (*ends, weights), 0.0, "SPIN")

    def anneal(reads: int, sweeps: int) -> tuple[float, float]:
        start = time.perf_counter()
        found = SimulatedAnnealingSampler().sample(
            model, num_reads=reads, num_sweeps=sweeps, seed=1
        )
        return time.perf_counter() - start, float(weights.sum() - found.first.energy) / 2

    trial = int(3e6 * seconds / len(fields))
    sweeps = int(trial * seconds / (anneal(1, trial)[0] - anneal(1, 1)[0]))
    return max(anneal(reads, sweeps // reads)[1] for reads in (1, 10))


def on_graph(graph: Path, seconds: float, threads: int, peers: bool) -> Row:
    command = ["map", graph, "--format", "gset", "--time", seconds]
    with results(*command, "--threads", threads) as folder:
        summary = read_summary(folder)
    row = {"graph": graph.stem, "best_known": BEST_CUTS[graph.stem]}
    row |= {"heatbath": summary["best_log_weight"], "optimal": summary["optimal"]}
    row["seconds_to_best"] = round(summary["seconds_to_best"], 2)
    if not peers:
        return show(row)
    cut = annealer(graph, seconds)
    with results(*command, "--threads", 1) as folder:
        trace = read_csv(folder / "trace.csv")
    times = [float(point["seconds"]) for point in trace if float(point["log_weight"]) >= cut]
    return show(row | {"annealer": cut, "one_thread_seconds_to_that": min(times, default=None)})


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("problems", choices=["uai-map", "gset"])
    parser.add_argument("--time", type=float, help="default: 20 for uai-map, 10 for gset")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--peers", action="store_true")
    options = parser.parse_args()
    folder, step = public(options.data, options.problems), 4 if options.quick else 1
    seconds = 0.5 if options.quick else options.time or (10 if options.problems == "gset" else 20)
    terms = (seconds, options.threads, options.peers)
    if options.problems == "gset":
        rows = [on_graph(folder / f"{name}.txt", *terms) for name in list(BEST_CUTS)[::step]]
        if options.peers:
            times = [row["one_thread_seconds_to_that"] or math.inf for row in rows]
            print(
                f"sooner than the annealer, as a median: {seconds / statistics.median(times):.1f}"
            )
    else:
        rows = [on_competition(model, *terms) for model in sorted(folder.glob("*.uai"))[::step]]
    write_csv(options.out / f"map-{options.problems}.csv", rows)


if __name__ == "__main__":
    main()
