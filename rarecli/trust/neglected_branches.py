"""Search for the branches of a target that a run hardly reached.

A learned importance can lose some of many like branches, and a search that it guides loses the same
ones. So this search is steered by those branches' own conditions, and by nothing that was learned.
"""

import math
from dataclasses import replace

import numpy as np

from rarecli.compiler.step.defensive_mixture import DefensiveMixture
from rarecli.engine.meter import SECOND
from rarecli.exploration.exploration import ENSEMBLE_PATHS, Exploration
from rarecli.exploration.margin import written_margin
from rarecli.exploration.outcomes import sample_outcomes
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.methods.ensemble import EnsembleOptions
from rarecli.models.analysis.branches import branches
from rarecli.models.analysis.collective_variables import leading_collective_variables
from rarecli.stats.audit import FEWEST_RUNS, NeglectedBranches
from rarecli.stats.evidence import branch_shares
from rarecli.stats.summary import Summary

_NEGLECTED_SHARE = 0.25
"""A branch is neglected if it has less than this times an equal share of the estimate."""
_NEGLIGIBLE_ERRORS = 0.1
"""The search ends once two runs show that the branches hold under this many standard errors."""
_WANTED_ERROR, _MOST_RUNS, _MOST_WORK = 0.15, 16, 2 * SECOND
"""Otherwise it ends at this relative error, or after so many runs or nominal nanoseconds."""
_WORK_PER_RUN = SECOND / 2
"""The nominal nanoseconds of one run of the ensemble."""


def search_neglected(exploration: Exploration, summary: Summary) -> NeglectedBranches | None:
    """Return what the neglected branches hold together, or None if there are none."""
    context, problem = exploration.context, exploration.context.problem
    routes, shares = branches(problem.target), branch_shares(summary, len(problem.observe))
    positions = [i for i, share in enumerate(shares) if share < _NEGLECTED_SHARE / len(routes)]
    if not positions:
        return None
    neglected = [routes[position] for position in positions]
    narrowed = replace(problem, target=ex.any_of(neglected))
    log_hit = exploration.log_expected if problem.steady else summary.log_estimate
    log_floor = log_hit + math.log(_NEGLIGIBLE_ERRORS * summary.relative_error)
    simulator = context.exploration_simulator(DefensiveMixture.for_answer(log_floor))
    quantities = leading_collective_variables(narrowed, context.rng)
    options = EnsembleOptions(
        written_margin(narrowed), quantities, ENSEMBLE_PATHS, log_floor, fixed_floor=True
    )
    totals: list[float] = []
    by_branch = np.zeros(len(neglected))
    work_limit, error = context.meter.cost + _MOST_WORK, 1.0
    while len(totals) < FEWEST_RUNS or (
        error > _WANTED_ERROR and len(totals) < _MOST_RUNS and context.meter.cost < work_limit
    ):
        outcomes = sample_outcomes(
            simulator, context.start(simulator)(ENSEMBLE_PATHS), options, _WORK_PER_RUN
        )
        hits = outcomes.ends[outcomes.finished]
        met = np.array([evaluate(route, hits.states, hits.times) for route in neglected])
        weights = np.exp(np.minimum(hits.log_weights - log_hit, 100))
        totals.append(float(met.max(0) @ weights))
        by_branch += met @ weights
        if len(totals) > 1 and max(totals) < _NEGLIGIBLE_ERRORS * summary.relative_error:
            break
        if len(totals) > 1:
            error = float(np.std(totals, ddof=1) / np.mean(totals)) / math.sqrt(len(totals))
    squares = float(by_branch @ by_branch)
    effective_count = float(by_branch.sum()) ** 2 / squares if squares else 0.0
    return NeglectedBranches(positions, float(np.mean(totals)), error, effective_count)
