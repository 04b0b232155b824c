"""The table of a report, as text that is not yet in any markup."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rarecli.errors import listing
from rarecli.report import wording
from rarecli.report.magnitudes import log10_interval, log10_reference
from rarecli.report.wording import number, percent
from rarecli.runner.piloting import PilotRow
from rarecli.runner.results import Row

BLANK = "–"
"""The text of a cell that has no value."""


@dataclass(frozen=True)
class Column:
    """One column of a table: its heading, and the text of its cell in each row."""

    heading: str
    cells: list[str]
    numeric: bool = True
    """Whether the cells are numbers that rarecli formatted. Those are aligned to the right, and
    LaTeX typesets them."""
    note: str = ""
    """A footnote that says what the column holds."""

    @cached_property
    def width(self) -> int:
        """The length of the longest cell or of the heading, in characters."""
        return max(map(len, [self.heading, *self.cells]))


def _label_columns(labels: list[dict[str, Any]]) -> list[Column]:
    """Return a column for each parameter or swept key that differs between the rows."""
    return [
        Column(
            name,
            wording.settings([label.get(name) for label in labels]),
            all(isinstance(label.get(name), int | float) for label in labels),
        )
        for name in wording.varying_keys(labels)
    ]


def result_columns(rows: list[Row], efficiency: bool = True) -> list[Column]:
    """Return the table of results: the rows' labels, and then every figure that some row has.

    `efficiency` adds the columns wnv, rtv and gain.
    """

    def column(heading: str, cell: Callable[[Row], str], note: str = "") -> Column:
        return Column(heading, [cell(row) for row in rows], note=note)

    figures = [
        column(
            "error",
            lambda row: percent(row.relative_error if row.replications else None),
            "The error is the standard error divided by the estimate.",
        ),
        column("95% interval", interval),
        column("reference", reference),
        column(
            "z",
            lambda row: wording.score(row.z),
            "z is the estimate less the reference, in standard errors.",
        ),
    ]
    if efficiency:
        figures += [
            column("wnv", lambda row: number(row.wnv), "wnv is error² × steps."),
            column("rtv", lambda row: number(row.rtv), "rtv is error² × processor seconds."),
            column(
                "gain",
                lambda row: number(row.gain),
                "The gain is how many times more steps plain Monte Carlo would need for the "
                "same error.",
            ),
        ]
    sought = listing(dict.fromkeys(row.found.parameter for row in rows if row.found))
    return [
        *_label_columns([row.parameters for row in rows]),
        *_non_blank(
            [
                column(
                    "found",
                    wording.found_value,
                    f"found is the value of {sought}, with any 95% interval in brackets.",
                )
            ]
        ),
        column(wording.estimate_heading(rows), wording.estimate, _units_note(rows)),
        *_non_blank(
            [column("property", wording.property_cell, "What the estimate says of the property.")]
        ),
        *_non_blank(figures),
        Column("trusted", ["yes" if row.trusted else "NO" for row in rows], numeric=False),
    ]


def _units_note(rows: list[Row]) -> str:
    meanings = dict.fromkeys(f"The {row.quantity} is in {row.unit}." for row in rows if row.unit)
    return " ".join(list(meanings)[:3])


def pilot_columns(rows: list[PilotRow]) -> list[Column]:
    """Return the table of a pilot: each row's labels, chosen plan and times."""

    def seconds(value: float | None) -> str:
        return "unknown" if value is None else f"{number(value, 2)} s"

    chosen = [
        Column("importance", [row.importance or BLANK for row in rows], numeric=False),
        Column("method", [wording.method_options(row.method) for row in rows], numeric=False),
        Column("levels", [str(len(row.levels) or BLANK) for row in rows]),
        Column("exact", [number(row.exact, 7) for row in rows]),
        Column("pilot", [seconds(row.pilot_seconds) for row in rows]),
        Column(
            "run",
            [seconds(row.run_seconds) for row in rows],
            note="The run's time is a forecast, for one core.",
        ),
    ]
    return [*_label_columns([row.parameters for row in rows]), *_non_blank(chosen)]


def _non_blank(columns: list[Column]) -> list[Column]:
    return [column for column in columns if set(column.cells) - {BLANK}]


def interval(row: Row) -> str:
    """Return the text of a row's 95 % interval, with more digits the narrower it is."""
    if row.ci_low is not None and row.ci_low < 0 and row.replications:
        return f"{number(row.ci_low, 4)} to {number(row.ci_high, 4)}"
    if (ends := log10_interval(row)) is None:
        return BLANK
    low, high = ends
    width = high - low
    if width > 0.01:
        digits = 3
    elif width > 0.001:
        digits = 4
    else:
        digits = 7
    open_ends = {-math.inf: "0", math.inf: "inf"}
    return " to ".join(open_ends.get(end) or wording.probability(end, digits) for end in ends)


def reference(row: Row) -> str:
    """Return the text of a row's reference value, or `BLANK` if it is unknown."""
    if row.reference is not None and row.quantity != "probability":
        return number(row.reference, 7 if row.method == "exact" else 4)
    if (known := log10_reference(row)) is not None:
        return wording.probability(known, 7 if row.method == "exact" else 4)
    underflowed = (row.log10_estimate or 0) < -300
    return BLANK if row.reference is None or underflowed else "0"
