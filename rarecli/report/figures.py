"""The plot that `Results.plot` asks for by name."""

from collections.abc import Callable

from matplotlib.figure import Figure

from rarecli.errors import InputError, listing, suggestion
from rarecli.paths.routes import find_routes
from rarecli.report import row_plots
from rarecli.report.canvas import styled
from rarecli.report.contour_plot import contour_figure
from rarecli.report.find_plot import find_figure
from rarecli.report.route_plot import route_figure
from rarecli.report.sweep_plot import sweep
from rarecli.runner.results import Results
from rarecli.storage.reading import read_plans, read_problems

_NEEDS = {
    "sweep": "two rows or more, and a hit",
    "find": "a `find`, and a hit",
    "convergence": "hits in several replications",
    "levels": "a level that was reached",
    "success": "a level that was tried",
    "paths": "an importance function, a model of two variables or of one with a horizon, and "
    "the run's config",
    "routes": "a model of two variables or more that moves in time, a target that a short search "
    "can reach, and the run's config",
}
"""For each kind of plot, what the results must have for it, in the words of the error message."""


def chosen_figure(results: Results, kind: str | None, row: int | None) -> Figure:
    """Return the plot of this `kind`, or with no `kind` the first that has something to show.

    `row` counts from 0. Raise InputError if the plot cannot be made.
    """
    count, index = len(results.rows), row or 0
    if kind is not None and kind not in _NEEDS:
        hint = suggestion(str(kind), _NEEDS)
        raise InputError(f'there is no plot "{kind}".{hint} The plots are {listing(_NEEDS)}.')
    if not count:
        raise InputError("there is nothing to plot: no row was finished.")
    if not isinstance(index, int) or not -count <= index < count:
        raise InputError(f"`row` must be a whole number from 0 to {count - 1}, not {row!r}.")
    index %= count
    chosen = results.rows[index]

    def paths() -> Figure | None:
        plan = read_plans(results, [index]).get(index)
        return contour_figure(plan, chosen.seed or 0, index) if plan else None

    def routes() -> Figure | None:
        problem = read_problems(results, [index]).get(index)
        found = find_routes(problem, chosen.seed or 0, index) if problem else None
        return route_figure(problem, found, found.routes) if problem and found else None

    makers: dict[str, Callable[[], Figure | None]] = {
        "sweep": lambda: sweep(results.rows),
        "find": lambda: find_figure(chosen),
        "convergence": lambda: row_plots.convergence(chosen),
        "levels": lambda: row_plots.level_probabilities(chosen),
        "success": lambda: row_plots.success_rates(chosen),
        "paths": paths,
        "routes": routes,
    }
    if kind:
        tried = [kind]
    else:
        tried = ["sweep"] if row is None else []
        if chosen.found:
            tried.append("find")
        tried += ["convergence", "levels"]
    with styled():
        for name in tried:
            if (figure := makers[name]()) is not None:
                return figure
    needs = "; ".join(f"`{name}` needs {_NEEDS[name]}" for name in tried)
    raise InputError(f"there is nothing to plot: {needs}.")
