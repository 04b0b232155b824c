"""Region-wise learning: the importance is constant on each region, at the log of the fraction of
the paths from there that succeed. Source: L'Ecuyer et al. (2008), §1.2.3."""

import math

import numpy as np

from rarecli.arrays import Floats, Indices
from rarecli.engine.particles import Particles
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.tree import Expr
from rarecli.importance.exploring import Stage, successes
from rarecli.importance.fit import Arrays
from rarecli.models.problem import Problem

MAX_CELLS = 1_000_000


def axes(problem: Problem, formulas: tuple[str, ...]) -> list[Expr]:
    """The whole numbers that place a state in the grid of regions."""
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
    corner, values = arrays.get("corner", np.empty(0)), arrays.get("values", np.empty(0))
    if corner.shape != (len(grid),) or values.ndim != len(grid) or not values.size:
        raise ValueError("the fitted values are not for these regions")
    index = ex.ZERO
    for axis, (node, size) in enumerate(zip(grid, values.shape, strict=True)):
        offset = ex.maximum(node - ex.number(corner[axis], f"region.{axis}.low"), 0)
        cells = ex.number(size, f"region.{axis}.cells")
        index = index * cells + ex.minimum(offset, cells - 1)
    return ex.lookup(ex.Table(values.ravel()), index)


def fit(problem: Problem, grid: list[Expr], stages: list[Stage]) -> Arrays:
    from scipy.ndimage import distance_transform_edt

    def cells(particles: Particles) -> Floats:
        return np.nan_to_num([evaluate(node, particles.states, particles.times) for node in grid])

    seen = np.hstack([cells(stage.starts) for stage in stages])
    corner, last = seen.min(1), seen.max(1)
    if math.prod((last - corner + 1).tolist()) > MAX_CELLS:
        message = f"the paths visit a grid of over {MAX_CELLS:,} regions. Make them coarser."
        raise problem.scope.source.error(("importance", "regions"), message)
    shape = tuple((last - corner + 1).astype(int))

    def regions(particles: Particles) -> Indices:
        inside = np.clip(cells(particles).T, corner, last) - corner
        return np.asarray(np.ravel_multi_index(tuple(inside.T.astype(np.int64)), shape))

    log_successes, trials = np.full(math.prod(shape), -np.inf), np.zeros(math.prod(shape))
    onward, elsewhere = np.full(len(trials), np.nan), -math.inf
    for stage in reversed(stages):
        known = onward[regions(stage.ends)]
        summed, log_unit = successes(stage, np.where(np.isnan(known), elsewhere, known))
        used, rows = np.unique(regions(stage.starts), return_inverse=True)
        paths, rate = np.bincount(rows, stage.copies), summed.sum() / stage.copies.sum()
        # One success at the stage's mean rate is added, so that no region is written off.
        onward[:], elsewhere = np.nan, math.log(rate) + log_unit
        onward[used] = np.log((np.bincount(rows, summed) + 1) / (paths + 1 / rate)) + log_unit
        log_successes[used] = np.logaddexp(log_successes[used], onward[used] + np.log(paths))
        trials[used] += paths
    values = np.minimum(log_successes - np.log(np.maximum(trials, 1)), 0).reshape(shape)
    nearest = distance_transform_edt(trials.reshape(shape) == 0, return_indices=True)[1]
    return {"corner": corner, "values": values[tuple(nearest)]}
