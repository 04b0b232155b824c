"""The plot of how the event happens: for each route, the relevant quantities against time."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from rarecli.errors import RarecliError
from rarecli.models.problem import Problem
from rarecli.report.canvas import COLOURS, grid, label
from rarecli.report.routes import Route, Routes, quantiles, sort_into_routes
from rarecli.runner.lineage import trace_hits

_PATHS = 7
"""The number of quantiles of duration at which a route's example paths are chosen."""
_MAX_PATH_POINTS = 400
"""The number of points to which a longer path is thinned."""
_USUAL_COLOUR = "#e6e6e6"
"""The colour of the band that marks a quantity's usual range."""


def find_routes(problem: Problem, seed: int, row: int) -> Routes | None:
    """Trace paths that hit, and return them sorted into routes.

    Return None if the model has no time or only one variable, if nothing is rare, or if the tracing
    finds nothing to show.
    """
    if problem.is_static or problem.is_certain or problem.starts_in_target:
        return None
    try:
        traced = trace_hits(problem, seed, row) if len(problem.variables) > 1 else None
    except RarecliError:  # A fresh path may meet a fault that the run did not.
        return None
    found = sort_into_routes(problem, traced) if traced else None
    return found if found and found.quantities else None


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
        heading = textwrap.fill(label(found.heading(route), 130), 46)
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
