"""The implementations of the display and export methods of `Results`, `Row` and `Pilot`.

Each imports what it needs when it is called, so that a `repr` does not wait for matplotlib.
"""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from rarecli.errors import listing
from rarecli.report import wording
from rarecli.report.columns import Column, pilot_columns, result_columns
from rarecli.report.markup import plain_table
from rarecli.runner.piloting import Pilot
from rarecli.runner.results import Results, Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MAX_TABLE_LINES = 12
"""The number of rows that a `repr` keeps of a long table, half from each end."""


def row_text(row: Row) -> str:
    """Return the one-line `repr` of a row: its estimate, its verdict and its warning codes."""
    parts = [wording.estimate_with_error(row), "trusted" if row.trusted else "NOT trusted"]
    if row.found:
        parts.insert(0, f"{row.found.parameter} = {wording.found_value(row)}")
    if row.property:
        parts.append(f"the property is {wording.property_answer(row)}")
    if row.warnings:
        parts.append(f"warnings: {listing(notice.code for notice in row.warnings)}")
    return f"<Row: {', '.join(parts)}>"


def results_text(results: Results) -> str:
    """Return the `repr` of results: a heading, a short table and the warning codes."""
    state = ", partial" if results.partial else ""
    if untrusted := sum(not row.trusted for row in results.rows):
        state += f", {untrusted} NOT trusted"
    head = f"Results of {results.name}: {_row_count(len(results.rows))}{state}"
    text = _with_table(head, result_columns(results.rows, efficiency=False))
    codes = dict.fromkeys(notice.code for row in results.rows for notice in row.warnings)
    return f"{text}\nwarnings: {listing(codes)}; see rows[i].warnings" if codes else text


def pilot_text(pilot: Pilot) -> str:
    """Return the `repr` of a pilot: a heading and a short table of its plans."""
    head = f"Pilot of {pilot.name}: {_row_count(len(pilot.rows))}"
    return _with_table(head, pilot_columns(pilot.rows))


def _row_count(rows: int) -> str:
    return "1 row" if rows == 1 else f"{rows} rows"


def _with_table(head: str, columns: list[Column]) -> str:
    heading, *lines = plain_table(columns)
    if len(lines) > _MAX_TABLE_LINES + 1:
        lines[_MAX_TABLE_LINES // 2 : -_MAX_TABLE_LINES // 2] = ["…"]
    return "\n".join([head, heading, *lines]) if lines else head


def results_html(results: Results) -> str:
    """Return the HTML that a notebook shows for results: the question, the table and the
    warnings."""
    from rarecli.report.templating import fill, overview

    columns = result_columns(results.rows, efficiency=False)
    return fill("results.html", results=results, **overview(results.rows, columns))


def pilot_html(pilot: Pilot) -> str:
    """Return the HTML that a notebook shows for a pilot: the question and the table of plans."""
    from rarecli.report.templating import fill

    return fill("pilot.html", pilot=pilot, columns=pilot_columns(pilot.rows))


def frame(results: Results) -> DataFrame:
    """Return the table of `results.csv` as a pandas DataFrame."""
    try:
        import pandas
    except ModuleNotFoundError as error:
        if error.name != "pandas":
            raise
        message = "`to_frame` needs pandas, which is not installed. Run: pip install pandas"
        raise ModuleNotFoundError(message, name="pandas") from None
    from rarecli.storage.tables import result_records

    records, names = result_records(results)
    table = pandas.DataFrame(records, columns=None if records else names)
    # pandas takes a column of nothing but None for one of objects, which cannot be computed with.
    return table.astype({name: float for name in table if records and table[name].isna().all()})


def figure(results: Results, kind: str | None, row: int | None) -> Figure:
    """Return the plot that `Results.plot` asks for."""
    from rarecli.report.figures import chosen_figure

    return chosen_figure(results, kind, row)


def write_report(results: Results, path: Path) -> Path:
    """Write the report to a file or into a folder, and return the file's path.

    The file's suffix chooses the format. A warning says where any displaced content was kept.
    """
    from rarecli.report.document import FORMAT_OF_SUFFIX, text_of
    from rarecli.storage.folder import REPORT
    from rarecli.storage.outputs import check_output, write_output

    file = path / REPORT if path.is_dir() else path
    check_output(file, results.file, remedy="Name another file.")
    format = FORMAT_OF_SUFFIX.get(file.suffix.lower(), "html")
    if kept := write_output(file, text_of(results, format), format):
        warnings.warn(f"what was in {file} is kept as {kept}", stacklevel=3)
    return file
