"""`map`: the most probable joint state."""

import dataclasses
import math
import time
from collections.abc import Hashable
from typing import Any, Unpack, overload

import numpy as np

from . import _core
from ._arrays import Integers, indices
from ._errors import ConvergenceWarning, ImpossibleEvidenceError, warn
from ._evidence import UNOBSERVED, CaseRows, Evidence, case_table, conditioned, starts
from ._labels import Labels
from ._model import Model
from ._progress import Watcher
from ._results import Result
from ._settings import SearchOptions, Settings, checked

# What a case gets once the time is used up.
_LEAST_TIME = 1e-3


class BestState(Result):
    """The joint state of greatest weight that `map` found."""

    state: Integers
    """The position of each variable's state, observed ones included."""

    def __init__(self, record: dict[str, Any], labels: Labels) -> None:
        self.state = record.pop("state").astype(np.int64)
        super().__init__(record)
        self._labels = labels

    @property
    def log_weight(self) -> float:
        """It is −∞ only if no state of positive weight was found."""
        log_weight: float | None = self.summary["best_log_weight"]
        return -math.inf if log_weight is None else log_weight

    @property
    def optimal(self) -> bool:
        """Whether it is proved that no state is better."""
        return bool(self.summary["optimal"])

    def to_dict(self) -> dict[Hashable, Hashable]:
        """The state, by the names of variables and states."""
        labels, states = self._labels, enumerate(self.state.tolist())
        return {labels.variables[index]: labels.states(index)[state] for index, state in states}

    def __repr__(self) -> str:
        return (
            f"<heatbath.BestState: {len(self.state):,} variables, log-weight "
            f"{self.log_weight:.9g}; {self.verdict}>"
        )


@overload
def map(
    model: Model, evidence: Evidence | None = None, **options: Unpack[SearchOptions]
) -> BestState: ...
@overload
def map(
    model: Model,
    evidence: Evidence | None = None,
    *,
    cases: CaseRows,
    **options: Unpack[SearchOptions],
) -> list[BestState | None]: ...
def map(
    model: Model, evidence: Evidence | None = None, **options: Any
) -> BestState | list[BestState | None]:
    """Find the most probable joint state: with a proof where that is cheap, or else by annealing.

    With no limit, the search ends once it has long stopped gaining. These are as in `sample`:
    `evidence`, `soft_evidence`, `beta`, `time`, `sweeps`, `seed`, `threads`, `placement` and
    `progress`. The result is no worse than any row of `start`.

    With `cases`, which share the `time`, the result is a list. It has None for an impossible case.
    """
    cases = options.pop("cases", None)
    settings = checked("map()", options, SearchOptions.__annotations__)
    core = conditioned(model, evidence, options.get("soft_evidence"), options.get("beta"))
    if options.get("start") is not None:
        if cases is not None:
            raise TypeError("map() takes start or cases, and not both")
        settings.starts = starts(model._labels, options["start"])
    with Watcher(options.get("progress")) as watcher:
        if cases is None:
            return _search(core, model._labels, settings, watcher)
        return _search_each(core, model._labels, cases, settings, watcher)


def _search(core: _core.Model, labels: Labels, settings: Settings, watcher: Watcher) -> BestState:
    best = BestState(_core.search(core, settings, watcher), labels)
    if best.log_weight == -math.inf:
        warn(best.verdict, ConvergenceWarning)
    return best


def _search_each(
    core: _core.Model, labels: Labels, cases: CaseRows, settings: Settings, watcher: Watcher
) -> list[BestState | None]:
    columns, table = case_table(labels, cases)
    variables, started = indices(columns), time.monotonic()
    found: list[BestState | None] = []
    for row in table:
        own, is_observed = settings, row != UNOBSERVED
        if settings.time is not None:
            left = settings.time - (time.monotonic() - started)
            own = dataclasses.replace(own, time=max(left / (len(table) - len(found)), _LEAST_TIME))
        try:
            observed = core.observed(variables[is_observed], indices(row[is_observed]))
            found.append(_search(observed, labels, own, watcher))
        except ImpossibleEvidenceError:
            found.append(None)
        watcher.show((len(found) / len(table), 0, False, 0))
    return found
