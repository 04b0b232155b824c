"""The plot of the importance function's contours, with paths that hit drawn over them."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rarecli.arrays import Floats
from rarecli.engine.particles import Particles
from rarecli.execution.random_streams import Phase, stream
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.tree import Expr
from rarecli.methods.plan import Plan
from rarecli.models.problem import Problem
from rarecli.paths.sampling import USUAL_WORK, sample_paths
from rarecli.report.canvas import COLOURS, GREY, label, panels
from rarecli.runner.entrance_states import entrance_states

TARGET_COLOUR = "#f6d5bd"
"""The fill colour of the target set."""
STOP_COLOUR = "#dddddd"
"""The fill colour of the stopping set, or of the recurrence set."""
_PATHS = 4
"""The number of paths that are drawn."""
_MAX_PATH_POINTS = 1500
"""The number of points to which a longer path is thinned."""
_MAX_CONTOURS = 16
"""The largest number of levels that are drawn as contours."""
_GRID_POINTS = 160
"""The number of points along each axis at which the importance function is evaluated."""


def contour_figure(plan: Plan, seed: int, row: int) -> Figure | None:
    """Plot the plan's importance function with a few paths that hit.

    Return None unless the plan has such a function, and the model has two variables, or one and a
    finite horizon.
    """
    problem = plan.problem
    against_time = len(problem.variables) == 1 and 0 < problem.horizon < math.inf
    if plan.importance is None or not (against_time or len(problem.variables) == 2):
        return None
    paths = [
        np.column_stack([path.times, path.states]) if against_time else path.states
        for path in example_paths(plan, seed, row, _PATHS)
    ]
    seen = np.concatenate(paths or [_entrance_points(plan, seed, row, against_time)])
    if not len(seen):
        return None
    integer_valued = problem.model.traits.integer_valued
    x_grid = (
        np.linspace(0, problem.horizon, _GRID_POINTS)
        if against_time
        else _axis_grid(seen[:, 0], integer_valued)
    )
    figure, (axes,) = panels()
    function = plan.importance.function
    handles = draw_contours(
        axes, problem, function, plan.levels, x_grid, _axis_grid(seen[:, 1], integer_valued)
    )
    draw_paths(axes, paths)
    names = ("t", *problem.variables) if against_time else problem.variables
    axes.set(xlabel=label(names[0]), ylabel=label(names[1]))
    figure.legend(handles=handles, loc="outside upper center", ncols=3)
    return figure


def example_paths(
    plan: Plan, seed: int, row: int, count: int, work: float = USUAL_WORK
) -> list[Particles]:
    """Return `count` paths that hit, or none if `work` nominal nanoseconds find none. In steady
    state they start in the plan's recurrence set.

    There is a run for each path, as the hits of one run share their early ancestors.
    """
    sample = sample_paths(plan.problem, seed, row, count, plan.cycles, work, short_strides=True)
    return sample.draw(count, stream(seed, row, Phase.SAMPLES, 1)) if sample else []


def draw_contours(
    axes: Axes, problem: Problem, function: Expr, levels: Floats, x_grid: Floats, y_grid: Floats
) -> list[Line2D | Patch]:
    """Draw the target, the stopping set and the function's contours; return the legend's entries.

    If the model has one variable, `x_grid` is the time.
    """
    x, y = (grid.ravel() for grid in np.meshgrid(x_grid, y_grid))
    against_time = len(problem.variables) == 1
    states = y[:, None] if against_time else np.column_stack([x, y])

    def values(node: Expr) -> Floats:
        return evaluate(node, states, x if against_time else 0.0).reshape(len(y_grid), len(x_grid))

    handles: list[Line2D | Patch] = []
    x_edges, y_edges = _cell_edges(x_grid), _cell_edges(y_grid)
    hit = values(problem.target) != 0
    stop = "recurrence set" if problem.steady else "stop"
    for inside, colour, name in (
        (values(problem.stop) != 0, STOP_COLOUR, stop),
        (hit, TARGET_COLOUR, "target"),
    ):
        if inside.any():
            # Each point is doubled, so that the outline runs square around its cell.
            cells = inside.repeat(2, 0).repeat(2, 1).astype(float)
            axes.contourf(x_edges, y_edges, cells, levels=[0.5, 1.5], colors=[colour])
            handles.append(Patch(color=colour, label=name))
    heights = np.ma.masked_where(hit, np.ma.masked_invalid(values(function)))
    if heights.count() and heights.min() < heights.max():
        within = np.unique(levels[(levels > heights.min()) & (levels < heights.max())])
        stride = math.ceil(len(within) / _MAX_CONTOURS)
        chosen = within[::stride] if stride else 10
        lines = axes.contour(
            x_grid, y_grid, heights, levels=chosen, colors=GREY, linewidths=0.6, linestyles="solid"
        )
        axes.clabel(lines, list(lines.levels)[::2], fmt="%.3g", fontsize=7)
        if not stride:
            name = "importance"
        elif stride == 1:
            name = "levels"
        else:
            name = f"1 level in {stride}"
        moment = " at t = 0" if not against_time and "t" in ex.keys(function) else ""
        handles.append(Line2D([], [], color=GREY, lw=0.6, label=name + moment))
    axes.set(xlim=(x_edges[0], x_edges[-1]), ylim=(y_edges[0], y_edges[-1]))
    return handles


def draw_paths(axes: Axes, paths: Sequence[Floats]) -> None:
    """Draw each path, an array with columns x and y, from a ring at its start to a dot at its
    end."""
    for path, colour in zip(paths, COLOURS, strict=False):
        kept = np.linspace(0, len(path) - 1, min(len(path), _MAX_PATH_POINTS)).round().astype(int)
        axes.plot(*path[kept].T, color=colour, lw=0.9, alpha=0.85)
        axes.plot(*path[0], "o", color=colour, mfc="white")
        axes.plot(*path[-1], "o", color=colour)


def _entrance_points(plan: Plan, seed: int, row: int, against_time: bool) -> Floats:
    """Return the entrance states as points (x, y). They set the frame if no path was traced."""
    found = entrance_states(plan, seed, row, effort=200)
    if not found:
        return np.empty((0, 2))
    reached = Particles.joined(found)
    return np.column_stack([reached.times, reached.states]) if against_time else reached.states


def _axis_grid(values: Floats, integer_valued: bool) -> Floats:
    """Return grid points that span the values with a margin, for one axis."""
    low, high = float(values.min()), float(values.max())
    margin = 0.1 * (high - low or max(abs(high), 1))
    if not integer_valued:
        return np.linspace(low - margin, high + margin, _GRID_POINTS)
    # A count that was never negative probably cannot be.
    low = max(low - margin, 0) if low >= 0 else low - margin
    return np.unique(np.linspace(math.floor(low), math.ceil(high + margin), _GRID_POINTS).round())


def _cell_edges(centres: Floats) -> Floats:
    """Return the lower and the upper edge of each grid point's cell, in one flat array."""
    middles = (centres[1:] + centres[:-1]) / 2
    first, last = 2 * centres[0] - middles[0], 2 * centres[-1] - middles[-1]
    return np.concatenate([[first], middles.repeat(2), [last]])
