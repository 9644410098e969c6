"""What `sample` returns for many cases of evidence."""

import enum
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Floats
from ._errors import ConvergenceWarning, UnknownNameError, warn
from ._labels import Labels, listing
from ._results import html_table


class _Status(enum.IntEnum):
    """As the extension numbers them."""

    EXACT = 0
    CONVERGED = 1
    UNKNOWN = 2
    NOT_CONVERGED = 3
    IMPOSSIBLE = 4
    UNANSWERED = 5


class Cases:
    """The marginals under each of many cases. Every array has a row for each case.

    A case that is impossible, or that a limit left unanswered, has NaN and stops no other.
    """

    def __init__(
        self, record: dict[str, Any], labels: Labels, shown: list[int], index: object
    ) -> None:
        self._labels, self._index = labels, index
        self._statuses: NDArray[np.uint8] = record["statuses"]
        counts = labels.cardinalities[shown].tolist()
        ends = np.cumsum(counts, dtype=np.int64).tolist()
        self._spans = {
            variable: slice(end - count, end)
            for variable, count, end in zip(shown, counts, ends, strict=True)
        }
        shape = (len(self._statuses), sum(counts))
        self._probabilities: Floats = record["probabilities"].reshape(shape)
        self._errors: NDArray[np.float32] = record["errors"].reshape(shape)
        self._log_z: Floats = record["log_z"].reshape(-1, 2)

    def __len__(self) -> int:
        return len(self._statuses)

    @property
    def variables(self) -> list[Hashable]:
        """Those that have marginals: all, or the ones in `report`."""
        return [self._labels.variables[index] for index in self._spans]

    def states(self, variable: Hashable) -> Sequence[Hashable]:
        """A variable's states, in the order of its marginal."""
        return self._labels.states(self._labels.index(variable))

    def _span(self, variable: Hashable) -> slice:
        span = self._spans.get(self._labels.index(variable))
        if span is None:
            raise UnknownNameError(f"variable {variable!r} was not in report=")
        return span

    def marginal(self, variable: Hashable) -> Floats:
        """The probability of each state of a variable."""
        return self._probabilities[:, self._span(variable)].copy()

    def standard_error(self, variable: Hashable) -> Floats:
        """The Monte Carlo standard error of each."""
        return self._errors[:, self._span(variable)].astype(np.float64)

    @property
    def converged(self) -> NDArray[np.bool_]:
        """Whether the case is exact, or its run was found converged."""
        return self._statuses <= _Status.CONVERGED

    @property
    def exact(self) -> NDArray[np.bool_]:
        """Whether its marginals were computed, and not estimated."""
        return np.equal(self._statuses, _Status.EXACT)

    @property
    def impossible(self) -> NDArray[np.bool_]:
        """Whether no state of positive weight agrees with it."""
        return np.equal(self._statuses, _Status.IMPOSSIBLE)

    @property
    def log_z(self) -> Floats:
        """The natural log of the total weight that agrees with it. It needs `log_z=True`."""
        return self._log_z[:, 0].copy()

    @property
    def log_z_error(self) -> Floats:
        """The standard error of `log_z`."""
        return self._log_z[:, 1].copy()

    def to_pandas(self) -> Any:
        """A frame with a column for each variable and state, and the index of the cases' frame."""
        import pandas

        columns = [
            (self._labels.variables[index], state)
            for index in self._spans
            for state in self._labels.states(index)
        ]
        header = pandas.MultiIndex.from_tuples(columns, names=["variable", "state"])
        return pandas.DataFrame(self._probabilities, index=self._index, columns=header, copy=True)

    def _counts(self) -> list[tuple[str, int]]:
        counts = np.bincount(self._statuses, minlength=len(_Status))
        return [(own.name.lower().replace("_", " "), counts[own]) for own in _Status if counts[own]]

    def _warn_unless_converged(self) -> None:
        for are_faulty, fault in [
            (~self.converged & ~self.impossible, "have not converged"),
            (self.impossible, "are impossible, and have NaN"),
        ]:
            if are_faulty.any():
                numbers = np.flatnonzero(are_faulty).tolist()
                message = f"{len(numbers):,} of {len(self):,} cases {fault}: {listing(numbers)}"
                warn(message, ConvergenceWarning)

    def __repr__(self) -> str:
        counts = "".join(f", {count:,} {status}" for status, count in self._counts())
        return f"<heatbath.Cases: {len(self):,} cases of {len(self._spans):,} variables{counts}>"

    def _repr_html_(self) -> str:
        return html_table(["verdict", "cases"], self._counts(), 0)
