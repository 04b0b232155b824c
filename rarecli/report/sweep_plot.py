"""The plot of a sweep: the estimate of each row, and its work-normalized variance (wnv)."""

import math
import textwrap
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rarecli.report import wording
from rarecli.report.canvas import (
    BLUE,
    COLOURS,
    GREY,
    label,
    label_log10_axis,
    label_log_scale,
    panels,
)
from rarecli.report.magnitudes import log10_interval, log10_reference
from rarecli.runner.results import Row

_MAX_NAMED_ROWS = 24
"""The largest number of rows that are labelled by name. More are labelled by number."""
_NARROW_WIDTH = 4.2
"""The width of a figure for a phone, in inches."""
_OPEN_END_DECADES = 1.0
"""The length, in powers of ten, that is drawn for a side of an interval that reaches 0 or
infinity."""


def sweep(rows: list[Row], narrow: bool = False) -> Figure | None:
    """Plot the rows' estimates and wnv. Return None for fewer than two rows, or if none has a hit.

    `narrow` puts one panel above the other, for a phone.
    """
    if len(rows) < 2 or all(row.log10_estimate is None for row in rows):
        return None
    count = 2 if any((row.wnv or 0) > 0 for row in rows) else 1
    name = _abscissa(rows)
    if name is None and len(rows) <= _MAX_NAMED_ROWS:
        return _plot_by_name(rows, count, narrow)
    size = (_NARROW_WIDTH, 3.2) if narrow else (4.6 if count > 1 else 6.0, 3.6)
    figure, all_axes = panels(count, *size, stacked=narrow)
    places = [row.parameters[name] if name else index for index, row in enumerate(rows, 1)]
    series = _series(rows, name) if name else {"": list(range(len(rows)))}
    for colour, members in zip(cycle(COLOURS), series.values()):
        members.sort(key=places.__getitem__)
        chosen = [rows[index] for index in members]
        positions = [places[index] for index in members]
        _draw(all_axes, positions, chosen, colour, joined=bool(name), horizontal=False)
    for axes, quantity in zip(all_axes, _axis_titles(rows), strict=False):
        axes.set(xlabel=label(name or "row"), ylabel=quantity)
        if name and min(places) > 0 and max(places) >= 100 * min(places):
            axes.set_xscale("log")
            label_log_scale(axes.xaxis)
        elif all(isinstance(place, int) for place in places):
            axes.locator_params(axis="x", integer=True)
        label_log10_axis(axes.yaxis)
    if 1 < len(series) <= len(COLOURS):
        handles = [Line2D([], [], color=colour, marker="o") for colour in COLOURS[: len(series)]]
        names = [f" {label(text)}" for text in series]  # A leading _ would hide the entry.
        columns = max(1, min(len(series), (50 if narrow else 90) // (max(map(len, names)) + 8)))
        figure.legend(handles, names, loc="outside upper center", ncols=columns)
    return figure


def _axis_titles(rows: list[Row]) -> tuple[str, str]:
    prefix = "size of the " if any(row.is_negative() for row in rows) else ""
    return prefix + wording.estimate_heading(rows), "wnv (lower is better)"


def _plot_by_name(rows: list[Row], count: int, narrow: bool) -> Figure:
    """Plot a labelled horizontal line for each row, in `count` panels."""
    figure, all_axes = panels(
        count, _NARROW_WIDTH if narrow else 9.2 / count, 1.0 + 0.28 * len(rows), narrow
    )
    places = list(range(len(rows)))
    _draw(all_axes, places, rows, BLUE, joined=False, horizontal=True)
    keys = wording.varying_keys([row.parameters for row in rows])
    names = [
        label("; ".join(wording.setting(row.parameters.get(key)) for key in keys) or f"row {n}")
        for n, row in enumerate(rows, 1)
    ]
    if narrow:
        names = [textwrap.fill(name, 22, max_lines=2, placeholder="…") for name in names]
    for axes, quantity in zip(all_axes, _axis_titles(rows), strict=False):
        axes.set_yticks(places, names if narrow or axes is all_axes[0] else [""] * len(rows))
        axes.set(xlabel=quantity, ylim=(len(rows) - 0.5, -0.5))
        axes.grid(axis="y", color="#eeeeee")
        label_log10_axis(axes.xaxis)
    all_axes[0].set_ylabel(label("; ".join(keys), 8 + 4 * len(rows)))
    return figure


def _abscissa(rows: list[Row]) -> str | None:
    """Return the key for the x axis: the swept number with the most values, the last if they tie.

    The seed is never chosen, as its size means nothing. Return None if no number is swept.
    """

    def plottable(value: Any) -> bool:
        return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300

    names = [
        name
        for name in reversed(wording.varying_keys([row.parameters for row in rows]))
        if name != "seed" and all(plottable(row.parameters.get(name)) for row in rows)
    ]
    return max(names, key=lambda name: len({row.parameters[name] for row in rows}), default=None)


def _series(rows: list[Row], abscissa: str) -> dict[str, list[int]]:
    """Return the indices of the rows of each curve, by the curve's label.

    The rows of one curve differ only in the abscissa, or in keys that follow from it.
    """
    places = {row.parameters[abscissa] for row in rows}
    free = [
        name
        for name in wording.varying_keys([row.parameters for row in rows])
        if len({(row.parameters[abscissa], repr(row.parameters.get(name))) for row in rows})
        > len(places)
    ]
    series: dict[str, list[int]] = {}
    for index, row in enumerate(rows):
        name = ", ".join(f"{key} = {wording.setting(row.parameters.get(key))}" for key in free)
        series.setdefault(name, []).append(index)
    return series


def _draw(
    all_axes: list[Axes],
    places: list[Any],
    rows: list[Row],
    colour: str,
    joined: bool,
    horizontal: bool,
) -> None:
    """Draw the estimates, intervals and references on the first axes, and wnv on any second.

    `joined` connects the points by a line. `horizontal` puts the values along the x axis.
    """
    at = np.array(places, dtype=float)
    trusted = np.array([row.trusted for row in rows])
    estimates = np.array([row.log10_estimate for row in rows], dtype=float)
    costs = np.array([math.log10(row.wnv) if row.wnv and row.wnv > 0 else None for row in rows])

    def plot(axes: Axes, along: Any, values: Any, **style: Any) -> None:
        axes.plot(*((values, along) if horizontal else (along, values)), **style)

    for axes, values in zip(all_axes, (estimates, costs.astype(float)), strict=False):
        if joined:
            plot(axes, at, values, color=colour, lw=0.9)
        for chosen, face in ((trusted, colour), (~trusted, "white")):
            plot(axes, at[chosen], values[chosen], ls="", marker="o", ms=5, mec=colour, mfc=face)
    ends = np.array([log10_interval(row) or (np.nan, np.nan) for row in rows])
    low = np.where(np.isinf(ends[:, 0]), estimates - _OPEN_END_DECADES, ends[:, 0])
    high = np.where(np.isinf(ends[:, 1]), estimates + _OPEN_END_DECADES, ends[:, 1])
    (all_axes[0].hlines if horizontal else all_axes[0].vlines)(
        at, low, high, color=colour, zorder=1
    )
    references = np.array([log10_reference(row) for row in rows], dtype=float)
    plot(all_axes[0], at, references, ls="", marker="|" if horizontal else "_", ms=11, color=GREY)
