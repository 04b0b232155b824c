"""The HTML report: one self-contained file, with no scripts and no external resources."""

import base64
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from rarecli.errors import RarecliError
from rarecli.methods.plan import Plan
from rarecli.models.problem import Problem
from rarecli.paths.routes import find_routes
from rarecli.report import row_plots, wording
from rarecli.report.canvas import image, styled
from rarecli.report.columns import Column, result_columns
from rarecli.report.contour_plot import contour_figure
from rarecli.report.find_plot import find_figure
from rarecli.report.route_plot import route_figure, route_heading
from rarecli.report.sweep_plot import sweep
from rarecli.report.templating import fill, overview
from rarecli.report.wording import number
from rarecli.runner.results import Results, Row
from rarecli.storage.reading import read_plans, read_problems

MAX_DETAILED_ROWS = 8
"""The largest number of rows that get plots of their own."""
_MAX_TRACED_ROWS = 2
"""The largest number of rows that get a plot of their routes, which takes a second or more."""
_SWEEP_CAPTION = (
    "Each row's estimate with its 95% interval. A hollow point is untrusted, a grey dash is a "
    "reference, and a row without hits has no point."
)
_CONTOUR_CAPTION = (
    "The importance function's contours. The paths, each from a ring to a dot, come from a search "
    "of their own, and are drawn in proportion to their probability."
)


@dataclass(frozen=True)
class Plot:
    """A figure as the page embeds it: a caption, and an SVG image in a data URL."""

    caption: str
    url: str
    narrow: str | None
    """The data URL of its version for a narrow screen, if it has one."""


@dataclass(frozen=True)
class RouteSection:
    """The part of the page that shows how one row's event happens, with a plot for each route."""

    name: str
    answer: str
    """The probability as estimated by the exploration that traced the paths."""
    plots: list[Plot]


@dataclass(frozen=True)
class RowSection:
    """The part of the page that shows one row's evidence: labelled facts, and plots."""

    name: str
    row: Row
    facts: dict[str, str]
    plots: list[Plot]


def page(results: Results) -> str:
    """Return the HTML report. The plots of paths and routes run short simulations of their own."""
    rows = results.rows
    names = wording.row_names([row.parameters for row in rows])
    chosen = detailed_rows(rows)
    plans = read_plans(results, chosen)
    with styled():
        sweep_figure = _plot(_SWEEP_CAPTION, sweep(rows), sweep(rows, narrow=True))
        details = [
            RowSection(names[i], rows[i], _facts(rows[i]), list(_plots(rows[i], i, plans.get(i))))
            for i in chosen
        ]
        simulated = [index for index in chosen if rows[index].replications]
        route_sections = [
            section
            for i, problem in read_problems(
                results, _evenly_spaced(simulated, _MAX_TRACED_ROWS)
            ).items()
            if (section := _route_section(names[i], problem, rows[i].seed or 0, i))
        ]
    columns = result_columns(rows)
    if len(rows) > 1:
        columns.insert(0, Column("row", [str(index + 1) for index in range(len(rows))]))
    return fill(
        "page.html",
        results=results,
        **overview(rows, columns),
        table_width=_table_width(columns),
        sweep=sweep_figure,
        route_sections=route_sections,
        details=details,
        omitted=len(details) < sum(map(_has_detail, rows)),
        provenance=dict(_flattened(results.provenance)),
    )


def _table_width(columns: list[Column]) -> int:
    """Return an upper bound on the table's width in rem, given that a column of text can wrap."""
    sizes = (each.width if each.numeric else min(each.width, 24) for each in columns)
    return math.ceil(sum(1 + 0.55 * size for size in sizes))


def detailed_rows(rows: list[Row]) -> list[int]:
    """Return the indices of the rows that get a section of their own.

    These are all that have something to show, or an evenly spaced choice if there are too many.
    Trusted and untrusted rows then get half of the places each, and any that the others leave.
    """
    shown = [index for index, row in enumerate(rows) if _has_detail(row)]
    trusted_rows = [index for index in shown if rows[index].trusted]
    untrusted = [index for index in shown if not rows[index].trusted]
    untrusted = _evenly_spaced(
        untrusted, max(MAX_DETAILED_ROWS // 2, MAX_DETAILED_ROWS - len(trusted_rows))
    )
    return sorted(untrusted + _evenly_spaced(trusted_rows, MAX_DETAILED_ROWS - len(untrusted)))


def _evenly_spaced(indices: list[int], count: int) -> list[int]:
    if len(indices) <= count:
        return indices
    return [indices[round(i * (len(indices) - 1) / (count - 1))] for i in range(count)]


def _has_detail(row: Row) -> bool:
    return bool(row.replications or row.observed or row.found)


def _plot(caption: str, figure: Figure | None, narrow: Figure | None = None) -> Plot | None:
    if figure is None:
        return None
    return Plot(caption, _data_url(figure), _data_url(narrow) if narrow else None)


def _data_url(figure: Figure) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(image(figure, 'svg')).decode()}"


def _plots(row: Row, index: int, plan: Plan | None) -> Iterator[Plot]:
    of_cycle = " in one cycle" if row.cycles else ""
    figures = {
        "The runs of the find. A hollow point is untrusted.": find_figure(row),
        "The estimate as the replications came in.": row_plots.convergence(row),
        f"The probability of reaching each level{of_cycle}.": row_plots.level_probabilities(row),
        "The chance of reaching each level from the one before.": row_plots.success_rates(row),
    }
    if plan:
        with suppress(RarecliError):  # A fresh path may meet a fault that the run did not.
            figures[_CONTOUR_CAPTION] = contour_figure(plan, row.seed or 0, index)
    return filter(None, (_plot(caption, figure) for caption, figure in figures.items()))


def _route_section(name: str, problem: Problem, seed: int, index: int) -> RouteSection | None:
    if not (found := find_routes(problem, seed, index)):
        return None
    plots = [
        Plot(route_heading(found, route), _data_url(route_figure(problem, found, [route])), None)
        for route in found.routes
    ]
    return RouteSection(name, wording.probability(found.traced.log_answer / math.log(10), 2), plots)


def _facts(row: Row) -> dict[str, str]:
    """Return the labelled facts that head a row's section."""
    facts = {"estimate": wording.estimate_with_error(row), **wording.quantity_facts(row)}
    facts = wording.find_facts(row) | facts
    if row.replications:
        facts["method"] = wording.method(row)
        if row.formula:
            facts["importance formula"] = row.formula
        facts |= wording.work_facts(row)
        facts["work"] += f"; ended by {row.stopped_by}"
    facts |= wording.check_facts(row)
    if row.diagnostics:
        facts["effective roots"] = number(row.diagnostics.effective_roots)
    return facts | wording.cycle_facts(row) | wording.hit_facts(row)


def _flattened(provenance: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in provenance.items():
        if value not in (None, []):
            yield key, wording.setting(value)
