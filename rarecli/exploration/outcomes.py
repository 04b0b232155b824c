"""Sample how paths end, down to the very unlikely endings, with a weighted ensemble.

The search for routes stops looking at paths that weigh far less than the hits so far. A mean can
depend on such paths, so this ensemble keeps them down to a fixed weight. The paths that are still
under way when its work is spent go on in a small population with long strides.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Flags, Floats
from rarecli.engine.meter import SECOND, OutOfWorkError
from rarecli.engine.particles import Particles, Population
from rarecli.engine.simulator import Simulator
from rarecli.logs import exp, log_sum
from rarecli.methods.ensemble import EnsembleOptions, rounds
from rarecli.methods.resampling import resample

_STRAGGLERS, _STRAGGLERS_WORK, _FADED = 64, SECOND, -7.0
"""So many go on, for this much work, or until the log of their weight has fallen this far."""
_LONGEST_STRIDE, _LONG_LIFE, _SLOWEST_EXIT = 2**15, 100_000, 1e-12
Watch = Callable[[Particles, float], None]
"""It is given the paths after each stride, and the mean number of steps that they took in it."""


@dataclass(frozen=True)
class Outcomes:
    """A weighted sample of the paths that hit, and of those that were still under way."""

    ends: Particles
    ages: Floats
    """The steps that each had taken."""
    finished: Flags
    """Whether each had hit. If the work ran out on a path that had not, and others had ended or
    it was very old, its time includes a forecast of what is left."""


def sample_outcomes(
    simulator: Simulator,
    population: Population,
    steering: EnsembleOptions,
    work: float,
    watch: Watch = lambda ends, steps: None,
) -> Outcomes:
    """Run the ensemble for so much nominal work."""
    hits: list[tuple[Particles, float]] = []
    left, age, limit = population.particles[:0], 0.0, simulator.meter.cost + work
    for step in rounds(simulator, population.singly(), steering):
        steps = step.steps / max(step.starts.size, 1)
        age += steps
        hits.append((step.hits, age))
        watch(step.ends, steps)
        if simulator.meter.cost > limit:
            left = step.ends
            break
    left, age = _follow_stragglers(simulator, left, age, hits, watch)
    parts = [*hits, (left, age)]
    ages = np.concatenate([np.full(len(ends), steps) for ends, steps in parts])
    finished = np.arange(len(ages)) < len(ages) - len(left)
    return Outcomes(Particles.joined([ends for ends, _ in parts]), ages, finished)


def _follow_stragglers(
    simulator: Simulator,
    left: Particles,
    age: float,
    hits: list[tuple[Particles, float]],
    watch: Watch,
) -> tuple[Particles, float]:
    """Run the paths on, and add those that hit to `hits`. Return the others, and their age."""
    log_faded, stride = log_sum(left.log_weights) + _FADED, 16
    with suppress(OutOfWorkError), simulator.meter.allowing(_STRAGGLERS_WORK):
        while log_sum(left.log_weights) > log_faded:
            outcome = simulator.stride(resample(left, _STRAGGLERS, simulator.rng), stride)
            left, age = outcome.climbed, age + outcome.steps / _STRAGGLERS
            hits.append((outcome.hits, age))
            watch(left, outcome.steps / _STRAGGLERS)
            stride = min(2 * stride, _LONGEST_STRIDE)
        return left, age
    # The work is spent. Paths are taken to go on ending at the rate of the later half of their age.
    log_ended = log_sum(Particles.joined([h for h, at in hits if at > age / 2]).log_weights)
    exits = exp(log_ended - log_sum(left.log_weights))
    if exits or age > _LONG_LIFE:
        left = left.at_times(left.times * (1 + 1 / (2 * max(exits, _SLOWEST_EXIT))))
    return left, age
