"""What the benchmarks share."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import rarecli
from rarecli.compiler.step.programs import KernelOptions
from rarecli.engine.meter import Meter
from rarecli.engine.simulator import Simulator
from rarecli.questions.building import build_problem
from rarecli.runner.results import Row

CONFIGS = Path(__file__).parent.parent / "configs"
SEEDS = range(1, 6)

Table = Iterator[list[str]]
"""The heading, and then the rows."""


def nanoseconds(*runs: Callable[[], float], repeats: int = 5) -> list[float]:
    """The time of a step, for functions that return their steps. They take turns, and the best of
    each counts, so that a noisy machine treats them alike."""
    best = [float("inf")] * len(runs)
    for _ in range(repeats + 1):
        for index, run in enumerate(runs):
            begun = time.thread_time()
            steps = run()
            best[index] = min(best[index], (time.thread_time() - begun) / steps * 1e9)
    return best


def simulator(config: Any, importance: str, **settings: Any) -> Simulator:
    problem = build_problem(rarecli.load(config, settings).cases[0])
    guidance = KernelOptions(problem.scope.parse(importance, ()))
    return Simulator(problem, guidance, np.random.default_rng(1), Meter())


def row_of(config: Any, seed: int = 1, **settings: Any) -> Row:
    return rarecli.run(rarecli.load(config, {"seed": seed, **settings}), workers=1).rows[0]


def median(rows: list[Row], field: str) -> float:
    return float(np.median([getattr(row, field) for row in rows]))


def verdicts(rows: list[Row]) -> list[str]:
    """The worst miss, and how many rows are trusted."""
    worst = max(abs(row.z) if row.z is not None else float("inf") for row in rows)
    return [f"{worst:.1f}", f"{sum(row.trusted for row in rows)} of {len(rows)}"]
