"""Fixed effort: the same number of paths on every level.

Unbiased. It cannot explode, and can die out. It needs no good guess at the levels' probabilities,
which makes it the sturdy choice. Source: L'Ecuyer et al. (2008), §1.2.2.
"""

import math
from collections.abc import Iterator

from rarecli.config.method_sections import FixedEffort, Truncation
from rarecli.engine.simulator import Simulator
from rarecli.methods.climb import Climb, Tally
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import Start, entrance_log_g, resample
from rarecli.methods.suitability import PathStatistics, Rank, Suggestion
from rarecli.methods.truncation import ladders


def suggest(paths: PathStatistics) -> Iterator[Suggestion]:
    """Yield fixed effort with roulette one level down, where plain paths see every route."""
    if paths.plain_paths_suffice:
        roulette = Truncation(kind="probabilistic", depth=1)
        method = FixedEffort(kind="fixed_effort", resampling="weighted", truncation=roulette)
        yield Suggestion(Rank.SPLITTING, method)


def fixed_effort(options: FixedEffort, plan: Plan, simulator: Simulator, start: Start) -> Climb:
    """Run `plan.size` paths on each stage, resampled from the entrance states of its level.

    With equal weights, the estimate is Π (successes of a stage / effort).
    """
    population, tally = start(plan.size), Tally(len(plan.levels))
    goals = [*plan.levels, math.inf]
    for stage, ladder in enumerate(ladders(plan, options.truncation)):
        outcome = simulator.advance(population, goals[stage], ladder)
        tally.add(population.copies, outcome)
        if not outcome.climbed:
            break
        log_g = entrance_log_g(plan, stage, outcome.climbed, options.resampling)
        population = resample(outcome.climbed, plan.size, simulator.rng, options.assignment, log_g)
    return tally.climb()
