"""Run the configs of configs/papers, in full or in brief, and say how far they have got."""

import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import rarecli
from papers import CONFIGS
from rarecli.config.experiment import read_experiment
from rarecli.methods.plan import Plan
from rarecli.runner.piloting import plan_of
from rarecli.runner.progress import Progress
from rarecli.runner.results import Results
from rarecli.stats.summary import Summary


@dataclass(frozen=True)
class Bench:
    quick: bool = False
    workers: int | None = None

    def run(
        self, config: str, quick_budget: Mapping[str, float] | None = None, **settings: Any
    ) -> Results:
        """A full run spends the config's own budget. `settings` are as for `--set`."""
        name = " ".join([config, *(f"{k}={v}" for k, v in settings.items() if k != "budget")])
        if self.quick and quick_budget:
            settings["budget"] = dict(quick_budget)
        ticker = _Ticker(name)
        experiment = rarecli.load(CONFIGS / f"{config}.yaml", settings)
        results = rarecli.run(experiment, workers=self.workers, progress=ticker)
        ticker.finish()
        return results


def plan(results: Results, row: int) -> Plan:
    """What the pilot chose for a row, for a figure to draw samples with."""
    found = plan_of(read_experiment(results.resolved).cases[row], row)
    assert found
    return found


class _Ticker(Progress):
    """One line that rewrites itself on a terminal, and a line a row in a log."""

    def __init__(self, name: str) -> None:
        self.name, self.place, self.begun = name, "", time.perf_counter()
        self.live, self.shown = sys.stderr.isatty(), ""

    def row(self, index: int, count: int) -> None:
        self.place = f"row {index + 1} of {count}"
        if not self.live:
            print(f"  {self.name}: {self.place}", file=sys.stderr, flush=True)

    def pilot(self, activity: str) -> None:
        self._rewrite(f"  {self.name}: {self.place}, {activity}")

    def estimate(self, summary: Summary, done: float) -> None:
        self._rewrite(f"  {self.name}: {self.place}, {done:.0%}")

    def finish(self) -> None:
        self._rewrite("")
        seconds = time.perf_counter() - self.begun
        print(f"  {self.name}: done in {seconds:.0f} s", file=sys.stderr, flush=True)

    def _rewrite(self, text: str) -> None:
        if self.live and text != self.shown:
            print(f"{text[:79]:79}", end="\r", file=sys.stderr, flush=True)
            self.shown = text
