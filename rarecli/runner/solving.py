"""Solve every row of an experiment numerically."""

import math
import time

from rarecli.config.experiment import Case, Experiment, naming_row
from rarecli.models.description import describe, unit_of
from rarecli.models.problem import build_problem
from rarecli.runner.comparisons import with_reference
from rarecli.runner.finding import find
from rarecli.runner.progress import Progress
from rarecli.runner.provenance import provenance
from rarecli.runner.results import Results, Row
from rarecli.runner.row_run import Outcome
from rarecli.solvers.refusal import Unsolvable
from rarecli.solvers.solve import solve
from rarecli.stats.crossing import Step
from rarecli.stats.evidence import Mean, finite
from rarecli.stats.summary import SMALLEST_ERROR
from rarecli.trust.solutions import truncated


def solve_experiment(experiment: Experiment, progress: Progress) -> Results:
    rows = []
    for index, case in enumerate(experiment.cases):
        progress.row(index, len(experiment.cases))
        progress.pilot("solving")
        with naming_row(index, case.swept):
            rows.append(_found_row(case) if case.config.find else _solve_row(case))
    return Results(experiment.name, provenance(None), rows, experiment.description)


def _found_row(case: Case) -> Row:
    def run(step: Step, number: int) -> Outcome:
        return Outcome(_solve_row(case.at(step.value, {"reference": None})), {})

    return find(case, SMALLEST_ERROR, run).row


def _solve_row(case: Case) -> Row:
    problem, begun = build_problem(case), time.perf_counter()
    try:
        solution = solve(problem)
    except Unsolvable as error:
        raise Unsolvable(f"{case.source.place('model')}: {error}") from None
    if (estimate := solution.estimate) == math.inf:
        message = "the mean time is infinite, as a path can miss the target for ever."
        raise case.source.error(("event", "target"), message)
    row = Row(
        parameters=case.labels,
        estimate=estimate,
        log10_estimate=finite(solution.log_size / math.log(10)),
        relative_error=SMALLEST_ERROR,
        ci_low=estimate,
        ci_high=estimate,
        pilot_seconds=time.perf_counter() - begun,
        method="exact",
        trusted=True,
        warnings=truncated(solution),
        exact=estimate,
        quantity=problem.quantity,
        unit=unit_of(problem),
        probability=math.exp(solution.log_probability)
        if problem.quantity == "mean value"
        else None,
        question=describe(case, problem),
        observed={name: Mean(mean, 0.0) for name, mean in solution.observed.items()},
    )
    return with_reference(row, case, problem, solution.log_probability)
