"""The plots of one row that need only its stored results, and no simulation."""

import math

import numpy as np
from matplotlib.figure import Figure

from rarecli.report import wording
from rarecli.report.canvas import BLUE, GREY, RED, label_log10_axis, label_log_scale, panels
from rarecli.report.magnitudes import NORMAL_QUANTILE, log10_reference
from rarecli.runner.results import Milestone, Row
from rarecli.stats.theory import BEST_PROBABILITY

_FARTHEST_REFERENCE = 1.0
"""The powers of ten by which a reference may exceed the estimate and still be drawn. A line further
above would flatten the plot."""


def convergence(row: Row) -> Figure | None:
    """Plot the estimate against the number of replications, or return None with under two
    points."""
    last = Milestone(row.replications, row.steps, row.log10_estimate, row.relative_error)
    points = [
        (point.replications, point.log10_estimate, point.relative_error)
        for point in (*row.history, last)
        if point.log10_estimate is not None and point.relative_error and point.replications > 0
    ]
    if row.log10_estimate is None or len({count for count, _, _ in points}) < 2:
        return None
    counts, logs, errors = np.array(points).T
    exponent = math.floor(row.log10_estimate) if not -2 <= row.log10_estimate < 4 else 0
    estimates = 10 ** np.minimum(logs - exponent, 100)
    half_widths = NORMAL_QUANTILE * errors * estimates
    figure, (axes,) = panels()
    low = np.maximum(estimates - half_widths, 0)
    axes.fill_between(counts, low, estimates + half_widths, alpha=0.2, lw=0, label="± 1.96 errors")
    axes.plot(counts, estimates, color=BLUE, label="estimate")
    known = log10_reference(row)
    if known is not None and known - row.log10_estimate < _FARTHEST_REFERENCE:
        axes.axhline(10 ** (known - exponent), color=RED, ls="--", label="reference")
    unit = f", in units of 1e{exponent}" if exponent else ""
    name = wording.estimate_heading([row])
    if row.is_negative():
        name = f"minus the {name}"
    axes.set(xscale="log", xlabel="replications", ylabel=f"{name}{unit}")
    label_log_scale(axes.xaxis)
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def level_probabilities(row: Row) -> Figure | None:
    """Plot the probability of reaching each level, or return None if no level was reached."""
    points = [
        (level.level, level.log10_cumulative)
        for level in row.levels
        if level.level is not None and level.log10_cumulative is not None
    ]
    if not points:
        return None
    figure, (axes,) = panels()
    axes.plot(*np.array(points).T, "o-" if len(points) <= 60 else "-", label="level")
    if (target := row.levels[-1].log10_cumulative) is not None:
        axes.axhline(target, color=GREY, ls=":", label="target")
    axes.set(xlabel="level of importance", ylabel="probability of reaching it")
    label_log10_axis(axes.yaxis)
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def success_rates(row: Row) -> Figure | None:
    """Plot each stage's conditional probability of success, or return None if there are no
    levels."""
    points = [
        (stage, level.conditional, level.conditional_error or 0)
        for stage, level in enumerate(row.levels, 1)
        if level.conditional is not None
    ]
    if len(row.levels) < 2 or not points:
        return None
    stages, rates, errors = np.array(points).T
    figure, (axes,) = panels()
    bars = NORMAL_QUANTILE * errors * rates if len(points) <= 60 else None
    size = 4 if len(points) <= 60 else 1.5
    axes.errorbar(stages, rates, bars, fmt="o", ms=size, label="measured")
    axes.axhline(BEST_PROBABILITY, color=GREY, ls="--", label="coin-flip optimum")
    axes.set(xlabel="stage (the last ends on the target)", ylabel="success rate")
    axes.set(xlim=(0.5, len(row.levels) + 0.5), ylim=(0, 1.15 * max(rates.max(), 0.3)))
    axes.locator_params(axis="x", integer=True)
    figure.legend(loc="outside upper center", ncols=2)
    return figure
