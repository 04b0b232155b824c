"""Turn a Summary into a result Row."""

import math
from dataclasses import replace

from rarecli.config.experiment import Case
from rarecli.logs import exp
from rarecli.methods.plan import Plan
from rarecli.models.analysis.branches import branches
from rarecli.models.problem import Problem
from rarecli.questions.description import describe, unit_of
from rarecli.runner.checkpoint import RowState
from rarecli.runner.results import Milestone, Row
from rarecli.stats import evidence as figures
from rarecli.stats.answer import answer_of, interval_of, log_mean_time
from rarecli.stats.claims import above_zero, property_of
from rarecli.stats.evidence import finite
from rarecli.stats.summary import Summary
from rarecli.trust.facts import Facts
from rarecli.trust.verdict import warnings_and_verdict
from rarecli.tuning.pilot import Tuning


def facts_of(
    case: Case, problem: Problem, tuning: Tuning | None, state: RowState, reason: str
) -> Facts:
    """Return the evidence about a run that the checks in `trust/` read.

    `tuning` is None if the pilot was ended before it had a plan. `reason` is why the run stopped.
    """
    summary = state.summary
    pilot_cut = state.pilot_cut or tuning is None
    facts = Facts(
        case,
        problem,
        tuning,
        summary,
        reason,
        pilot_cut,
        state.audit,
        state.witness,
        state.earlier_runs,
        state.step_effect if case.equation else None,
    )
    if tuning is None:
        return facts
    plan = tuning.plan
    return replace(
        facts,
        evidence=figures.diagnostics_of(summary, plan.method.splits_at_levels),
        levels=figures.level_evidence(summary, plan.levels),
        cycles=figures.cycle_evidence(summary, problem.variables),
    )


def build_row(
    case: Case, problem: Problem, tuning: Tuning | None, state: RowState, reason: str
) -> Row:
    """Return the result row of a run that stopped for `reason`, with its warnings and verdict."""
    summary, facts = state.summary, facts_of(case, problem, tuning, state, reason)
    notices, trusted = warnings_and_verdict(facts)
    answer = answer_of(summary, problem)
    low, high = interval_of(summary, problem)
    error = finite(answer.relative_error)
    probability_of_event = math.exp(min(summary.log_estimate, 0))
    row = Row(
        parameters=case.labels,
        estimate=finite(answer.estimate),
        log10_estimate=finite(answer.log_size / math.log(10)),
        relative_error=error,
        ci_low=finite(low),
        ci_high=finite(high),
        replications=summary.count,
        steps=summary.steps,
        cpu_seconds=summary.seconds,
        wnv=error and error**2 * summary.steps,
        rtv=error and error**2 * summary.seconds,
        stopped_by=reason,
        pilot_steps=state.pilot_steps,
        pilot_seconds=state.pilot_seconds,
        seed=state.seed,
        warnings=notices,
        trusted=trusted,
        audit=state.audit,
        step_effect=facts.step_effect,
        earlier_runs=list(state.earlier_runs),
        diagnostics=facts.evidence,
        levels=list(facts.levels),
        cycles=facts.cycles,
        question=describe(case, problem),
        history=[_milestone(point, problem) for point in summary.history],
        quantity=problem.quantity,
        unit=unit_of(problem),
        probability=probability_of_event if problem.quantity == "mean value" else None,
    )
    row = with_property(row, problem, (low, high))
    return _with_plan(row, tuning, summary) if tuning else row


def with_property(row: Row, problem: Problem, interval: tuple[float, float]) -> Row:
    """Return the row with its answer to the model file's property, if one was asked.

    The `interval` decides a threshold only if the row is trusted.
    """
    if problem.claim is None:
        return row
    if row.log10_estimate is not None and problem.quantity == "probability":
        interval = above_zero(interval)
    trusted = interval if row.trusted else None
    return replace(row, property=property_of(problem.claim, row.estimate, trusted))


def exact_answer(problem: Problem, log_exact: float | None) -> float | None:
    """Return the row's exact answer, given the natural log of its exact probability.

    Return None for a mean value, which the probability does not determine.
    """
    if log_exact is None or problem.value is not None:
        return None
    log_answer = log_mean_time(log_exact, problem.holding) if problem.holding else log_exact
    return finite(exp(log_answer))


def _milestone(point: tuple[float, ...], problem: Problem) -> Milestone:
    count, steps, log_size, error = point
    if problem.holding:
        log_size = log_mean_time(log_size, problem.holding)
    return Milestone(int(count), int(steps), finite(log_size / math.log(10)), finite(error))


def _formula(plan: Plan) -> str | None:
    """Return the importance function as text, unless it is an unreadable table or network."""
    if plan.importance and plan.importance.kind in ("expression", "margin", "decay_rate"):
        return plan.problem.scope.show(plan.importance.function)
    return None


def _with_plan(row: Row, tuning: Tuning, summary: Summary) -> Row:
    """Return the row with the fields that depend on the plan, including the means at the hit."""
    plan, problem = tuning.plan, tuning.plan.problem
    routes = [problem.scope.show(route) for route in branches(problem.target)]
    means = figures.observed_means(summary, len(problem.observe) + len(routes))
    counted = plan.cycles is None or not plan.method.is_plain  # It sees no single hits.
    return replace(
        row,
        importance=plan.importance.kind if plan.importance else None,
        formula=_formula(plan),
        method=plan.method.kind,
        sampling=plan.method.sampling.kind if plan.method.sampling else None,
        exact=exact_answer(problem, tuning.log_exact),
        observed=dict(zip(problem.observe, means, strict=False)),
        branches=dict(zip(routes, means[len(problem.observe) :], strict=True)) if counted else {},
    )
