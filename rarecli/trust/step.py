"""Warnings about the step of Euler's scheme."""

import math
from collections.abc import Iterator

from rarecli.models.analysis.euler import instability_warning
from rarecli.models.families import RecursionModel
from rarecli.stats.step_effect import LARGEST_FACTOR, StepEffect
from rarecli.trust.check import check
from rarecli.trust.facts import Facts


@check(
    "Euler's step is too long for the drift, so the scheme is unstable where the diffusion is not",
    "take the `dt` that the message gives",
    fatal=True,
)
def unstable_step(facts: Facts) -> Iterator[str]:
    """Warn if Euler's scheme is unstable at the model's step."""
    model, horizon = facts.problem.model, facts.problem.horizon
    if isinstance(model, RecursionModel) and (message := instability_warning(model, horizon)):
        yield message


@check(
    f"[the Euler step](#the-euler-step) of an `sde` puts the answer more than a factor of "
    f"{LARGEST_FACTOR:g} from the equation's",
    "take the `substeps` in the message; or write `scheme: euler`, if the scheme is the model",
    fatal=True,
)
def coarse_step(effect: StepEffect | None) -> Iterator[str]:
    """Warn if halving Euler's step shows the answer to be too far from the equation's."""
    if not effect or not effect.is_too_large():
        return
    divisor = effect.refinement()
    remedy = (
        f"`substeps: {effect.substeps * divisor}`, an Euler step of {effect.step / divisor:.3g}"
    )
    factor, side = (effect.factor, "high") if effect.factor > 1 else (1 / effect.factor, "low")
    yield (
        f"Halving Euler's step of {effect.step:.6g} changes the answer by a factor of "
        f"{math.sqrt(factor):.3g}, so it is about {factor:.3g} times too {side} for the equation. "
        f"Take {remedy}. If the scheme is itself the model, write `scheme: euler`."
    )


@check(
    f"the run at half of the Euler step was too short to rule out a factor of {LARGEST_FACTOR:g}",
    "raise the budget, and `--resume`; or take more `substeps`",
)
def step_unchecked(facts: Facts) -> Iterator[str]:
    """Warn if the effect of Euler's step on the answer was not measured well enough to judge it."""
    effect, has_error = facts.step_effect, math.isfinite(facts.summary.relative_error)
    if not facts.case.equation or not has_error or facts.reason == "interrupted":
        return
    if not effect or not (effect.is_decided() or effect.is_too_large()):
        yield (
            f"The row cannot rule out that Euler's step puts its answer a factor of "
            f"{LARGEST_FACTOR:g} from the equation's. Raise the budget and `--resume`, or take "
            "more `substeps`."
        )


CHECKS = (unstable_step, step_unchecked)
"""The checks that take a run's facts. `coarse_step` is apart, as an exact solve has it too."""
