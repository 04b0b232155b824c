"""Read back what a run wrote: its results, and the plans behind them."""

import json
import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from rarecli.config.experiment import Case, read_experiment
from rarecli.errors import InputError, RarecliError
from rarecli.methods.plan import Plan
from rarecli.models.problem import Problem
from rarecli.questions.building import build_problem
from rarecli.questions.description import is_described_by
from rarecli.runner.piloting import plan_of
from rarecli.runner.results import FORMAT, Results, Row
from rarecli.storage.folder import RESOLVED, RESULTS


def results_file(path: Path) -> Path:
    """Return the path of `results.json` if `path` is a folder, and otherwise `path` itself."""
    return path / RESULTS if path.is_dir() else path


def read_results(path: Path) -> Results:
    """Return the results stored in a run's folder, or in a results file.

    Raises InputError if they are missing, damaged, or in a newer format.
    """
    file = results_file(path)
    remedy = "Name a folder that `rarecli run` wrote, or its results.json."
    try:
        document = json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(f"{file}: cannot read: {error.strerror}. {remedy}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{file}: this is not JSON, or it is damaged. {remedy}") from None
    version = document.get("format") if isinstance(document, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{file}: this is in format {version}, and this rarecli reads format {FORMAT}. "
            "Upgrade rarecli."
        )
    if version != FORMAT:
        raise InputError(f"{file}: these are not rarecli's results. {remedy}")
    try:
        results = TypeAdapter(Results).validate_python(document)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        raise InputError(
            f"{file}: this is damaged at {key}: {first['msg'].lower()}. Run its config again."
        ) from None
    for index, row in enumerate(results.rows):
        if not _is_possible(row):
            raise InputError(
                f"{file}: this is damaged at rows.{index}: no run gives such numbers. "
                "Run its config again."
            )
    return replace(results, resolved={}, file=file.absolute())


def _is_possible(row: Row) -> bool:
    """Return whether the figures that plots compute with are finite, and have a possible sign."""
    logs = [row.log10_estimate, *(level.log10_cumulative for level in row.levels)]
    logs += [point.log10_estimate for point in row.history]
    answers = [row.estimate, row.ci_low, row.ci_high, row.reference]
    is_probability = row.quantity == "probability"
    non_negative = [row.relative_error, row.wnv]
    if is_probability:
        non_negative += answers
    non_negative += [row.replications, *(point.replications for point in row.history)]
    non_negative += [point.relative_error for point in row.history]
    non_negative += [
        size for level in row.levels for size in (level.conditional, level.conditional_error)
    ]
    signed = [row.z, *answers, *(level.level for level in row.levels)]
    return (
        all(-1e15 < (log or 0) < (100 if is_probability else 1e15) for log in logs)
        and all(0 <= (size or 0) < 1e100 for size in non_negative)
        and all(math.isfinite(value or 0) for value in signed)
    )


def read_problems(results: Results, rows: Iterable[int]) -> dict[int, Problem]:
    """Return the problems of these rows by index, as far as the resolved config still gives them.

    A problem is matched to its row by the question in words, so `is_described_by` must accept each
    wording that was ever stored.
    """
    problems = {}
    for index, case in _read_cases(results, rows).items():
        with suppress(RarecliError):
            if is_described_by(results.rows[index].question, case, problem := build_problem(case)):
                problems[index] = problem
    return problems


def read_plans(results: Results, rows: Iterable[int]) -> dict[int, Plan]:
    """Return the plans of these rows by index, rebuilt from the resolved config with no pilot.

    A row is left out unless the config still gives its question, importance, method and levels.
    """
    plans = {}
    for index, case in _read_cases(results, rows).items():
        row, config = results.rows[index], case.config
        # A config that leaves these open did not come from a run, and would set off a pilot.
        tuned = config.importance.kind == row.importance and config.levels.kind == "list"
        if not row.levels or not tuned or config.method.kind != row.method:
            continue
        try:
            plan = plan_of(case, index)
        except RarecliError:
            continue
        if (
            plan
            and is_described_by(row.question, case, plan.problem)
            and plan.levels.tolist() == [level.level for level in row.levels[:-1]]
        ):
            plans[index] = plan
    return plans


def _read_cases(results: Results, rows: Iterable[int]) -> dict[int, Case]:
    """Return the cases of these rows by index, or no cases if the resolved config is unreadable.

    A stored `python` model is left out: results get passed around, and reading them must run
    nobody's code.
    """
    try:
        resolved = results.file.with_name(RESOLVED) if results.file else results.resolved
        cases = read_experiment(resolved).cases
    except RarecliError:
        return {}
    return {
        index: cases[index]
        for index in rows
        if index < len(cases) and not (results.file and cases[index].config.model.kind == "python")
    }
