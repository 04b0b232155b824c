"""Measure the probability of reaching each value of an importance function.

This is a fixed-success run that chooses its own thresholds. From each, paths are launched until
enough have climbed; their records give the curve up to the next, and the states to go on from.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler.step.programs import KernelOptions
from rarecli.engine.ladder import Ladder, PauseRule
from rarecli.engine.meter import OverrunError
from rarecli.engine.particles import Particles, Population
from rarecli.engine.simulator import Simulator
from rarecli.exploration.context import PilotContext
from rarecli.logs import log_sum
from rarecli.methods.resampling import Start, resample
from rarecli.models.analysis.stiffness import rarest_jump
from rarecli.models.families import JumpModel
from rarecli.stats.curve import Curve

PATHS = 2000
_KEPT, _ENOUGH = 400, 100
"""Paths above the next threshold: as many as this where they are to be had, and at least this."""
_MOST_PATHS, _MOST_PATHS_IF_TILTABLE = 1_000_000, 100_000
_FEWEST_IF_TILTABLE = 20
"""A jump model is not pressed hard on a steep step: a change of measure does better there."""
_STEEP, _STIFF, _SEEN = 0.005, 1e-4, 32
_DEEPEST = 10.0
"""A path that falls this many nats is dropped. That bias is of no account in a pilot."""
_LOG_SMALLEST = -5000.0


@dataclass(frozen=True)
class Survey:
    curve: Curve
    reached: bool
    """Whether any path hit. If not, the curve ends where the paths did."""
    steep: bool
    """Whether somewhere even the smallest rise was rare, which no placing of levels can mend."""
    stiff: bool = False
    """Whether the paths passed up jumps too unlikely to be seen, which may lead to the target."""


def scout(context: PilotContext, guidance: KernelOptions, age: int | None) -> Survey:
    """If paths are known to hit by some `age`, those that go on far longer are dropped."""
    meter, given = context.meter, context.meter.path_steps
    if age is None or given or not context.problem.may_drift_away:
        return _scout(context, guidance)
    meter.path_steps = 3 * age + 100
    try:
        return _scout(context, guidance)
    finally:
        meter.path_steps = given


def _scout(context: PilotContext, guidance: KernelOptions) -> Survey:
    simulator = context.simulator(guidance)
    start = context.start(simulator)
    first = start(PATHS)
    level = float(np.quantile(first.particles.values[first.rows()], 0.5, method="lower"))
    if level == math.inf:
        return Survey(Curve(np.zeros(1), np.zeros(1), 0.0), True, False)
    values, logs = [level], [0.0]
    tiltable = isinstance(context.problem.model, JumpModel)
    most = _MOST_PATHS_IF_TILTABLE if tiltable else _MOST_PATHS
    log_target, steep, seen = -math.inf, False, [first.particles.states[:_SEEN]]
    with suppress(OverrunError):
        while level < math.inf and logs[-1] > _LOG_SMALLEST:
            behind = np.searchsorted(np.negative(logs), -logs[-1] - _DEEPEST) - 1
            ladder = Ladder(PauseRule.RECORDS, floor=values[behind] if behind >= 0 else -math.inf)
            records, previous, paths = _launch(simulator, start, level, ladder, most)
            peaks = records.values[np.append(np.diff(records.parents) != 0, True)[: len(records)]]
            steep |= len(peaks) < _STEEP * paths
            if len(peaks) < (_FEWEST_IF_TILTABLE if tiltable else 1):
                break
            if len(hits := records[records.values == math.inf]):
                log_target = log_sum(hits.log_weights)
            peaks = np.sort(peaks)[::-1]
            ranks = np.geomspace(len(peaks), min(len(peaks), _KEPT), 8).round().astype(int)
            for level in np.unique(peaks[ranks - 1]).tolist():
                entrants = records[(previous < level) & (level <= records.values)]
                if level < math.inf:
                    values.append(level)
                    logs.append(min(log_sum(entrants.log_weights), logs[-1]))
            start = _from(entrants, context.rng)
            sample = records[:: len(records) // _SEEN + 1]
            seen.append(sample.states[sample.values < math.inf])
    reached = log_target > -math.inf
    log_target = min(log_target, logs[-1]) if reached else logs[-1] - 2
    stiff = rarest_jump(context.problem.model, np.concatenate(seen))[0] < _STIFF
    return Survey(Curve(np.array(values), np.array(logs), log_target), reached, steep, stiff)


def _from(states: Particles, rng: np.random.Generator) -> Start:
    return lambda count: resample(states, count, rng)


def _launch(
    simulator: Simulator, start: Start, level: float, ladder: Ladder, most: int
) -> tuple[Particles, Floats, int]:
    """The records above the level, path by path; the record before each; the paths launched."""
    parts, launched, passed, batch = [], 0, 0, PATHS
    while passed < _ENOUGH and launched < most:
        population: Population = start(batch).with_numbers()
        records = simulator.advance(population, ladder=ladder).climbed
        records = records[records.values > level]
        records = records[np.argsort(records.parents, kind="stable")]
        passed += len(np.unique(records.parents))
        records = records.descended_from(records.parents + launched)
        parts.append(records.reweighted(records.log_weights + math.log(batch)))
        launched += batch
        batch = min(3 * launched, 100_000)
    records = Particles.joined(parts)
    previous = np.where(
        np.diff(records.parents, prepend=-1) != 0, level, np.roll(records.values, 1)
    )
    return records.reweighted(records.log_weights - math.log(launched)), previous, launched
