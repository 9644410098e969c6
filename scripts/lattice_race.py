"""Time heatbath, peapods and mcising to an error of 0.01 on Ising grids, on two threads.

The error is the larger of the mean Hellinger distance and the mean error in P(equal) of neighbors.
heatbath's time runs from its start to its last sweep, and has loading and choosing in it. A peer's
has only its sampling calls. It gets its best method and burn-in in hindsight, and a free random
flip of all spins at every look. mcising runs on one thread, so its time is halved.

mcising has only uniform couplings on a torus, so the ferromagnets also run as tori.
"""

import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from numpy.typing import NDArray

import hard
from common import Floats, Row, arguments, heatbath, write_csv

GRIDS = [
    "critical-128",
    "ordered-64",
    "glass-32",
    "glass-64",
    "critical-torus-128",
    "ordered-torus-64",
]
TARGET = 0.01
# Budgets and checks grow by this factor.
GROWTH = 1.25

# Some joint states, a row each, and the seconds that they took.
Looks = Iterator[tuple[NDArray[np.int8], float]]


def couplings_of(model: Path) -> Floats:
    """By row, column and axis: the coupling to the next spin along it. A missing edge has 0."""
    words = model.read_text().split()
    count = int(words[1])
    side, factors = round(count**0.5), int(words[2 + count])
    words = words[3 + 3 * count :]
    edges = np.array(words[: 3 * (factors - count)], dtype=int).reshape(-1, 3)[:, 1:]
    tables = np.array(words[-5 * len(edges) :], dtype=float).reshape(-1, 5)
    couplings = np.zeros((count, 2))
    is_across = edges[:, 0] // side == edges[:, 1] // side
    couplings[edges[:, 0], is_across.astype(int)] = np.log(tables[:, 1] / tables[:, 2]) / 2
    return couplings.reshape(side, side, 2)


def peapods_clusters(couplings: Floats, seed: int, *, mode: str, every: int) -> Looks:
    from peapods import Ising

    model = Ising(couplings.shape[:2], couplings, np.ones(1), n_replicas=2)
    # It takes no seed, so runs differ by how far its generator has got.
    for _ in range(seed):
        model._sim.sample(1, "metropolis")
        model.reset()
    while True:
        start = time.perf_counter()
        model._sim.sample(
            every, "metropolis", cluster_update_interval=every, cluster_mode=mode, warmup_ratio=0
        )
        yield model._sim.get_spins().reshape(2, -1), time.perf_counter() - start


def peapods_tempering(couplings: Floats, seed: int, *, houdayer_every: int) -> Looks:
    from peapods import Ising

    side = len(couplings)
    hottest = 1.6 * couplings[couplings != 0].std()
    temperatures = np.geomspace(1, hottest, round(2.2 * side**0.5))
    model = Ising((side, side), couplings, temperatures, n_replicas=2)
    for _ in range(seed):
        model._sim.sample(1, "metropolis")
        model.reset()
    while True:
        start = time.perf_counter()
        outcome = model.sample(
            40,
            pt_interval=1,
            overlap_cluster_update_interval=houdayer_every,
            snapshot_interval=houdayer_every,
            warmup_ratio=0,
        )
        seconds = time.perf_counter() - start
        yield np.concatenate([shot["spins"][0] for shot in outcome["cluster_snapshots"]]), seconds


def mcising_clusters(couplings: Floats, seed: int, *, algorithm: str) -> Looks:
    from mcising._core import IsingSimulation

    model = IsingSimulation(len(couplings), float(couplings.mean()), 0, 0, 0, seed, algorithm)
    while True:
        start = time.perf_counter()
        model.sweep(1, temperature=1)
        yield model.get_spins().reshape(1, -1), (time.perf_counter() - start) / 2


def peers_for(couplings: Floats) -> dict[str, Callable[[Floats, int], Looks]]:
    if couplings.min() < 0:
        return {
            f"peapods: tempering, Houdayer every {every}": partial(
                peapods_tempering, houdayer_every=every
            )
            for every in (1, 4)
        }
    peers: dict[str, Callable[[Floats, int], Looks]] = {
        f"peapods: {mode}": partial(peapods_clusters, mode=mode, every=1)
        for mode in ("sw", "wolff")
    }
    if couplings.min() > 0:
        for algorithm in ("swendsen_wang", "wolff"):
            peers[f"mcising: {algorithm}"] = partial(mcising_clusters, algorithm=algorithm)
    return peers


def peer_seconds(looks: Looks, answer: Row, seed: int, limit: float) -> float:
    """Infinite if the error is still over the target at the limit."""
    rng, pairs = np.random.default_rng(seed), np.array(answer["pairs"])[:, :2].astype(int)
    # At each check: the looks so far, and how often each spin was up and each pair equal.
    sums = [(0, np.zeros(len(answer["marginals"])), np.zeros(len(pairs)))]
    count, up, equal = sums[0]
    spent = 0.0
    for spins, seconds in looks:
        spent += seconds
        count += len(spins)
        up = up + (spins * rng.choice([-1, 1], (len(spins), 1)) > 0).sum(axis=0)
        equal = equal + (spins[:, pairs[:, 0]] == spins[:, pairs[:, 1]]).sum(axis=0)
        if count < GROWTH * sums[-1][0]:
            continue
        for share in (0.1, 0.5):
            before = next(earlier for earlier in reversed(sums) if earlier[0] <= share * count)
            p, kept = (up - before[1]) / (count - before[0]), count - before[0]
            hellinger, pair_error = hard.errors(
                answer, np.stack([1 - p, p], axis=1), (equal - before[2]) / kept
            )
            if max(hellinger, pair_error or 0) <= TARGET:
                return spent
        sums.append((count, up, equal))
        if spent > limit:
            break
    return np.inf


def own_seconds(model: Path, answer: Row, seed: int, limit: float) -> float:
    budget = 0.02
    while budget < limit:
        row = hard.measure(model, answer, "--time", budget, "--threads", 2, "--seed", seed)
        if max(row["mean_hellinger"], row["pair_error"]) <= TARGET:
            return float(row["seconds"])
        budget *= GROWTH
    return np.inf


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--limit", type=float, default=20, help="seconds before a run is given up")
    parser.add_argument("--repeats", type=int, default=5, help="the median is reported")
    parser.add_argument("--only", nargs="+", default=GRIDS, metavar="GRID")
    options = parser.parse_args()
    os.environ["RAYON_NUM_THREADS"] = "2"
    names = ["ordered-torus-8", "glass-8"] if options.quick else options.only
    seeds, rows = range(1 if options.quick else options.repeats), []
    with hard.models(None, names, 0) as found:
        for model, answer in found:
            compiled, couplings = model.with_suffix(".hbg"), couplings_of(model)
            heatbath("convert", model, compiled)
            own = median(own_seconds(compiled, answer, seed, options.limit) for seed in seeds)
            times = {"heatbath": own}
            for name, peer in peers_for(couplings).items():
                runs: list[float] = []
                for seed in seeds:
                    if 2 * runs.count(np.inf) <= len(seeds):
                        runs.append(
                            peer_seconds(peer(couplings, seed), answer, seed, options.limit)
                        )
                times[name] = median(runs)
            for name, seconds in times.items():
                rows.append(
                    {
                        "model": model.stem,
                        "sampler": name,
                        "seconds": round(seconds, 4),
                        "ratio": round(seconds / own, 1),
                    }
                )
                print(*rows[-1].values(), flush=True)
    write_csv(options.out / "lattice-race.csv", rows)


if __name__ == "__main__":
    main()
