"""Sample how paths end, down to the very unlikely endings, with a weighted ensemble.

The exploration stops following paths that weigh far less than the hits so far. A mean can
depend on such paths, so this ensemble keeps them down to a fixed weight. The paths that are still
under way when its work is spent go on in a small population with long strides.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Flags, Floats
from rarecli.engine.lanes import LaunchOutcome
from rarecli.engine.meter import SECOND
from rarecli.engine.particles import Particles, Population
from rarecli.engine.simulator import Simulator
from rarecli.logs import exp, log_sum
from rarecli.methods.ensemble import EnsembleOptions, rounds
from rarecli.methods.resampling import resample

_UNFINISHED_PATHS = 64
"""The size of the population in which the unfinished paths go on."""
_UNFINISHED_WORK = SECOND
"""The most nominal nanoseconds for which they go on."""
_LOG_NEGLIGIBLE_SHARE = -7.0
"""They are followed until the log of the share of their weight that is left falls to this."""
_FIRST_STRIDE, _LONGEST_STRIDE = 16, 2**15
"""The steps between two resamplings of that population, at first and at most. They double."""
_OLD_AGE = 100_000
"""The age, in steps, above which a path's time is extrapolated although no path has hit of late."""
_LEAST_EXIT_RATIO = 1e-12
"""The lower limit on the weight that has hit of late over the weight left, in that forecast."""
Watch = Callable[[Particles, float], None]
"""A function that is given the paths after each stride, and the mean steps that they took in it."""


@dataclass(frozen=True)
class Outcomes:
    """A weighted sample of the paths that hit, and of those that were still under way."""

    ends: Particles
    ages: Floats
    """The number of steps that each path had taken."""
    finished: Flags
    """Whether each path had hit. If the work ran out on a path that had not, and others had ended
    or it was very old, its time includes a forecast of what is left."""


def sample_outcomes(
    simulator: Simulator,
    population: Population,
    options: EnsembleOptions,
    work: float,
    watch: Watch = lambda ends, steps: None,
) -> Outcomes:
    """Run the ensemble for `work` nominal nanoseconds, follow the paths that are then unfinished,
    and return the hits together with the paths that never finished."""
    hits: list[tuple[Particles, float]] = []
    unfinished, age = population.particles[:0], 0.0
    limit = simulator.meter.cost + work
    for step in rounds(simulator, population.singly(), options):
        steps = step.steps / max(step.starts.size, 1)
        age += steps
        hits.append((step.hits, age))
        watch(step.ends, steps)
        if simulator.meter.cost > limit:
            unfinished = step.ends
            break
    unfinished, age = _follow_unfinished(simulator, unfinished, age, hits, watch)
    parts = [*hits, (unfinished, age)]
    ages = np.concatenate([np.full(len(ends), steps) for ends, steps in parts])
    finished = np.arange(len(ages)) < len(ages) - len(unfinished)
    return Outcomes(Particles.joined([ends for ends, _ in parts]), ages, finished)


def _follow_unfinished(
    simulator: Simulator,
    unfinished: Particles,
    age: float,
    hits: list[tuple[Particles, float]],
    watch: Watch,
) -> tuple[Particles, float]:
    """Run the paths on, and add those that hit to `hits`. Return the others, and their age."""
    meter, log_negligible = simulator.meter, log_sum(unfinished.log_weights) + _LOG_NEGLIGIBLE_SHARE
    for outcome in meter.each_within(
        _strides(simulator, unfinished, log_negligible), _UNFINISHED_WORK
    ):
        unfinished, age = outcome.climbed, age + outcome.steps / _UNFINISHED_PATHS
        hits.append((outcome.hits, age))
        watch(unfinished, outcome.steps / _UNFINISHED_PATHS)
    if log_sum(unfinished.log_weights) <= log_negligible:
        return unfinished, age
    meter.charge(0, 0)  # If the clock ended the strides, they are too few to forecast from.
    # The work is spent. Paths are taken to go on ending at the rate of the later half of their age.
    log_ended = log_sum(Particles.joined([h for h, at in hits if at > age / 2]).log_weights)
    exit_ratio = exp(log_ended - log_sum(unfinished.log_weights))
    if exit_ratio or age > _OLD_AGE:
        unfinished = unfinished.at_times(
            unfinished.times * (1 + 1 / (2 * max(exit_ratio, _LEAST_EXIT_RATIO)))
        )
    return unfinished, age


def _strides(
    simulator: Simulator, paths: Particles, log_negligible: float
) -> Iterator[LaunchOutcome]:
    """Yield ever longer strides of a small population, until its weight is negligible."""
    stride = _FIRST_STRIDE
    while log_sum(paths.log_weights) > log_negligible:
        outcome = simulator.stride(resample(paths, _UNFINISHED_PATHS, simulator.rng), stride)
        yield outcome
        paths, stride = outcome.climbed, min(2 * stride, _LONGEST_STRIDE)
