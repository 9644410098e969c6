"""A sampler for dimod's binary quadratic models. Importing this module needs dimod."""

import math
from collections.abc import Mapping
from typing import Any

import dimod
import numpy as np

from ._arrays import Integers, States, finite, whole
from ._errors import InputError
from ._fields import ising
from ._model import Model
from ._posterior import Posterior
from ._search import map as most_probable
from ._session import Session
from ._settings import seed_of

__all__ = ["HeatbathSampler"]

# Reads that are chains of their own run this many at once, and with about this many states in all.
_CHAINS_AT_ONCE = (16, 1024)
_STATES_AT_ONCE = 1 << 24
# The reads of a chain lie this many autocorrelation times apart, or at most this share of the run
# that showed it converged.
_SPACING = 3
_WIDEST_SPACING = 0.1
_RUN_KEYWORDS = ("time", "sampler", "threads", "progress")


class HeatbathSampler(dimod.Sampler):  # type: ignore[misc]
    """Draws from the Boltzmann distribution of a binary quadratic model, or finds ground states."""

    @property
    def parameters(self) -> dict[str, list[str]]:
        """The keywords of `sample`."""
        own = ("beta", "num_reads", "num_sweeps", "initial_states", "seed")
        return {name: [] for name in own + _RUN_KEYWORDS}

    @property
    def properties(self) -> dict[str, Any]:
        """There are none."""
        return {}

    def sample(
        self,
        bqm: Any,
        *,
        beta: float = 1.0,
        num_reads: int | None = None,
        num_sweeps: int | None = None,
        initial_states: Any = None,
        seed: int | None = None,
        **options: Any,
    ) -> Any:
        """A `dimod.SampleSet` of `num_reads` states, each with a probability ∝ exp(−β · energy).

        By default, a model that can be solved gives independent draws. Any other is run until it
        converges, and then gives draws that lie a few autocorrelation times apart.

        With `num_sweeps`, each read is the end of its own chain of that many Gibbs sweeps, as in
        dwave-samplers. With `beta=math.inf`, each is the end of its own search for a ground state.

        `initial_states` has one state for all reads, or one for each. `seed` is fresh by default.
        `time`, `sampler`, `threads` and `progress` are those of `heatbath.sample`. The set's `info`
        has the `verdict`, and `converged` or `optimal`.
        """
        options = self.remove_unknown_kwargs(**options)
        if not isinstance(bqm, dimod.BinaryQuadraticModel):
            raise TypeError(f"expected a BinaryQuadraticModel, and not {type(bqm).__name__}")
        is_search = isinstance(beta, float | np.floating) and beta == math.inf
        model, variables = _model_of(bqm, 1.0 if is_search else finite("beta", beta))
        starts = None if initial_states is None else _starts(initial_states, variables)
        usual = 1 if starts is None else len(starts)
        reads = usual if num_reads is None else whole("num_reads", num_reads, 1, 2**31 - 1)
        if starts is not None and len(starts) not in (1, reads):
            raise InputError(f"initial_states has {len(starts)} states, for {reads} reads")
        if num_sweeps is not None:
            num_sweeps = whole("num_sweeps", num_sweeps, 1)

        options["seed"] = seed_of(seed)
        if is_search:
            states, info = _search(model, reads, starts, options | {"sweeps": num_sweeps})
        elif num_sweeps is None:
            states, info = _draw(model, reads, starts, options)
        else:
            states, info = _sweep(model, reads, num_sweeps, starts, options)
        values = states.astype(np.int8, order="C")
        if bqm.vartype is dimod.SPIN:
            values = 2 * values - 1
        return dimod.SampleSet.from_samples_bqm(
            (values, variables), bqm, info=info, sort_labels=False
        )


def _model_of(bqm: Any, beta: float) -> tuple[Model, Any]:
    linear, (rows, columns, biases), _, variables = bqm.to_numpy_vectors(
        sort_labels=False, return_labels=True
    )
    fields, couplings = (-beta * np.asarray(own, np.float64) for own in (linear, biases))
    edges = np.stack([rows, columns], axis=1)
    return ising(fields, couplings, edges=edges, binary=bqm.vartype is dimod.BINARY), variables


