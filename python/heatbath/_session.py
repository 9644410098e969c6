"""A run in steps."""

import copy
from typing import NoReturn, Unpack

from . import _core
from ._arrays import States, flag, whole
from ._evidence import Evidence, conditioned
from ._model import Model
from ._posterior import Posterior, draws_in
from ._progress import Watcher
from ._settings import SampleOptions, for_sampling


class Session:
    """A run that is set up once, and then goes on where it stopped as often as you like.

    It takes the arguments of `sample`, but for `cases`. Ctrl-C ends the call in hand, and leaves
    the session fit to go on. It belongs to the process that made it, and serves one call at a time.
    """

    def __init__(
        self, model: Model, evidence: Evidence | None = None, **options: Unpack[SampleOptions]
    ) -> None:
        conditions = (evidence, options.get("soft_evidence"), options.get("beta"))
        self._conditions = copy.deepcopy(conditions)
        core = conditioned(model, *self._conditions)
        self._labels, self._progress = model._labels, options.get("progress")
        self._settings = for_sampling("Session()", options, self._labels)
        with Watcher(self._progress) as watcher:
            self._run = _core.Session(core, self._settings, watcher)
        self._chains = self._run.describe()[1]

    @property
    def chains(self) -> int:
        """Their number."""
        return self._chains

    @property
    def exact(self) -> bool:
        """Whether the model is solved. Every sweep is then an independent draw."""
        return self._run.describe()[2]

    @property
    def states(self) -> States:
        """Where the chains are: a row for each, with the position of each variable's state."""
        return self._draws(1, 0)[:, 0]

    def advance(self, sweeps: int) -> None:
        """Keep this many more sweeps, after any burn-in that is due. No limit bounds this."""
        with Watcher(self._progress) as watcher:
            self._run.advance(whole("sweeps", sweeps, 0), watcher)

    def draw(self, count: int, thin: int = 1) -> States:
        """Advance `count` times by `thin` sweeps. The states go by chain, draw and variable."""
        return self._draws(whole("count", count, 0), whole("thin", thin, 1))

    def _draws(self, count: int, thin: int) -> States:
        with Watcher(self._progress) as watcher:
            return draws_in(self._run.draw(count, thin, watcher), self._chains, self._labels.count)

    def run(self) -> Posterior:
        """Advance to the limits, as `sample` does. Only time inside the session's calls counts."""
        with Watcher(self._progress) as watcher:
            self._run.advance(None, watcher)
        posterior = self.posterior()
        posterior._warn_unless_converged()
        return posterior

    def posterior(self) -> Posterior:
        """The result so far, with no warning. Looking changes nothing that follows."""
        return Posterior(
            self._run.posterior(), self._labels, self._run.describe()[0], self._settings
        )

    def reweigh(self, model: Model, *, burn_in: int = 0, replan: bool = False) -> bool:
        """Go on with another model on the same variables, from the chains' present states.

        The session's evidence still holds. Estimates, draws and limits begin again, after `burn_in`
        sweeps. On an error, nothing changes.

        If only weights differ, and zeros stay where they were, the method, the colors and the
        layout are kept, and this returns True. Otherwise, or with `replan`, they are chosen afresh.
        """
        core = conditioned(model, *self._conditions)
        burn_in, may_keep_plan = whole("burn_in", burn_in, 0), not flag("replan", replan)
        with Watcher(self._progress) as watcher:
            return self._run.reweigh(core, burn_in, may_keep_plan, watcher)

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "a Session holds threads, and cannot be pickled: pass its model and its states, and "
            "give those as start="
        )

    def __repr__(self) -> str:
        return f"<heatbath.Session: {self._labels.count:,} variables, {self._chains} chains>"
