"""The importance function's contours, with paths that hit drawn over them."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rarecli.arrays import Floats
from rarecli.engine.particles import Particles
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.tree import Expr
from rarecli.methods.plan import Plan
from rarecli.models.families import JumpModel
from rarecli.models.problem import Problem
from rarecli.report.canvas import COLOURS, GREY, label, panels
from rarecli.runner.samples import entrance_states, paths_to_target

TARGET_COLOUR, STOP_COLOUR = "#f6d5bd", "#dddddd"
_PATHS, _MOST_POINTS, _MOST_CONTOURS, _GRID = 4, 1500, 16, 160


def landscape(plan: Plan, seed: int, row: int) -> Figure | None:
    """None unless two variables can show it: two of the state, or one and the time."""
    problem = plan.problem
    timed = len(problem.variables) == 1 and 0 < problem.horizon < math.inf
    if plan.importance is None or not (timed or len(problem.variables) == 2):
        return None
    paths = [
        np.column_stack([path.times, path.states]) if timed else path.states
        for path in paths_to_target(plan, seed, row, _PATHS)
    ]
    seen = np.concatenate(paths or [_entrances(plan, seed, row, timed)])
    if not len(seen):
        return None
    whole = isinstance(problem.model, JumpModel)
    across = np.linspace(0, problem.horizon, _GRID) if timed else _span(seen[:, 0], whole)
    figure, (axes,) = panels()
    function = plan.importance.function
    handles = draw_contours(axes, problem, function, plan.levels, across, _span(seen[:, 1], whole))
    draw_paths(axes, paths)
    names = ("t", *problem.variables) if timed else problem.variables
    axes.set(xlabel=label(names[0]), ylabel=label(names[1]))
    figure.legend(handles=handles, loc="outside upper center", ncols=3)
    return figure


def draw_contours(
    axes: Axes, problem: Problem, function: Expr, levels: Floats, across: Floats, up: Floats
) -> list[Line2D | Patch]:
    """With one variable, `across` is the time. Returns the entries of a legend."""
    x, y = (grid.ravel() for grid in np.meshgrid(across, up))
    timed = len(problem.variables) == 1
    states = y[:, None] if timed else np.column_stack([x, y])

    def values(node: Expr) -> Floats:
        return evaluate(node, states, x if timed else 0.0).reshape(len(up), len(across))

    handles: list[Line2D | Patch] = []
    edges = _edges(across), _edges(up)
    hit = values(problem.target) != 0
    stop = "recurrence set" if problem.steady else "stop"
    for inside, colour, name in (
        (values(problem.stop) != 0, STOP_COLOUR, stop),
        (hit, TARGET_COLOUR, "target"),
    ):
        if inside.any():
            # Each point is doubled, so that the outline runs square around its cell.
            cells = inside.repeat(2, 0).repeat(2, 1).astype(float)
            axes.contourf(*edges, cells, levels=[0.5, 1.5], colors=[colour])
            handles.append(Patch(color=colour, label=name))
    heights = np.ma.masked_where(hit, np.ma.masked_invalid(values(function)))
    if heights.count() and heights.min() < heights.max():
        within = np.unique(levels[(levels > heights.min()) & (levels < heights.max())])
        stride = math.ceil(len(within) / _MOST_CONTOURS)
        chosen = within[::stride] if stride else 10
        lines = axes.contour(
            across, up, heights, levels=chosen, colors=GREY, linewidths=0.6, linestyles="solid"
        )
        axes.clabel(lines, list(lines.levels)[::2], fmt="%.3g", fontsize=7)
        name = "importance" if not stride else "levels" if stride == 1 else f"1 level in {stride}"
        moment = " at t = 0" if not timed and "t" in ex.keys(function) else ""
        handles.append(Line2D([], [], color=GREY, lw=0.6, label=name + moment))
    axes.set(xlim=(edges[0][0], edges[0][-1]), ylim=(edges[1][0], edges[1][-1]))
    return handles


def draw_paths(axes: Axes, paths: Sequence[Floats]) -> None:
    """Each is a column of abscissas and one of ordinates, from a ring to a dot."""
    for path, colour in zip(paths, COLOURS, strict=False):
        kept = np.linspace(0, len(path) - 1, min(len(path), _MOST_POINTS)).round().astype(int)
        axes.plot(*path[kept].T, color=colour, lw=0.9, alpha=0.85)
        axes.plot(*path[0], "o", color=colour, mfc="white")
        axes.plot(*path[-1], "o", color=colour)


def _entrances(plan: Plan, seed: int, row: int, timed: bool) -> Floats:
    """Where no path was traced to the target, the states that were reached set the frame."""
    found = entrance_states(plan, seed, row, effort=200)
    if not found:
        return np.empty((0, 2))
    reached = Particles.joined(found)
    return np.column_stack([reached.times, reached.states]) if timed else reached.states


def _span(values: Floats, whole: bool) -> Floats:
    low, high = float(values.min()), float(values.max())
    margin = 0.1 * (high - low or max(abs(high), 1))
    if not whole:
        return np.linspace(low - margin, high + margin, _GRID)
    # A count that was never negative probably cannot be.
    low = max(low - margin, 0) if low >= 0 else low - margin
    return np.unique(np.linspace(math.floor(low), math.ceil(high + margin), _GRID).round())


def _edges(centres: Floats) -> Floats:
    """The two ends of each point's cell."""
    middles = (centres[1:] + centres[:-1]) / 2
    first, last = 2 * centres[0] - middles[0], 2 * centres[-1] - middles[-1]
    return np.concatenate([[first], middles.repeat(2), [last]])
