#!/usr/bin/env python3
"""Measure heatbath beside other samplers, on the same models in one run, and print the ratios.

Needs the packages in scripts/requirements-peers.txt. Run it with nothing else on the machine.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import node
import shapes
from common import (
    Floats,
    arguments,
    grid_edges,
    heatbath,
    read_csv,
    read_summary,
    results,
    write_csv,
)
from contest import Ising, Table, difference_rate

# The authors' C++ Splash at treewidth 3, measured on a slower machine of this family.
AUTHORS_SPLASH = 8600.0


def peapods(side: int) -> Callable[[], float]:
    """The same couplings in law, on a torus with no field, which is what peapods offers."""
    import peapods as package

    couplings = np.random.default_rng(0).uniform(0, 0.25, (side, side, 2))
    model = package.Ising((side, side), couplings=couplings, temperatures=np.array([1.0]))
    sweeps = max(20, 60_000_000 // side**2)
    return lambda: difference_rate(lambda n: model.sample(n, sweep_mode="gibbs"), side**2, sweeps)


def thrml(path: Path) -> Callable[[], float]:
    """The denoising model in a UAI file that `heatbath generate denoise` wrote."""
    import jax
    import jax.numpy as jnp
    import thrml as package
    from thrml.models import discrete_ebm

    tokens = path.read_text().split()
    count, states = int(tokens[1]), int(tokens[2])
    side = round(count**0.5)
    edges = grid_edges(side, side)
    tables = np.array(tokens[3 + 3 * count + 3 * len(edges) :], dtype=float)
    unary = np.log(tables[: count * (states + 1)].reshape(count, states + 1)[:, 1:])
    pairwise = np.log(tables[-states * states :].reshape(1, states, states))

    nodes = [package.CategoricalNode() for _ in range(count)]
    parity = np.add.outer(np.arange(side), np.arange(side)).ravel() % 2
    blocks = [package.Block([nodes[i] for i in np.flatnonzero(parity == p)]) for p in (0, 1)]
    ends = [package.Block([nodes[i] for i in edges[:, end]]) for end in (0, 1)]
    factors = [
        discrete_ebm.CategoricalEBMFactor([package.Block(nodes)], jnp.array(unary)),
        discrete_ebm.SquareCategoricalEBMFactor(ends, jnp.array(pairwise.repeat(len(edges), 0))),
    ]
    conditionals = [discrete_ebm.CategoricalGibbsConditional(states)] * 2
    spec = package.BlockGibbsSpec(blocks, [])
    program = package.FactorSamplingProgram(spec, conditionals, factors, [])
    start = [jnp.zeros(len(block.nodes), dtype=jnp.uint8) for block in blocks]

    def sweep(key: object, sweeps: int) -> object:
        schedule = package.SamplingSchedule(sweeps, 1, 1)
        return package.sample_states(key, program, schedule, start, [], blocks)

    compiled = jax.jit(sweep, static_argnums=1)

    def run(sweeps: int) -> object:
        return jax.block_until_ready(compiled(jax.random.key(0), sweeps))

    difference_rate(run, count, 200)  # Compiles both lengths.
    return lambda: difference_rate(run, count, 200)


def ising_grid(table: Table, folder: Path, options: argparse.Namespace) -> None:
    model = Ising.on(options.size**2, grid_edges(options.size, options.size))
    contestants = {
        "ising": table.ours(model.save(folder / "ising.hbg")),
        "ising, shuffled": table.ours(model.shuffled().save(folder / "shuffled.hbg")),
        "peapods, ising": peapods(options.size),
    }
    table.compare(contestants, ("ising", "peapods, ising"), ("ising, shuffled", "ising"))


def denoise(table: Table, folder: Path, _: argparse.Namespace) -> None:
    path = folder / "denoise.uai"
    heatbath("generate", "denoise", "-o", path)
    contestants = {"denoise": table.ours(path), "thrml, denoise": thrml(path)}
    table.compare(contestants, ("denoise", "thrml, denoise"))


def splash(table: Table, folder: Path, _: argparse.Namespace) -> None:
    path, sampler = folder / "denoise.hbg", ["--sampler", "splash", "--treewidth"]
    heatbath("generate", "denoise", "-o", path)
    contestants = {"authors' splash, as recorded": lambda: AUTHORS_SPLASH}
    pairs = [("splash", "authors' splash, as recorded")]
    widths: dict[str, list[object]] = {
        "splash": [3],
        "splash, shared tree": [8, "--splash-size", 150],
    }
    for name, width in widths.items():
        contestants[name] = table.ours(path, 1, *sampler, *width)
        contestants[f"{name}, 2 threads"] = table.ours(path, 2, *sampler, *width)
        pairs.append((f"{name}, 2 threads", name))
    table.compare(contestants, *pairs)


class Reuters:
    """A tenth of the tokens are held out, and both programs are scored from their last state."""

    def __init__(self, source: Path, folder: Path, topics: int) -> None:
        rng, self.topics, self.path = np.random.default_rng(0), topics, folder / "train.txt"
        pairs = [[pair.split(":") for pair in line.split()[1:]] for line in source.open()]
        documents = [np.repeat(*np.array(counts, dtype=int).T) for counts in pairs]
        masks = [rng.random(len(words)) < 0.1 for words in documents]
        self.train = [
            [f"w{w}" for w in words[~out]] for words, out in zip(documents, masks, strict=True)
        ]
        self.test = [
            [f"w{w}" for w in words[out]] for words, out in zip(documents, masks, strict=True)
        ]
        self.path.write_text("\n".join(map(" ".join, self.train)))
        self.words = {word: index for index, word in enumerate({w for d in self.train for w in d})}
        self.tokens = sum(map(len, self.train))

    def perplexity(self, mixtures: Floats, counts: Floats) -> float:
        topics = (counts + 0.01) / (counts + 0.01).sum(axis=0)
        known = [[self.words[w] for w in words if w in self.words] for words in self.test]
        logs = [
            np.log(topics[words] @ mixture) for words, mixture in zip(known, mixtures, strict=True)
        ]
        return float(np.exp(-np.concatenate(logs).mean()))

    def tomotopy(self, threads: int, sweeps: int, seed: int = 0) -> tuple[float, float]:
        import tomotopy

        model = tomotopy.LDAModel(k=self.topics, alpha=0.1, eta=0.01, seed=seed)
        model.optim_interval = 0
        for words in self.train:
            model.add_doc(words)
        model.train(0)
        start = time.perf_counter()
        model.train(sweeps, workers=threads)
        seconds = time.perf_counter() - start
        counts, numbers = (
            np.zeros((len(self.words), self.topics)),
            np.array([self.words[w] for w in model.vocabs]),
        )
        for document in model.docs:
            np.add.at(counts, (numbers[document.words], document.topics), 1)
        return seconds, self.perplexity(np.array([d.get_topic_dist() for d in model.docs]), counts)

    def ours(self, threads: int, sweeps: int, *options: object) -> tuple[float, float]:
        run = ["--topics", self.topics, "--holdout", 0, "--threads", threads, *options]
        with results("fit", "lda", self.path, *run, "--burn-in", sweeps - 1, "--sweeps", 1) as out:
            counts = np.zeros((len(self.words), self.topics))
            for row in read_csv(out / "topics.csv"):
                counts[self.words[row["word"]], int(row["topic"])] = int(row["count"])
            mixtures = np.loadtxt(out / "documents.csv", delimiter=",", skiprows=1)[:, 1:]
            return read_summary(out)["sampling_seconds"], self.perplexity(mixtures, counts)


def lda(table: Table, folder: Path, options: argparse.Namespace) -> None:
    source, sweeps = options.data / "text/reuters.ldac", 20 if options.quick else 300
    if not source.exists():
        print(f"LDA is left out, since {source} is missing")
        return
    rows = []
    for topics in (20, 100):
        data = Reuters(source, folder, topics)

        def rate(
            run: Callable[..., tuple[float, float]],
            threads: int,
            *more: object,
            tokens: int = data.tokens,
        ) -> Callable[[], float]:
            chains = 2 if "--chains" in more else 1
            return table.confined(
                threads, lambda: chains * sweeps * tokens / run(threads, sweeps, *more)[0]
            )

        name, peer = f"lda {topics}", f"tomotopy {topics}"
        contestants = {
            name: rate(data.ours, 1),
            peer: rate(data.tomotopy, 1),
            f"{name}, 2 chains, 2 threads": rate(data.ours, 2, "--chains", 2),
            f"{name}, mini-batch, 2 threads": rate(data.ours, 2, "--batch", "full"),
            f"{peer}, 2 threads": rate(data.tomotopy, 2),
        }
        table.compare(
            contestants,
            (name, peer),
            *((ours, f"{peer}, 2 threads") for ours in contestants if ours.startswith(name)),
        )
        for seed in range(table.repeats):
            seconds, theirs = data.tomotopy(1, sweeps, seed)
            affordable = int(0.95 * seconds / data.ours(1, sweeps)[0] * sweeps)
            our_seconds, ours = data.ours(1, max(2, affordable), "--seed", seed)
            row = {"topics": topics, "tomotopy_seconds": seconds, "tomotopy_perplexity": theirs}
            rows.append(row | {"our_seconds": our_seconds, "our_perplexity": ours})
            print(rows[-1], flush=True)
    write_csv(options.out / "peers-perplexity.csv", rows)


SUITES = {
    "shapes": shapes.measure,
    "threads": node.threads,
    "set-up": node.set_up,
    "ising": ising_grid,
    "denoise": denoise,
    "splash": splash,
    "lda": lda,
}


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--only", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--size", type=int, default=1000, help="the side of the Ising grid")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=4, help="for each heatbath run")
    parser.add_argument("--baseline", type=Path, help="another build of heatbath, to compare with")
    options = parser.parse_args()

    if options.quick:
        options.size, options.repeats, options.seconds = 200, 1, 0.5
    heatbath("--version")  # Builds it, before this process is tied to one CPU.
    table = Table(options.repeats, options.seconds)
    with tempfile.TemporaryDirectory() as folder:
        for suite in options.only:
            SUITES[suite](table, Path(folder), options)
    if table.rows:
        write_csv(options.out / "peers.csv", table.rows)


if __name__ == "__main__":
    main()
