"""Progress on standard error: a live line on a terminal, and a plain one now and then in a log."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from rarecli.cli.interrupts import WATCH
from rarecli.report import wording
from rarecli.runner.progress import Progress
from rarecli.stats.evidence import finite
from rarecli.stats.summary import Summary

_LOG_SECONDS = 10


class _Display(Progress):
    def __init__(self, bar: bars.Progress | None) -> None:
        self.bar, self.prefix, self.logged = bar, "", time.monotonic()
        self.task = bar.add_task("starting", total=1) if bar else None

    def row(self, index: int, count: int) -> None:
        self.prefix = f"row {index + 1}/{count}: " if count > 1 else ""
        self._show("starting", 0)

    def pilot(self, activity: str) -> None:
        self._show(activity, None)

    def estimate(self, summary: Summary, done: float) -> None:
        value = wording.probability(finite(summary.log_estimate / math.log(10)))
        error = (
            f" ± {wording.percent(summary.relative_error)}"
            if finite(summary.relative_error)
            else ""
        )
        self._show(
            f"{value}{error}, {summary.count:,} replications" if summary.count else "running", done
        )

    def _show(self, text: str, done: float | None) -> None:
        if self.bar and self.task is not None:
            self.bar.update(
                self.task, description=self.prefix + text, completed=done and min(done, 0.999)
            )
        elif time.monotonic() > self.logged + _LOG_SECONDS:
            self.logged = time.monotonic()
            print(self.prefix + text, file=sys.stderr, flush=True)


@contextmanager
def watching() -> Iterator[Progress]:
    console = Console(file=sys.stderr)
    if not console.is_terminal:
        yield _Display(None)
        return
    columns = (
        bars.SpinnerColumn(),
        bars.BarColumn(16),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.description}", markup=False),
    )
    with bars.Progress(*columns, console=console, transient=True, refresh_per_second=5) as bar:
        WATCH.last_words = bar.stop  # It gives the terminal its cursor back.
        yield _Display(bar)
