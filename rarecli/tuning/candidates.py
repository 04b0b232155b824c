"""A Candidate: an importance function with a method, made into a Plan and tried."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rarecli.compiler.step.defensive_mixture import DEFAULT_SHARE, DefensiveMixture
from rarecli.compiler.step.jumps import Tilt
from rarecli.compiler.step.programs import KernelOptions
from rarecli.config.importance_sections import DecayRateLevels, ImportanceKinds, LevelKinds
from rarecli.config.method_sections import (
    Ensemble,
    Factored,
    ImportanceSampling,
    MethodKinds,
    MonteCarlo,
    Restart,
    Sampling,
)
from rarecli.engine.meter import OverrunError
from rarecli.exploration.context import PilotContext
from rarecli.exploration.exploration import Exploration
from rarecli.expressions import tree as ex
from rarecli.importance import kinds
from rarecli.logs import log_sum
from rarecli.methods.plan import Importance, Plan
from rarecli.methods.trial import Trial
from rarecli.models.families import BlackBoxModel, JumpModel
from rarecli.models.sampling import SAMPLING_RATES_PATH, sampling_rates
from rarecli.questions.consistency import check_factors
from rarecli.stats import theory
from rarecli.stats.curve import Curve
from rarecli.tuning import levels as placing
from rarecli.tuning.level_probabilities import Survey, scout
from rarecli.tuning.sizing import trial_size

RUNS = 4
_DEFENCE = 0.03


@dataclass(frozen=True)
class FittedImportance:
    """An importance function that is ready for use. It is surveyed when first asked."""

    section: ImportanceKinds
    search: Exploration
    known: Curve | None = None
    """From a tuned config, or from a finer measurement."""

    @cached_property
    def importance(self) -> Importance:
        return kinds.build(self.search.context.problem, self.section)

    @cached_property
    def nominal(self) -> Curve:
        """The curve that the function would have if it were exactly the log probability."""
        context = self.search.context
        start = context.start(context.simulator(KernelOptions(self.importance.function)))(
            2000
        ).singly()
        logs = np.minimum(start.particles.values, 0) + start.log_weights
        log_target = min(max(log_sum(logs), -5000), -1e-9)
        values = np.linspace(log_target, 0, 2 - int(4 * log_target))
        return Curve(values, log_target - values, log_target)

    @cached_property
    def survey(self) -> Survey:
        if self.known:
            return Survey(self.known, True, False)
        context, importance = self.search.context, self.importance
        context.say(f"measuring the levels of `{self.section.kind}`")
        age = max((finding.age for finding in self.search.runs_with_hits), default=None)
        with context.meter.allowing(context.meter.left / 3, 1 / 2):
            plain = scout(context, KernelOptions(importance.function), age)
        unlikely = plain.steep or plain.stiff or self.search.unseen_leaps > 0.1
        if unlikely and not isinstance(model := context.problem.model, BlackBoxModel):
            wider = KernelOptions(importance.function, Tilt())
            if not isinstance(model, JumpModel):
                wider = KernelOptions(
                    importance.function, defensive_mixture=DefensiveMixture(DEFAULT_SHARE)
                )
            with context.meter.allowing(context.meter.left / 3, 1 / 2):
                tilted = scout(context, wider, age)
            missed = tilted.curve.log_target > plain.curve.log_target + 1
            if tilted.reached and (missed or not plain.reached):
                return replace(tilted, steep=True)
        if not plain.reached and kinds.is_committor(self.section.kind):
            return replace(plain, curve=self.nominal)
        return plain

    def curve(self, free: bool) -> Curve:
        """`free` says that the levels need not be measured if the function is on their scale."""
        kind = kinds.KINDS.get(self.section.kind)
        return (
            self.nominal
            if free and not self.known and kind and kind.is_learned
            else self.survey.curve
        )


@dataclass(frozen=True)
class Candidate:
    guide: FittedImportance | None
    written: MethodKinds
    """The method as it was asked for."""
    plan: Plan
    """At the size of a trial."""
    trial: Trial | None = None

    def tried(self, context: PilotContext, most_work: float = math.inf) -> "Candidate":
        context.say(f"trying {self.name}")
        with context.meter.allowing(min(context.meter.left / 3, most_work), 1 / 2):
            return replace(self, trial=context.trial(self.plan, RUNS))

    @property
    def name(self) -> str:
        method = self.plan.method
        parts = [self.guide.section.kind if self.guide else "", method.kind]
        if method.truncation and method.truncation.kind != "none":
            parts.append(
                f"depth {method.truncation.depth}{' resplit' * bool(method.truncation.resplit)}"
            )
        if sampling := method.sampling:
            parts.append(f"sampling {sampling.kind} {sampling.share or ''}".strip())
        return ", ".join(filter(None, parts))


def needs_guide(method: MethodKinds) -> bool:
    if isinstance(method, ImportanceSampling):
        return method.sampling is None or method.sampling.kind == "importance"
    return not isinstance(method, MonteCarlo)


def assemble(
    context: PilotContext,
    guide: FittedImportance | None,
    levels: LevelKinds,
    written: MethodKinds,
    free: bool = False,
) -> Candidate:
    """Fill in the levels, the factors and the change of measure. `free` says that the method is
    the pilot's own choice."""
    problem, method = context.problem, written
    if guide is None or not needs_guide(method):
        options = method.with_size(trial_size(method, 0))
        return Candidate(
            None, written, Plan(problem, options, tilt=_tilt(context, method.sampling))
        )
    if isinstance(method, Ensemble):
        options = method.with_size(trial_size(method, 0))
        plan = Plan(problem, options, guide.importance, curve=guide.known or _guess(guide.search))
        return Candidate(guide, written, plan)
    curve = guide.curve(free) if placing.needs_curve(levels) or _needs_curve(method) else None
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
    solved = guide.section.kind in kinds.KINDS and kinds.KINDS[guide.section.kind].is_exact
    if method.tilts and solved:
        curve = guide.known or guide.nominal.through(placed)  # It is g itself.
        if free:  # With no defence, it would be the exact solve under the name of a method.
            defended = Sampling(kind="importance", share=_DEFENCE)
            method = method.model_copy(update={"sampling": defended})
    tilt = _tilt(context, method.sampling, curve, 0 if solved else _DEFENCE)
    plan = Plan(problem, method.with_size(2), guide.importance, placed, curve, tilt)
    age = max((finding.age for finding in guide.search.runs_with_hits), default=0)
    path_cost = age and age * context.simulator(plan.kernel_options).step_cost
    size = trial_size(method, curve.log_target if curve else 0, path_cost)
    return Candidate(guide, written, replace(plan, method=method.with_size(size)))


def _guess(search: Exploration) -> Curve:
    """All that an ensemble needs to know is about how small the answer is."""
    with suppress(OverrunError):
        search.ensure_started()
    return Curve(np.zeros(1), np.zeros(1), min(search.log_expected, 0.0))


def _needs_curve(method: MethodKinds) -> bool:
    return (
        method.kind in ("branching", "weight_windows", "importance_sampling")
        or (method.truncation is not None and method.truncation.kind != "none")
        or getattr(method, "resampling", "") == "weighted"
        or (isinstance(method, Factored) and method.factor is None)
    )


def _tilt(
    context: PilotContext, sampling: Sampling | None, curve: Curve | None = None, defence: float = 0
) -> Tilt | None:
    if sampling is None or sampling.kind == "stretched":
        return None
    if sampling.rates is not None:
        rates, checks = sampling_rates(context.problem, sampling.rates)
        return Tilt(
            rates, checks=checks, place=context.problem.scope.source.place(*SAMPLING_RATES_PATH)
        )
    if sampling.kind == "balanced":
        return Tilt()
    assert curve
    return Tilt(
        target_importance=ex.number(-curve.log_target, "tilt.top"),
        mixture_weight=sampling.share or defence,
    )
