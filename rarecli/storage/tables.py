"""Results as CSV and JSON text."""

import csv
import io
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from types import NoneType, UnionType
from typing import Any, get_args, get_type_hints

from rarecli.config.plain import as_strict_json
from rarecli.escaping import escape_controls
from rarecli.runner.results import Results, Row
from rarecli.stats.evidence import LevelEvidence

_FOUND_COLUMNS = ("parameter", "value", "ci_low", "ci_high")
"""The fields of `row.found` that become columns of `results.csv`."""
_TOO_LONG = ("question", "formula")
"""The text fields of a row that are too long for a cell of `results.csv`."""
_CYCLE_COLUMNS = ("rate", "rate_error", "time_in_target", "time_in_target_error", "independence")
"""The fields of `row.cycles` that become columns of `results.csv`."""


def json_text(document: Any) -> str:
    """Return a document as strict JSON text, with its control characters escaped."""
    text = json.dumps(as_strict_json(document), indent=1, ensure_ascii=False, allow_nan=False)
    return escape_controls(text) + "\n"  # The encoder itself escapes only those below the space.


def csv_text(records: Iterable[Mapping[str, Any]], columns: Iterable[str] = ()) -> str:
    """Return the records as CSV text, with a column for each key and each of `columns`."""
    records = list(records)
    names = list(dict.fromkeys([*(key for record in records for key in record), *columns]))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, names))
    writer.writerows([_cell(record.get(name)) for name in names] for record in records)
    return text.getvalue()


def _cell(value: Any) -> Any:
    """Return a value as a CSV cell: truth values and containers as JSON, and never as a formula."""
    if isinstance(value, bool | dict | list | tuple):
        value = json.dumps(as_strict_json(value), ensure_ascii=False)
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and (
        value.lstrip().startswith(tuple("=+-@")) or value[:1] in ("\t", "\r")
    ):
        return f"'{value}"
    return value


def label_columns(rows: list[Row], taken: Iterable[str]) -> list[dict[str, Any]]:
    """Return each row's parameters, with `parameters.` put before any name that is in `taken`."""
    reserved, names = set(taken), dict.fromkeys(name for row in rows for name in row.parameters)
    return [
        {
            f"parameters.{name}" if name in reserved else name: row.parameters.get(name)
            for name in names
        }
        for row in rows
    ]


def _fits_a_cell(hint: Any) -> bool:
    kinds = get_args(hint) if isinstance(hint, UnionType) else [hint]
    return all(kind in (bool, int, float, str, NoneType) for kind in kinds)


def result_records(results: Results) -> tuple[list[dict[str, Any]], list[str]]:
    """Return a flat record for each row, and the names of the columns that every record has."""
    names = [
        name
        for name, hint in get_type_hints(Row).items()
        if name == "warnings" or (_fits_a_cell(hint) and name not in _TOO_LONG)
    ]
    records = label_columns(results.rows, names)
    for record, row in zip(records, results.rows, strict=True):
        record |= {name: getattr(row, name) for name in names}
        record["warnings"] = " ".join(notice.code for notice in row.warnings)
        for name, mean in row.observed.items():
            record |= {f"observed.{name}": mean.mean, f"observed.{name}.error": mean.standard_error}
        record |= {f"branches.{name}": share.mean for name, share in row.branches.items()}
        if row.found:
            record |= {f"found.{name}": getattr(row.found, name) for name in _FOUND_COLUMNS}
        if row.property:
            record |= {f"property.{name}": value for name, value in asdict(row.property).items()}
        if row.cycles:
            record |= {f"cycles.{name}": getattr(row.cycles, name) for name in _CYCLE_COLUMNS}
    return records, names


def results_csv(results: Results) -> str:
    """Return the text of `results.csv`, which has a line for each row."""
    return csv_text(*result_records(results))


def levels_csv(results: Results) -> str:
    """Return the text of `levels.csv`, which has a line for each stage of each row."""
    names = ["row", "stage", *(item.name for item in fields(LevelEvidence))]
    labels = label_columns(results.rows, names)
    records = [
        {"row": index + 1, **labels[index], "stage": stage + 1, **asdict(level)}
        | ({"level": "target"} if level.level is None else {})
        for index, row in enumerate(results.rows)
        for stage, level in enumerate(row.levels)
    ]
    return csv_text(records, names)
