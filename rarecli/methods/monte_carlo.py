"""Plain Monte Carlo: independent paths, each run to its end.

Unbiased. Choose it above about 1e-4.
"""

import math
from collections.abc import Iterator

from rarecli.config.method_sections import MonteCarlo, Unsplit
from rarecli.engine.ladder import Ladder, PauseRule
from rarecli.engine.simulator import Simulator
from rarecli.methods.climb import Climb
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import Start
from rarecli.methods.suitability import PathStatistics, Rank, Suggestion

_COMMON = 0.05
"""The probability from which a plain path hits so often that it is tried first."""


def suggest(paths: PathStatistics) -> Iterator[Suggestion]:
    """Yield plain Monte Carlo where the event is common."""
    common = paths.log_probability > math.log(_COMMON)
    if common and paths.plain_paths_suffice and not paths.problem.steady:
        yield Suggestion(Rank.PLAIN, MonteCarlo(kind="monte_carlo"))


def monte_carlo(options: Unsplit, plan: Plan, simulator: Simulator, start: Start) -> Climb:
    """Run `plan.size` paths to their ends, counting their first passages of the levels."""
    ladder = Ladder(PauseRule.PASSAGES, plan.kernel_levels)
    return Climb.of_passages(simulator.advance(start(plan.size), ladder=ladder))
