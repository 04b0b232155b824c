"""Solve every row of an experiment numerically."""

from rarecli.config.experiment import Case, Experiment, naming_row
from rarecli.runner.progress import Progress
from rarecli.runner.provenance import provenance
from rarecli.runner.results import Results, Row
from rarecli.runner.root_finder import find
from rarecli.runner.row_run import RowOutcome
from rarecli.runner.solved_row import solve_row
from rarecli.stats.crossing import NextRun
from rarecli.stats.summary import SMALLEST_ERROR


def solve_experiment(experiment: Experiment, progress: Progress) -> Results:
    """Return the results of solving each row numerically, with no simulation."""
    rows = []
    for index, case in enumerate(experiment.cases):
        progress.row(index, len(experiment.cases))
        progress.pilot("solving")
        with naming_row(index, case.swept):
            rows.append(_found_row(case) if case.config.find else solve_row(case))
    return Results(experiment.name, provenance(None), rows, experiment.description)


def _found_row(case: Case) -> Row:
    """Return the row of a `find` whose every run is a numerical solve."""

    def run(step: NextRun, number: int) -> tuple[NextRun, RowOutcome]:
        return step, RowOutcome(solve_row(case.at(step.value, {"reference": None})), {})

    return find(case, SMALLEST_ERROR, run).row
