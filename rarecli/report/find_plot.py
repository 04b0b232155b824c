"""The plot of the runs of a `find` against its parameter."""

import math

from matplotlib.figure import Figure

from rarecli.report import wording
from rarecli.report.canvas import BLUE, GREY, RED, label, label_log10_axis, label_log_scale, panels
from rarecli.report.magnitudes import NORMAL_QUANTILE
from rarecli.runner.results import Row


def find_figure(row: Row) -> Figure | None:
    """Plot each run's estimate and the value that was found. Return None if there is no such
    run."""
    found = row.found
    runs = [run for run in found.runs if run.log10_estimate is not None] if found else []
    if not found or not runs:
        return None
    figure, (axes,) = panels()
    axes.axhline(math.log10(found.figure), color=GREY, ls="--", lw=0.9, label="wanted")
    if found.value is not None and found.ci_low is not None and found.ci_high is not None:
        axes.axvspan(found.ci_low, found.ci_high, color=RED, alpha=0.2, lw=0)
        axes.axvline(found.value, color=RED, lw=0.9, label="found")
    for run in runs:
        half_width = NORMAL_QUANTILE * min(run.relative_error or 0, 1) / math.log(10)
        face = BLUE if run.trusted else "white"
        axes.errorbar(
            run.value, run.log10_estimate or 0, half_width, marker="o", color=BLUE, mfc=face
        )
    values = [run.value for run in runs]
    if min(values) > 0 and max(values) >= 100 * min(values):
        axes.set_xscale("log")
        label_log_scale(axes.xaxis)
    axes.set(xlabel=label(found.parameter), ylabel=wording.estimate_heading([row]))
    label_log10_axis(axes.yaxis)
    figure.legend(loc="outside upper center", ncols=2)
    return figure
