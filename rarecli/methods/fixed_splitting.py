"""Fixed splitting: every path that reaches a level is replaced by `factor` copies.

Unbiased, and the roots are independent. The population stays level only if each factor is near
1/p, so it needs well-tuned factors. Source: L'Ecuyer et al. (2008), §1.2.2; with a last stage
that times the stay in the target, it is Algorithm 1 of Bisewski et al. (2019).
"""

import math

import numpy as np

from rarecli.config.method_sections import FixedSplitting
from rarecli.engine.particles import Population
from rarecli.engine.simulator import Simulator
from rarecli.methods.climb import Climb, Tally
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import Start, resample
from rarecli.methods.truncation import ladders

MOST_PATHS = 100_000
"""The most paths on one level, or ten for each root if that is more. Beyond it, Russian roulette
thins the copies."""


def fixed_splitting(
    options: FixedSplitting, plan: Plan, simulator: Simulator, start: Start
) -> Climb:
    """Run `plan.size` roots, level by level, splitting each arrival by its level's factor.

    With equal weights, the estimate is hits / (roots · Π factors). A factor that is not whole is
    rounded at random.
    """
    assert options.factor
    population, tally = start(plan.size), Tally(len(plan.levels))
    goals, factors = [*plan.levels, math.inf], np.broadcast_to(options.factor, len(plan.levels))
    most = max(MOST_PATHS, 10 * plan.size)
    for stage, ladder in enumerate(ladders(plan, options.truncation)):
        outcome = simulator.advance(population, goals[stage], ladder)
        tally.add(population.copies, outcome)
        if not (climbed := outcome.climbed):
            break
        # A survivor of truncation stands for several paths, and gets the copies of them all.
        log_weight = population.log_weights[0] - math.log(factors[stage])
        expected = np.exp(np.minimum(climbed.log_weights - log_weight, 50))
        if expected.sum() > most:
            simulator.meter.crowded = True
            population = resample(climbed, most, simulator.rng)
        else:
            copies = (expected + simulator.rng.random(len(climbed))).astype(np.int64)
            population = Population(climbed, copies, np.full(len(climbed), log_weight))
    return tally.climb()
