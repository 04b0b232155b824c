"""Weight windows: keep each path's weight × g near γ.

Below the window a path plays roulette for the weight that puts it back in the middle. Above it,
the path splits into as few copies as bring it inside. Unbiased. With `sampling`, the weight
includes the likelihood ratio, and the window tames it. Source: L'Ecuyer et al. (2008), §1.2.2.
"""

import math
from dataclasses import replace

from rarecli.engine.ladder import Ladder, PauseRule
from rarecli.engine.simulator import Simulator
from rarecli.methods.climb import Climb
from rarecli.methods.options import PlannedWeightWindows
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import Start


def weight_windows(
    options: PlannedWeightWindows, plan: Plan, simulator: Simulator, start: Start
) -> Climb:
    """Run `options.roots` roots to their ends, keeping weight × g inside the plan's window."""
    return follow_g(PauseRule.WINDOWS, options.roots, plan, simulator, start)


def follow_g(rule: PauseRule, roots: int, plan: Plan, simulator: Simulator, start: Start) -> Climb:
    """Run roots to their ends under a rule that splits and plays roulette by weight × g. The window
    is placed for roots of weight 1, so the mean over the roots is taken last."""
    population, log_roots = start(roots), math.log(roots)
    population = replace(population, log_weights=population.log_weights + log_roots)
    climb = Climb.of_passages(
        simulator.advance(population, ladder=Ladder(rule, plan.kernel_levels))
    )
    hits = climb.hits.reweighted(climb.hits.log_weights - log_roots)
    return replace(climb, hits=hits, log_reach=climb.log_reach - log_roots)
