"""Importance sampling: independent paths under a change of measure.

The kernel draws each step from the plan's tilted law, and multiplies the path's weight by the
likelihood ratio. Unbiased. Choose it where failure takes a few very unlikely steps, which splitting
cannot divide.
"""

from rarecli.config.method_sections import ImportanceSampling
from rarecli.engine.simulator import Simulator
from rarecli.methods.climb import Climb
from rarecli.methods.monte_carlo import monte_carlo
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import Start


def importance_sampling(
    options: ImportanceSampling, plan: Plan, simulator: Simulator, start: Start
) -> Climb:
    """Run `plan.size` paths to their ends. The simulator's kernel holds the change of measure."""
    return monte_carlo(options, plan, simulator, start)
