"""Exceptions and warnings, by kind."""

import inspect
import re
import warnings

# The library's messages name the flags of the command, which here are keywords.
_FLAG = re.compile(
    r"(?<!\S)--(burn-in|chains|format|holdout|lambda|query|report|sampler|sweeps|time)\b(?![.-]\w)"
)
_KEYWORDS = {"burn-in": "burn_in", "lambda": "penalty"}


class Error(Exception):
    """The base of heatbath's exceptions. An argument of the wrong type is a `TypeError` instead."""

    def __str__(self) -> str:
        return with_keywords(Exception.__str__(self))


class InputError(Error, ValueError):
    """A file, an array or a setting is malformed."""


class UnknownNameError(InputError, KeyError):
    """The model has no such variable or state."""


class ImpossibleEvidenceError(Error, ValueError):
    """No state of positive weight agrees with the evidence, or the model has none at all."""


class LimitError(Error):
    """The job is over a limit on size, memory or effort."""


class FileError(Error, OSError):
    """The system failed to read or write a file."""


class ConvergenceWarning(UserWarning):
    """A run has ended without showing that its answer is right."""


class ModelWarning(UserWarning):
    """A reader or a sampler had to assume something, or found something amiss."""


def with_keywords(message: str) -> str:
    message = message.replace("and --resume to build on this run", "or go on in a Session")
    return _FLAG.sub(lambda flag: f"`{_KEYWORDS.get(flag[1], flag[1])}`", message)


def warn(message: str, category: type[Warning]) -> None:
    """Blames the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(with_keywords(message), category, stacklevel=level)
