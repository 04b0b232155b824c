"""Branching: no levels; each step splits or plays roulette by the ratio α = g(new) / g(old).

The path gets α copies on average, by random rounding, and each weighs 1/α of it, so weight × g
never changes. Unbiased. It follows g as closely as can be, at the price of a decision on nearly
every step; weight windows do the same more cheaply. Source: L'Ecuyer et al. (2008), §1.2.2.
"""

from rarecli.config.method_sections import Branching
from rarecli.engine.ladder import PauseRule
from rarecli.engine.simulator import Simulator
from rarecli.methods.climb import Climb
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import Start
from rarecli.methods.weight_windows import follow_g


def branching(options: Branching, plan: Plan, simulator: Simulator, start: Start) -> Climb:
    """Run `plan.size` roots to their ends, keeping weight × g constant along each path."""
    return follow_g(PauseRule.BRANCHING, plan.size, plan, simulator, start)
