"""What all plots share: their style, their logarithmic axes, and their conversion to images."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from rarecli.report import wording
from rarecli.report.markup import one_line

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#555555")
"""The colours of successive series."""
BLUE, RED = COLOURS[:2]
GREY = "#555555"
_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # Labels hold users' names, in which $ is a dollar sign.
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "figure.constrained_layout.use": True,
    "svg.fonttype": "none",
    "svg.hashsalt": "rarecli",
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply the report's style. Make and save figures inside it, so that no matplotlibrc
    applies."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser has fonts of its own.
        yield


class _NotebookFigure(Figure):
    """A figure that a notebook can show. An ordinary one is shown only once pyplot has been
    used."""

    def _repr_png_(self) -> bytes:
        """Return the figure as a PNG image in the report's style."""
        with styled():
            return image(self, "png")


def panels(
    count: int = 1, width: float = 4.4, height: float = 3.1, stacked: bool = False
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its `count` axes, each of this size in inches, in a row or `stacked`."""
    down, across = (count, 1) if stacked else (1, count)
    figure = _NotebookFigure(figsize=(across * width, down * height))
    return figure, list(figure.subplots(down, across, squeeze=False).flat)


def grid(down: int, across: int) -> tuple[Figure, list[list[Axes]]]:
    """Return a figure and its columns of low panels. The panels of a column share their x axis."""
    figure = _NotebookFigure(figsize=(4.4 * across, 0.9 + 1.15 * down))
    return figure, figure.subplots(down, across, squeeze=False, sharex="col").T.tolist()


def image(figure: Figure, format: Literal["svg", "png"]) -> bytes:
    """Return the figure as the bytes of an image file, with no date or software version in it."""
    content = io.BytesIO()
    reproducible_metadata = (
        {"Date": None, "Creator": None} if format == "svg" else {"Software": None}
    )
    figure.savefig(content, format=format, dpi=130, metadata=reproducible_metadata)
    return content.getvalue()


def label(text: str, most: int = 44) -> str:
    """Return the text on one line, shortened with an ellipsis to at most `most` characters."""
    text = one_line(text)
    return text if len(text) <= most else f"{text[: most - 1]}…"


def label_log10_axis(axis: Axis) -> None:
    """Label an axis along which log10 values were plotted with the values themselves.

    This stands in for matplotlib's log scale, which would end at 1e-308.
    """
    low, high = sorted(axis.get_view_interval())
    if high - low >= 2.5:
        powers = np.array(MaxNLocator(5, integer=True).tick_values(low, high))
        ticks = {float(power): f"1e{power:.0f}" if power else "1" for power in powers}
    else:
        shift = math.floor(low)
        ends = 10 ** (low - shift), 10 ** (high - shift)
        locator = LogLocator(subs=(1, 2, 5)) if high - low > 0.8 else MaxNLocator(4)
        logs = [shift + math.log10(value) for value in locator.tick_values(*ends) if value > 0]
        ticks = {log: _tick_label(log) for log in logs}
    within = {place: text for place, text in ticks.items() if low <= place <= high}
    axis.set_ticks(list(within), list(within.values()))


def _tick_label(log10: float) -> str:
    exponent = math.floor(log10 + 1e-12)
    if -3 <= exponent < 4:
        return f"{10**log10:.9g}"
    return f"{10 ** (log10 - exponent):.9g}e{exponent}"


def label_log_scale(axis: Axis) -> None:
    """Label a log-scale axis with plain numbers, in place of matplotlib's typeset formulas."""
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, position: wording.number(value)))
    axis.set_minor_formatter(NullFormatter())
