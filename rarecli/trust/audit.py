"""The audit: an independent look for weight that an estimate lacks.

Where the model can be solved in a fraction of a second, that is the audit. Otherwise the search
makes runs of its own. It ends early if they rule out a gap that would matter, and gets more work
if they hint at one. Two narrower searches go with it: for the branches of the target that the run
neglected, and for the rare outcomes that hold much of a mean.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from rarecli.blas import one_blas_thread
from rarecli.config.schema import Budget
from rarecli.engine.meter import SECOND, OverrunError
from rarecli.errors import RarecliError
from rarecli.exploration.context import PilotContext
from rarecli.exploration.exploration import PATHS, EnsembleRun, Exploration
from rarecli.logs import log_sum
from rarecli.models.analysis.branches import branches
from rarecli.models.families import JumpModel
from rarecli.models.problem import Problem
from rarecli.solvers.closed_form.stationary_sampling import stationary_sampler
from rarecli.stats.answer import answer_of
from rarecli.stats.audit import FEWEST_RUNS, Audit
from rarecli.stats.evidence import finite
from rarecli.stats.summary import Summary
from rarecli.stats.tails import Tail
from rarecli.trust.neglected_branches import search_neglected
from rarecli.trust.story import tell_route
from rarecli.trust.tails import time_tail, value_tail
from rarecli.tuning.pilot import Tuning
from rarecli.tuning.steady_state.recurrence import on_cycles_of, on_own_cycles

if TYPE_CHECKING:
    from rarecli.solvers.solve import Solution

QUICK_STATES = 20_000
_LEAST_WORK, _SHARE_OF_RUN, _MOST_WORK = 0.3 * SECOND, 0.08, 5 * SECOND
_HINT = 0.5
"""The `excess` from which a gap is worth all of the work."""
_STEADIEST = 0.1
"""No run of the search is believed to vary by less than this share."""
_LOWEST = -4.0
"""A run counts as no more than so many nats below the estimate, so that a miss has a log."""
_AGREES = 4.0
"""Standard errors."""
_LazySearch = Callable[[], Exploration]


def audit(context: PilotContext, tuning: Tuning, summary: Summary, budget: Budget) -> Audit:
    begun = time.perf_counter()
    found = _by_solving(context.problem, tuning, budget)
    # A model can fail where only the search goes. The audit then has what it had so far.
    with one_blas_thread():
        search = cache(lambda: _search(context, tuning, summary))
        for part in (_with_neglected_branches, _with_routes, _with_missed_route, _with_tails):
            with suppress(OverrunError, RarecliError):
                found = part(found, search, tuning, summary)
    return replace(found, steps=context.meter.steps, seconds=time.perf_counter() - begun)


def _by_solving(problem: Problem, tuning: Tuning, budget: Budget) -> Audit:
    """Return what a quick exact solve gives. Without one, the audit is left to the search."""
    log_exact, mean, log10_mean = tuning.log_exact, None, None
    wants_mean = problem.quantity != "probability" and isinstance(problem.model, JumpModel)
    if (wants_mean or (log_exact is None and not _always_hits(problem))) and (
        solution := _solved(problem, budget)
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
    """Whether every path counts, as for a plain mean, so that there is no route to miss."""
    return problem.is_certain or (problem.mean_time and not problem.holding)


def _with_routes(found: Audit, search: _LazySearch, tuning: Tuning, summary: Summary) -> Audit:
    if found.by == "exact" or _always_hits(tuning.plan.problem):
        return found
    cycles, duration = tuning.plan.cycles, summary.mean_duration
    step_time = duration / (cycles.chains * cycles.steps) if cycles and duration else 1.0
    routes = _examine(search(), summary, tuning.informed or tuning.checked, step_time)
    return replace(routes, duration=duration, neglected=found.neglected)


def _with_missed_route(
    found: Audit, search: _LazySearch, tuning: Tuning, summary: Summary
) -> Audit:
    if found.excess(summary) <= 1 or found.estimate == 1:
        return found
    assert found.log10_typical is not None
    kept = math.exp(summary.log_estimate - found.log10_typical * math.log(10))
    return replace(found, route=tell_route(search(), tuning.plan, summary, 1 - kept))


def _with_neglected_branches(
    found: Audit, search: _LazySearch, tuning: Tuning, summary: Summary
) -> Audit:
    if found.by == "exact" or not tuning.informed or math.isinf(summary.relative_error):
        return found
    if not branches(tuning.plan.problem.target):
        return found
    return replace(found, neglected=search_neglected(search(), summary))


def _with_tails(found: Audit, search: _LazySearch, tuning: Tuning, summary: Summary) -> Audit:
    """Search the tails of each mean that no exact solve has confirmed."""
    plan, problem = tuning.plan, tuning.plan.problem
    if math.isinf(summary.relative_error) or problem.starts_in_target:
        return found
    tails: list[Tail | None] = []
    if problem.value is not None:
        if _confirms_mean(found, summary, problem):
            return found
        if problem.value.constant is None:
            tails.append(value_tail(search(), plan, summary))
    elif found.by == "exact" and found.excess(summary) > -1:
        return found
    if problem.steady and not stationary_sampler(problem):
        tails.append(time_tail(search(), plan, summary))
    return replace(found, tails=[tail for tail in tails if tail])


def _confirms_mean(found: Audit, summary: Summary, problem: Problem) -> bool:
    answer = answer_of(summary, problem)
    if found.mean is None:
        return found.log10_mean is not None
    return abs(found.mean - answer.estimate) <= _AGREES * answer.precision * abs(found.mean)


def _solved(problem: Problem, budget: Budget) -> "Solution | None":
    states = QUICK_STATES if budget.states is None else budget.states
    if states and (problem.steady or isinstance(problem.model, JumpModel)):
        from rarecli.solvers.solve import solve  # It imports scipy.

        with suppress(RarecliError, MemoryError):
            return solve(problem, states)
    return None


def _search(context: PilotContext, tuning: Tuning, summary: Summary) -> Exploration:
    """The pilot's if there is one: the estimate's replications are independent of that too."""
    cycles = tuning.plan.cycles
    if tuning.search:
        context = on_cycles_of(tuning.plan.problem, context, cycles.warm_up) if cycles else context
        return Exploration.resumed(context, tuning.search)
    if cycles:
        context = on_own_cycles(context, cycles.warm_up)
    log_hit = float(summary.reach[0, -1]) - math.log(summary.count) if summary.nonzero else None
    return Exploration(context, log_hit)


def _examine(search: Exploration, summary: Summary, informed: bool, step_time: float) -> Audit:
    """Search until a missing half is ruled out, with more certainty unless the row's importance
    is `informed`. `step_time` is the mean time that a step of a steady state stands for."""
    meter, found = search.context.meter, Audit("search")
    allowed = min(max(_LEAST_WORK, _SHARE_OF_RUN * summary.cost), _MOST_WORK)
    with suppress(OverrunError):
        while True:
            guided = [finding for finding in search.findings if finding.guided]
            counted = guided[len(guided) // 4 :] if len(guided) > 1 else search.findings
            found = _figures(search, counted, summary, step_time)
            if len(guided) >= FEWEST_RUNS and found.runs >= FEWEST_RUNS:
                wanted = max(0.15, 4 * min(summary.relative_error, 0.1))
                no_gap = _largest_gap(found, summary, 2) < wanted and not found.is_weak(summary)
                if found.excess(summary) > 1 or no_gap:
                    break
                hinted = found.excess(summary) > _HINT or _largest_gap(found, summary, 0) > 0.3
                hinted |= found.is_weak(summary)
                hinted |= not informed and _largest_gap(found, summary, 3) > math.log(2)
                # Once it is far more precise than the estimate, more runs would decide nothing.
                # Nor would they once its error is mostly that of the origins, which they share.
                error = found.relative_error or 1
                precise = 2 * error < summary.relative_error or error < 1.2 * search.origin_error
                if precise or (meter.cost > allowed and not hinted):
                    break
            if meter.cost > _MOST_WORK or (len(search.findings) > 2 and not search.hitting):
                break
            # Learning costs as much as a few runs, so it is done ever more rarely.
            if len(guided) in (0, 4, 8, 16, 32):
                search.learn()
            paths = PATHS * 2 ** max(len(guided) // 4 - 1, 0)
            work = max(allowed, meter.cost) / 4
            search.run(search.affordable(min(paths, 8 * PATHS), work), _MOST_WORK / 4)
    return replace(found, branches=search.branch_shares()) if found.estimate else found


def _figures(
    search: Exploration, findings: list[EnsembleRun], summary: Summary, step_time: float
) -> Audit:
    logs = np.array([finding.log_answer for finding in findings]) - math.log(step_time)
    if log_sum(logs) == -math.inf:
        return Audit("search", runs=len(logs))
    estimate = math.exp(min(log_sum(logs) - math.log(len(logs)), 0))
    logs = np.maximum(logs, min(logs.max(), summary.log_estimate) + _LOWEST)
    logs = np.where(logs > -math.inf, logs, logs.max() + _LOWEST)
    spread = max(float(logs.std(ddof=1)) if len(logs) > 1 else 1.0, _STEADIEST)
    spread *= max(FEWEST_RUNS / len(logs), 1) ** 1.5  # So few may agree by chance.
    error = math.hypot(spread / math.sqrt(len(logs)), search.origin_error)
    return Audit("search", estimate, float(logs.mean()) / math.log(10), error, len(logs))


def _largest_gap(found: Audit, summary: Summary, errors: float) -> float:
    """In nats, by the plain mean, in which a route that only some runs find shows first."""
    if not found.estimate or found.relative_error is None:
        return math.nan  # It rules nothing out, and hints at nothing.
    return math.log(found.estimate) + errors * found.relative_error - summary.log_estimate
