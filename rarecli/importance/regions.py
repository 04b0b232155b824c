"""Region-wise learning: the importance is constant on each region, at the log of the fraction of
the paths from there that succeed. Source: L'Ecuyer et al. (2008), §1.2.3."""

import math

import numpy as np

from rarecli.exploration import committor_estimates
from rarecli.exploration.recording import MoveSample
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.tree import Expr
from rarecli.importance.fit import Arrays
from rarecli.models.problem import Problem

MAX_CELLS = 1_000_000
"""The most regions in the grid."""
MAX_VISITED = 20_000
"""The most regions that the paths may visit."""
_OUTLIERS = 2e-4
"""The share of the points that the grid leaves out at each end of an axis. The defensive mixture
throws a few paths very far."""


def axes(problem: Problem, formulas: tuple[str, ...]) -> list[Expr]:
    """Return the expressions whose whole values place a state in the grid of regions.

    If all the formulas are conditions there is one axis: the position of the first that holds.
    """
    nodes = [
        problem.scope.parse(text, ("importance", "regions", i)) for i, text in enumerate(formulas)
    ]
    if not all(node.boolean for node in nodes):
        return [ex.apply("floor", node) for node in nodes]
    first = ex.number(len(nodes))
    for position, node in reversed(list(enumerate(nodes))):
        first = ex.where(node, position, first)
    return [first]


def expression(grid: list[Expr], arrays: Arrays) -> Expr:
    """Return the expression that looks up a state's region, or the nearest in the grid."""
    corner, values = arrays.get("corner", np.empty(0)), arrays.get("values", np.empty(0))
    if corner.shape != (len(grid),) or values.ndim != len(grid) or not values.size:
        raise ValueError("the fitted values are not for these regions")
    index = ex.ZERO
    for axis, (node, size) in enumerate(zip(grid, values.shape, strict=True)):
        offset = ex.maximum(node - ex.number(corner[axis], f"region.{axis}.low"), 0)
        cells = ex.number(size, f"region.{axis}.cells")
        index = index * cells + ex.minimum(offset, cells - 1)
    return ex.lookup(ex.Table(values.ravel()), index)


def fit(problem: Problem, grid: list[Expr], moves: MoveSample) -> Arrays:
    """Return the grid's lowest `corner`, and as `values` the estimated log committor of each
    region.

    A region from which no move started takes the value of the nearest one that has a value.
    """
    from scipy.ndimage import distance_transform_edt

    points = committor_estimates.points_of(moves)
    cells = np.nan_to_num([evaluate(node, points.states, points.times) for node in grid])
    corner, last = np.quantile(cells, [_OUTLIERS, 1 - _OUTLIERS], axis=1, method="nearest")
    shape = tuple(int(min(size, MAX_CELLS + 1)) for size in last - corner + 1)
    if math.prod(shape) <= MAX_CELLS:
        inside = (np.clip(cells.T, corner, last) - corner).T.astype(np.int64)
        visited, regions = np.unique(
            np.ravel_multi_index(tuple(inside), shape), return_inverse=True
        )
    if math.prod(shape) > MAX_CELLS or len(visited) > MAX_VISITED:
        message = (
            f"the paths visit over {MAX_VISITED:,} regions, or a grid of over {MAX_CELLS:,}. "
            "Make them coarser."
        )
        raise problem.scope.source.error(("importance", "regions"), message)
    estimates = committor_estimates.estimate_committor(
        moves, np.zeros(len(points)), [lambda guess: regions]
    )
    values = np.full(math.prod(shape), np.nan)
    values[visited[regions[: len(moves.starts)]]] = estimates.log_committor
    nearest = distance_transform_edt(np.isnan(values).reshape(shape), return_indices=True)[1]
    return {"corner": corner, "values": values.reshape(shape)[tuple(nearest)]}
