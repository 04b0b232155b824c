"""`rarecli check`: say what a valid config asks."""

import json
import textwrap

from rarecli.config.experiment import Case, Experiment
from rarecli.config.plain import as_strict_json
from rarecli.config.schema import FORMAT
from rarecli.models.families import RecursionModel
from rarecli.questions.building import build_problem
from rarecli.questions.description import describe


def _warnings(case: Case) -> list[str]:
    """Return the warnings that need no simulation: about a model's units, or its Euler step."""
    problem = build_problem(case)
    if not isinstance(problem.model, RecursionModel) or not problem.model.is_euler_scheme:
        return [problem.units_warning] if problem.units_warning else []
    from rarecli.models.analysis import euler  # It imports NumPy, which is slow to load.

    message = euler.instability_warning(problem.model, problem.horizon)
    if case.equation and not message:
        message = euler.variance_warning(problem.model, problem.horizon)
    return [message] if message else []


def show_check(experiment: Experiment, as_json: bool) -> None:
    """Print what a valid config asks: the first row in words, or every row as JSON."""
    cases = experiment.cases
    if as_json:
        rows = [
            {
                "parameters": as_strict_json(case.labels),
                "question": describe(case, build_problem(case)),
                "importance": case.config.importance.kind,
                "levels": case.config.levels.kind,
                "method": case.config.method.kind,
                "warnings": _warnings(case),
            }
            for case in cases
        ]
        print(json.dumps({"format": FORMAT, "name": experiment.name, "rows": rows}, indent=1))
        return
    config = cases[0].config
    budget = ", ".join(
        f"{key} {value:g}" for key, value in config.budget.or_default().written().items()
    )
    sweep = f" It has {len(cases):,} rows; this is the first." if len(cases) > 1 else ""
    for paragraph in (
        f"{experiment.source.name} is valid.{sweep}",
        describe(cases[0], build_problem(cases[0])),
        f"Importance: {config.importance.kind}. Levels: {config.levels.kind}. "
        f"Method: {config.method.kind}. Budget: {budget}.",
        *(f"Warning: {message}" for message in _warnings(cases[0])),
    ):
        print(textwrap.fill(paragraph, 80, break_long_words=False, break_on_hyphens=False))
