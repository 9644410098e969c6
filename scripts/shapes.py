"""For peers.py: one thread's speed on every shape of model, and each kernel's share of its limits.

The arithmetic of a kernel is its operations on sixteen lanes, counted from its source to within
about a fifth. Its bytes are those of the plan, the states and the sums that a sweep touches.
"""

import argparse
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import cora
import solved
from common import Integers, Row, facts, grid_edges, heatbath, results, sample, write_csv
from contest import Ising, Measure, Table, dwave, regular_edges

LANES = 16
# The operations to draw sixteen binary states from their log-odds, and to tally them.
BINARY_DRAW = 46
# The Splashes of treewidth 3 on a grid of five states have 39 vectors in the mean clique.
SPLASH_OPERATIONS = 39 * 10


@dataclass
class Shape:
    name: str
    path: Path
    # Of an update, given the model's facts: its operations, and its bytes if they could bound it.
    cost: Callable[["Shape", Row], tuple[float, float | None]]
    # `None` leaves it to heatbath.
    chains: int | None = None
    for_dwave: Ising | None = None
    sampler: tuple[object, ...] = ("--sampler", "chromatic")


def mean_degree(model: Row) -> float:
    return float(2 * model["edges"] / model["free_variables"])


def across_variables(
    per_bond: float, draw: float = BINARY_DRAW
) -> Callable[[Shape, Row], tuple[float, float]]:
    def cost(shape: Shape, model: Row) -> tuple[float, float]:
        moved = facts("topology", "--model", shape.path)["bytes_per_update"]
        return (per_bond * mean_degree(model) + draw) / LANES, moved

    return cost


def in_bits(
    per_bond: float, draw: float, bond_bytes: float
) -> Callable[[Shape, Row], tuple[float, float]]:
    def cost(_: Shape, model: Row) -> tuple[float, float]:
        degree = mean_degree(model)
        # A word has a bias, is read twice and written once, and has sums to read and write.
        moved = bond_bytes * degree + 4 + 3 * 2 + 2 * 4 * LANES
        return (per_bond * degree + draw) / LANES, moved / LANES

    return cost


def local_fields(shape: Shape, model: Row) -> tuple[float, None]:
    """Its work goes by how often a variable changes."""
    run = [*shape.sampler, "--chains", 8, "--sweeps", 200, "--save-draws"]
    with results("sample", shape.path, *run) as folder:
        changes = float((np.diff(np.load(folder / "draws.npy"), axis=1) != 0).mean())
    states = model["max_cardinality"]
    rows, noise = (1, 125) if states == 2 else (2, 75 * states)
    of_change = 2 * rows * model["free_variables"] / LANES + 3 * states
    return noise / LANES + changes * of_change, None


def cubic_edges(side: int) -> Integers:
    cells = np.arange(side**3).reshape(side, side, side)
    pairs = [[cells.ravel(), np.roll(cells, -1, axis).ravel()] for axis in range(3)]
    return np.concatenate([np.stack(ends, axis=1) for ends in pairs])


