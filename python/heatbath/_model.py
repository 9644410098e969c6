"""Models: from files and from arrays."""

import os
import threading
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import _core, _factors
from ._arrays import Floats, Integers, finite, flag, indices, integers, require_all, require_shape
from ._errors import InputError
from ._labels import Labels
from ._progress import Watcher

FilePath = str | os.PathLike[str]


class Model:
    """A discrete factor graph. The weight of a joint state is the product of its factors' entries.

    `cardinalities` has the number of states of each variable. `names` has a name for each variable,
    and `states` maps variables to the names of their states. A name is anything hashable. Variables
    and states also go by position, from 0, unless they have whole numbers for names.

    Runs take the model as it is when they start, so factors may be added between them.
    """

    def __init__(
        self,
        cardinalities: ArrayLike,
        names: Iterable[Hashable] | None = None,
        states: Mapping[Any, Iterable[Hashable]] | None = None,
    ) -> None:
        counts = integers("cardinalities", cardinalities).copy()
        require_shape("cardinalities", counts, "variables")
        labels = Labels.given(counts, names, states)
        self.__setstate__((_core.of_variables(counts, *labels.as_text()), labels))

    @classmethod
    def _of(cls, core: _core.Model, labels: Labels) -> Self:
        model = cls.__new__(cls)
        model.__setstate__((core, labels))
        return model

    def __getstate__(self) -> tuple[_core.Model, Labels]:
        return self._built(), self._labels

    def __setstate__(self, state: tuple[_core.Model, Labels]) -> None:
        # A draft, while factors are being added.
        self._graph: _core.Model | _core.Draft = state[0]
        self._labels = state[1]
        self._lock = threading.Lock()

    def _built(self) -> _core.Model:
        with self._lock:
            if isinstance(self._graph, _core.Draft):
                self._graph = self._graph.finish()
            return self._graph

    def _add(self, blocks: list[_factors.Block], log: bool) -> None:
        with self._lock:
            if isinstance(self._graph, _core.Model):
                self._graph = self._graph.draft()
            self._graph.add(blocks, flag("log", log))

    def add_factors(
        self,
        scopes: ArrayLike | Sequence[Any],
        tables: ArrayLike | Sequence[Any],
        log: bool = False,
    ) -> None:
        """Add many factors. On an error, none of them is added.

        `scopes` is an integer array with a row of positions for each factor. Its rows must agree in
        their variables' numbers of states. Or it is a list of scopes of any shapes, by name or
        number, which is slower.

        `tables` has a table for each factor, or one that they all share. A table has an axis for
        each variable of the scope, or is flat with the last variable changing fastest. Its entries
        are weights, or with `log` their natural logs.
        """
        self._add(_factors.blocks(self._labels, scopes, tables), log)

    def add_factor(self, scope: Any, table: ArrayLike, log: bool = False) -> None:
        """Add one factor on a list of variables, as `add_factors` does."""
        positions = _factors.scope_of(self._labels, scope)
        self._add([_factors.block(self._labels, positions[None], table)], log)

    @property
    def variables(self) -> Sequence[Hashable]:
        """Their names in order, or else their numbers."""
        return self._labels.variables

    @property
    def cardinalities(self) -> Integers:
        """The number of states of each variable."""
        return self._labels.cardinalities

    @property
    def factor_count(self) -> int:
        """The number of factors."""
        return self._built().factor_count

    @property
    def evidence(self) -> dict[Hashable, Hashable]:
        """What the model's files observed. It holds in every run."""
        observed, labels = self._built().evidence(), self._labels
        pairs = zip(observed["variables"].tolist(), observed["states"].tolist(), strict=True)
        return {labels.variables[index]: labels.states(index)[state] for index, state in pairs}

    def index(self, variable: Hashable) -> int:
        """The position of a variable, which is its column in arrays of states."""
        return self._labels.index(variable)

    def states(self, variable: Hashable) -> Sequence[Hashable]:
        """The names of a variable's states in order, or else their numbers."""
        return self._labels.states(self._labels.index(variable))

    def log_weight(self, states: ArrayLike) -> Floats:
        """The sum of the factors' natural logs, for joint states along an array's last axis."""
        array = joint_states("states", self._labels, states)
        rows = array.reshape(int(np.prod(array.shape[:-1])), self._labels.count)
        return self._built().log_weights(indices(rows)).reshape(array.shape[:-1])[()]

    def write(self, path: FilePath) -> None:
        """Write the model in the format that the extension names, such as `.uai` or `.hbg`."""
        self._built().write(os.fsdecode(path))

    def __repr__(self) -> str:
        observed = len(self._built().evidence()["variables"])
        return (
            f"<heatbath.Model: {self._labels.count:,} variables, {self.factor_count:,} factors"
            + (f", {observed:,} observed>" if observed else ">")
        )


def joint_states(name: str, labels: Labels, states: object, least: int = 0) -> Integers:
    """Positions of states, with a variable to each place on the last axis."""
    array = integers(name, states)
    if array.shape[-1:] != (labels.count,):
        raise InputError(
            f"{name} must have a state for each of the {labels.count} variables along its last "
            f"axis, and has the shape {array.shape}"
        )
    is_state = (array >= least) & (array < labels.cardinalities)
    require_all(name, array, is_state, "a state of that variable, counted from 0")
    return array


def read(
    path: FilePath,
    format: str | None = None,
    *,
    evidence: FilePath | Sequence[FilePath] | None = None,
    query: str | None = None,
    beta: float | None = None,
) -> Model:
    """Read a model in any format that the command reads, gzipped or not.

    `format` is needed only where neither the extension nor the first words tell, as for "gset".

    `evidence` names UAI evidence files, or the `.db` files of a Markov logic program. By default
    the model has the evidence that lies inside its file or beside it, and with `[]` it has none.
    `query` has the predicates to infer in Markov logic. `beta` multiplies every log-weight.

    Whatever the reader had to assume is a `ModelWarning`.
    """
    name, files = os.fsdecode(path), None
    if evidence is not None:
        listed = [evidence] if isinstance(evidence, str | os.PathLike) else evidence
        if isinstance(listed, Mapping):
            raise TypeError("evidence here names files: give observations to sample or map")
        files = [os.fsdecode(file) for file in listed]
    # For Python's own exceptions, such as FileNotFoundError.
    for file in ([] if name == "-" else [name]) + (files or []):
        os.stat(file)
    with Watcher(False) as watcher:
        core = _core.read(name, format, files, query, watcher)
    if beta is not None:
        core = core.scaled(finite("beta", beta))
    return Model._of(core, Labels.of_file(core))
