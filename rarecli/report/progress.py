"""Show a run's progress: as a bar in a notebook or on a terminal, or as occasional lines in a
log."""

import html
import importlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from rich import progress as bars
from rich.console import Console

from rarecli.escaping import escape_controls
from rarecli.models.problem import Problem
from rarecli.report import wording
from rarecli.runner.progress import Progress
from rarecli.stats.answer import EstimatedQuantity, answer_of
from rarecli.stats.evidence import finite
from rarecli.stats.summary import Summary

_LOG_SECONDS = 10
"""The least time between two lines of a log, in seconds."""
_FRAME_SECONDS = 0.2
"""The least time between two updates of the shown estimate, in seconds."""

Show = Callable[[str, float | None], None]
"""A function that displays the current activity, and the share that is done if that is known."""


class _ProgressDisplay(Progress):
    """A receiver of progress reports that turns each into a line of text for `show`."""

    def __init__(self, show: Show) -> None:
        self.show = show
        self.prefix = ""
        self.last_shown = -math.inf
        self.setting = ""
        self.problem: Problem | None = None

    def row(self, index: int, count: int) -> None:
        self.prefix = f"row {index + 1}/{count}: " if count > 1 else ""
        self.setting = ""
        self._say("starting", 0)

    def trying(self, setting: str) -> None:
        self.setting = f"{setting}: "

    def pilot(self, activity: str) -> None:
        self._say(activity, None)

    def replicating(self, problem: Problem) -> None:
        self.problem = problem

    def estimate(self, summary: Summary, done: float) -> None:
        if time.monotonic() < self.last_shown + _FRAME_SECONDS:
            return
        answer = EstimatedQuantity(summary.log_estimate, False, summary.relative_error)
        answer = answer_of(summary, self.problem) if self.problem else answer
        sign = "-" if answer.negative else ""
        value = sign + wording.probability(finite(answer.log_size / math.log(10)))
        if finite(answer.relative_error):
            value += f" ± {wording.percent(answer.relative_error)}"
        text = f"{value}, {summary.count:,} replications" if summary.count else "running"
        self._say(text, done)
        self.last_shown = time.monotonic()

    def _say(self, text: str, done: float | None) -> None:
        self.show(escape_controls(self.prefix + self.setting + text), done)
        self.last_shown = -math.inf


@contextmanager
def watching(
    on_bar: Callable[[Callable[[], None]], None] | None = None, stream: TextIO | None = None
) -> Iterator[Progress]:
    """Provide a `Progress` that displays itself as suits a notebook, a terminal or a log.

    A terminal's bar is drawn on `stream`, or else on standard error. `on_bar` is handed the
    function that removes that bar, and so restores the terminal's cursor.
    """
    if _in_notebook():
        with _notebook_bar() as show:
            yield _ProgressDisplay(show)
    elif (console := Console(file=stream or sys.stderr)).is_terminal:
        columns = (
            bars.SpinnerColumn(),
            bars.BarColumn(16),
            bars.TimeElapsedColumn(),
            bars.TextColumn("{task.description}", markup=False),
        )
        with bars.Progress(*columns, console=console, transient=True, refresh_per_second=5) as bar:
            if on_bar:
                on_bar(bar.stop)
            task = bar.add_task("starting", total=1)
            yield _ProgressDisplay(
                lambda text, done: bar.update(
                    task, description=text, completed=done and min(done, 0.999)
                )
            )
    else:
        yield _ProgressDisplay(_periodic_log())


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def _notebook_bar() -> Iterator[Show]:
    """Provide a bar of plain HTML that is updated in place, so that it needs no widgets."""
    blank = {"text/plain": "", "text/html": ""}
    handle = importlib.import_module("IPython.display").display(blank, raw=True, display_id=True)

    def show(text: str, done: float | None) -> None:
        value = "" if done is None else f' value="{done:.3f}"'
        bar = f"<progress{value}></progress> {html.escape(text)}"
        handle.update({"text/plain": text, "text/html": bar}, raw=True)

    try:
        yield show
    finally:
        handle.update(blank, raw=True)


def _periodic_log() -> Show:
    """Return a display that prints to standard error, at most once in `_LOG_SECONDS`."""
    logged = time.monotonic()

    def show(text: str, done: float | None) -> None:
        nonlocal logged
        if time.monotonic() > logged + _LOG_SECONDS:
            logged = time.monotonic()
            print(text, file=sys.stderr, flush=True)

    return show
