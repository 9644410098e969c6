"""Strongly coupled models that are too wide for a junction tree, with answers from formulas.

Each is written as NAME.uai and NAME.json. The latter has `log_z`, `marginals` by variable, and for
a grid `pairs`: rows of two neighbors and the probability that they are equal.
"""

import itertools
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import gammaln, logsumexp, softmax

from common import Floats, Integers, Row, grid_edges, write_pairwise

CRITICAL = np.arcsinh(1.0) / 2
PAIRS = 400


def write(stem: Path, unary: Floats, edges: Integers, agreement: Floats, answer: Row) -> None:
    """An edge adds its `agreement` to the log-weight where its ends are equal."""
    tables = np.outer(agreement, np.eye(unary.shape[1]).ravel())
    write_pairwise(stem.with_suffix(".uai"), unary, edges, tables)
    stem.with_suffix(".json").write_text(json.dumps(answer))


def write_spins(
    stem: Path, edges: Integers, couplings: Floats, equal: Callable[[int], float], log_z: float
) -> None:
    """Spins with no field. `equal` gives the answer for an edge, by its number. `log_z` is for
    log-weights of plus or minus each coupling."""
    count = int(edges.max()) + 1
    chosen = np.unique(np.linspace(0, len(edges) - 1, PAIRS).astype(int))
    pairs = [[*edges[edge].tolist(), equal(edge)] for edge in chosen]
    answer = {"marginals": [[0.5, 0.5]] * count, "pairs": pairs, "log_z": log_z + couplings.sum()}
    write(stem, np.zeros((count, 2)), edges, 2 * couplings, answer)


