"""Progress for people: a bar in a notebook or on a terminal, and a line now and then in a log."""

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
from rarecli.stats.answer import Answer, answer_of
from rarecli.stats.evidence import finite
from rarecli.stats.summary import Summary

_LOG_SECONDS, _FRAME_SECONDS = 10, 0.2

Show = Callable[[str, float | None], None]
"""Takes what is going on, and the share that is done if that is known."""


class _Display(Progress):
    def __init__(self, show: Show) -> None:
        self.show, self.prefix, self.shown = show, "", -math.inf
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
        if time.monotonic() < self.shown + _FRAME_SECONDS:
            return
        answer = Answer(summary.log_estimate, False, summary.relative_error)
        answer = answer_of(summary, self.problem) if self.problem else answer
        value = "-" * answer.negative + wording.probability(finite(answer.log_size / math.log(10)))
        if finite(answer.relative_error):
            value += f" ± {wording.percent(answer.relative_error)}"
        text = f"{value}, {summary.count:,} replications" if summary.count else "running"
        self._say(text, done)
        self.shown = time.monotonic()

    def _say(self, text: str, done: float | None) -> None:
        self.show(escape_controls(self.prefix + self.setting + text), done)
        self.shown = -math.inf


@contextmanager
def watching(
    on_bar: Callable[[Callable[[], None]], None] | None = None, stream: TextIO | None = None
) -> Iterator[Progress]:
    """`on_bar` is handed the function that takes a terminal's bar down, and so gives the terminal
    its cursor back. The bar is drawn on `stream`, or else on standard error."""
    if _in_notebook():
        with _notebook_bar() as show:
            yield _Display(show)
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
            yield _Display(
                lambda text, done: bar.update(
                    task, description=text, completed=done and min(done, 0.999)
                )
            )
    else:
        yield _Display(_log())


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def _notebook_bar() -> Iterator[Show]:
    """Plain HTML that is updated in place, so it needs no widgets."""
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


def _log() -> Show:
    logged = time.monotonic()

    def show(text: str, done: float | None) -> None:
        nonlocal logged
        if time.monotonic() > logged + _LOG_SECONDS:
            logged = time.monotonic()
            print(text, file=sys.stderr, flush=True)

    return show
