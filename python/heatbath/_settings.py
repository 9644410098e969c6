"""The keywords of a run, and the checked settings that the extension gets."""

import difflib
import secrets
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import (
    Indices,
    finite,
    flag,
    indices,
    integers,
    positive,
    require_all,
    require_shape,
    whole,
)
from ._errors import InputError
from ._evidence import SoftEvidence, starts
from ._labels import Labels
from ._progress import ProgressOption

Sampler = Literal[
    "auto", "chromatic", "splash", "tempering", "dogs", "sequential", "random", "synchronous"
]


class RunOptions(TypedDict, total=False):
    sweeps: int | None
    time: float | None
    seed: int | None
    threads: int | None
    placement: Literal["none", "compact", "spread"]
    progress: ProgressOption


class ChainOptions(RunOptions, total=False):
    burn_in: int | None
    mcse: float | None
    chains: int | None


class ModelOptions(TypedDict, total=False):
    soft_evidence: SoftEvidence | None
    beta: float | None


class SearchOptions(RunOptions, ModelOptions, total=False):
    start: ArrayLike | Mapping[Any, Any] | None


class CaseOptions(ChainOptions, ModelOptions, total=False):
    sampler: Sampler
    rungs: int | None
    treewidth: int | None
    splash_size: int | None
    growth: Literal["breadth-first", "random", "coupling", "adaptive"] | None
    adapt: int | None
    log_z: bool


class SampleOptions(CaseOptions, total=False):
    start: ArrayLike | Mapping[Any, Any] | None
    pairs: Literal["edges"] | ArrayLike | Iterable[Any] | None
    save_draws: bool | None
    thin: int
    targets: Iterable[Hashable] | Mapping[Any, float] | None
    epsilon: float | None


@dataclass
class Settings:
    sampler: str = "auto"
    sweeps: int | None = None
    burn_in: int | None = None
    time: float | None = None
    mcse: float | None = None
    chains: int | None = None
    threads: int | None = None
    placement: str = "none"
    seed: int = 0
    treewidth: int | None = None
    splash_size: int | None = None
    growth: str | None = None
    adapt: int | None = None
    targets: list[tuple[int, float]] = field(default_factory=list)
    epsilon: float | None = None
    rungs: int | None = None
    log_z: bool = False
    # The two variables of one pair, and then of the next.
    pairs: Indices | None = None
    pairs_are_edges: bool = False
    starts: Indices | None = None
    # `None` keeps a selection.
    save_draws: bool | None = None
    thin: int = 1


# The least value of each keyword that counts something. The library knows the greatest.
_COUNTS = {
    "sweeps": 1,
    "burn_in": 0,
    "chains": 1,
    "threads": 1,
    "treewidth": 0,
    "splash_size": 1,
    "adapt": 0,
    "rungs": 2,
    "thin": 1,
}
_LONGEST_TIME = 1e9


def checked(call: str, options: Mapping[str, Any], allowed: Iterable[str]) -> Settings:
    """Of the options that do not speak of a model's variables."""
    settings, allowed = Settings(), sorted(allowed)
    for name, value in options.items():
        if name not in allowed:
            likely = difflib.get_close_matches(name, allowed, n=1)
            hint = f"did you mean {likely[0]!r}?" if likely else f"it takes {', '.join(allowed)}"
            raise TypeError(f"{call} got an unexpected keyword argument {name!r}: {hint}")
        if name == "seed":
            settings.seed = seed_of(value)
        elif value is None:
            continue
        elif name in _COUNTS:
            setattr(settings, name, whole(name, value, _COUNTS[name]))
        elif name in ("mcse", "epsilon"):
            setattr(settings, name, positive(name, value))
        elif name == "time":
            settings.time = min(positive(name, value), _LONGEST_TIME)
        elif name in ("log_z", "save_draws"):
            setattr(settings, name, flag(name, value))
        elif name in ("sampler", "placement", "growth"):
            if not isinstance(value, str):
                raise TypeError(f"{name} must be a string, and not {type(value).__name__}")
            setattr(settings, name, value)
    if options.get("thin") is not None and settings.save_draws is None:
        settings.save_draws = True
    return settings


def seed_of(value: object) -> int:
    return secrets.randbits(64) if value is None else whole("seed", value, 0, 2**64 - 1)


def for_sampling(call: str, options: Mapping[str, Any], labels: Labels) -> Settings:
    settings = checked(call, options, SampleOptions.__annotations__)
    if options.get("start") is not None:
        settings.starts = starts(labels, options["start"])
        rows = len(settings.starts)
        if rows > 1:
            if settings.chains not in (None, rows):
                raise InputError(f"start has {rows} rows, and there are {settings.chains} chains")
            settings.chains = rows
    if options.get("targets") is not None:
        settings.targets = _targets(labels, options["targets"])
    pairs = options.get("pairs")
    if isinstance(pairs, str):
        if pairs != "edges":
            raise InputError(f"pairs must be 'edges' or a list of pairs, and not {pairs!r}")
        settings.pairs_are_edges = True
    elif pairs is not None:
        settings.pairs = _pairs(labels, pairs)
    return settings


def variables_of(name: str, labels: Labels, variables: Any) -> list[int]:
    """Each once. A lone variable is a list too."""
    is_name = isinstance(variables, tuple) and labels.has_name(variables)
    if is_name or isinstance(variables, str) or not isinstance(variables, Iterable):
        variables = [variables]
    found = list(dict.fromkeys(labels.index(variable) for variable in variables))
    if not found:
        raise InputError(f"{name} lists no variable")
    return found


def _targets(labels: Labels, targets: object) -> list[tuple[int, float]]:
    if not isinstance(targets, Mapping) or not targets:
        return [(index, 1.0) for index in variables_of("targets", labels, targets)]
    return [
        (labels.index(variable), finite(f"targets[{variable!r}]", weight))
        for variable, weight in targets.items()
    ]


def _pairs(labels: Labels, pairs: Any) -> Indices:
    if isinstance(pairs, np.ndarray) and pairs.dtype.kind not in "OU":
        ends = integers("pairs", pairs)
        require_shape("pairs", ends, "pairs", 2)
        require_all("pairs", ends, (ends >= 0) & (ends < labels.count), "a variable")
        return indices(ends.ravel())
    found = []
    for pair in pairs:
        if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise InputError(f"pairs must be a list of pairs of variables, and holds {pair!r}")
        found += [labels.index(variable) for variable in pair]
    return indices(found)
