"""The names of a model's variables and states, and what a user means by a name or a number."""

import difflib
import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from . import _core
from ._arrays import Integers, read_only
from ._errors import InputError, UnknownNameError

# A message lists this many states, and looks for a likely name among this many variables.
_LISTED = 30
_SEARCHED = 10_000


class Labels:
    """It never changes, so results share it with their model."""

    def __init__(
        self,
        cardinalities: Integers,
        variables: Sequence[Hashable] | None,
        states: Mapping[int, Sequence[Hashable]],
    ) -> None:
        self.cardinalities = read_only(cardinalities)
        self.count = len(cardinalities)
        self.are_named = variables is not None
        self.variables: Sequence[Hashable] = (
            range(self.count) if variables is None else tuple(variables)
        )
        self._states = {variable: tuple(names) for variable, names in states.items()}

    @classmethod
    def given(
        cls,
        cardinalities: Integers,
        names: Iterable[Hashable] | None,
        states: Mapping[Any, Iterable[Hashable]] | None,
    ) -> Self:
        variables = None if names is None else _distinct("names", names, len(cardinalities))
        unnamed, by_index = cls(cardinalities, variables, {}), {}
        if not isinstance(states, Mapping | None):
            raise TypeError("states must map variables to the names of their states")
        for variable, own in (states or {}).items():
            index = unnamed.index(variable)
            by_index[index] = _distinct(f"the states of {variable!r}", own, cardinalities[index])
        return cls(cardinalities, variables, by_index)

    @classmethod
    def of_file(cls, model: _core.Model) -> Self:
        cardinalities, (names, states) = model.cardinalities().astype(np.int64), model.names()
        names += [""] * (len(cardinalities) - len(names) if names else 0)
        variables: list[Hashable] = [name or index for index, name in enumerate(names)]
        # The labels of a libDAI or DIMACS file.
        if all(_integer_in(name) is not None for name in names):
            variables = [int(name) for name in names]
        named_states = {index: own for index, own in enumerate(states) if own}
        return cls(cardinalities, variables or None, named_states)

    def as_text(self) -> tuple[list[str], list[list[str]]]:
        """For messages, reports and files."""
        variables = _texts(self.variables) if self.are_named else []
        count = max(self._states, default=-1) + 1
        return variables, [_texts(self._states.get(index, ())) for index in range(count)]

    @cached_property
    def _indices(self) -> dict[Hashable, int]:
        return {name: index for index, name in enumerate(self.variables)}

    @cached_property
    def go_by_position(self) -> bool:
        """Whether a whole number is a variable's position. It is not where some name is one."""
        return not self.are_named or not any(_is_integer(name) for name in self.variables)

    def has_name(self, name: Hashable) -> bool:
        return self.are_named and name in self._indices

    def index(self, variable: object) -> int:
        if not isinstance(variable, Hashable):
            raise TypeError(f"a variable is a name or a number, and not {type(variable).__name__}")
        if self.has_name(variable):
            return self._indices[variable]
        # The header of a CSV file makes text of numbers.
        number = _integer_in(variable)
        if number is not None and self.go_by_position:
            if 0 <= number < self.count:
                return number
            raise UnknownNameError(
                f"variable {number} is out of range: the model has {self.count}, counted from 0"
            )
        if number is not None and number in self._indices:
            return self._indices[number]
        raise UnknownNameError(f"unknown variable {variable!r}{self._hint(variable)}")

    def _hint(self, variable: object) -> str:
        if not self.are_named:
            return ": this model's variables have no names, and go by number"
        by_text = {str(name).casefold(): name for name in self.variables[:_SEARCHED]}
        likely = difflib.get_close_matches(str(variable).casefold(), by_text, n=1)
        if likely:
            return f": did you mean {by_text[likely[0]]!r}?"
        return f": the variables are {listing(self.variables)}"

    def states(self, index: int) -> Sequence[Hashable]:
        return self._states.get(index) or range(self.cardinalities[index])

    def state(self, index: int, state: object) -> int:
        if not isinstance(state, Hashable):
            raise TypeError(
                f"the state of {self.variables[index]!r} must be a name or a number, and not "
                f"{type(state).__name__}. Likelihoods go in soft_evidence"
            )
        names, count = self._states.get(index), self.cardinalities[index]
        number = _integer_in(state)
        text = str(state if number is None else number).casefold()
        if names is None:
            if count == 2 and text in ("false", "true"):
                return int(text == "true")
        elif state in names:
            return names.index(state)
        else:
            # pandas reads TRUE as True, and 1 as 1.0.
            texts = [str(name).casefold() for name in names]
            if texts.count(text) == 1:
                return texts.index(text)
        has_numbers = names is not None and any(_integer_in(name) is not None for name in names)
        if number is not None and not has_numbers and 0 <= number < count:
            return number
        known = f"0 to {count - 1}" if names is None else listing(names)
        raise UnknownNameError(
            f"variable {self.variables[index]!r} has no state {state!r}: its states are {known}"
        )


def listing(names: Sequence[Hashable]) -> str:
    more = ", …" if len(names) > _LISTED else ""
    return ", ".join(repr(name) for name in names[:_LISTED]) + more


def _is_integer(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _integer_in(value: Any) -> int | None:
    if isinstance(value, str):
        digits = value.removeprefix("-")
        is_plain = digits.isascii() and digits.isdigit() and len(digits) < 20
        return int(value) if is_plain and str(int(value)) == value else None
    if _is_integer(value) or (isinstance(value, float | np.floating) and value.is_integer()):
        return int(value)
    return None


def _distinct(what: str, names: Iterable[Hashable], count: int) -> list[Hashable]:
    if isinstance(names, str | set | frozenset) or not isinstance(names, Iterable):
        raise TypeError(f"{what} must be a list, and not {type(names).__name__}")
    listed = [name.item() if isinstance(name, np.generic) else name for name in names]
    if len(listed) != count:
        raise InputError(f"{what} must have {count} entries, and not {len(listed)}")
    seen: set[Hashable] = set()
    for name in listed:
        if name in seen:
            raise InputError(f"{name!r} comes twice in {what}")
        seen.add(name)
    return listed


def _texts(names: Sequence[Hashable]) -> list[str]:
    """They differ, even for such names as 1 and "1"."""
    texts = [str(name) for name in names]
    if len(set(texts)) == len(texts):
        return texts
    return [f"{text} ({index})" for index, text in enumerate(texts)]
