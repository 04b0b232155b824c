"""Show the results of `run` and `exact`."""

import sys
from bisect import bisect_left
from pathlib import Path

from rarecli.cli.terminal import console, show_facts, show_levels, show_table
from rarecli.expressions.syntax.printer import show_exactly
from rarecli.report import wording
from rarecli.report.columns import interval, reference
from rarecli.report.wording import number, percent
from rarecli.runner.results import Results, Row
from rarecli.stats.crossing import Found
from rarecli.storage.tables import json_text
from rarecli.trust.verdict import UNTRUSTED


def show_results(results: Results, as_json: bool, folder: Path | None) -> None:
    """Print the results to standard output, and their warnings to standard error.

    `folder` is where the result files were written, if anywhere.
    """
    names = wording.row_names([row.parameters for row in results.rows])
    if as_json:
        sys.stdout.flush()
        sys.stdout.buffer.write(json_text(results.document()).encode())
    elif len(results.rows) == 1:
        _show_one(results.rows[0])
    elif results.rows:
        _show_sweep(results.rows)
        for name, row in zip(names, results.rows, strict=True):
            for fact, value in wording.hit_facts(row).items():
                console().print(f"{name}: {fact} {value}")
    sys.stdout.flush()
    errors = console(error=True)
    for name, row in zip(names, results.rows, strict=True):
        for notice in row.warnings:
            where = f" ({name})" if len(names) > 1 else ""
            kind, style = (
                ("untrusted", "red") if notice.code in UNTRUSTED else ("warning", "yellow")
            )
            errors.print(f"{kind} [{notice.code}]{where}: {notice.message}", style=style)
    if folder:
        if results.partial:
            errors.print("Interrupted. To go on, run the same command with --resume.")
        state = "Partial results" if results.partial else "Results"
        errors.print(f"{state} are in {folder}", style="dim", soft_wrap=True)


def _show_one(row: Row) -> None:
    """Print the full account of a single row."""
    out = console()
    out.print(row.question, end="\n\n")
    if row.found and row.found.value is None:
        _show_runs(row.found)
        out.print()
    elif len(row.levels) > 1:
        _show_levels(row)
        out.print()
    facts = wording.find_facts(row) | {"estimate": wording.estimate(row)}
    if row.replications and row.relative_error:
        facts["estimate"] += f" ± {percent(row.relative_error)}"
        if row.ci_high is None:
            facts["95% interval"] = interval(row)
        elif row.ci_high:
            facts["95% interval"] = f"{number(row.ci_low, 4)} to {number(row.ci_high, 4)}"
    facts |= wording.quantity_facts(row)
    if row.reference is not None or row.z is not None:
        z = "" if row.z is None else f" (z = {wording.score(row.z)})"
        facts["reference"] = (
            reference(row) if row.reference is None else number(row.reference, 7)
        ) + z
    facts["trusted"] = "yes" if row.trusted else "NO"
    facts |= wording.check_facts(row)
    if row.method:
        facts["method"] = wording.method(row)
    facts |= wording.work_facts(row)
    if row.wnv:
        facts["efficiency"] = (
            f"wnv {number(row.wnv)}, rtv {number(row.rtv)}, gain {number(row.gain)}"
        )
    facts |= wording.cycle_facts(row)
    if row.cycles and row.quantity != "mean time":
        facts["independence"] = f"{number(row.cycles.independence, 2)} (near 1 is good)"
    show_facts(facts | wording.hit_facts(row), stressed="found" if row.found else "estimate")


def _show_runs(found: Found) -> None:
    """Print the estimate at each value of the parameter that `find` tried."""
    runs = found.runs
    show_table(
        {
            f"{found.parameter} ": [show_exactly(run.value) for run in runs],
            "estimate": [
                "–" if run.log10_estimate is None else wording.probability(run.log10_estimate)
                for run in runs
            ],
            "error": [percent(run.relative_error) for run in runs],
            "trusted": ["yes" if run.trusted else "NO" for run in runs],
        }
    )


def _show_levels(row: Row) -> None:
    levels = row.levels
    show_levels(
        {
            "level": [
                "target" if level.level is None else number(level.level, 6) for level in levels
            ],
            "conditional": [number(level.conditional) for level in levels],
            "cumulative": [wording.probability(level.log10_cumulative) for level in levels],
            "error": [percent(level.cumulative_error) for level in levels],
            "arrivals": [f"{level.arrivals:,}" for level in levels],
            "steps": [number(level.steps) for level in levels],
        },
        optional=("arrivals", "steps"),
    )


def _show_sweep(rows: list[Row]) -> None:
    """Print a table with a line for each row of a sweep."""
    names = wording.varying_keys([row.parameters for row in rows])
    columns = {
        f"{name} ": wording.settings([row.parameters.get(name) for row in rows]) for name in names
    }
    if any(row.found for row in rows):
        columns["found"] = [wording.found_value(row) for row in rows]
    columns[wording.estimate_heading(rows)] = [wording.estimate(row) for row in rows]
    if any(row.method != "exact" for row in rows):
        columns["error"] = [percent(row.relative_error) for row in rows]
        for field in ("wnv", "rtv"):
            columns[field] = _efficiency(rows, field)
        columns["gain"] = [number(row.gain, 2) for row in rows]
    if any(wording.property_cell(row) != "–" for row in rows):
        columns["property"] = [wording.property_cell(row) for row in rows]
    columns["reference"] = [
        reference(row) if row.reference is None else number(row.reference, 4) for row in rows
    ]
    columns["z"] = [wording.score(row.z) for row in rows]
    columns["trusted"] = ["yes" if row.trusted else "NO" for row in rows]
    show_table(columns, len(names), optional=("gain", "reference", "rtv"))


def _efficiency(rows: list[Row], field: str) -> list[str]:
    """Return the cells of the `wnv` or `rtv` column, with ranks if all rows ask one question.

    Only trusted rows are ranked.
    """
    values = [getattr(row, field) for row in rows]
    ranked = sorted(value for value, row in zip(values, rows, strict=True) if value and row.trusted)
    if len({row.question for row in rows}) > 1:
        ranked = []
    padding = "    " if ranked else ""
    return [
        number(value, 2)
        + (f" #{bisect_left(ranked, value) + 1:<2}" if value in ranked else padding)
        for value in values
    ]
