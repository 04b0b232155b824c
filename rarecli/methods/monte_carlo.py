"""Independent paths, each run to its end: plain Monte Carlo, or importance sampling.

Under importance sampling the kernel draws jumps from other rates, and multiplies each path's
weight by the likelihood ratio. Both are unbiased. Choose plain Monte Carlo above about 1e-4, and
importance sampling where failure takes a few very unlikely steps, which splitting cannot divide.
"""

from rarecli.engine.ladder import Ladder, PauseRule
from rarecli.engine.simulator import Simulator
from rarecli.methods.climb import Climb
from rarecli.methods.options import PlannedImportanceSampling, PlannedMonteCarlo
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import Start


def independent_paths(
    options: PlannedMonteCarlo | PlannedImportanceSampling,
    plan: Plan,
    simulator: Simulator,
    start: Start,
) -> Climb:
    """Run `options.paths` paths to their ends, counting their first passages of the levels."""
    ladder = Ladder(PauseRule.PASSAGES, plan.kernel_levels)
    return Climb.of_passages(simulator.advance(start(options.paths), ladder=ladder))
