"""Measure the probability of reaching each value of an importance function.

This is a fixed-success run that chooses its own thresholds. From each, paths are launched until
enough have risen. Their record highs give the curve up to the next threshold, and the states to go
on from.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler.step.defensive_mixture import DEFAULT_SHARE, DefensiveMixture
from rarecli.compiler.step.jumps import Tilt
from rarecli.compiler.step.programs import KernelOptions
from rarecli.engine.ladder import Ladder, PauseRule
from rarecli.engine.particles import Particles, Population
from rarecli.engine.simulator import Simulator
from rarecli.exploration.context import PilotContext
from rarecli.expressions.tree import Expr
from rarecli.logs import log_sum
from rarecli.methods.resampling import Start, resample
from rarecli.models.analysis.stiffness import rarest_jump
from rarecli.stats.curve import Curve
from rarecli.tuning import thresholds

LOG_SMALLEST = -5000.0
"""The log of the smallest probability that a curve goes down to."""
_BATCH = 2000
"""The paths that are launched first from each threshold."""
_USUAL_ABOVE, _FEWEST_ABOVE = 400, 100
"""The number of paths above the next threshold that is aimed at, and the least that will do."""
_POINTS_PER_THRESHOLD = 8
"""The points of the curve that each threshold gives."""
_MOST_PATHS = 1_000_000
"""The most paths that are launched from one threshold."""
_MOST_PATHS_OF_A_CHAIN, _FEWEST_ABOVE_IN_A_CHAIN = 100_000, 20
"""A jump model gives up sooner where a rise is rare, as a change of measure does better there."""
_RARE_RISE, _RARE_JUMP = 0.005, 1e-4
"""The chances of rising at all, and of one transition, below which paths are taken to need
leaps."""
_SAMPLED_STATES = 32
"""The states from each threshold whose transitions are looked at."""
_DEEPEST_FALL = 10.0
"""A path that falls this many nats is dropped. That bias is of no account in a pilot."""


@dataclass(frozen=True)
class LevelMeasurement:
    """The probability of reaching each importance, and what else the paths showed."""

    curve: Curve
    reached: bool
    """Whether any path hit. If not, the curve ends where the paths did."""
    has_leaps: bool
    """Whether somewhere even the smallest rise was rare, or a transition was too unlikely to
    see."""


@dataclass
class _Progress:
    """The part of the curve that has been measured so far."""

    values: list[float] = field(default_factory=list)
    logs: list[float] = field(default_factory=list)
    log_target: float = -math.inf
    has_rare_rise: bool = False
    states: list[Floats] = field(default_factory=list)
    """A sample of the states that the paths passed through."""


def measure_levels(
    context: PilotContext, function: Expr, steps_to_target: int | None, expects_leaps: bool
) -> LevelMeasurement:
    """Measure under the model's own law, and where paths may need leaps under a wider one too.

    The wider one counts if it alone reached the target, or found over e times as much.
    """
    model = context.problem.model
    plain = _measure(context, KernelOptions(function), steps_to_target)
    if not (plain.has_leaps or expects_leaps) or "stretched" not in model.traits.sampling_kinds:
        return plain
    options = KernelOptions(function, defensive_mixture=DefensiveMixture(DEFAULT_SHARE))
    if model.traits.tilt_takes_leaps:
        options = KernelOptions(function, Tilt())
    wider = _measure(context, options, steps_to_target)
    found_more = not plain.reached or wider.curve.log_target > plain.curve.log_target + 1
    return replace(wider, has_leaps=True) if wider.reached and found_more else plain


def _measure(
    context: PilotContext, options: KernelOptions, steps_to_target: int | None
) -> LevelMeasurement:
    """Measure on a share of the budget. Paths that could drift away for ever are dropped long after
    `steps_to_target`, if that is known."""
    meter = context.meter
    simulator = context.simulator(options)
    start = context.start(simulator)
    first = start(_BATCH)
    level = float(np.quantile(first.particles.values[first.rows()], 0.5, method="lower"))
    if level == math.inf:
        return LevelMeasurement(Curve(np.zeros(1), np.zeros(1), 0.0), True, False)
    progress = _Progress([level], [0.0], states=[first.particles.states[:_SAMPLED_STATES]])
    shortens_paths = False
    if steps_to_target and context.problem.may_drift_away and not meter.path_steps:
        shortens_paths = True
        meter.path_steps = 3 * steps_to_target + 100
    work = thresholds.SUBTASK_SHARE * meter.left
    meter.within(lambda: _climb(simulator, start, progress), work, thresholds.SUBTASK_SHARE_OF_TIME)
    if shortens_paths:
        meter.path_steps = None
    reached, last = progress.log_target > -math.inf, progress.logs[-1]
    log_target = min(progress.log_target, last) if reached else last - 2
    rarest, _ = rarest_jump(context.problem.model, np.concatenate(progress.states))
    curve = Curve(np.array(progress.values), np.array(progress.logs), log_target)
    return LevelMeasurement(curve, reached, progress.has_rare_rise or rarest < _RARE_JUMP)


def _climb(simulator: Simulator, start: Start, progress: _Progress) -> None:
    """Extend the curve from threshold to threshold, until the paths hit or no longer rise."""
    most, fewest = _MOST_PATHS, 1
    if simulator.problem.model.traits.tilt_takes_leaps:
        most, fewest = _MOST_PATHS_OF_A_CHAIN, _FEWEST_ABOVE_IN_A_CHAIN
    values, logs, level = progress.values, progress.logs, progress.values[-1]
    while level < math.inf and logs[-1] > LOG_SMALLEST:
        behind = np.searchsorted(np.negative(logs), -logs[-1] - _DEEPEST_FALL) - 1
        ladder = Ladder(PauseRule.RECORDS, floor=values[behind] if behind >= 0 else -math.inf)
        records, previous, paths = _launch(simulator, start, level, ladder, most)
        is_last_of_its_path = np.append(np.diff(records.parents) != 0, True)[: len(records)]
        peaks = np.sort(records.values[is_last_of_its_path])[::-1]
        progress.has_rare_rise |= len(peaks) < _RARE_RISE * paths
        if len(peaks) < fewest:
            return
        if len(hits := records[records.values == math.inf]):
            progress.log_target = log_sum(hits.log_weights)
        ranks = np.geomspace(len(peaks), min(len(peaks), _USUAL_ABOVE), _POINTS_PER_THRESHOLD)
        for level in np.unique(peaks[ranks.round().astype(int) - 1]).tolist():
            entrance_states = records[(previous < level) & (level <= records.values)]
            if level < math.inf:
                values.append(level)
                logs.append(min(log_sum(entrance_states.log_weights), logs[-1]))
        start = partial(resample, entrance_states, rng=simulator.rng)
        sample = records[:: len(records) // _SAMPLED_STATES + 1]
        progress.states.append(sample.states[sample.values < math.inf])


def _launch(
    simulator: Simulator, start: Start, level: float, ladder: Ladder, most: int
) -> tuple[Particles, Floats, int]:
    """Launch batches of paths until enough have passed the level, or `most` have tried.

    Return their record highs above it, path by path; the record before each; and the count.
    """
    parts, launched, passed, batch = [], 0, 0, _BATCH
    while passed < _FEWEST_ABOVE and launched < most:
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
