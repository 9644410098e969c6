"""Shows how far a run has come: in a terminal, in a notebook, or to a callback."""

import contextlib
import html
import shutil
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple, Self

from ._errors import ModelWarning, warn

# A bar appears only after the first of these seconds, and is then redrawn this often.
_DELAY = 0.5
_INTERVAL = 0.15
_WIDTH = 24


class Progress(NamedTuple):
    """What a `progress` callback gets, about 20 times a second once set-up is over."""

    fraction: float
    """The way to the nearest limit, from 0 to 1. A run that stops by itself may end sooner."""
    sweep: int
    """The sweeps of each chain so far, burn-in included."""
    burning_in: bool
    """Whether the latest sweeps were burn-in."""
    updates: int
    """The single-variable updates of all chains so far."""


ProgressOption = bool | Callable[[Progress], object] | None


class _TerminalBar:
    def __init__(self) -> None:
        self.length = 0

    def draw(self, fraction: float, words: str) -> None:
        filled = round(_WIDTH * fraction)
        line = f"[{'#' * filled}{'-' * (_WIDTH - filled)}] {words}"
        line = line[: shutil.get_terminal_size().columns - 1]
        self._write(f"\r{line:<{self.length}}")
        self.length = len(line)

    def clear(self) -> None:
        self._write(f"\r{' ' * self.length}\r")

    def _write(self, text: str) -> None:
        # A closed terminal is no reason to stop a run.
        with contextlib.suppress(OSError, ValueError):
            print(text, end="", file=sys.stderr, flush=True)


class _NotebookBar:
    def __init__(self) -> None:
        from IPython.display import display

        self.handle: Any = display({"text/html": ""}, raw=True, display_id=True)

    def draw(self, fraction: float, words: str) -> None:
        markup = f'<progress value="{fraction:.3f}" max="1"></progress> {html.escape(words)}'
        self.handle.update({"text/html": markup, "text/plain": words}, raw=True)

    def clear(self) -> None:
        self.handle.update({"text/html": "", "text/plain": ""}, raw=True)


def _is_in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class Watcher:
    """The extension calls it during one call, on the caller's thread."""

    def __init__(self, progress: ProgressOption) -> None:
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise TypeError("progress must be True, False, None or a function")
        self._option = progress
        self._due = time.monotonic() + _DELAY
        self._bar: _TerminalBar | _NotebookBar | None = None
        self._last: tuple[float, Progress] | None = None
        self._warnings: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if self._bar is not None:
            self._bar.clear()
        if kind is None:
            for message in self._warnings:
                warn(message, ModelWarning)

    def hear(self, note: str) -> None:
        """The notes that are no warnings say what the summary says too."""
        if note.startswith("warning: "):
            self._warnings.append(note.removeprefix("warning: "))

    def show(self, figures: tuple[float, int, bool, int] | None) -> None:
        """There are no figures during set-up."""
        progress, now = None if figures is None else Progress(*figures), time.monotonic()
        if callable(self._option):
            if progress is not None:
                self._option(progress)
            return
        if self._option is False or now < self._due:
            return
        self._due = now + _INTERVAL
        if self._bar is None:
            self._bar = self._new_bar()
        if self._bar is not None:
            self._bar.draw(progress.fraction if progress else 0.0, self._describe(progress, now))

    def _new_bar(self) -> _TerminalBar | _NotebookBar | None:
        if _is_in_notebook():
            return _NotebookBar()
        if sys.stderr is not None and (self._option or sys.stderr.isatty()):
            return _TerminalBar()
        return None

    def _describe(self, progress: Progress | None, now: float) -> str:
        if progress is None:
            return "setting up"
        words = [f"{progress.fraction:.0%}"]
        if progress.sweep:
            words.append(f"{'burn-in ' if progress.burning_in else ''}sweep {progress.sweep:,}")
        if self._last is not None and progress.updates > self._last[1].updates:
            rate = (progress.updates - self._last[1].updates) / (now - self._last[0])
            words.append(f"{rate / 1e6:,.1f} million updates/s")
        if self._last is None or progress.updates != self._last[1].updates:
            self._last = (now, progress)
        return ", ".join(words)
