"""A log probability for each cell of a box of integer states, and its expression.

A state outside the box takes the value of the nearest cell, and the target is 0 wherever it lies.
With a horizon there is a slice for each of several values of the time left τ. They are evenly
spaced in log τ, in which the log probability is nearly linear: it goes as (jumps needed)·log τ
for a small τ, and as log τ for a large one. In discrete time the last steps have a slice each.

Stored arrays: `low` and `shape` of the box, `values` by cell or by slice and cell, and with slices
`horizon` and `density`, the number of slices for each factor e in τ.
"""

import math
from typing import NamedTuple

import numpy as np

from rarecli.arrays import Floats, Indices
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.importance.fit import Arrays
from rarecli.models.problem import Problem
from rarecli.solvers.refusal import refuse

_NATS_BELOW_LOWEST = 20.0
"""The nats below every other value at which a probability of 0 is put."""
_LEAST_TIME_LEFT = 1e-12
"""The fraction of the horizon below which the time left stops counting."""


class TimeSlices(NamedTuple):
    """The values of the time left at which a table has a slice."""

    times_left: Floats
    density: float
    """The number of slices for each factor e in the time left."""


def most_cells(max_states: int) -> int:
    """Return the most cells that a table may have, where a solve may have `max_states` states."""
    return min(40 * max_states, 20_000_000)


def tabulate(
    states: Floats, values: Floats, misses: Floats, max_states: int, floor_by_slice: bool = False
) -> Arrays:
    """Return the stored arrays of the table that has these log probabilities at these states.

    `values` has the states along its last axis: −inf for 0, and NaN where it is not known. `misses`
    are states in which paths end without a hit. They count where no live path can be. With
    `floor_by_slice`, the value that stands for 0 is set for each time slice by itself.
    """
    misses = np.clip(misses, states.min(axis=0) - 1, states.max(axis=0) + 1)
    low = np.vstack([states, misses]).min(axis=0)
    shape = np.vstack([states, misses]).max(axis=0) - low + 1
    rows, cells = np.atleast_2d(values), math.prod(int(size) for size in shape)
    if cells * len(rows) > most_cells(max_states):
        raise refuse(f"a table of the states would have more than {most_cells(max_states):,} cells")
    floors = (
        np.min(rows, axis=1, initial=0.0, where=np.isfinite(rows), keepdims=True)
        - _NATS_BELOW_LOWEST
    )
    rows = np.where(rows == -np.inf, floors if floor_by_slice else floors.min(), rows)
    strides = _strides(shape)
    live, ended = (((points - low) @ strides).astype(np.int64) for points in (states, misses))
    known = ~np.isnan(rows[0])
    state_of_cell = np.full(cells, -1)
    state_of_cell[live[known]] = np.flatnonzero(known)
    table = rows[:, _nearest(state_of_cell, shape)]
    table[:, np.setdiff1d(ended, live)] = floors if floor_by_slice else floors.min()
    return {"low": low, "shape": shape, "values": table if values.ndim == 2 else table[0]}


def _strides(shape: Floats) -> Floats:
    return np.append(np.cumprod(shape[:0:-1])[::-1], 1.0)


def _nearest(state_of_cell: Indices, shape: Floats) -> Indices:
    """Return the cells' states, with each −1 replaced by the nearest state, one axis at a time."""
    for size, stride in zip(shape.astype(int), _strides(shape).astype(int), strict=True):
        if state_of_cell.min() >= 0:
            break
        lines, place = state_of_cell.reshape(-1, size, stride), np.arange(size)[:, None]
        before = np.maximum.accumulate(np.where(lines >= 0, place, -2 * size), axis=1)
        after = np.minimum.accumulate(np.where(lines >= 0, place, 3 * size)[:, ::-1], axis=1)
        chosen = np.where(place - before <= after[:, ::-1] - place, before, after[:, ::-1])
        state_of_cell = np.take_along_axis(lines, np.clip(chosen, 0, size - 1), axis=1).ravel()
    return state_of_cell


def slice_times(problem: Problem, rate: float, most: int) -> TimeSlices:
    """Return about `most` time slices or fewer, up to the problem's horizon.

    `rate` is the chain's fastest: well below the time of one jump, extrapolation takes over.
    """
    horizon = problem.horizon
    if problem.continuous_time:
        span = max(2.0, math.log(500 * rate * horizon))
        count = min(most, math.ceil(8 * span) + 1)
        return TimeSlices(horizon * np.exp(np.linspace(-span, 0, count)), (count - 1) / span)
    if horizon < most:
        return TimeSlices(np.arange(horizon + 1), horizon)
    density = min(64, max(2, math.floor(most / (1 + math.log(horizon)))))
    later = np.arange(1, math.ceil(density * math.log(horizon / density)) + 1)
    times = np.concatenate([np.arange(density + 1), np.round(density * np.exp(later / density))])
    return TimeSlices(np.minimum(times, horizon), density)


def express_table(problem: Problem, arrays: Arrays, label: str) -> Expr:
    """Return the expression that looks up the state, and interpolates between time slices.

    The names of its numbers start with `label`. Raise ValueError if the arrays do not suit the
    problem.
    """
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
    """Return the time left, counted in slices. It is negative before the first one."""
    horizon = ex.number(problem.horizon, f"{label}.horizon")
    if problem.continuous_time:
        left = ex.maximum(1 - ex.TIME * (1 / horizon), _LEAST_TIME_LEFT)
        return last + density * ex.apply("log", left)
    left = ex.maximum(horizon - ex.TIME, 0.0)
    if (density.constant or 0.0) >= problem.horizon:
        return left
    return ex.minimum(left, density) + density * ex.apply("log", ex.maximum(left / density, 1.0))


def _validated(problem: Problem, arrays: Arrays) -> tuple[Floats, Floats, Floats]:
    """Return the arrays `low`, `shape` and `values`, or raise ValueError with what is wrong."""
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