def open_grid(stem: Path, side: int, couplings: Floats) -> None:
    """By Kac and Ward: Z² is det(I − A) times a product over the edges, where A takes each directed
    edge to those that go on from it, with their tanh and half the angle of the turn."""
    edges = grid_edges(side, side)
    directed = np.concatenate([edges, edges[:, ::-1]])
    heading = np.diff(directed % side + 1j * (directed // side))[:, 0]
    leaving: dict[int, list[int]] = {}
    for number, (tail, _) in enumerate(directed.tolist()):
        leaving.setdefault(tail, []).append(number)
    steps = [
        (number, onward)
        for number, (tail, head) in enumerate(directed.tolist())
        for onward in leaving[head]
        if directed[onward, 1] != tail
    ]
    rows, columns = np.array(steps).T
    turns = sparse.csc_array((np.sqrt(heading[columns] / heading[rows]), (rows, columns)))
    strengths = np.tanh(couplings)
    walk = turns @ sparse.diags_array(np.tile(strengths, 2))
    solver = splu(sparse.csc_array(sparse.eye_array(len(directed)) - walk))

    def equal(edge: int) -> float:
        # The two directions of an edge add the same to the derivative of log Z.
        through = solver.solve(turns[:, [edge]].toarray())[edge, 0].real
        return float(1 + strengths[edge] - (1 - strengths[edge] ** 2) * through) / 2

    log_determinant = np.log(np.abs(solver.U.diagonal())).sum()
    log_z = side**2 * np.log(2) + np.log(np.cosh(couplings)).sum() + log_determinant / 2
    write_spins(stem, edges, couplings, equal, log_z)


def torus(stem: Path, side: int, coupling: float) -> None:
    """By Kaufman's formula for Z. All edges are alike."""

    def log_z(k: float) -> float:
        modes = np.arange(2 * side)
        gamma = np.arccosh(
            np.maximum(np.cosh(2 * k) / np.tanh(2 * k) - np.cos(np.pi * modes / side), 1)
        )
        gamma[0] = 2 * k + np.log(np.tanh(k))
        half = side * gamma / 2
        cosh = [np.logaddexp(half[first::2], -half[first::2]).sum() for first in (0, 1)]
        with_sinh = [1 + np.tanh(half[first::2]).prod() for first in (0, 1)]
        return float(logsumexp(cosh, b=with_sinh) + side**2 / 2 * np.log(2 * np.sinh(2 * k)))

    correlation = (log_z(coupling + 1e-6) - log_z(coupling - 1e-6)) / 2e-6 / (2 * side**2)
    cells = np.arange(side**2).reshape(side, side)
    edges = np.concatenate(
        [np.stack([cells, np.roll(cells, -1, axis)], 2).reshape(-1, 2) for axis in (1, 0)]
    )
    couplings = np.full(len(edges), coupling)
    write_spins(
        stem, edges, couplings, lambda _: (1 + correlation) / 2, log_z(coupling) - np.log(2)
    )


def grouped_spins(stem: Path, size: int, fields: Floats, couplings: Floats) -> None:
    """Fields and couplings go by group, so a sum over the groups' totals will do."""
    ups = np.array(list(itertools.product(range(size + 1), repeat=len(fields))))
    totals = 2 * ups - size
    logs = totals @ fields + np.einsum("sg,gh,sh->s", totals, couplings, totals) / 2
    logs -= (gammaln(ups + 1) + gammaln(size - ups + 1)).sum(axis=1)
    group = np.repeat(np.arange(len(fields)), size)
    up = (softmax(logs) @ ups / size)[group]
    edges = np.transpose(np.triu_indices(len(group), 1))
    agreement = 2 * couplings[group[edges[:, 0]], group[edges[:, 1]]]
    # The sum has each spin's coupling with itself, and lacks the shift of each table.
    constant = (
        len(fields) * gammaln(size + 1) - size * np.trace(couplings) / 2 + agreement.sum() / 2
    )
    answer = {
        "marginals": np.stack([1 - up, up], axis=1).tolist(),
        "log_z": logsumexp(logs) + constant,
    }
    write(stem, np.outer(fields[group], [-1.0, 1.0]), edges, agreement, answer)


def mean_field_potts(stem: Path, count: int, strength: float, field: Floats) -> None:
    """Every two variables are coupled alike. So a sum over the counts of the states will do."""
    heads = np.array(list(itertools.product(range(count + 1), repeat=len(field) - 1)))
    counts = np.column_stack([heads, count - heads.sum(axis=1)])[heads.sum(axis=1) <= count]
    logs = counts @ field + (strength / count * counts**2 / 2 - gammaln(counts + 1)).sum(axis=1)
    edges = np.transpose(np.triu_indices(count, 1))
    answer = {
        "marginals": [(softmax(logs) @ counts / count).tolist()] * count,
        "log_z": logsumexp(logs) + gammaln(count + 1) - strength / 2,
    }
    write(stem, np.tile(field, (count, 1)), edges, np.full(len(edges), strength / count), answer)


def make(name: str, folder: Path, seed: int) -> Path:
    """A name is a family and a size, as in glass-32. Returns the files' stem."""
    family, digits = name.rsplit("-", 1)
    size, stem, rng = int(digits), folder / name, np.random.default_rng(seed)
    grid_edge_count = 2 * size * (size - 1)
    match family:
        case "critical" | "ordered":
            open_grid(
                stem, size, np.full(grid_edge_count, CRITICAL if family == "critical" else 0.6)
            )
        case "critical-torus" | "ordered-torus":
            torus(stem, size, CRITICAL if family == "critical-torus" else 0.6)
        case "glass":
            open_grid(stem, size, rng.normal(0, 2.0 if size <= 32 else 1.5, grid_edge_count))
        case "curie":
            grouped_spins(stem, size, np.array([0.5 / size]), np.array([[1.6 / size]]))
        case "hopfield":
            patterns = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1]])
            grouped_spins(
                stem, size // 4, rng.normal(0, 2 / size, 4), 2.5 * patterns.T @ patterns / size
            )
        case "potts":
            mean_field_potts(stem, size, 4.0, rng.normal(0, 0.7 / size, 4))
        case _:
            raise ValueError(f"no family is called {family}")
    return stem