def all_shapes(folder: Path, options: argparse.Namespace) -> Iterator[Shape]:
    rng, side = np.random.default_rng(0), options.size
    whole, gathered = across_variables(3), across_variables(3 + LANES)
    weighted = in_bits(2, BINARY_DRAW, 8)

    sparse = [
        ("Ising grid", grid_edges(side, side), whole),
        ("6-regular", regular_edges(side**2, 6), gathered),
    ]
    for name, edges, of_one_chain in sparse:
        model = Ising.on(side**2, edges)
        path = model.save(folder / "sparse.hbg")
        yield Shape(name, path, of_one_chain, 1, model)
        yield Shape(name, path, weighted, LANES, model)

    # Its critical temperature is 1.1.
    edges = cubic_edges(32)
    glass = Ising(np.zeros(32**3), edges, rng.choice([-0.9, 0.9], len(edges)).astype(float))
    path = glass.save(folder / "glass.hbg")
    yield Shape("±J glass, 32³", path, across_variables(3 + LANES / 3), 1, glass)
    yield Shape("±J glass, 32³", path, in_bits(0.6, 22, 4), LANES, glass)

    for name in ("G1", "G22"):
        if (source := options.data / f"gset/{name}.txt").exists():
            rows = np.loadtxt(source, skiprows=1)
            ends = rows[:, :2].astype(np.int64) - 1
            # Half the weight of the cut, less a constant.
            cut = Ising(np.zeros(ends.max() + 1), ends, -rows[:, 2] / 4)
            path = cut.save(folder / "cut.hbg")
            yield Shape(f"{name}, β = 0.5", path, in_bits(1.25, 9 + BINARY_DRAW, 6), None, cut)

    edges = np.transpose(np.triu_indices(side, 1))
    dense = Ising(np.zeros(side), edges, rng.normal(0, side**-0.5, len(edges)))
    path = dense.save(folder / "dense.hbg")
    for chains in (1, None):
        yield Shape("Dense Gaussian glass", path, local_fields, chains, dense)
    for name in ("curie-300", "hopfield-160", "potts-120"):
        yield Shape(name, solved.make(name, folder, 0).with_suffix(".uai"), local_fields)

    if (options.data / "cora").exists():
        cora.build(options.data, folder / "cora.hbg")
        yield Shape("CORA-1", folder / "cora.hbg", gathered, 1)
    heatbath("generate", "denoise", "-o", path := folder / "denoise.hbg")
    yield Shape("Denoising", path, across_variables(4, 80), 1)
    splash = ("--sampler", "splash", "--treewidth", 3)
    for chains in (1, None):
        yield Shape(
            "Denoising by Splash", path, lambda *_: (SPLASH_OPERATIONS, None), chains, None, splash
        )


def measure_shape(shape: Shape, table: Table, machine: Row, baseline: Path | None) -> Row:
    model, summaries = facts("info", shape.path), {}
    run = [*shape.sampler, "--threads", 1, "--burn-in", 0]
    if shape.chains is not None:
        run += ["--chains", shape.chains]
    # A time limit would go on set-up and results.
    updates = (shape.chains or 1) * model["free_variables"]
    run += (
        ["--sweeps", round(1e9 * table.seconds / updates)]
        if updates > 5e6
        else ["--time", table.seconds]
    )

    def rate(program: Path | None) -> float:
        summaries[program] = sample(shape.path, *run, program=program)
        return float(summaries[program]["updates_per_second"])

    contestants: dict[str, Measure] = {"heatbath": functools.partial(rate, None)}
    if shape.for_dwave is not None:
        slowness = 1 + mean_degree(model) / 100
        contestants["dwave"] = dwave(shape.for_dwave, 3e7 * table.seconds / slowness)
    if baseline is not None:
        contestants["baseline"] = functools.partial(rate, baseline)
    rates = table.medians(contestants)

    ours, (operations, moved) = rates["heatbath"], shape.cost(shape, model)
    row = {"model": shape.name, "chains": len(summaries[None]["chains"])}
    row |= {"kernel": summaries[None]["kernel"], "m_per_s": ours / 1e6}
    for other in ("dwave", "baseline"):
        row[f"{other}_m_per_s"] = rates[other] / 1e6 if other in rates else None
        row[f"times_{other}"] = ours / rates[other] if other in rates else None
    row["share_of_arithmetic"] = ours * operations / machine["vector_operations_per_second"]
    row["share_of_bandwidth"] = ours * moved / machine["bytes_per_second"] if moved else None
    return {
        key: float(f"{cell:.4g}") if isinstance(cell, float) else cell for key, cell in row.items()
    }


def measure(table: Table, folder: Path, options: argparse.Namespace) -> None:
    machine, rows = facts("topology", "--measure", "--threads", 1), []
    print({key: machine[key] for key in ("bytes_per_second", "vector_operations_per_second")})
    for shape in all_shapes(folder, options):
        rows.append(measure_shape(shape, table, machine, options.baseline))
        print(*rows[-1].values(), flush=True)
    write_csv(options.out / "peers-shapes.csv", rows)
