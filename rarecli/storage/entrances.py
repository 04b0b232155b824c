"""The weighted entrance states of every level, as CSV."""

from rarecli.config.experiment import read_experiment
from rarecli.logs import normalise
from rarecli.runner.entrance_states import entrance_states
from rarecli.runner.piloting import plan_of
from rarecli.runner.results import Results
from rarecli.storage.tables import csv_text

_COLUMNS = ("row", "stage", "level", "weight", "t")
"""The columns that come before those of the model's variables."""


def entrances_csv(results: Results) -> str:
    """Simulate the entrance states of each row's levels, and return them as CSV text.

    Within a row and a stage, the weights add up to 1.
    """
    records = []
    cases = read_experiment(results.resolved).cases
    for index, (case, row) in enumerate(zip(cases, results.rows, strict=False)):
        if row.method == "exact" or (plan := plan_of(case, index)) is None:
            continue
        names = [f"state.{name}" if name in _COLUMNS else name for name in plan.problem.variables]
        levels = [*plan.levels.tolist(), "target"]
        for stage, found in enumerate(entrance_states(plan, row.seed or 0, index)):
            weights = normalise(found.log_weights)[0].tolist()
            for weight, time, state in zip(
                weights, found.times.tolist(), found.states.tolist(), strict=True
            ):
                values = (index + 1, stage + 1, levels[stage], weight, time, *state)
                records.append(dict(zip([*_COLUMNS, *names], values, strict=True)))
    return csv_text(records, _COLUMNS)
