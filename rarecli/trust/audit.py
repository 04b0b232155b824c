"""The audit: an independent look for probability that an estimate lacks.

Where the model can be solved in a fraction of a second, that is the audit. Otherwise the
exploration makes runs of its own. It ends early if they rule out a gap that would matter, and gets
more work if they hint at one. Two narrower searches go with it: for the branches of the target that
the row neglected, and for the rare outcomes that hold much of a mean.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from rarecli.blas import one_blas_thread
from rarecli.config.schema import Budget
from rarecli.engine.meter import SECOND
from rarecli.errors import RarecliError
from rarecli.exploration.context import PilotContext
from rarecli.exploration.exploration import ENSEMBLE_PATHS, Exploration
from rarecli.exploration.records import EnsembleRun
from rarecli.logs import log_sum
from rarecli.models.analysis.branches import branches
from rarecli.models.problem import Problem
from rarecli.paths.description import describe_missed_route
from rarecli.solvers.closed_form.stationary_sampling import stationary_sampler
from rarecli.stats.answer import answer_of
from rarecli.stats.audit import FEWEST_RUNS, Audit
from rarecli.stats.evidence import finite
from rarecli.stats.summary import Summary
from rarecli.stats.tails import Tail
from rarecli.trust.neglected_branches import search_neglected
from rarecli.trust.tails import time_tail, value_tail
from rarecli.tuning.pilot import Tuning
from rarecli.tuning.steady_state.recurrence import on_cycles_of, on_own_cycles

if TYPE_CHECKING:
    from rarecli.solvers.solve import Solution

QUICK_STATES = 20_000
"""The most states of the audit's exact solve, unless the budget sets `states`."""
_SHARE_OF_RUN = 0.08
"""The share of the row's work that the exploration gets, if nothing hints at a gap."""
_LEAST_WORK = 0.3 * SECOND
"""The nominal nanoseconds that it gets however short the row was."""
_MOST_WORK = 5 * SECOND
"""The nominal nanoseconds after which it starts no further run, whatever it has found."""
_HINTING_EXCESS = 0.5
"""The `Audit.excess` from which a gap is worth all of the work."""
_HINTING_GAP = 0.3
"""The gap between the plain means, in nats, from which it is worth all of the work."""
_NEGLIGIBLE_GAP = 0.15
"""The gap, in nats, that need not be ruled out however precise the row is."""
_LEAST_SPREAD = 0.1
"""The least standard deviation that the runs' log estimates are believed to have."""
_LOWEST_LOG_RATIO = -4.0
"""The lowest log of a run's estimate over the row's that counts, so that a miss has a log."""
_AGREEING_ERRORS = 4.0
"""The number of standard errors within which an exact mean confirms the row's."""
_RUNS_BEFORE_FITS = (0, 4, 8, 16, 32)
"""The numbers of guided runs at which the network is fitted again. A fit costs as much as a few
runs, so it is made ever more rarely."""
_LazyExploration = Callable[[], Exploration]
"""A function that returns the audit's one exploration, and sets it up on its first call."""


def audit(context: PilotContext, tuning: Tuning, summary: Summary, budget: Budget) -> Audit:
    """Return the audit of the row whose replications `summary` holds, with the work that it
    took."""
    begun = time.perf_counter()
    found = _by_solving(context.problem, tuning, budget)
    # A model can fail where only the exploration goes. The audit then has what it had so far.
    with one_blas_thread():
        exploration = cache(lambda: _exploration_for(context, tuning, summary))
        for part in (_with_neglected_branches, _with_routes, _with_missed_route, _with_tails):
            with suppress(RarecliError):
                task = partial(part, found, exploration, tuning, summary)
                found = context.meter.within(task) or found
    return replace(found, steps=context.meter.steps, seconds=time.perf_counter() - begun)


def _by_solving(problem: Problem, tuning: Tuning, budget: Budget) -> Audit:
    """Return what a quick exact solve gives, or else an empty audit for the exploration to fill."""
    log_exact, mean, log10_mean = tuning.log_exact, None, None
    wants_mean = problem.quantity != "probability" and problem.model.traits.enumerable
    if (wants_mean or (log_exact is None and not _always_hits(problem))) and (
        solution := _quick_solution(problem, budget)
    ):
        if wants_mean:
            mean = math.inf if solution.log_size == math.inf else finite(solution.estimate)
            log10_mean = finite(solution.log_size / math.log(10))
        log_exact = solution.log_probability if log_exact is None else log_exact
    if log_exact is None:
        return Audit("search")
    log10 = finite(log_exact / math.log(10))
    return Audit("exact", math.exp(log_exact), log10, 0.0, mean=mean, log10_mean=log10_mean)


