"""A log probability for each cell of a box of integer states, and its expression.

A state outside the box takes the value of the nearest cell, and the target is 0 wherever it lies.
With a horizon there is a slice for each of several values of the time left τ. They are evenly
spaced in log τ, in which the log probability is nearly linear: it goes as (jumps needed)·log τ
for a small τ, and as log τ for a large one. In discrete time the last steps have a slice each.

Stored arrays: `low` and `shape` of the box, `values` by cell or by slice and cell, and with slices
`horizon` and `density`, the number of slices for each factor e in τ.
"""

import math

import numpy as np

from rarecli.arrays import Floats, Indices
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.importance.fit import Arrays
from rarecli.models.problem import Problem
from rarecli.solvers.refusal import refuse

_HOPELESS = 20.0
"""How far below every other value a probability of 0 is put."""
_SHORTEST = 1e-12
"""The fraction of the horizon below which the time left stops counting."""


def most_cells(max_states: int) -> int:
    return min(40 * max_states, 20_000_000)


def tabulate(
    states: Floats, values: Floats, misses: Floats, max_states: int, floor_by_slice: bool = False
) -> Arrays:
    """`values` has the states along its last axis: −inf for 0, and NaN where it is not known.

    `misses` are states in which paths end without a hit. They count where no live path can be.
    """
    misses = np.clip(misses, states.min(axis=0) - 1, states.max(axis=0) + 1)
    low = np.vstack([states, misses]).min(axis=0)
    shape = np.vstack([states, misses]).max(axis=0) - low + 1
    rows, cells = np.atleast_2d(values), math.prod(int(size) for size in shape)
    if cells * len(rows) > most_cells(max_states):
        raise refuse(f"a table of the states would have more than {most_cells(max_states):,} cells")
    floors = np.min(rows, axis=1, initial=0.0, where=np.isfinite(rows), keepdims=True) - _HOPELESS
    rows = np.where(rows == -np.inf, floors if floor_by_slice else floors.min(), rows)
    strides = _strides(shape)
    live, ended = (((points - low) @ strides).astype(np.int64) for points in (states, misses))
    known = ~np.isnan(rows[0])
    owner = np.full(cells, -1)
    owner[live[known]] = np.flatnonzero(known)
    table = rows[:, _nearest(owner, shape)]
    table[:, np.setdiff1d(ended, live)] = floors if floor_by_slice else floors.min()
    return {"low": low, "shape": shape, "values": table if values.ndim == 2 else table[0]}


def _strides(shape: Floats) -> Floats:
    return np.append(np.cumprod(shape[:0:-1])[::-1], 1.0)


def _nearest(owner: Indices, shape: Floats) -> Indices:
    """Give each cell without an owner (−1) that of the nearest cell, along one axis at a time."""
    for size, stride in zip(shape.astype(int), _strides(shape).astype(int), strict=True):
        if owner.min() >= 0:
            break
        lines, place = owner.reshape(-1, size, stride), np.arange(size)[:, None]
        before = np.maximum.accumulate(np.where(lines >= 0, place, -2 * size), axis=1)
        after = np.minimum.accumulate(np.where(lines >= 0, place, 3 * size)[:, ::-1], axis=1)
        chosen = np.where(place - before <= after[:, ::-1] - place, before, after[:, ::-1])
        owner = np.take_along_axis(lines, np.clip(chosen, 0, size - 1), axis=1).ravel()
    return owner


def slice_times(problem: Problem, rate: float, most: int) -> tuple[Floats, float]:
    """The times left of about `most` slices or fewer, and their density.

    `rate` is the chain's fastest: well below one jump, extrapolation takes over.
    """
    horizon = problem.horizon
    if problem.continuous_time:
        span = max(2.0, math.log(500 * rate * horizon))
        count = min(most, math.ceil(8 * span) + 1)
        return horizon * np.exp(np.linspace(-span, 0, count)), (count - 1) / span
    if horizon < most:
        return np.arange(horizon + 1), horizon
    density = min(64, max(2, math.floor(most / (1 + math.log(horizon)))))
    later = np.arange(1, math.ceil(density * math.log(horizon / density)) + 1)
    times = np.concatenate([np.arange(density + 1), np.round(density * np.exp(later / density))])
    return np.minimum(times, horizon), density


