"""The audit: an independent look for weight that an estimate lacks.

Where the model can be solved in a fraction of a second, that is the audit. Otherwise the search
makes runs of its own. It ends early if they rule out a gap that would matter, and gets more work
if they hint at one.
"""

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rarecli.blas import one_blas_thread
from rarecli.config.schema import Budget
from rarecli.engine.meter import SECOND, OverrunError
from rarecli.errors import RarecliError
from rarecli.importance.search import PATHS, Finding, Search
from rarecli.importance.workshop import Workshop
from rarecli.logs import log_sum
from rarecli.models.families import JumpModel
from rarecli.models.problem import Problem
from rarecli.stats.audit import FEWEST_RUNS, Audit
from rarecli.stats.evidence import finite
from rarecli.stats.summary import Summary
from rarecli.trust.story import tell_route
from rarecli.tuning.pilot import Tuning
from rarecli.tuning.recurrence import on_own_cycles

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


def audit(shop: Workshop, tuning: Tuning, summary: Summary, budget: Budget) -> Audit:
    begun = time.perf_counter()
    problem, log_exact = shop.problem, tuning.log_exact
    mean = log10_mean = None
    wants_mean = problem.quantity != "probability" and isinstance(problem.model, JumpModel)
    if problem.is_certain or (problem.mean_time and not problem.holding):
        log_exact = 0.0  # Every path counts, so none has a route to miss.
    if (log_exact is None or wants_mean) and (solution := _solved(problem, budget)):
        if wants_mean:
            mean = math.inf if solution.log_size == math.inf else finite(solution.estimate)
            log10_mean = finite(solution.log_size / math.log(10))
        log_exact = solution.log_probability if log_exact is None else log_exact
    found = Audit("search")
    if log_exact is not None:
        found = Audit("exact", math.exp(log_exact), finite(log_exact / math.log(10)), 0.0)
    # A model can fail where only the search goes. The audit then has what it had so far.
    with one_blas_thread(), suppress(OverrunError, RarecliError):
        if log_exact is None or (log_exact < 0 and found.excess(summary) > 1):
            search = _search(shop, tuning, summary)
            if log_exact is None:
                found = _examine(search, summary, tuning.informed or tuning.checked)
            if found.excess(summary) > 1:
                assert found.log10_typical is not None
                kept = math.exp(summary.log_estimate - found.log10_typical * math.log(10))
                found = replace(found, route=tell_route(search, tuning.plan, summary, 1 - kept))
    found = replace(found, mean=mean, log10_mean=log10_mean)
    return replace(found, steps=shop.meter.steps, seconds=time.perf_counter() - begun)


def _solved(problem: Problem, budget: Budget) -> "Solution | None":
    states = QUICK_STATES if budget.states is None else budget.states
    if states and (problem.steady or isinstance(problem.model, JumpModel)):
        from rarecli.solvers.solve import solve  # It imports scipy.

        with suppress(RarecliError, MemoryError):
            return solve(problem, states)
    return None


def _search(shop: Workshop, tuning: Tuning, summary: Summary) -> Search:
    """The pilot's if there is one: the estimate's replications are independent of that too."""
    if tuning.search:
        return tuning.search.continued(shop)
    if cycles := tuning.plan.cycles:
        shop = on_own_cycles(shop, cycles.warm_up)
    log_hit = float(summary.reach[0, -1]) - math.log(summary.count) if summary.nonzero else None
    return Search(shop, log_hit)


def _examine(search: Search, summary: Summary, informed: bool) -> Audit:
    """Unless the row's importance is `informed`, it goes on until a missing half is ruled out."""
    meter, found = search.shop.meter, Audit("search")
    allowed = min(max(_LEAST_WORK, _SHARE_OF_RUN * summary.cost), _MOST_WORK)
    with suppress(OverrunError):
        while True:
            guided = [finding for finding in search.findings if finding.guided]
            counted = guided[len(guided) // 4 :] if len(guided) > 1 else search.findings
            found = _figures(search, counted, summary)
            if len(guided) >= FEWEST_RUNS and found.runs >= FEWEST_RUNS:
                wanted = max(0.15, 4 * min(summary.relative_error, 0.1))
                if found.excess(summary) > 1 or _largest_gap(found, summary, 2) < wanted:
                    break
                hinted = found.excess(summary) > _HINT or _largest_gap(found, summary, 0) > 0.3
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


def _figures(search: Search, findings: list[Finding], summary: Summary) -> Audit:
    logs = np.array([finding.log_answer for finding in findings])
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
