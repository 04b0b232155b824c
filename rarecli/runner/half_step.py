"""Answer a row's question again at half of Euler's step, to measure the effect of that step."""

import math
from contextlib import suppress
from dataclasses import replace

from rarecli.config.experiment import Case
from rarecli.engine.meter import SECOND, clock
from rarecli.execution.random_streams import Phase
from rarecli.execution.worker import Job, Task, run_task
from rarecli.models.problem import Problem
from rarecli.questions.building import build_problem
from rarecli.solvers.refusal import Unsolvable
from rarecli.stats.answer import answer_of
from rarecli.stats.step_effect import StepEffect
from rarecli.stats.summary import Summary

_MIN_REPLICATIONS = 8
"""The replications at half of the step before a comparison, unless the clock ends them sooner."""
_MIN_WORK = 0.3 * SECOND
"""The nominal time, in nanoseconds, that an undecided comparison may use. If the row itself used
more, the comparison may use as much as the row did."""


def _halved_problem(case: Case) -> Problem:
    """Return the problem of an `sde` with twice the substeps. The observations keep their times."""
    model = case.equation
    assert model
    model = model.model_copy(update={"substeps": 2 * model.substeps})
    return build_problem(replace(case, config=case.config.model_copy(update={"model": model})))


def solved_step_effect(case: Case, log_size: float) -> StepEffect | None:
    """Compare an exact answer, of this log size, with the exact answer at half of the step."""
    from rarecli.solvers.solve import solve  # It imports scipy.

    if case.equation and math.isfinite(log_size):
        with suppress(Unsolvable):
            return StepEffect.from_halving(
                case.equation, log_size - solve(_halved_problem(case)).log_size, 0
            )
    return None


def simulated_step_effect(
    case: Case, job: Job, summary: Summary, deadline: float
) -> StepEffect | None:
    """Run the row's plan at half of the step, until it is clear whether the step is too long.

    Return None if the row has no error to compare by, or the clock left too few replications.
    """
    if math.isinf(answer_of(summary, job.plan.problem).precision):
        return None
    fine_job = _at_half_step(case, job)
    fine_summary = Summary()
    effect = None
    while (
        fine_summary.cost < max(summary.cost, _MIN_WORK) or fine_summary.count < _MIN_REPLICATIONS
    ):
        task = Task(fine_summary.count, max(fine_summary.count // 4, 2), deadline - clock())
        batch = run_task(fine_job, task)
        for replication in batch.replications:
            fine_summary = fine_summary.plus(replication)
        complete = len(batch.replications) == task.count
        if fine_summary.count >= (_MIN_REPLICATIONS if complete else 2):
            effect = _effect_from_summaries(case, job.plan.problem, summary, fine_summary)
        if not complete or not fine_summary.steps or (effect and effect.is_decided()):
            break
    return effect


def _at_half_step(case: Case, job: Job) -> Job:
    problem = replace(job.plan.problem, model=_halved_problem(case).model)
    return replace(job, plan=replace(job.plan, problem=problem), phase=Phase.HALF_STEP)


def _effect_from_summaries(
    case: Case, problem: Problem, summary: Summary, fine_summary: Summary
) -> StepEffect | None:
    """Return the step's effect from the runs at the whole and at half of the step, or None if they
    cannot show it."""
    model = case.equation
    assert model
    coarse, fine = answer_of(summary, problem), answer_of(fine_summary, problem)
    if not fine_summary.nonzero:  # The rule of three bounds the share of replications that hit.
        expected_hits = fine_summary.count * summary.nonzero / summary.count
        bound = max(math.log(expected_hits / 3), 0)
        # A mean time rises as the probability that it rests on falls.
        least = StepEffect.from_halving(model, -bound if problem.mean_time else bound, 0)
        return least if least.is_too_large() else None
    if math.isinf(coarse.log_size) or math.isinf(fine.log_size):  # A mean of exactly 0.
        return None
    # A few replications may agree by chance, so theirs are taken to vary no less than the row's.
    expected_error = coarse.relative_error * math.sqrt(summary.count / fine_summary.count)
    error = math.hypot(coarse.relative_error, max(fine.relative_error, expected_error))
    return StepEffect.from_halving(model, coarse.log_size - fine.log_size, error)
