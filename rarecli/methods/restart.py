"""RESTART: fixed splitting in which a retrial dies when it falls below the level that made it.

The original goes on, carrying the weight of its retrials, and splits anew each time it comes back
up. A step across several levels meets each of them in turn, in either direction. Unbiased. Little
work goes to paths that sink, and the roots are independent, but like fixed splitting it needs
well-tuned factors. Source: L'Ecuyer et al. (2008), §1.2.2.
"""

import numpy as np

from rarecli.engine.ladder import Ladder, PauseRule
from rarecli.engine.simulator import Simulator
from rarecli.methods.climb import Climb
from rarecli.methods.options import PlannedRestart
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import Start


def restart(options: PlannedRestart, plan: Plan, simulator: Simulator, start: Start) -> Climb:
    """Run `options.roots` roots and all their retrials to their ends, in one launch."""
    factors = np.broadcast_to(np.minimum(options.factor, 1e15), len(plan.levels))
    ladder = Ladder(PauseRule.RESTART, plan.levels, factors)
    return Climb.of_passages(simulator.advance(start(options.roots), ladder=ladder))
