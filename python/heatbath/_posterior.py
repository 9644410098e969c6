"""What `sample` returns for one case of evidence."""

import dataclasses
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from . import _core
from ._arrays import Floats, Integers, States, read_only
from ._errors import InputError, UnknownNameError
from ._labels import Labels
from ._progress import Watcher
from ._results import ChainResult, are_arviz_names, html_table, inference_data
from ._settings import Settings

# The variables that a notebook shows, and the states of each.
_SHOWN = 10
# The most draws a chain that a solved model makes unasked, their states in all, and their time.
_DEFERRED_DRAWS = 1000
_DEFERRED_STATES = 1 << 24
_DRAWING_SECONDS = 60.0


class Posterior(ChainResult):
    """The marginals of a model given its evidence, with their errors and the run's verdict.

    An observed variable has a point mass. One that was not estimated has NaN, as under DoGS, or
    before any sweep is kept.
    """

    def __init__(
        self, record: dict[str, Any], labels: Labels, model: _core.Model, settings: Settings
    ) -> None:
        super().__init__(record)
        self._labels = labels
        self._observed = model.evidence()["variables"]
        self._targets = [index for index, weight in settings.targets if weight > 0]
        # The draws of a solved model are made when they are first asked for.
        is_deferred = self.exact and settings.save_draws is None
        self._deferred_draws = (model, settings) if is_deferred else None

    @property
    def exact(self) -> bool:
        """Whether every marginal was computed, and not estimated."""
        return bool(self.summary["exact"])

    @property
    def log_z(self) -> float | None:
        """The natural log of the total weight that agrees with the evidence.

        In a Bayesian network that is the probability of the evidence. An exact run always has it,
        and any other needs `log_z=True`.
        """
        log_z: float | None = self.summary["log_z"]
        return log_z

    @property
    def log_z_error(self) -> float | None:
        """The standard error of `log_z`, which is 0 if that is exact."""
        error: float | None = self.summary["log_z_error"]
        return error

    @property
    def variables(self) -> Sequence[Hashable]:
        """As the model has them."""
        return self._labels.variables

    def states(self, variable: Hashable) -> Sequence[Hashable]:
        """A variable's states, in the order of its marginal."""
        return self._labels.states(self._labels.index(variable))

    def _span(self, index: int) -> slice:
        return slice(*self._record["offsets"][index : index + 2])

    def marginal(self, variable: Hashable) -> Floats:
        """The probability of each state of a variable."""
        return np.array(self._record["probabilities"][self._span(self._labels.index(variable))])

    def standard_error(self, variable: Hashable) -> Floats:
        """The Monte Carlo standard error of each. It is NaN if the run was too short to tell."""
        return np.array(self._record["errors"][self._span(self._labels.index(variable))], float)

    @property
    def marginals(self) -> Floats:
        """A row for each variable. One with fewer states than another ends in zeros."""
        counts, probabilities = self._labels.cardinalities, self._record["probabilities"]
        most = int(counts.max(initial=0))
        if len(probabilities) == len(counts) * most:
            table: Floats = probabilities.reshape(len(counts), most)
        else:
            table = np.zeros((len(counts), most))
            table[np.arange(most) < counts[:, None]] = probabilities
        return read_only(table)

    def to_dict(self) -> dict[Hashable, dict[Hashable, float]]:
        """The marginals, by the names of variables and states."""
        probabilities, found = self._record["probabilities"], {}
        for index, name in enumerate(self.variables):
            marginal = probabilities[self._span(index)].tolist()
            found[name] = dict(zip(self._labels.states(index), marginal, strict=True))
        return found

    @property
    def pairs(self) -> Integers:
        """The positions of the two variables of each pair that was asked for."""
        return np.array(self._record["pairs"], np.int64).reshape(-1, 2)

    @property
    def pair_marginals(self) -> Floats:
        """The joint marginal of each of the `pairs`, filled up with zeros as `marginals` is."""
        counts = self._labels.cardinalities[self.pairs]
        rows, columns = (np.arange(own.max(initial=0)) < own[:, None] for own in counts.T)
        is_state = rows[:, :, None] & columns[:, None, :]
        tables = np.zeros(is_state.shape)
        tables[is_state] = self._record["pair_probabilities"]
        return tables

    def pair(self, first: Hashable, second: Hashable) -> Floats:
        """The joint marginal of a pair that was asked for, with a row for each state of `first`."""
        return self._of_pair("pair_probabilities", first, second)

    def pair_standard_error(self, first: Hashable, second: Hashable) -> Floats:
        """The Monte Carlo standard error of each entry of `pair`."""
        return self._of_pair("pair_errors", first, second)

    @cached_property
    def _pair_numbers(self) -> dict[tuple[int, ...], int]:
        return {tuple(pair): number for number, pair in enumerate(self.pairs.tolist())}

    def _of_pair(self, field: str, first: Hashable, second: Hashable) -> Floats:
        ends = (self._labels.index(first), self._labels.index(second))
        for stored in (ends, ends[::-1]):
            if (number := self._pair_numbers.get(stored)) is not None:
                span = slice(*self._record["pair_offsets"][number : number + 2])
                table = np.array(self._record[field][span], float)
                table = table.reshape(self._labels.cardinalities[list(stored)])
                return table if stored == ends else table.T
        raise UnknownNameError(f"the pair {(first, second)!r} was not asked for: list it in pairs=")

    @property
    def draws(self) -> States | None:
        """Joint states by chain, draw and variable, or `None` if none were kept.

        They are positions of states. Under DoGS they are of the targets alone.
        """
        if self._deferred_draws is not None:
            self._record |= self._independent_draws(*self._deferred_draws)
            self._deferred_draws = None
        if "draws" not in self._record:
            return None
        return draws_in(self._record, self._chains, len(self._targets or self.variables))

    def _independent_draws(self, model: _core.Model, settings: Settings) -> dict[str, Any]:
        """Solves the model again, with no less time than before."""
        fitting = _DEFERRED_STATES // max(self._chains * self._labels.count, 1)
        settings = dataclasses.replace(
            settings,
            save_draws=True,
            sweeps=min(max(fitting, 1), _DEFERRED_DRAWS),
            time=settings.time and settings.time + _DRAWING_SECONDS,
            chains=self._chains,
            starts=None,
        )
        with Watcher(None) as watcher:
            drawn = _core.sample(model, settings, watcher)
        return {key: drawn[key] for key in ("draws", "draw_count", "state_bytes")}

    @property
    def _chains(self) -> int:
        return len(self.summary["chains"])

    @property
    def log_weights(self) -> Floats:
        """Each chain's log-weight after burn-in, at up to 2,048 sweeps."""
        points: Floats = self._record["trace"].reshape(-1, 1 + self._chains)
        return points[points[:, 0] > self.summary["burn_in"], 1:].T

    def to_arviz(self) -> Any:
        """The `draws` of the unobserved variables, for ArviZ 0.23 or 1.x.

        Up to 1,000 named variables each keep their name. Any others are one array, `state`. With no
        draws there is only `log_weight`.
        """
        draws = self.draws
        if not self.summary["sweeps"] and not self.exact:
            raise InputError("no sweep has been kept yet")
        if draws is None or not draws.shape[1]:
            return inference_data({"log_weight": self.log_weights}, {})
        columns = np.array(self._targets or range(self._labels.count), np.int64)
        is_free = ~np.isin(columns, self._observed)
        # ArviZ takes squares in the draws' own type.
        states = draws[:, :, is_free].astype(np.int32)
        if not self._labels.are_named:
            return inference_data(
                {"state": states}, {"state": ("variable", columns[is_free].tolist())}
            )
        names = [str(self.variables[index]) for index in columns[is_free]]
        if are_arviz_names(names):
            return inference_data({name: states[:, :, at] for at, name in enumerate(names)}, {})
        return inference_data({"state": states}, {"state": ("variable", names)})

    def report(self) -> str:
        """The command's `report.html`: one self-contained page, with no scripts."""
        return _core.report(self._record)

    def __repr__(self) -> str:
        run = "" if self.exact else f", {self._chains} chains of {self.summary['sweeps']:,} sweeps"
        log_z = "" if self.log_z is None else f", log Z {self.log_z:.6g}"
        return f"<heatbath.Posterior: {self._labels.count:,} variables{run}{log_z}; {self.verdict}>"

    def _repr_html_(self) -> str:
        rows = []
        for index, name in enumerate(self.variables[:_SHOWN]):
            marginal = self._record["probabilities"][self._span(index)]
            states = zip(self._labels.states(index)[:_SHOWN], marginal, strict=False)
            rows.append([name, ", ".join(f"{state}: {p:.4g}" for state, p in states)])
        table = html_table(["variable", "marginal"], rows, self._labels.count - _SHOWN)
        return table + super()._repr_html_()


def draws_in(record: dict[str, Any], chains: int, width: int) -> States:
    """By chain, draw and variable."""
    states: States = record["draws"].view(f"i{record['state_bytes']}")
    return states.reshape(record["draw_count"] // chains, chains, width).swapaxes(0, 1)
