"""Probe the model beyond the edge of a truncation, and choose the first truncation.

An answer that has stopped changing may change again: a branch of the target, a guard or a turn of
the drift can lie further out. So rays are followed outwards from the states where paths escape.
"""

import numpy as np

from rarecli.arrays import Floats
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.rounding import without_snaps
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.tree import Expr
from rarecli.models.analysis.linear import half_spaces_of_gaps
from rarecli.models.families import JumpModel
from rarecli.models.problem import Problem
from rarecli.solvers.markov.state_space import Box, fire

_DISTANCES = np.concatenate([[0.0], np.unique(np.round(1.25 ** np.arange(125)))])
"""The distances along a ray at which the model is evaluated: 0, then geometric up to 1e12."""
_MAX_THRESHOLD_DISTANCE = 5000
"""The greatest distance from the start at which a threshold still widens the first box."""


def gaps(*roots: Expr) -> list[Expr]:
    """Return the expressions whose changes of sign are the thresholds and kinks of `roots`."""
    nodes = ex.walk(map(without_snaps, roots))
    pairs = [node.args for node in nodes if node.op in (*ex.COMPARISONS, "min", "max")]
    return [a - b for a, b in pairs] + [node.args[0] for node in nodes if node.op == "abs"]


def first_box(problem: Problem, model: JumpModel, max_states: int) -> Box:
    """Return a small box around the start, widened to the thresholds of the target and guards.

    A widening is left out if the box would then be too large for `max_states`.
    """
    start = np.array(model.start)
    radius = max(4, min(64, round(2000 ** (1 / len(start)))))
    box = Box(start - radius, start + radius)
    for roots in ([problem.target], [problem.stop, *problem.dynamics()]):
        low, high = box.low.copy(), box.high.copy()
        for normal, threshold in half_spaces_of_gaps(gaps(*roots), len(start)):
            moving = np.flatnonzero(normal)
            reach = (threshold - normal @ start) / normal[moving]
            marks = start[moving] + np.where(np.abs(reach) <= _MAX_THRESHOLD_DISTANCE, reach, 0)
            low[moving] = np.minimum(low[moving], np.floor(marks))
            high[moving] = np.maximum(high[moving], np.ceil(marks))
        if np.log(np.maximum(high - start, start - low).clip(1)).sum() <= np.log(max_states / 4):
            box = Box(low, high)
    return box


class Rays:
    """The drift and the jump probabilities at points ever further out along some rays.

    Ray i starts at `origins[i]` and runs along `directions[i]`.
    """

    def __init__(self, model: JumpModel, origins: Floats, directions: Floats) -> None:
        points = origins[:, None] + np.round(_DISTANCES[:, None] * directions[:, None])
        self._shape, self._points = points.shape[:2], points.reshape(-1, origins.shape[1])
        along = np.repeat(directions, len(_DISTANCES), axis=0)
        drift, scale = np.zeros_like(self._points), np.zeros_like(self._points)
        rates = np.zeros((len(self._points), len(model.transitions)))
        furthest_back = np.zeros(len(self._points))
        with np.errstate(over="ignore", invalid="ignore"):  # Rates may be huge so far out.
            for column, transition in enumerate(model.transitions):
                rows, rate, landing = fire(transition, self._points)
                stride = landing - self._points[rows]
                drift[rows] += rate[:, None] * stride
                scale[rows] += rate[:, None] * np.abs(stride)
                rates[rows, column] = rate
                back = -(stride * along[rows]).sum(axis=1)
                furthest_back[rows] = np.maximum(furthest_back[rows], back)
            signs = np.where(np.abs(drift) > 1e-12 * scale, np.sign(drift), 0.0)
            shares = np.nan_to_num(rates / rates.sum(axis=1, keepdims=True))
        self._drift_signs = signs.reshape(*self._shape, -1)
        self._jump_probabilities = shares.reshape(*self._shape, -1)
        pushes = (signs * along).reshape(*self._shape, -1)
        self._inwards = pushes.min(axis=2) < 0
        self._outwards = (pushes > 0).any(axis=2) & ~self._inwards
        self._resets = furthest_back.reshape(self._shape)[:, -1] > np.sqrt(_DISTANCES[-1])

    def turn_outwards(self) -> bool:
        """Return whether an inward drift turns outward further on: a second metastable set."""
        was_inwards = np.logical_or.accumulate(self._inwards, axis=1)
        return bool((was_inwards & self._outwards).any())

    def drift_inwards(self) -> bool:
        """Return whether the drift at every origin is back towards the box."""
        return bool(self._inwards[:, 0].all())

    def meet_change(self, problem: Problem) -> bool:
        """Return whether, along some ray, the target comes nearer or the dynamics change."""
        of_target = set(gaps(problem.target))
        for gap in {*of_target, *gaps(problem.stop, *problem.dynamics()), problem.target}:
            values = np.nan_to_num(evaluate(gap, self._points)).reshape(self._shape)
            if (np.sign(values) != np.sign(values[:, :1])).any():
                return True
            if gap in of_target and (np.abs(values) < np.abs(values[:, :1])).any():
                return True
        # The drift of one state misleads where there are phases, so each move is watched too.
        first = self._jump_probabilities[:, :1]
        moves_change = (self._jump_probabilities > 1.5 * first) | (
            first > 1.5 * self._jump_probabilities
        )
        turns = self._drift_signs != self._drift_signs[:, :1]
        return bool(moves_change.any() or turns.any() or self._resets.any())


def strides(model: JumpModel, states: Floats) -> Floats:
    """Return, as rows, the increment of each move from these states, then each state's drift."""
    found, drift = [], np.zeros_like(states)
    for transition in model.transitions:
        rows, rate, landing = fire(transition, states)
        found.append(landing - states[rows])
        drift[rows] += rate[:, None] * found[-1]
    return np.vstack([*found, drift])
