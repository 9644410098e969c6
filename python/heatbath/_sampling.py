"""`sample`, for one case of evidence or for many."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Unpack, overload

from . import _core
from ._cases import Cases
from ._evidence import CaseRows, Evidence, case_table, conditioned
from ._model import Model
from ._posterior import Posterior
from ._progress import Watcher
from ._settings import CaseOptions, SampleOptions, checked, for_sampling, variables_of


@overload
def sample(
    model: Model, evidence: Evidence | None = None, **options: Unpack[SampleOptions]
) -> Posterior: ...
@overload
def sample(
    model: Model,
    evidence: Evidence | None = None,
    *,
    cases: CaseRows,
    report: Iterable[Hashable] | None = None,
    **options: Unpack[CaseOptions],
) -> Cases: ...
def sample(model: Model, evidence: Evidence | None = None, **options: Any) -> Posterior | Cases:
    """Find a model's marginals: exactly where that is cheap, and otherwise by sampling.

    With no limit, a run stops once its estimates are precise. One that has not converged gives a
    `ConvergenceWarning`. The keywords are the flags of `heatbath sample`.

    Evidence:
        evidence: Maps variables to states, each by name or number. None and NaN observe nothing. Or
            an array with a state for each variable, and −1 for none.
        soft_evidence: Maps variables to a likelihood for each state, as a list or by name.
        cases: Many cases, each answered by itself: a pandas frame with a column for each variable,
            a list of mappings, or an array of rows. The result is then `Cases`, for the variables
            in `report` if that is given. They take no start, pairs, draws or targets.
        beta: Multiplies every log-weight of the model.

    Limits:
        sweeps, burn_in: The sweeps that each chain keeps, and those that it discards first.
        time: A bound on the whole run, in seconds.
        mcse: Stops once no standard error is over this.

    Results:
        log_z: Also estimates log Z, with most of the work. An exact run has it anyway.
        pairs: Pairs of variables whose joint marginals are wanted, or "edges".
        save_draws, thin: Keeps one draw in `thin` sweeps. By default a small model keeps up to
            1,000 evenly spaced draws a chain, and a large one keeps none.

    Method:
        sampler: "auto", "chromatic", "splash", "tempering", "dogs", "sequential", "random" or
            "synchronous".
        chains: Independent chains. By default from 1 to 16, by the size of the model.
        start: A joint state for all chains, or a row for each. Evidence overrides it.
        seed: The source of every random number: 0 by default, and with None a fresh one.
        rungs: For tempering.
        treewidth, splash_size, growth, adapt: For Splash.
        targets, epsilon: For DoGS. Targets may map to their weights.

    Machine:
        threads: By default, the CPUs that this process may use.
        placement: "compact" or "spread" pins the threads, which by default are not.
        progress: By default a long run shows a bar in a terminal or a notebook. True or False says
            otherwise. A function gets each `Progress`, and may raise to stop the run.

    Raises `ImpossibleEvidenceError` if no state of positive weight agrees with the evidence.
    """
    cases = options.pop("cases", None)
    core = conditioned(model, evidence, options.get("soft_evidence"), options.get("beta"))
    result: Posterior | Cases
    if cases is None:
        settings = for_sampling("sample()", options, model._labels)
        with Watcher(options.get("progress")) as watcher:
            result = Posterior(_core.sample(core, settings, watcher), model._labels, core, settings)
    else:
        result = _answer(model, core, cases, options)
    result._warn_unless_converged()
    return result


def _answer(model: Model, core: _core.Model, cases: CaseRows, options: Mapping[str, Any]) -> Cases:
    settings = checked("sample(cases=...)", options, [*CaseOptions.__annotations__, "report"])
    labels, report = model._labels, options.get("report")
    shown = list(range(labels.count)) if report is None else variables_of("report", labels, report)
    columns, table = case_table(labels, cases)
    with Watcher(options.get("progress")) as watcher:
        record = _core.answer_cases(core, columns, table, shown, settings, watcher)
    return Cases(record, labels, shown, cases.index if hasattr(cases, "iloc") else None)  # type: ignore[attr-defined]