def _starts(initial_states: object, variables: Any) -> Integers:
    values, labels = dimod.as_samples(initial_states)
    columns = {label: column for column, label in enumerate(labels)}
    if columns.keys() != set(variables) or not len(values):
        raise InputError(
            "initial_states must have a value for each variable of the model, and no other"
        )
    if not np.isin(values, (-1, 0, 1)).all():
        raise InputError("initial_states must hold spins or bits")
    return np.array(values[:, [columns[variable] for variable in variables]] > 0, np.int64)


def _share(
    options: Mapping[str, Any], starts: Integers | None, reads: range, total: int
) -> dict[str, Any]:
    """The keywords of the run that makes some of the reads."""
    entropy = np.random.SeedSequence([options["seed"], reads.start])
    own = {**options, "seed": int(entropy.generate_state(1, np.uint64)[0])}
    if options.get("time") is not None:
        own["time"] = finite("time", options["time"]) * len(reads) / total
    if starts is not None:
        own["start"] = starts if len(starts) == 1 else starts[reads.start : reads.stop]
    return own


def _info(posterior: Posterior) -> dict[str, Any]:
    return {"converged": posterior.converged, "verdict": posterior.verdict}


def _draw(
    model: Model, reads: int, starts: Integers | None, options: dict[str, Any]
) -> tuple[States, dict[str, Any]]:
    session = Session(model, start=starts, save_draws=False, **options)
    posterior, thin = session.run(), 1
    if not posterior.exact:
        summary = posterior.summary
        times = [(summary["log_weight"] or {}).get("autocorrelation_time") or 1.0]
        if summary["min_ess"]:
            times.append(session.chains * summary["sweeps"] / summary["min_ess"])
        thin = math.ceil(min(_SPACING * max(times), _WIDEST_SPACING * summary["sweeps"]))
    rounds = math.ceil(reads / session.chains)
    draws = session.draw(rounds, thin).swapaxes(0, 1)
    return draws.reshape(rounds * session.chains, len(model.variables))[:reads], _info(posterior)


def _sweep(
    model: Model, reads: int, sweeps: int, starts: Integers | None, options: dict[str, Any]
) -> tuple[States, dict[str, Any]]:
    """The later half of the sweeps is judged."""
    fewest, most = _CHAINS_AT_ONCE
    fitting = _STATES_AT_ONCE // max(len(model.variables), 1) // fewest * fewest
    at_once = min(max(fitting, fewest), most)
    limits = {"burn_in": sweeps // 2, "sweeps": sweeps - sweeps // 2, "save_draws": False}
    states, infos = [], []
    for first in range(0, reads, at_once):
        # The last run has no fewer chains than the others, or its verdict would be weaker.
        own = range(max(min(first, reads - at_once), 0), min(first + at_once, reads))
        keywords = _share(options, starts, own, reads) | limits
        keywords["sampler"] = keywords.get("sampler") or "chromatic"
        session = Session(model, chains=len(own), **keywords)
        infos.append(_info(session.run()))
        states.append(session.states[first - own.start :])
    gravity = {True: 0, None: 1, False: 2}
    return np.concatenate(states), max(infos, key=lambda info: gravity[info["converged"]])


def _search(
    model: Model, reads: int, starts: Integers | None, options: dict[str, Any]
) -> tuple[States, dict[str, Any]]:
    if options.pop("sampler", None) is not None:
        raise InputError("a search for ground states takes no sampler")
    found = [most_probable(model, **_share(options, starts, range(1), reads))]
    while len(found) < reads:
        own = range(len(found), len(found) + 1)
        is_over = found[-1].optimal
        found.append(
            found[-1] if is_over else most_probable(model, **_share(options, starts, own, reads))
        )
    best = max(found, key=lambda own: (own.optimal, own.log_weight))
    return np.stack([own.state for own in found]), {
        "optimal": best.optimal,
        "verdict": best.verdict,
    }
