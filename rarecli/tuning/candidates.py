"""A candidate: an importance function and a method, made into a Plan."""

from dataclasses import dataclass, replace

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler.step.jumps import Tilt
from rarecli.config.experiment import Case
from rarecli.config.importance_sections import DecayRateLevels, LevelKinds, PilotLevels
from rarecli.config.method_sections import Factored, MethodKinds, Restart, Sampling
from rarecli.exploration.context import PilotContext
from rarecli.expressions import tree as ex
from rarecli.importance import kinds
from rarecli.methods.plan import Plan
from rarecli.models.problem import Problem
from rarecli.models.sampling import SAMPLING_RATES_PATH, sampling_rates
from rarecli.questions.consistency import check_factors
from rarecli.stats import theory
from rarecli.stats.curve import Curve
from rarecli.tuning import levels, thresholds
from rarecli.tuning.fitted_importance import FittedImportance
from rarecli.tuning.sizing import trial_size
from rarecli.tuning.trials import Trial

_SMALLEST_STAGE = 1e-7
"""The least probability of a stage that a splitting factor is worked out for."""


@dataclass(frozen=True)
class Candidate:
    """A plan that the pilot considers, with what it was made from and how its trial went."""

    fitted: FittedImportance | None
    """The importance function that it was made with, even if its method has no use for one."""
    method: MethodKinds
    """The method as it was asked for, with the size that the config gives, if any."""
    plan: Plan
    """The plan, at the size of a trial."""
    trial: Trial | None = None

    @property
    def name(self) -> str:
        """The importance, the method and its options, as `rarecli pilot` shows them."""
        importance, method = self.plan.importance, self.plan.method
        parts: list[str] = [importance.kind, method.kind] if importance else [method.kind]
        if (truncation := method.truncation) and truncation.kind != "none":
            parts.append(f"depth {truncation.depth}" + (" resplit" if truncation.resplit else ""))
        if sampling := method.sampling:
            parts.append(f"sampling {sampling.kind} {sampling.share or ''}".strip())
        return ", ".join(parts)


def make_candidate(
    case: Case, context: PilotContext, fitted: FittedImportance | None, method: MethodKinds
) -> Candidate:
    """Fill in the levels, the splitting factors and the change of measure that a method needs."""
    problem, sized = context.problem, method.with_size(trial_size(method))
    if fitted is None or not method.needs_importance:
        plan = Plan(problem, sized, tilt=_tilt(problem, method.sampling))
    elif not method.uses_levels:
        plan = Plan(problem, sized, fitted.importance, curve=fitted.answer_curve())
    else:
        plan = _plan_with_levels(case, fitted, sized)
        steps = fitted.steps_to_target
        path_cost = steps * context.simulator(plan.kernel_options).step_cost if steps else 0
        size = trial_size(method, plan.curve.log_target if plan.curve else 0, path_cost)
        plan = replace(plan, method=plan.method.with_size(size))
    return Candidate(fitted, method, plan)


def _plan_with_levels(case: Case, fitted: FittedImportance, method: MethodKinds) -> Plan:
    problem, section = fitted.context.problem, _levels_section(case, fitted)
    by_pilot = case.config.method.kind == "auto"
    curve = None
    if levels.needs_curve(section) or method.needs_committor:
        curve = fitted.curve(trust_the_fit=by_pilot)
    placed = levels.place(section, curve, problem)
    if isinstance(method, Factored):
        if section.kind != case.config.levels.kind and len(method.factor or ()) > 1:
            method = method.model_copy(update={"factor": None})  # They were for other levels.
        check_factors(method, len(placed), problem)
        factors = method.factor or _splitting_factors(method, section, curve, placed, problem)
        method = method.model_copy(update={"factor": factors})
    curve, true_law_weight = curve and curve.through(placed), thresholds.TRUE_LAW_WEIGHT
    if method.tilts and kinds.is_exact(fitted.section.kind):
        curve, true_law_weight = fitted.stored_curve or fitted.committor_curve().through(placed), 0
        if by_pilot:  # With no true law mixed in, this would be the exact solve by another name.
            share = (method.sampling and method.sampling.share) or thresholds.TRUE_LAW_WEIGHT
            sampling = Sampling(kind="importance", share=share)
            method = method.model_copy(update={"sampling": sampling})
    tilt = _tilt(problem, method.sampling, curve, true_law_weight)
    return Plan(problem, method, fitted.importance, placed, curve, tilt)


def _levels_section(case: Case, fitted: FittedImportance) -> LevelKinds:
    """Return the config's `levels`, or the pilot's own where those are left to it or cannot
    hold."""
    section = case.config.levels
    # Such levels were meant for the importance that could not be fitted.
    on_another_scale = levels.are_numbers(section) or isinstance(section, DecayRateLevels)
    if fitted.is_stand_in and on_another_scale:
        section = PilotLevels(kind="pilot")
    if case.config.method.kind == "auto" and section == PilotLevels(kind="pilot"):
        return PilotLevels(kind="pilot", probability=thresholds.LEVEL_PROBABILITY)
    return section


def _splitting_factors(
    method: Factored, section: LevelKinds, curve: Curve | None, placed: Floats, problem: Problem
) -> tuple[float, ...]:
    """Return a factor for each level that keeps the population about constant."""
    assert curve
    if isinstance(section, DecayRateLevels):
        return tuple(levels.decay_rate_factors(section, curve, problem)) or (1.0,)
    stages = np.maximum(curve.stages(placed), _SMALLEST_STAGE)
    factors = 1 / stages[1:] if isinstance(method, Restart) else theory.best_factors(stages)
    return tuple(float(f"{max(factor, 1):.4g}") for factor in factors) or (1.0,)


def _tilt(
    problem: Problem,
    sampling: Sampling | None,
    curve: Curve | None = None,
    true_law_weight: float = 0,
) -> Tilt | None:
    """Return the change of measure that a `sampling` section stands for, if it is a tilt."""
    if sampling is None or sampling.kind == "stretched":
        return None
    if sampling.rates is not None:
        rates, checks = sampling_rates(problem, sampling.rates)
        return Tilt(rates, checks=checks, place=problem.scope.source.place(*SAMPLING_RATES_PATH))
    if sampling.kind == "balanced":
        return Tilt()
    assert curve
    at_target = ex.number(-curve.log_target, "tilt.top")
    return Tilt(target_importance=at_target, mixture_weight=sampling.share or true_law_weight)
