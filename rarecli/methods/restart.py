"""RESTART: fixed splitting in which a retrial dies when it falls below the level that made it.

The original goes on, carrying the weight of its retrials, and splits anew each time it comes back
up. A step across several levels meets each of them in turn, in either direction. Unbiased. Little
work goes to paths that sink, and the roots are independent, but like fixed splitting it needs
well-tuned factors. Source: L'Ecuyer et al. (2008), §1.2.2.
"""

import numpy as np

from rarecli.config.method_sections import Restart
from rarecli.engine.ladder import Ladder, PauseRule
from rarecli.engine.simulator import Simulator
from rarecli.methods.climb import Climb
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import Start


def restart(options: Restart, plan: Plan, simulator: Simulator, start: Start) -> Climb:
    """Run `plan.size` roots and all their retrials to their ends, in one launch."""
    assert options.factor
    factors = np.broadcast_to(np.minimum(options.factor, 1e15), len(plan.levels))
    ladder = Ladder(PauseRule.RESTART, plan.levels, factors)
    return Climb.of_passages(simulator.advance(start(plan.size), ladder=ladder))
