"""Fixed effort: the same number of paths on every level.

Unbiased. It cannot explode, and can die out. It needs no good guess at the levels' probabilities,
which makes it the sturdy choice. Source: L'Ecuyer et al. (2008), §1.2.2.
"""

import math

from rarecli.engine.simulator import Simulator
from rarecli.methods.climb import Climb, Tally
from rarecli.methods.options import PlannedFixedEffort
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import Start, entrance_log_g, resample
from rarecli.methods.truncation import ladders


def fixed_effort(
    options: PlannedFixedEffort, plan: Plan, simulator: Simulator, start: Start
) -> Climb:
    """Run `options.effort` paths on each stage, resampled from the entrance states of its level.

    With equal weights, the estimate is Π (successes of a stage / effort).
    """
    population, tally = start(options.effort), Tally(len(plan.levels))
    goals = [*plan.levels, math.inf]
    for stage, ladder in enumerate(ladders(plan, options.truncation)):
        outcome = simulator.advance(population, goals[stage], ladder)
        tally.add(population.copies, outcome)
        if not outcome.climbed:
            break
        log_g = entrance_log_g(plan, stage, outcome.climbed, options.resampling)
        population = resample(
            outcome.climbed, options.effort, simulator.rng, options.assignment, log_g
        )
    return tally.climb()
