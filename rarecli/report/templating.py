"""Fill the HTML templates, which the report and a notebook share. Every value is escaped."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from rarecli.report import wording
from rarecli.report.columns import Column
from rarecli.runner.results import Row
from rarecli.trust.verdict import UNTRUSTED


@dataclass(frozen=True)
class WarningGroup:
    """The warnings of one code, with the rows that have them."""

    code: str
    untrusted: bool
    """Whether this code makes a row untrusted."""
    messages: dict[tuple[str, str | None], list[str]]
    """The names of the rows, by their message and the importance formula that it refers to."""


@cache
def _environment() -> Environment:
    return Environment(
        loader=PackageLoader("rarecli.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def fill(template: str, **values: Any) -> str:
    """Return the HTML of the named template, rendered with these values."""
    text = _environment().get_template(template).render(values)
    return text.encode(errors="replace").decode()  # JSON can hold half a surrogate pair.


def overview(rows: list[Row], columns: list[Column]) -> dict[str, Any]:
    """Return the template values for the question, the warnings and the table."""
    names = wording.row_names([row.parameters for row in rows])
    return {
        "questions": list(dict.fromkeys(map(wording.question, rows))),
        "first_name": names[0] if names else "",
        "untrusted_rows": [not row.trusted for row in rows],
        "warning_groups": _group_warnings(rows, names),
        "columns": columns,
    }


def _group_warnings(rows: list[Row], names: list[str]) -> list[WarningGroup]:
    """Return the rows' warnings grouped by code, with those that make a row untrusted first."""
    found: dict[str, WarningGroup] = {}
    for name, row in zip(names, rows, strict=True):
        for notice in row.warnings:
            blank = WarningGroup(notice.code, notice.code in UNTRUSTED, {})
            blamed = row.formula if re.search(r"\bimportance\b", notice.message) else None
            messages = found.setdefault(notice.code, blank).messages
            messages.setdefault((notice.message, blamed), []).append(name)
    return sorted(found.values(), key=lambda group: not group.untrusted)
