"""Results as CSV and JSON text."""

import csv
import io
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from typing import Any

from rarecli.config.plain import strict
from rarecli.runner.results import Results, Row
from rarecli.stats.evidence import LevelEvidence

_NESTED = (
    "parameters",
    "observed",
    "branches",
    "diagnostics",
    "cycles",
    "levels",
    "history",
    "question",
)
_CYCLE_COLUMNS = ("rate", "rate_error", "time_in_target", "time_in_target_error", "independence")


def json_text(document: Any) -> str:
    return json.dumps(strict(document), indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def csv_text(records: Iterable[Mapping[str, Any]], columns: Iterable[str] = ()) -> str:
    records = list(records)
    names = list(dict.fromkeys([*(key for record in records for key in record), *columns]))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, names))
    writer.writerows([_cell(record.get(name)) for name in names] for record in records)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, bool | dict | list | tuple):
        value = json.dumps(strict(value), ensure_ascii=False)
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and (
        value.lstrip().startswith(tuple("=+-@")) or value[:1] in ("\t", "\r")
    ):
        return f"'{value}"
    return value


def label_columns(rows: list[Row], taken: Iterable[str]) -> list[dict[str, Any]]:
    """Each row's parameters, under names that no other column has."""
    reserved, names = set(taken), dict.fromkeys(name for row in rows for name in row.parameters)
    return [
        {
            f"parameters.{name}" if name in reserved else name: row.parameters.get(name)
            for name in names
        }
        for row in rows
    ]


def results_csv(results: Results) -> str:
    names = [item.name for item in fields(Row) if item.name not in _NESTED]
    records = label_columns(results.rows, names)
    for record, row in zip(records, results.rows, strict=True):
        record |= {name: getattr(row, name) for name in names}
        record["warnings"] = " ".join(notice.code for notice in row.warnings)
        for name, mean in row.observed.items():
            record |= {f"observed.{name}": mean.mean, f"observed.{name}.error": mean.standard_error}
        record |= {f"branches.{name}": share.mean for name, share in row.branches.items()}
        if row.cycles:
            record |= {f"cycles.{name}": getattr(row.cycles, name) for name in _CYCLE_COLUMNS}
    return csv_text(records, names)


def levels_csv(results: Results) -> str:
    names = ["row", "stage", *(item.name for item in fields(LevelEvidence))]
    labels = label_columns(results.rows, names)
    records = [
        {"row": index + 1, **labels[index], "stage": stage + 1, **asdict(level)}
        | ({"level": "target"} if level.level is None else {})
        for index, row in enumerate(results.rows)
        for stage, level in enumerate(row.levels)
    ]
    return csv_text(records, names)
