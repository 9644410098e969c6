"""What the suites of peers.py share: Ising models, dwave-samplers, and measuring in turns."""

import os
import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from common import Floats, Integers, Row, heatbath, sample, write_pairwise

Measure = Callable[[], float]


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
        unary, tables = np.outer(self.fields, [-1, 1]), np.outer(self.couplings, [1, -1, -1, 1])
        text = write_pairwise(path.with_suffix(".uai"), unary, self.edges, tables)
        heatbath("convert", text, path)
        text.unlink()
        return path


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


def dwave(model: Ising, updates: float) -> Callable[[], float]:
    """Each measurement makes about this many updates."""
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
    return lambda: difference_rate(run, count, max(20, int(updates / count)))


class Table:
    """Measures contestants in turn, several times over, and keeps the medians."""

    def __init__(self, repeats: int, seconds: float) -> None:
        self.repeats, self.seconds = repeats, seconds
        self.cpus = os.sched_getaffinity(0)
        self.rows: list[Row] = []
        os.sched_setaffinity(0, {max(self.cpus)})

    def confined(self, threads: int, run: Measure) -> Measure:
        def measure() -> float:
            os.sched_setaffinity(0, sorted(self.cpus)[-threads:])
            rate = run()
            os.sched_setaffinity(0, {max(self.cpus)})
            return rate

        return measure

    def ours(self, path: Path, threads: int = 1, *sampler: object) -> Measure:
        options = ["--threads", threads, "--chains", 1, "--burn-in", 0, "--time", self.seconds]
        options += sampler or ["--sampler", "chromatic"]
        return self.confined(threads, lambda: sample(path, *options)["updates_per_second"])

    def medians(self, contestants: Mapping[str, Measure]) -> dict[str, float]:
        rounds = [{name: run() for name, run in contestants.items()} for _ in range(self.repeats)]
        return {name: statistics.median(found[name] for found in rounds) for name in contestants}

    def compare(self, contestants: Mapping[str, Measure], *pairs: tuple[str, str]) -> None:
        rates = self.medians(contestants)
        for ours, other in pairs:
            a, b = rates[ours] / 1e6, rates[other] / 1e6
            print(f"{ours:<34}{a:8.4g} M/s   {other:<29}{b:8.4g} M/s   {a / b:7.2f}x", flush=True)
            row = {"ours": ours, "ours_m_per_s": float(f"{a:.4g}"), "other": other}
            self.rows.append(row | {"other_m_per_s": float(f"{b:.4g}"), "ratio": round(a / b, 2)})
