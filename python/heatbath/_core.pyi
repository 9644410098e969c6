"""The extension module. `python/src` has its source."""

from collections.abc import Sequence
from typing import Any, Self, final

from ._arrays import Floats, Indices, Integers
from ._progress import Watcher
from ._settings import Settings

__all__ = [
    "Draft",
    "MAX_TOPICS",
    "Model",
    "Session",
    "VERSION",
    "answer_cases",
    "dpmm",
    "from_bytes",
    "gaussian",
    "lasso",
    "lda",
    "of_variables",
    "probit",
    "read",
    "report",
    "run_command",
    "sample",
    "search",
]

VERSION: str
MAX_TOPICS: int

@final
class Model:
    @property
    def factor_count(self) -> int: ...
    def cardinalities(self) -> Indices: ...
    def names(self) -> tuple[list[str], list[list[str]]]: ...
    def evidence(self) -> dict[str, Indices]: ...
    def observed(self, variables: Indices, states: Indices) -> Model: ...
    def scaled(self, beta: float) -> Model: ...
    def log_weights(self, states: Indices) -> Floats: ...
    def write(self, path: str) -> None: ...
    def draft(self) -> Draft: ...

@final
class Draft:
    def add(self, blocks: Sequence[tuple[Integers, Floats]], are_logs: bool) -> None: ...
    def finish(self) -> Model: ...

@final
class Session:
    def __new__(cls, model: Model, settings: Settings, watcher: Watcher) -> Self: ...
    def describe(self) -> tuple[Model, int, bool]: ...
    def advance(self, sweeps: int | None, watcher: Watcher) -> None: ...
    def draw(self, count: int, thin: int, watcher: Watcher) -> dict[str, Any]: ...
    def reweigh(
        self, model: Model, burn_in: int, may_keep_plan: bool, watcher: Watcher
    ) -> bool: ...
    def posterior(self) -> dict[str, Any]: ...

def of_variables(
    cardinalities: Integers, variables: list[str], states: list[list[str]]
) -> Model: ...
def read(
    path: str, format: str | None, evidence: list[str] | None, query: str | None, watcher: Watcher
) -> Model: ...
def from_bytes(bytes: bytes) -> Model: ...
def sample(model: Model, settings: Settings, watcher: Watcher) -> dict[str, Any]: ...
def search(model: Model, settings: Settings, watcher: Watcher) -> dict[str, Any]: ...
def answer_cases(
    model: Model,
    columns: list[int],
    states: Integers,
    shown: list[int],
    settings: Settings,
    watcher: Watcher,
) -> dict[str, Any]: ...
def report(record: dict[str, Any]) -> str: ...
def lasso(
    predictors: list[tuple[str, Floats]],
    response: tuple[str, Floats],
    penalty: float | None,
    terms: tuple[Settings, str, Watcher],
) -> dict[str, Any]: ...
def probit(
    predictors: list[tuple[str, Floats]],
    signs: Floats,
    penalty: float | None,
    terms: tuple[Settings, str, Watcher],
) -> dict[str, Any]: ...
def dpmm(
    coordinates: list[tuple[str, Floats]],
    alpha: float,
    collapsed: bool,
    terms: tuple[Settings, str, Watcher],
) -> dict[str, Any]: ...
def lda(
    counts: tuple[Indices, Indices, Indices],
    vocabulary: list[str],
    model: tuple[int, float, float, bool],
    holdout: float,
    terms: tuple[Settings, str, Watcher],
) -> dict[str, Any]: ...
def gaussian(
    rows: Indices,
    columns: Indices,
    values: Floats,
    mean: Floats,
    terms: tuple[Settings, str, Watcher],
) -> dict[str, Any]: ...
def run_command(arguments: list[str]) -> int: ...
