"""Evidence of every kind, and starting states."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arrays import Indices, Integers, finite, finite_reals, indices, require_all, require_shape
from ._errors import ImpossibleEvidenceError, InputError
from ._labels import Labels
from ._model import Model, joint_states

# By variable, or an array with −1 for each that is not observed.
Evidence = Mapping[Any, Any] | ArrayLike
SoftEvidence = Mapping[Any, ArrayLike | Mapping[Any, float]]
# A pandas frame, a list of mappings, or an array with a row for each case.
CaseRows = Iterable[Any]

UNOBSERVED = -1


def conditioned(
    model: Model, evidence: Evidence | None, soft_evidence: SoftEvidence | None, beta: float | None
) -> _core.Model:
    """`beta` scales the model's own factors, and no likelihood."""
    if not isinstance(model, Model):
        raise TypeError(
            f"expected a heatbath.Model, and not {type(model).__name__}: see heatbath.read, "
            "from_pgmpy and from_pyagrum"
        )
    core, labels = model._built(), model._labels
    if beta is not None:
        core = core.scaled(finite("beta", beta))
    if soft_evidence is not None:
        core = _with_likelihoods(core, labels, soft_evidence)
    if evidence is not None:
        variables, states = observations(labels, evidence)
        core = core.observed(indices(variables), indices(states))
    return core


def observations(labels: Labels, evidence: Any) -> tuple[Integers, Integers]:
    """The positions of the observed variables, and those of their states."""
    if _is_frame(evidence) or (isinstance(evidence, list) and any(map(_has_items, evidence))):
        raise TypeError("evidence is one case: give many as cases=")
    if isinstance(evidence, str):
        raise TypeError("evidence must map variables to states: give a file to heatbath.read")
    if not _has_items(evidence):
        states = joint_states("evidence", labels, evidence, UNOBSERVED)
        require_shape("evidence", states, labels.count)
        variables = np.flatnonzero(states != UNOBSERVED)
        return variables, states[variables]
    observed = []
    for variable, state in evidence.items():
        index = labels.index(variable)
        if not _is_missing(labels, index, state):
            observed.append((index, labels.state(index, state)))
    pairs = np.array(observed, np.int64).reshape(-1, 2)
    return pairs[:, 0], pairs[:, 1]


def _has_items(value: object) -> bool:
    """As a mapping has, or a row of a pandas frame."""
    return hasattr(value, "items")


def _is_frame(value: object) -> bool:
    return hasattr(value, "iloc") and hasattr(value, "columns")


def _is_missing(labels: Labels, index: int, state: object) -> bool:
    if isinstance(state, float | np.floating):
        return bool(np.isnan(state))
    if state is None or (isinstance(state, str) and not state):
        return state not in labels.states(index)
    return state is getattr(sys.modules.get("pandas"), "NA", None)


def _with_likelihoods(core: _core.Model, labels: Labels, soft: SoftEvidence) -> _core.Model:
    if not isinstance(soft, Mapping):
        raise TypeError("soft_evidence must map variables to the likelihoods of their states")
    blocks = []
    for variable, given in soft.items():
        index, name = labels.index(variable), f"soft_evidence[{variable!r}]"
        count = int(labels.cardinalities[index])
        if isinstance(given, Mapping):
            by_state = {labels.state(index, state): value for state, value in given.items()}
            if len(by_state) != count or len(given) != count:
                raise InputError(f"{name} must give each of the {count} states one likelihood")
            given = [by_state[state] for state in range(count)]
        likelihoods = finite_reals(name, given)
        require_shape(name, likelihoods, count)
        require_all(name, likelihoods, likelihoods >= 0, "a likelihood")
        if not likelihoods.any():
            raise ImpossibleEvidenceError(f"{name} is all zeros")
        blocks.append((np.array([[index]], np.int64), likelihoods))
    draft = core.draft()
    draft.add(blocks, False)
    return draft.finish()


def starts(labels: Labels, start: Any) -> Indices:
    """A row for each joint state."""
    if _has_items(start):
        variables, states = observations(labels, start)
        start = np.full(labels.count, UNOBSERVED)
        start[variables] = states
        if (start == UNOBSERVED).any():
            lacking = labels.variables[int(np.argmin(start))]
            raise InputError(f"start must have a state for every variable, and lacks {lacking!r}")
    rows = np.atleast_2d(joint_states("start", labels, start))
    require_shape("start", rows, "chains", labels.count)
    if not len(rows):
        raise InputError("start has no rows")
    return indices(rows.copy())


def case_table(labels: Labels, cases: Any) -> tuple[list[int], Integers]:
    """The variable of each column, and a row of states for each case."""
    if _is_frame(cases):
        return _table_of_frame(labels, cases)
    if _has_items(cases) or isinstance(cases, str) or not isinstance(cases, Iterable):
        raise TypeError("cases must be a pandas frame, a list of mappings, or an array of rows")
    if not isinstance(cases, np.ndarray):
        cases = list(cases)
        if all(map(_has_items, cases)):
            return _table_of_mappings(labels, cases)
    table = joint_states("cases", labels, cases, UNOBSERVED)
    require_shape("cases", table, "cases", labels.count)
    return list(range(labels.count)), table


def _table_of_frame(labels: Labels, frame: Any) -> tuple[list[int], Integers]:
    columns = [labels.index(name) for name in frame.columns]
    table = np.empty(frame.shape, np.int64)
    for place, index in enumerate(columns):
        codes, values = frame.iloc[:, place].factorize()
        states = [
            UNOBSERVED if _is_missing(labels, index, value) else labels.state(index, value)
            for value in values
        ]
        # A missing cell has the code −1.
        table[:, place] = np.array([*states, UNOBSERVED])[codes]
    return columns, table


def _table_of_mappings(labels: Labels, cases: list[Any]) -> tuple[list[int], Integers]:
    rows = [observations(labels, case) for case in cases]
    columns = np.unique(np.concatenate([np.empty(0, np.int64), *(row[0] for row in rows)]))
    table = np.full((len(rows), len(columns)), UNOBSERVED, np.int64)
    for case, (variables, states) in enumerate(rows):
        if len(set(variables.tolist())) < len(variables):
            raise InputError(f"case {case} names a variable twice")
        table[case, np.searchsorted(columns, variables)] = states
    return columns.tolist(), table
