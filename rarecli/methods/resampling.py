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
"""A function that returns so many roots, whose weights add up to 1 on average."""

_OVERSHOOT = 3.0
"""The most, in nats, by which a state's g counts as above its level's: g may be wrong out there."""


def resample(
    particles: Particles,
    count: int,
    rng: np.random.Generator,
    assignment: Literal["fixed", "random"] = "fixed",
    log_g: Floats | None = None,
) -> Population:
    """Return `count` children of the particles, in proportion to weight × g.

    A child of particle i weighs Σⱼ wⱼ·gⱼ / (count·gᵢ), and g is 1 by default. `random` assignment
    is multinomial resampling, and `fixed` is systematic.
    """
    if log_g is None:
        log_g = np.zeros(len(particles))
    shares, log_total = normalise(particles.log_weights + log_g)
    copies = (
        rng.multinomial(count, shares)
        if assignment == "random"
        else systematic_counts(shares, count, rng)
    )
    return Population(particles, copies, log_total - math.log(count) - log_g)


def systematic_counts(shares: Floats, count: int, rng: np.random.Generator) -> Indices:
    """Return counts by systematic sampling: each share of `count`, randomly rounded up or down."""
    edges = np.zeros(len(shares) + 1, dtype=np.int64)
    edges[1:] = np.minimum(shares.cumsum() * count + rng.random(), count)
    edges[-1] = count
    return edges[1:] - edges[:-1]


def entrance_log_g(plan: Plan, stage: int, climbed: Particles, resampling: str) -> Floats | None:
    """Return log g of a level's entrance states, relative to g on the level itself. Return None
    unless the resampling is `weighted`."""
    if resampling != "weighted":
        return None
    log_ratios: Floats = (climbed.values - plan.levels[stage]) * plan.slopes[stage]
    return np.minimum(log_ratios, _OVERSHOOT)
