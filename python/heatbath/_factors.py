"""Sorts the scopes and tables that users give into blocks of one shape, for the extension."""

import math
from typing import Any

import numpy as np

from ._arrays import Floats, Integers, integers, reals, require_shape
from ._errors import InputError
from ._labels import Labels

# Scopes with a row for each factor, and the entries of their tables, or of the one that they share.
Block = tuple[Integers, Floats]


def blocks(labels: Labels, scopes: Any, tables: Any) -> list[Block]:
    if not _is_listed(scopes):
        return [block(labels, _positions(labels, scopes), tables)]
    rows = [scope_of(labels, scope) for scope in scopes]
    shapes = {tuple(labels.cardinalities[row]) for row in rows}
    if len(shapes) == 1:
        return [block(labels, np.stack(rows), tables)]
    if not hasattr(tables, "__len__") or len(tables) != len(rows):
        raise InputError(f"these {len(rows)} scopes differ in shape, so each needs its own table")
    return [block(labels, row[None], table) for row, table in zip(rows, tables, strict=True)]


def _is_listed(scopes: object) -> bool:
    """Whether they are rows of names or numbers, which may differ in shape."""
    if isinstance(scopes, np.ndarray):
        return scopes.dtype.kind in "OU" and scopes.ndim > 0
    return isinstance(scopes, list | tuple)


def _positions(labels: Labels, scopes: object) -> Integers:
    positions = integers("scopes", scopes)
    if positions.ndim == 1:
        positions = positions[:, None]
    require_shape("scopes", positions, "factors", "variables of each")
    if positions.size and not 0 <= positions.min() <= positions.max() < labels.count:
        factor, place = np.argwhere((positions < 0) | (positions >= labels.count))[0]
        raise InputError(
            f"factor {factor}: variable {positions[factor, place]} is out of range: the model has "
            f"{labels.count}, counted from 0"
        )
    return positions


def scope_of(labels: Labels, scope: Any) -> Integers:
    """A lone variable is a scope too."""
    is_name = isinstance(scope, tuple) and labels.has_name(scope)
    if is_name or not isinstance(scope, list | tuple | range | np.ndarray):
        scope = [scope]
    return np.array([labels.index(variable) for variable in scope], np.int64)


def block(labels: Labels, scopes: Integers, tables: object) -> Block:
    entries = reals("tables", tables)
    if len(scopes):
        count, shape = len(scopes), tuple(labels.cardinalities[scopes[0]].tolist())
        flat = (math.prod(shape),)
        allowed = [(*lead, *table) for lead in ((), (1,), (count,)) for table in (shape, flat)]
        if entries.shape not in allowed:
            each = "" if count == 1 else f" for one table, or {(count, *shape)} for a table each"
            raise InputError(
                f"the tables have the shape {entries.shape}, but the scopes need {shape}{each}"
            )
    return scopes, entries.reshape(-1)