def _always_hits(problem: Problem) -> bool:
    """Return whether every path counts, as for a plain mean, so that there is no route to miss."""
    return problem.is_certain or (problem.mean_time and not problem.holding)


def _with_routes(
    found: Audit, exploration: _LazyExploration, tuning: Tuning, summary: Summary
) -> Audit:
    """Return the audit with the exploration's own estimate, unless it is exact or needs none."""
    if found.by == "exact" or _always_hits(tuning.plan.problem):
        return found
    cycles, duration = tuning.plan.cycles, summary.mean_duration
    step_time = duration / (cycles.chains * cycles.steps) if cycles and duration else 1.0
    routes = _explore_for_gap(exploration(), summary, tuning.informed or tuning.checked, step_time)
    return replace(routes, duration=duration, neglected=found.neglected)


def _with_missed_route(
    found: Audit, exploration: _LazyExploration, tuning: Tuning, summary: Summary
) -> Audit:
    """Return the audit with a missed path in words, if it lies too far above the estimate."""
    if found.excess(summary) <= 1 or found.estimate == 1:
        return found
    assert found.log10_typical is not None
    kept = math.exp(summary.log_estimate - found.log10_typical * math.log(10))
    return replace(
        found, route=describe_missed_route(exploration(), tuning.plan, summary, 1 - kept)
    )


def _with_neglected_branches(
    found: Audit, exploration: _LazyExploration, tuning: Tuning, summary: Summary
) -> Audit:
    """Return the audit with what lies on the branches that an informed importance neglected."""
    if found.by == "exact" or not tuning.informed or math.isinf(summary.relative_error):
        return found
    if not branches(tuning.plan.problem.target):
        return found
    return replace(found, neglected=search_neglected(exploration(), summary))


def _with_tails(
    found: Audit, exploration: _LazyExploration, tuning: Tuning, summary: Summary
) -> Audit:
    """Return the audit with the tails of each mean that no exact solve has confirmed."""
    plan, problem = tuning.plan, tuning.plan.problem
    if math.isinf(summary.relative_error) or problem.starts_in_target:
        return found
    tails: list[Tail | None] = []
    if problem.value is not None:
        if _confirms_mean(found, summary, problem):
            return found
        if problem.value.constant is None:
            tails.append(value_tail(exploration(), plan, summary))
    elif found.by == "exact" and found.excess(summary) > -1:
        return found
    if problem.steady and not stationary_sampler(problem):
        tails.append(time_tail(exploration(), plan, summary))
    return replace(found, tails=[tail for tail in tails if tail])


def _confirms_mean(found: Audit, summary: Summary, problem: Problem) -> bool:
    answer = answer_of(summary, problem)
    if found.mean is None:
        return found.log10_mean is not None
    tolerance = _AGREEING_ERRORS * answer.precision * abs(found.mean)
    return abs(found.mean - answer.estimate) <= tolerance


def _quick_solution(problem: Problem, budget: Budget) -> "Solution | None":
    states = QUICK_STATES if budget.states is None else budget.states
    if states and (problem.steady or problem.model.traits.enumerable):
        from rarecli.solvers.solve import solve  # It imports scipy.

        with suppress(RarecliError, MemoryError):
            return solve(problem, states)
    return None


def _exploration_for(context: PilotContext, tuning: Tuning, summary: Summary) -> Exploration:
    """Return the pilot's exploration if it kept one, and else a new one. The row's replications are
    independent of either."""
    cycles = tuning.plan.cycles
    if tuning.search:
        context = on_cycles_of(tuning.plan.problem, context, cycles.warm_up) if cycles else context
        return Exploration.resumed(context, tuning.search)
    if cycles:
        context = on_own_cycles(context, cycles.warm_up)
    log_hit = float(summary.reach[0, -1]) - math.log(summary.count) if summary.nonzero else None
    return Exploration(context, log_hit)


