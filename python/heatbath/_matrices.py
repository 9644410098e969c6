"""Reads dense matrices and SciPy's sparse ones alike."""

import sys
from typing import Any, NamedTuple

import numpy as np

from ._arrays import Floats, Integers, finite_reals, reals, require_shape
from ._errors import InputError

# Two triangles may differ by this share of the largest entry, as after an inversion.
_ASYMMETRY = 1e-6


class Entries(NamedTuple):
    """Those of a matrix that are not zero, row by row."""

    shape: tuple[int, int]
    rows: Integers
    columns: Integers
    values: Floats


class Symmetric(NamedTuple):
    diagonal: Floats
    # A row for each entry above the diagonal that is not zero.
    edges: Integers
    values: Floats


def is_sparse(matrix: object) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(matrix))


def entries(name: str, matrix: Any) -> Entries:
    if not is_sparse(matrix):
        dense = finite_reals(name, matrix)
        require_shape(name, dense, "rows", "columns")
        rows, columns = np.nonzero(dense)
        return Entries((dense.shape[0], dense.shape[1]), rows, columns, dense[rows, columns])
    require_shape(name, matrix, "rows", "columns")
    compressed = matrix.tocsr(copy=True)
    compressed.check_format(full_check=True)
    compressed.sum_duplicates()
    compressed.eliminate_zeros()
    values = reals(name, compressed.data)
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(compressed.indptr))
    columns = compressed.indices.astype(np.int64)
    if not np.isfinite(values).all():
        bad = np.argmin(np.isfinite(values))
        place = f"{name}[{rows[bad]}, {columns[bad]}]"
        raise InputError(f"{place} is {values[bad]}, which is not a finite number")
    return Entries(matrix.shape, rows, columns, values)


def symmetric(name: str, matrix: object) -> Symmetric:
    """The matrix is symmetric, or else one of its triangles stands for both."""
    (order, width), rows, columns, values = entries(name, matrix)
    if order != width:
        raise InputError(f"{name} must be square, and has the shape {(order, width)}")
    diagonal, is_on = np.zeros(order), rows == columns
    diagonal[rows[is_on]] = values[is_on]

    # A place in the upper triangle is one number.
    is_above, is_below = rows < columns, rows > columns
    places, upper = rows[is_above] * order + columns[is_above], values[is_above]
    mirrored = columns[is_below] * order + rows[is_below]
    by_place = np.argsort(mirrored, kind="stable")
    mirrored, lower = mirrored[by_place], values[is_below][by_place]
    if not places.size:
        places, upper = mirrored, lower
    elif mirrored.size:
        if not np.array_equal(places, mirrored):
            either = np.union1d(places, mirrored)
            upper, lower = _spread(either, places, upper), _spread(either, mirrored, lower)
            places = either
        worst = np.argmax(np.abs(upper - lower))
        if abs(upper[worst] - lower[worst]) > _ASYMMETRY * np.abs(values).max():
            row, column = divmod(places[worst], order)
            raise InputError(
                f"{name} must be symmetric or triangular, and has {upper[worst]} at "
                f"[{row}, {column}] but {lower[worst]} at [{column}, {row}]"
            )
        upper = upper / 2 + lower / 2
    return Symmetric(diagonal, np.stack(np.divmod(places, max(order, 1)), axis=1), upper)


def _spread(all_places: Integers, places: Integers, values: Floats) -> Floats:
    spread = np.zeros(len(all_places))
    spread[np.searchsorted(all_places, places)] = values
    return spread
