"""The table of a report, as text that is not yet in any markup."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from rarecli.report import wording
from rarecli.report.magnitudes import log10_interval, log10_reference
from rarecli.report.wording import number, percent
from rarecli.runner.results import Row

BLANK = "–"


@dataclass(frozen=True)
class Column:
    heading: str
    cells: list[str]
    numeric: bool = True
    """Its cells are rarecli's own numbers: they stand to the right, and LaTeX typesets them."""


def result_columns(rows: list[Row]) -> list[Column]:
    """What tells the rows apart, and then every figure that some row has."""
    names = wording.varying([row.parameters for row in rows])
    labels = [
        Column(
            name,
            [wording.setting(row.parameters.get(name)) for row in rows],
            all(isinstance(row.parameters.get(name), int | float) for row in rows),
        )
        for name in names
    ]

    def column(heading: str, cell: Callable[[Row], str], numeric: bool = True) -> Column:
        return Column(heading, [cell(row) for row in rows], numeric)

    figures = [
        column("error", lambda row: percent(row.relative_error if row.replications else None)),
        column("95% interval", interval),
        column("reference", reference),
        column("z", lambda row: wording.score(row.z)),
        column("wnv", lambda row: number(row.wnv)),
        column("rtv", lambda row: number(row.rtv)),
        column("gain", lambda row: number(row.gain)),
    ]
    return [
        *labels,
        column("estimate", wording.estimate),
        *(found for found in figures if set(found.cells) - {BLANK}),
        column("trusted", lambda row: "yes" if row.trusted else "NO", numeric=False),
    ]


def interval(row: Row) -> str:
    if (ends := log10_interval(row)) is None:
        return BLANK
    width = ends[1] - ends[0]
    digits = 3 if width > 0.01 else 4 if width > 0.001 else 7
    texts = (wording.probability(end, digits) if math.isfinite(end) else "0" for end in ends)
    return " to ".join(texts)


def reference(row: Row) -> str:
    if (known := log10_reference(row)) is not None:
        return wording.probability(known, 7 if row.method == "exact" else 4)
    underflowed = (row.log10_estimate or 0) < -300
    return BLANK if row.reference is None or underflowed else "0"