def _explore_for_gap(
    exploration: Exploration, summary: Summary, informed: bool, step_time: float
) -> Audit:
    """Make runs until a gap is shown or ruled out, or the work is spent, and return their audit.

    Unless the row's importance is `informed`, a missing half is ruled out with more certainty.
    `step_time` is the mean time that a step of a steady state stands for.
    """
    audits = _audits_after_each_run(exploration, summary, informed, step_time)
    *_, found = exploration.context.meter.each_within(audits)
    return replace(found, branches=exploration.branch_shares()) if found.estimate else found


def _audits_after_each_run(
    exploration: Exploration, summary: Summary, informed: bool, step_time: float
) -> Iterator[Audit]:
    """Yield the audit of the runs so far, and again after each further run that it needs."""
    meter = exploration.context.meter
    allowed = min(max(_LEAST_WORK, _SHARE_OF_RUN * summary.cost), _MOST_WORK)
    while True:
        guided = [run for run in exploration.runs if run.guided]
        counted = guided[len(guided) // 4 :] if len(guided) > 1 else exploration.runs
        found = _audit_of_runs(exploration, counted, summary, step_time)
        yield found
        if len(guided) >= FEWEST_RUNS and found.runs >= FEWEST_RUNS:
            if _is_decided(found, summary, exploration.origin_error):
                return
            if meter.cost > allowed and not _hints_at_gap(found, summary, informed):
                return
        never_hits = len(exploration.runs) > 2 and not exploration.runs_with_hits
        if meter.cost > _MOST_WORK or never_hits:
            return
        if len(guided) in _RUNS_BEFORE_FITS:
            exploration.learn()
        paths = ENSEMBLE_PATHS * 2 ** max(len(guided) // 4 - 1, 0)
        work = max(allowed, meter.cost) / 4
        exploration.run(
            exploration.affordable_paths(min(paths, 8 * ENSEMBLE_PATHS), work), _MOST_WORK / 4
        )


def _is_decided(found: Audit, summary: Summary, origin_error: float) -> bool:
    """Return whether the runs show a gap or rule one out, or more of them could do neither."""
    tolerated = max(_NEGLIGIBLE_GAP, 4 * min(summary.relative_error, 0.1))
    no_gap = _largest_gap(found, summary, 2) < tolerated and not found.is_weak(summary)
    if found.excess(summary) > 1 or no_gap:
        return True
    # Once the audit is far more precise than the estimate, more runs would decide nothing.
    # Nor would they once its error is mostly that of the origins, which they share.
    error = found.relative_error or 1
    return 2 * error < summary.relative_error or error < 1.2 * origin_error


def _hints_at_gap(found: Audit, summary: Summary, informed: bool) -> bool:
    """Return whether the runs leave enough doubt to be worth more than the usual work."""
    return (
        found.excess(summary) > _HINTING_EXCESS
        or _largest_gap(found, summary, 0) > _HINTING_GAP
        or found.is_weak(summary)
        or (not informed and _largest_gap(found, summary, 3) > math.log(2))
    )


def _audit_of_runs(
    exploration: Exploration, runs: list[EnsembleRun], summary: Summary, step_time: float
) -> Audit:
    """Return the runs' mean estimate, and the mean of their logs with its standard error."""
    logs = np.array([run.log_answer for run in runs]) - math.log(step_time)
    if log_sum(logs) == -math.inf:
        return Audit("search", runs=len(logs))
    estimate = math.exp(min(log_sum(logs) - math.log(len(logs)), 0))
    logs = np.maximum(logs, min(logs.max(), summary.log_estimate) + _LOWEST_LOG_RATIO)
    logs = np.where(logs > -math.inf, logs, logs.max() + _LOWEST_LOG_RATIO)
    spread = max(float(logs.std(ddof=1)) if len(logs) > 1 else 1.0, _LEAST_SPREAD)
    spread *= max(FEWEST_RUNS / len(logs), 1) ** 1.5  # So few may agree by chance.
    error = math.hypot(spread / math.sqrt(len(logs)), exploration.origin_error)
    return Audit("search", estimate, float(logs.mean()) / math.log(10), error, len(logs))


def _largest_gap(found: Audit, summary: Summary, errors: float) -> float:
    """Return the nats by which the audit's estimate, plus `errors` standard errors, is above the
    row's. It uses the plain mean, in which a route that only some runs find shows first."""
    if not found.estimate or found.relative_error is None:
        return math.nan  # It rules nothing out, and hints at nothing.
    return math.log(found.estimate) + errors * found.relative_error - summary.log_estimate
