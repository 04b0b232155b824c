"""Build the result row of a numerical solve."""

import math
import time

from rarecli.config.experiment import Case
from rarecli.questions.building import build_problem
from rarecli.questions.description import describe, unit_of
from rarecli.runner.comparisons import with_reference
from rarecli.runner.half_step import solved_step_effect
from rarecli.runner.results import Row
from rarecli.runner.rows import with_property
from rarecli.solvers.refusal import Unsolvable
from rarecli.solvers.solve import solve
from rarecli.stats.evidence import Mean, finite
from rarecli.stats.summary import SMALLEST_ERROR
from rarecli.trust.model import units_ignored
from rarecli.trust.solutions import truncated
from rarecli.trust.step import coarse_step


def solve_row(case: Case) -> Row:
    """Solve a row numerically and return it. Raise InputError if it has no finite solution."""
    problem, begun = build_problem(case), time.perf_counter()
    try:
        solution = solve(problem)
    except Unsolvable as error:
        raise Unsolvable(f"{case.source.place('model')}: {error}") from None
    if solution.log_size == math.inf:
        message = "the mean time is infinite, as a path can miss the target for ever."
        raise case.source.error(("event", "target"), message)
    estimate = finite(solution.estimate)
    effect = solved_step_effect(case, solution.log_size)
    coarse = coarse_step(effect)
    row = Row(
        parameters=case.labels,
        estimate=estimate,
        log10_estimate=finite(solution.log_size / math.log(10)),
        relative_error=SMALLEST_ERROR,
        ci_low=estimate,
        ci_high=estimate,
        pilot_seconds=time.perf_counter() - begun,
        method="exact",
        trusted=not coarse,
        step_effect=effect,
        warnings=coarse + units_ignored(problem) + truncated(solution),
        exact=estimate,
        quantity=problem.quantity,
        unit=unit_of(problem),
        probability=math.exp(solution.log_probability)
        if problem.quantity == "mean value"
        else None,
        question=describe(case, problem),
        observed={name: Mean(mean, 0.0) for name, mean in solution.observed.items()},
    )
    tolerance = 0.0 if solution.certain else SMALLEST_ERROR
    low, high = sorted(solution.estimate * factor for factor in (1 - tolerance, 1 + tolerance))
    upper_limit = 1.0 if problem.quantity == "probability" else math.inf
    row = with_property(row, problem, (low, min(high, upper_limit)))
    return with_reference(row, case, problem, solution.log_probability)
