"""The plot of how the event happens: for each route, the relevant quantities against time."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from rarecli.models.problem import Problem
from rarecli.paths.routes import Route, Routes
from rarecli.paths.sampling import quantiles
from rarecli.report.canvas import COLOURS, grid, label
from rarecli.report.wording import number

_PATHS = 7
"""The number of quantiles of duration at which a route's example paths are chosen."""
_MAX_PATH_POINTS = 400
"""The number of points to which a longer path is thinned."""
_USUAL_COLOUR = "#e6e6e6"
"""The colour of the band that marks a quantity's usual range."""


def route_heading(found: Routes, route: Route) -> str:
    """Return the title of a route's plot: its share, and what distinguishes it."""
    if not route.conditions:
        return "Paths that hit"
    share, error = found.share(route)
    size = f"{number(100 * share, 3 if share > 0.99 else 2)}%"
    if error > 1e-9:
        size += f" ± {number(100 * error, 2 if error >= 0.095 else 1)}%"
    return f"{size}: {', '.join(route.conditions)}"


def route_figure(problem: Problem, found: Routes, routes: Sequence[Route]) -> Figure:
    """Plot a column of panels for each of `routes`, with a panel for each quantity.

    A quantity has the same scale for all routes of `found`, whether they are plotted or not.
    """
    figure, columns = grid(len(found.quantities), len(routes))
    drawn = [_example_paths(found, route) for route in found.routes]
    from_start = problem.reads_time
    for route, column in zip(routes, columns, strict=True):
        place = [each is route for each in found.routes].index(True)
        window = (
            math.inf
            if from_start
            else 2 * max(_last_excursion_time(found, i) for i in drawn[place])
        )
        for axes, quantity in zip(column, found.quantities, strict=True):
            axes.axhspan(*quantity.usual, color=_USUAL_COLOUR, lw=2)
            for rank, index in enumerate(drawn[place]):
                times, values = found.traced.paths[index].times, quantity.path_values[index]
                first = max(np.searchsorted(times, times[-1] - window) - 1, 0)
                kept = np.unique(np.linspace(first, len(times) - 1, _MAX_PATH_POINTS).astype(int))
                axes.plot(
                    (times if from_start else times - times[-1])[kept],
                    values[kept],
                    color=COLOURS[place],
                    drawstyle="steps-post" if problem.continuous_time else "default",
                    lw=0.7 if rank else 1.7,
                    alpha=0.35 if rank else 1,
                )
            all_values = np.concatenate([quantity.path_values[i] for rows in drawn for i in rows])
            axes.update_datalim([(0, all_values.min()), (0, all_values.max())], updatex=False)
            axes.autoscale_view()
            axes.locator_params(
                axis="y", nbins=4, min_n_ticks=1, integer=bool((all_values % 1 == 0).all())
            )
            axes.set_title(label(quantity.name, 56), loc="left", fontsize=9, pad=3)
        if 0 < window < -column[-1].get_xlim()[0]:
            column[-1].set_xlim(-window, window / 25)
        column[-1].set_xlabel("time" if from_start else "time, with the hit at 0")
        heading = textwrap.fill(label(route_heading(found, route), 130), 46)
        column[0].set_title(f"{heading}\n", fontweight="bold", fontsize=9)
    return figure


def _example_paths(found: Routes, route: Route) -> list[int]:
    """Return the indices of a route's paths at even quantiles of duration, the median first."""
    rows = np.flatnonzero(route.paths)
    rows = rows[np.argsort([found.traced.paths[row].times[-1] for row in rows], kind="stable")]
    shares = (0.5, *((np.arange(_PATHS) + 0.5) / _PATHS))
    places = quantiles(np.arange(len(rows), dtype=float), found.traced.shares[rows], shares)
    return list(dict.fromkeys(rows[places.astype(int)].tolist()))


def _last_excursion_time(found: Routes, index: int) -> float:
    """Return how long before its hit a path last left the usual ranges, in model time.

    The plot is limited by this, as a far longer wait in those ranges would leave no room for it.
    """
    times = found.traced.paths[index].times
    return float(times[-1] - times[found.excursion_starts[index]])
