"""A Candidate: an importance function with a method, made into a Plan and tried."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rarecli.compiler.jumps import Tilt
from rarecli.compiler.stepping import Guidance
from rarecli.config.importance_sections import DecayRateLevels, ImportanceKinds, LevelKinds
from rarecli.config.method_sections import (
    Factored,
    ImportanceSampling,
    MethodKinds,
    MonteCarlo,
    Restart,
    Sampling,
)
from rarecli.expressions import tree as ex
from rarecli.importance import kinds
from rarecli.importance.learned import nominal_curve
from rarecli.importance.workshop import Workshop, size_option
from rarecli.methods.plan import Importance, Plan
from rarecli.methods.trial import Trial
from rarecli.models.consistency import check_factors
from rarecli.models.families import JumpModel
from rarecli.models.sampling import PATH, sampling_rates
from rarecli.stats import theory
from rarecli.stats.curve import Curve
from rarecli.tuning import levels as placing
from rarecli.tuning.scout import Survey, scout
from rarecli.tuning.sizing import trial_size

RUNS = 4
_DEFENCE = 0.03


@dataclass(frozen=True)
class Guide:
    """An importance function that is ready for use. It is surveyed when first asked."""

    section: ImportanceKinds
    shop: Workshop
    known: Curve | None = None
    """From a tuned config, or from a finer measurement."""

    @cached_property
    def importance(self) -> Importance:
        return kinds.build(self.shop.problem, self.section)

    @cached_property
    def survey(self) -> Survey:
        if self.known:
            return Survey(self.known, True, False)
        shop, function = self.shop, self.importance.function
        shop.say(f"measuring the levels of `{self.section.kind}`")
        with shop.meter.allowing(shop.meter.left / 3):
            plain = scout(shop, Guidance(function))
        if (plain.steep or plain.stiff) and isinstance(shop.problem.model, JumpModel):
            with shop.meter.allowing(shop.meter.left / 3):
                tilted = scout(shop, Guidance(function, Tilt()))
            missed = tilted.curve.log_target > plain.curve.log_target + 1
            if tilted.reached and (missed or not plain.reached):
                return replace(tilted, steep=True, tilted=True)
        if not plain.reached and self.section.kind in ("exact", "learned", "reverse_time"):
            nominal = nominal_curve(shop, function)
            values = np.linspace(nominal.start, 0, 2 - int(2 * nominal.start))
            return replace(plain, curve=Curve(values, nominal.at(values), nominal.log_target))
        return plain


@dataclass(frozen=True)
class Candidate:
    guide: Guide | None
    plan: Plan
    """Its method's size is the trial's, unless the config gives one."""
    trial: Trial | None = None

    def tried(self, shop: Workshop, runs: int = RUNS) -> "Candidate":
        shop.say(f"trying {self.name}")
        method, option = self.plan.method, size_option(self.plan.method)
        size = trial_size(option, self.plan.curve.log_target if self.plan.curve else 0)
        plan = replace(self.plan, method=method.model_copy(update={option: size}))
        with shop.meter.allowing(shop.meter.left / 3):
            return replace(self, trial=shop.trial(plan, runs))

    @property
    def kind(self) -> str:
        """Of the importance."""
        return self.guide.section.kind if self.guide else ""

    @property
    def name(self) -> str:
        method = self.plan.method
        parts = [self.kind, method.kind]
        if method.truncation and method.truncation.kind != "none":
            parts.append(
                f"depth {method.truncation.depth}{' resplit' * bool(method.truncation.resplit)}"
            )
        if method.sampling:
            parts.append(f"sampling {method.sampling.kind}")
        return ", ".join(filter(None, parts))


def needs_guide(method: MethodKinds) -> bool:
    if isinstance(method, ImportanceSampling):
        return method.sampling is None or method.sampling.kind == "importance"
    return not isinstance(method, MonteCarlo)


def assemble(
    shop: Workshop, guide: Guide | None, levels: LevelKinds, method: MethodKinds
) -> Candidate:
    """Fill in the levels, the factors and the change of measure."""
    problem = shop.problem
    if guide is None or not needs_guide(method):
        return Candidate(None, Plan(problem, method, tilt=_tilt(shop, method.sampling, None)))
    curve = guide.survey.curve if placing.needs_curve(levels) or _needs_curve(method) else None
    placed = placing.place(levels, curve, problem)
    if isinstance(method, Factored):
        check_factors(method, len(placed), problem)
        if method.factor is None:
            assert curve
            stages = np.maximum(curve.stages(placed), 1e-7)
            factors = 1 / stages[1:] if isinstance(method, Restart) else theory.best_factors(stages)
            chosen = [float(f"{max(factor, 1):.4g}") for factor in factors]
            if isinstance(levels, DecayRateLevels):
                chosen = placing.decay_rate_factors(levels, curve, problem)
            method = method.model_copy(update={"factor": tuple(chosen) or (1.0,)})
    curve = curve and curve.through(placed)
    exact = guide.section.kind == "exact"
    if method.sampling and method.sampling.kind == "importance" and exact:
        curve = guide.known or nominal_curve(shop, guide.importance.function)  # It is g itself.
    tilt = _tilt(shop, method.sampling, curve, 0 if exact else _DEFENCE)
    return Candidate(guide, Plan(problem, method, guide.importance, placed, curve, tilt))


def _needs_curve(method: MethodKinds) -> bool:
    return (
        method.kind in ("branching", "weight_windows", "importance_sampling")
        or (method.truncation is not None and method.truncation.kind != "none")
        or getattr(method, "resampling", "") == "weighted"
        or (isinstance(method, Factored) and method.factor is None)
    )


def _tilt(
    shop: Workshop, sampling: Sampling | None, curve: Curve | None, defence: float = 0
) -> Tilt | None:
    if sampling is None:
        return None
    if sampling.rates is not None:
        rates, checks = sampling_rates(shop.problem, sampling.rates)
        return Tilt(rates, checks=checks, place=shop.problem.scope.source.place(*PATH))
    if sampling.kind == "balanced":
        return Tilt()
    assert curve
    return Tilt(top=ex.number(-curve.log_target, "tilt.top"), defence=defence)
