"""Turn entrance states into the next population, keeping every state's expected weight."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from rarecli.arrays import Floats, Indices
from rarecli.engine.particles import Particles, Population
from rarecli.logs import normalise
from rarecli.methods.plan import Plan

Start = Callable[[int], Population]
"""So many paths from the start, whose weights add up to 1 on average."""

_OVERSHOOT = 3.0
"""A state earns at most e^3 times the children of one on the level: g may be wrong out there."""


def resample(
    particles: Particles,
    count: int,
    rng: np.random.Generator,
    assignment: Literal["fixed", "random"] = "fixed",
    log_g: Floats | None = None,
) -> Population:
    """`count` children, in proportion to weight × g. A child weighs Σ(w·g) / (count·g)."""
    favour = np.zeros(len(particles)) if log_g is None else log_g
    shares, log_total = normalise(particles.log_weights + favour)
    copies = rng.multinomial(count, shares) if assignment == "random" else allot(shares, count, rng)
    return Population(particles, copies, log_total - math.log(count) - favour)


def allot(shares: Floats, count: int, rng: np.random.Generator) -> Indices:
    """Systematic sampling: each gets its share of `count`, rounded up or down."""
    edges = np.zeros(len(shares) + 1, dtype=np.int64)
    edges[1:] = np.minimum(shares.cumsum() * count + rng.random(), count)
    edges[-1] = count
    return edges[1:] - edges[:-1]


def favour(plan: Plan, stage: int, climbed: Particles, resampling: str) -> Floats | None:
    """log g of the states that reached a level, where the resampling is weighted."""
    if resampling != "weighted":
        return None
    rise: Floats = (climbed.values - plan.levels[stage]) * plan.slopes[stage]
    return np.minimum(rise, _OVERSHOOT)
