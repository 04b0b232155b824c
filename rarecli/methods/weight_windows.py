"""Weight windows: keep each path's weight × g near γ.

Below the window a path plays roulette for the weight that puts it back in the middle. Above it,
the path splits into as few copies as bring it inside. Unbiased. With `sampling`, the weight
includes the likelihood ratio, and the window tames it. Source: L'Ecuyer et al. (2008), §1.2.2.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from rarecli.config.method_sections import Sampling, WeightWindows
from rarecli.engine.ladder import Ladder, PauseRule
from rarecli.engine.simulator import Simulator
from rarecli.methods.climb import Climb
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import Start
from rarecli.methods.suitability import PathStatistics, Rank, Suggestion

_SUGGESTED_WIDTH = 20.0
"""The window is wider than the textbook's, which counts steps: a pause costs as much as ten."""
_STRETCHED_STEPS = 20
"""The number of steps of a path to the target that should be stretched, on average."""
_LARGEST_STRETCHED_SHARE = 0.4
"""The most of its steps that are stretched, however short a path is."""


def suggested_windows(sampling: Sampling | None) -> WeightWindows:
    """Return the options that the pilot gives weight windows, under this change of measure."""
    return WeightWindows(kind="weight_windows", width=_SUGGESTED_WIDTH, sampling=sampling)


def suggest(paths: PathStatistics) -> Iterator[Suggestion]:
    """Yield windows under each law that can follow the routes.

    A tilt of a jump model takes leaps too. A tilt of draws does not, and a black box has neither.
    Stretched steps need g where a leap lands, which only a log probability gives.
    """
    traits = paths.problem.model.traits
    can_tilt = "importance" in traits.sampling_kinds
    if can_tilt and (traits.tilt_takes_leaps or paths.plain_paths_suffice):
        yield Suggestion(Rank.TILTED, suggested_windows(Sampling(kind="importance")))
    if paths.has_leaps and paths.importance.logarithmic and "stretched" in traits.sampling_kinds:
        share = min(_STRETCHED_STEPS / paths.steps, _LARGEST_STRETCHED_SHARE)
        yield Suggestion(
            Rank.FALLBACK,
            suggested_windows(Sampling(kind="stretched", share=float(f"{share:.1g}"))),
        )
    if paths.plain_paths_suffice:
        yield Suggestion(Rank.FALLBACK, suggested_windows(None))


def weight_windows(options: WeightWindows, plan: Plan, simulator: Simulator, start: Start) -> Climb:
    """Run `plan.size` roots to their ends, keeping weight × g inside the plan's window."""
    return follow_g(PauseRule.WINDOWS, plan.size, plan, simulator, start)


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
