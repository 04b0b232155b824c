"""A regenerated table: our rows beside the published figures, as Markdown, CSV and JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from rarecli.report import wording
from rarecli.report.columns import BLANK, Column
from rarecli.report.markup import markdown_table
from rarecli.runner.results import Results, Row
from rarecli.storage.tables import csv_text, json_text

_FIELDS = ("estimate", "relative_error", "ci_low", "ci_high", "reference", "z", "wnv", "rtv")
_SHARES = ("error", "half-width")
_WORK = ("replications", "steps", "cpu_seconds", "pilot_seconds", "seed", "trusted")


@dataclass(frozen=True)
class Line:
    labels: dict[str, Any]
    row: Row
    published: Mapping[str, float] = field(default_factory=dict)
    derived: Mapping[str, float | None] = field(default_factory=dict)
    """Further figures of ours."""

    @property
    def name(self) -> str:
        return ", ".join(f"{key} = {wording.setting(value)}" for key, value in self.labels.items())


@dataclass(frozen=True)
class Table:
    name: str
    """The stem of its files."""
    title: str
    note: str
    """Markdown, for under the table."""
    lines: Sequence[Line]

    def files(self, provenance: dict[str, Any]) -> dict[str, str]:
        return {
            f"{self.name}.md": f"# {self.title}\n\n{self.markdown()}",
            f"{self.name}.csv": self._csv(),
            f"{self.name}.json": self._json(provenance),
        }

    def markdown(self) -> str:
        rows = [line.row for line in self.lines]
        labels = [
            Column(name, list(map(wording.setting, values)), not isinstance(values[0], str))
            for name, values in _by_column([line.labels for line in self.lines]).items()
        ]
        columns = [
            *labels,
            Column("estimate", [wording.estimate(row) for row in rows]),
            Column("error", [wording.percent(row.relative_error) for row in rows]),
            Column("wnv", [wording.number(row.wnv) for row in rows]),
            Column("rtv", [wording.number(row.rtv, 2) for row in rows]),
            Column("exact", [wording.number(row.reference, 4) for row in rows]),
            Column("z", [wording.score(row.z) for row in rows]),
            Column("trusted", ["yes" if row.trusted else "NO" for row in rows], numeric=False),
            *_figures([line.derived for line in self.lines], ""),
            *_figures([line.published for line in self.lines], "published "),
        ]
        shown = [column for column in columns if set(column.cells) != {BLANK}]
        return f"{markdown_table(shown)}\n{self.note}\n"

    def _csv(self) -> str:
        return csv_text(
            line.labels
            | {name: getattr(line.row, name) for name in (*_FIELDS, *_WORK)}
            | {"warnings": " ".join(notice.code for notice in line.row.warnings)}
            | dict(line.derived)
            | {f"published {name}": value for name, value in line.published.items()}
            for line in self.lines
        )

    def _json(self, provenance: dict[str, Any]) -> str:
        """rarecli's results format, so `rarecli report` reads it, with two more keys in a row.
        The note is no `description`: it explains this table's columns, and a report has others."""
        rows = [replace(line.row, parameters=line.labels) for line in self.lines]
        document = Results(self.title, provenance, rows).document()
        for written, line in zip(document["rows"], self.lines, strict=True):
            written |= {"derived": line.derived, "published": line.published}
        return json_text(document | {"note": self.note})


def _by_column(records: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for record in records for name in record)
    return {name: [record.get(name) for record in records] for name in names}


def _figures(records: Sequence[Mapping[str, float | None]], prefix: str) -> list[Column]:
    def cell(name: str, value: float | None) -> str:
        if prefix:  # A published figure keeps the digits that it was printed with.
            share = name.endswith(_SHARES)
            return f"{100 * value:g}%" if value and share else wording.number(value, 5)
        return wording.percent(value) if name.endswith(_SHARES) else wording.number(value)

    return [
        Column(prefix + name, [cell(name, value) for value in values])
        for name, values in _by_column(records).items()
    ]
