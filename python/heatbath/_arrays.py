"""Turns what users pass into numbers, and into the contiguous arrays that the extension takes."""

import math
import numbers
from typing import Any, Final, TypeVar

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Indices = NDArray[np.uint32]
States = NDArray[np.signedinteger[Any]]
_Array = TypeVar("_Array", bound=np.ndarray[Any, Any])

# Contiguous, aligned, and of no subclass.
_LAYOUT: Final = ("C", "A", "E")


def whole(name: str, value: object, least: int, most: int = 1 << 60) -> int:
    """A float such as 1e6 will do, if it is a whole number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, and not {type(value).__name__}")
    number: Any = value
    if not (least <= number <= most and number == int(number)):
        bounds = f"at least {least}" if most == 1 << 60 > number else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {bounds}, and not {value}")
    return int(number)


def finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, and not {type(value).__name__}")
    if not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, and not {value}")
    return float(value)


def positive(name: str, value: object) -> float:
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, and not {value}")
    return number


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, and not {value!r}")
    return bool(value)


def _numeric(name: str, values: object) -> NDArray[Any]:
    if np.ma.isMaskedArray(values) and np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries")
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} is ragged: its rows differ in length") from None
    if array.dtype == object and all(isinstance(item, numbers.Real) for item in array.flat):
        return array.astype(np.float64)
    if array.dtype.kind not in "biuf":
        found = type(array.flat[0]).__name__ if array.size == 1 else array.dtype
        raise TypeError(f"{name} must hold real numbers, and not {found}")
    return array


def reals(name: str, values: object) -> Floats:
    """They may be infinite or NaN."""
    return np.require(_numeric(name, values), np.float64, _LAYOUT)


def finite_reals(name: str, values: object) -> Floats:
    array = reals(name, values)
    require_all(name, array, np.isfinite(array), "a finite number")
    return array


def integers(name: str, values: object) -> Integers:
    array = _numeric(name, values)
    if array.dtype.kind == "f":
        is_whole = (array == np.floor(array)) & (np.abs(array) < np.float64(2**62))
        require_all(name, array, is_whole, "a whole number")
    elif array.dtype.kind == "u" and array.dtype.itemsize == 8:
        require_all(name, array, array < 2**62, "in range")
    return np.require(array, np.int64, _LAYOUT)


def indices(values: object) -> Indices:
    """For integers that are known to be in range."""
    return np.require(values, np.uint32, _LAYOUT)


def require_all(name: str, array: NDArray[Any], is_good: Any, what: str) -> None:
    """Names the first entry that is not good."""
    if not np.all(is_good):
        place = np.unravel_index(np.argmin(is_good), array.shape)
        subscript = f"[{', '.join(str(index) for index in place)}]" if place else ""
        raise InputError(f"{name}{subscript} is {array[place]}, which is not {what}")


def require_shape(name: str, array: NDArray[Any], *shape: int | str) -> None:
    """An axis that has a name may be of any length."""
    fits = array.ndim == len(shape) and all(
        isinstance(wanted, str) or wanted == found
        for wanted, found in zip(shape, array.shape, strict=True)
    )
    if not fits:
        wanted = ", ".join(str(axis) for axis in shape) + ("," if len(shape) == 1 else "")
        raise InputError(f"{name} must have the shape ({wanted}), and has {array.shape}")


def read_only(array: _Array) -> _Array:
    view = array.view()
    view.flags.writeable = False
    return view
