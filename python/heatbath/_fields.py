"""Ising models and Potts grids, from arrays."""

from collections.abc import Hashable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Floats, Integers, finite_reals, flag, integers, reals, require_shape
from ._errors import InputError
from ._matrices import symmetric
from ._model import Model


def ising(
    fields: ArrayLike,
    couplings: object,
    *,
    edges: ArrayLike | None = None,
    binary: bool = False,
    names: Iterable[Hashable] | None = None,
) -> Model:
    """The model with the log-weight Σ hᵢsᵢ + Σ Jᵢⱼsᵢsⱼ, which counts each pair i < j once.

    State 0 is the spin −1, and state 1 is +1. With `binary` they are the values 0 and 1, as in a
    Boltzmann machine. A positive coupling favors agreement: dimod's energy has the opposite sign.

    `fields` has a number for each spin, or one for them all. `couplings` is a dense or SciPy sparse
    matrix, symmetric or triangular, with zeros on its diagonal. Or else `edges` has a row of two
    spins for each coupling, and `couplings` has a number for each edge, or one for them all.
    """
    biases = finite_reals("fields", fields)
    if edges is None:
        diagonal, ends, weights = symmetric("couplings", couplings)
        if diagonal.any():
            spin = np.flatnonzero(diagonal)[0]
            raise InputError(
                f"couplings[{spin}, {spin}] is {diagonal[spin]}, but the diagonal must be zero: "
                "a spin's own term goes in the fields"
            )
        biases = _each("fields", biases, len(diagonal))
    else:
        require_shape("fields", biases, "spins")
        ends = _ordered_edges(edges)
        weights = _each("couplings", finite_reals("couplings", couplings), len(ends))

    values = np.array([0.0, 1.0] if flag("binary", binary) else [-1.0, 1.0])
    model = Model(np.full(len(biases), 2), names)
    if biases.any():
        model.add_factors(np.arange(len(biases)), _multiples(biases, values), log=True)
    model.add_factors(ends, _multiples(weights, np.outer(values, values)), log=True)
    return model


def potts_grid(
    unary: ArrayLike,
    coupling: ArrayLike,
    *,
    edge_weights: tuple[ArrayLike, ArrayLike] | None = None,
    torus: bool = False,
) -> Model:
    """A grid whose cells each have four neighbors, numbered row by row.

    `unary` has the log-weight of each state of each cell, in the shape (height, width, states).
    `coupling` is the log-weight that two neighbors gain by agreeing, or else a table of log-weights
    with a row for each state of the left or upper one.

    `edge_weights` multiply that: one array for the edge to the right of each cell, and one for the
    edge below. They have the shapes (height, width − 1) and (height − 1, width), or on a `torus`
    the grid's own.
    """
    logs, table = reals("unary", unary), reals("coupling", coupling)
    require_shape("unary", logs, "height", "width", "states")
    height, width, states = logs.shape
    if table.ndim == 0:
        table = np.where(np.eye(states, dtype=bool), finite_reals("coupling", table), 0.0)
    require_shape("coupling", table, states, states)
    if flag("torus", torus) and min(height, width) < 2:
        raise InputError("a torus needs at least 2 rows and 2 columns")
    if edge_weights is not None and len(edge_weights) != 2:
        raise InputError("edge_weights must be two arrays: across, and down")

    cells = np.arange(height * width).reshape(height, width)
    model = Model(np.full(cells.size, states))
    model.add_factors(cells.ravel(), logs.reshape(cells.size, states), log=True)
    for direction, axis in enumerate((1, 0)):
        ends = np.stack([cells, np.roll(cells, -1, axis)], axis=-1)
        if not torus:
            ends = ends[:, :-1] if axis == 1 else ends[:-1]
        tables = table
        if edge_weights is not None:
            name = f"edge_weights[{direction}]"
            weights = finite_reals(name, edge_weights[direction])
            require_shape(name, weights, *ends.shape[:2])
            tables = _multiples(weights.ravel(), finite_reals("coupling", table))
        model.add_factors(ends.reshape(-1, 2), tables, log=True)
    return model


def _each(name: str, values: Floats, count: int) -> Floats:
    if values.ndim == 0:
        return np.full(count, values)
    require_shape(name, values, count)
    return values


def _ordered_edges(edges: ArrayLike) -> Integers:
    """With the lesser end first, a session takes new weights sooner."""
    ends = integers("edges", edges)
    if not ends.size:
        return ends.reshape(0, 2)
    require_shape("edges", ends, "edges", 2)
    first, second = ends.T
    return np.stack([np.minimum(first, second), np.maximum(first, second)], axis=1)


def _multiples(weights: Floats, table: Floats) -> Floats:
    """Entry by entry, since NumPy is slow along a short last axis."""
    tables = np.empty((len(weights), table.size))
    if table.size > 4:
        return np.multiply.outer(weights, table.ravel(), out=tables)
    for place, entry in enumerate(table.flat):
        np.multiply(weights, entry, out=tables[:, place])
    return tables