def express_table(problem: Problem, arrays: Arrays, label: str) -> Expr:
    low, shape, values = _validated(problem, arrays)
    coordinates = [*map(ex.variable, range(len(problem.variables))), ex.TIME]
    strides = _strides(shape) * (shape > 1)
    clamped = [
        ex.minimum(
            ex.maximum(coordinates[axis], ex.number(low[axis], f"{label}.low.{axis}")),
            ex.number(low[axis] + shape[axis] - 1, f"{label}.high.{axis}"),
        )
        for axis in range(len(low))
    ]
    origin = ex.number(-float(low @ strides), f"{label}.origin")
    cell = ex.linear(strides, clamped, origin, f"{label}.stride")
    table = ex.Table(np.ascontiguousarray(values, dtype=np.float64).ravel())
    if values.ndim == 1:
        return ex.where(problem.target, 0.0, ex.lookup(table, cell))
    density = float(arrays["density"].item())
    cells = ex.number(values.shape[1], f"{label}.cells")
    last = ex.number(len(values) - 1, f"{label}.last")
    position = _position(problem, ex.number(density, f"{label}.density"), last, label)
    if not problem.continuous_time and density >= problem.horizon:
        return ex.where(problem.target, 0.0, ex.lookup(table, position * cells + cell))
    earlier = ex.minimum(ex.maximum(ex.apply("floor", position), 0.0), last - 1)
    index = earlier * cells + cell
    below, above = ex.lookup(table, index), ex.lookup(table, index + cells)
    return ex.where(problem.target, 0.0, below + (position - earlier) * (above - below))


def _position(problem: Problem, density: Expr, last: Expr, label: str) -> Expr:
    """The time left, counted in slices. It is negative before the first one."""
    horizon = ex.number(problem.horizon, f"{label}.horizon")
    if problem.continuous_time:
        left = ex.maximum(1 - ex.TIME * (1 / horizon), _SHORTEST)
        return last + density * ex.apply("log", left)
    left = ex.maximum(horizon - ex.TIME, 0.0)
    if (density.constant or 0.0) >= problem.horizon:
        return left
    return ex.minimum(left, density) + density * ex.apply("log", ex.maximum(left / density, 1.0))


def _validated(problem: Problem, arrays: Arrays) -> tuple[Floats, Floats, Floats]:
    names = ["low", "shape", "values"]
    if "values" in arrays and arrays["values"].ndim == 2:
        names += ["density", "horizon"]
    for name in names:
        if name not in arrays:
            raise ValueError(f"The table lacks the array `{name}`.")
        if not np.isfinite(arrays[name]).all():
            raise ValueError(f"The table's `{name}` holds a number that is not finite.")
    low, shape, values = arrays["low"], arrays["shape"], arrays["values"]
    size = len(problem.variables) + problem.reads_time
    if low.shape != (size,) or shape.shape != (size,):
        raise ValueError(f"The table's `low` and `shape` must hold {size} numbers for this model.")
    if (shape < 1).any() or (shape % 1).any() or (low % 1).any():
        raise ValueError("The table's `low` and `shape` must be whole, and `shape` positive.")
    if values.ndim not in (1, 2) or values.shape[-1] != math.prod(shape.tolist()):
        raise ValueError("The table's `values` must hold one number for each cell of its `shape`.")
    if values.ndim == 2:
        if len(values) < 2 or arrays["density"].size != 1 or arrays["density"].item() <= 0:
            raise ValueError("A table with slices needs two or more, and one positive `density`.")
        if arrays["horizon"].ravel().tolist() != [problem.horizon]:
            raise ValueError("The table was made for another horizon.")
    return low, shape, values
