"""For a linear Gaussian model: the best standardised forecast of the target.

For the target n·x ≥ u, the value of n·X after s steps is normal, with a mean m_s·x + c_s and a
deviation σ_s. The importance is the largest (m_s·x + c_s − u) / σ_s over the lags s. It sees a
path that first swings away from the target, which n·x does not.

Lags run until the model has forgotten its state. Each is a plane in x, and only those are kept
that matter on the likely paths to the target. With a horizon a lag counts while that much time is
left, and one more plane follows the time left itself.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from rarecli.arrays import Floats, Indices
from rarecli.config.importance_sections import Lagged
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.importance.fit import Arrays
from rarecli.models.analysis.linear import HalfSpace, LinearGaussian, half_spaces, linear_gaussian
from rarecli.models.families import RecursionModel
from rarecli.models.problem import Problem
from rarecli.solvers.closed_form.gaussian import stationary_law

_MEMORY = math.exp(-5)
"""The state is forgotten once it explains less than this share of the forecast's variance."""
_TOLERANCE = 0.05
"""The mean error in log probability that dropping planes may cause."""
_MOST_PLANES = 16
_LONGEST_LAG = 2**30
_TABLE_LAGS = 4096


def misfit(problem: Problem, section: Lagged) -> str | None:
    step = linear_gaussian(problem.model)
    if step is None:
        return "it needs a linear model with normal noise"
    spaces = half_spaces(problem.target, len(problem.variables))
    if not spaces:
        return "it needs a target that is a half-space, such as x1 >= 3, or an `or` of them"
    if problem.steady and stationary_law(step) is None:
        return "it needs a model that has a steady state"
    soon = np.arange(1, min(len(problem.variables), _steps(problem)) + 1)
    if not all(len(_Forecasts.of(step, space, soon).lags) for space in spaces):
        return "it needs noise that reaches the target's variables in time"
    return None


def express(problem: Problem, section: Lagged, arrays: Arrays) -> Expr:
    step, spaces = (
        linear_gaussian(problem.model),
        half_spaces(problem.target, len(problem.variables)),
    )
    if step is None or not spaces or misfit(problem, section):
        raise ValueError(f"The lagged importance does not fit: {misfit(problem, section)}.")
    alone = len(spaces) == 1
    return ex.maximum(
        *(_importance(problem, step, s, alone, f"lagged.{k}") for k, s in enumerate(spaces))
    )


@dataclass(frozen=True)
class _Forecasts:
    """For each lag, the standardised forecast slope·x + intercept."""

    lags: Indices
    slopes: Floats
    intercepts: Floats

    @staticmethod
    def of(step: LinearGaussian, space: HalfSpace, lags: Indices) -> "_Forecasts":
        """Lags that no noise has reached yet, or that overflow, are left out."""
        (row, threshold), repeated = space, cache(step.repeated)
        rows, mean, variance = np.empty((len(lags), len(row) + 1)), -threshold, 0.0
        with np.errstate(all="ignore"):
            for index, gap in enumerate(np.diff(lags, prepend=0).tolist()):
                leap = repeated(gap)
                mean += float(row @ leap.offset)
                variance += float(row @ leap.covariance @ row)
                row = row @ leap.matrix
                rows[index] = np.append(row, mean) / (np.sqrt(variance) if variance < 1e200 else 0)
        usable = (np.abs(rows) < 1e100).all(axis=1)
        return _Forecasts(lags[usable], rows[usable, :-1], rows[usable, -1])

    def at(self, states: Floats) -> Floats:
        return states @ self.slopes.T + self.intercepts


def _steps(problem: Problem) -> int:
    return round(min(problem.horizon / problem.dt, _LONGEST_LAG))


def _lags(longest: int) -> Indices:
    """Every lag up to 256, and then 128 in each doubling, which resolves many turns of a spiral."""
    octaves = [np.arange(129, 257) << power for power in range(1, longest.bit_length())]
    lags = np.concatenate([np.arange(1, 257), *octaves])
    return np.append(lags[lags < longest], longest)


def _longest_lag(problem: Problem, step: LinearGaussian, space: HalfSpace, start: Floats) -> int:
    far = _Forecasts.of(step, space, _lags(_steps(problem)))
    law = stationary_law(step)
    if law is None:
        if math.isfinite(problem.horizon):
            return int(far.lags[-1])
        return int(min(4 * far.lags[far.at(start).argmax()], far.lags[-1]))
    explained = ((far.slopes @ law[1]) * far.slopes).sum(axis=1)
    if not problem.steady:  # A start far from the mean is remembered for longer.
        explained += (far.slopes @ (start - law[0])) ** 2
    return int(far.lags[explained >= _MEMORY].max(initial=far.lags[0]))


def _importance(
    problem: Problem, step: LinearGaussian, space: HalfSpace, alone: bool, label: str
) -> Expr:
    assert isinstance(problem.model, RecursionModel)
    start = np.array(problem.model.start)
    state, timed = [ex.variable(i) for i in range(len(start))], math.isfinite(problem.horizon)
    longest = _longest_lag(problem, step, space, start)
    forecasts = _Forecasts.of(step, space, _lags(longest))
    chosen = _needed(forecasts, *_likely_states(problem, step, forecasts, start), timed)
    if alone and not timed:
        slopes = forecasts.slopes[chosen]
        lengths = np.linalg.norm(slopes, axis=1)
        if not lengths.any():  # With no memory nothing can be forecast; show the way at least.
            return ex.linear(space[0], state, ex.number(-space[1], label), label)
        if (slopes @ slopes[0] >= (1 - 1e-12) * lengths * lengths[0]).all():
            chosen = chosen[:1]  # Parallel planes all put the states in the same order.
    planes = [
        ex.linear(forecasts.slopes[i], state, ex.number(forecasts.intercepts[i], name), name)
        for i, name in ((i, f"{label}.{k}") for k, i in enumerate(chosen))
    ]
    if not timed:
        return ex.maximum(*planes)
    # Half a step of slack absorbs the rounding in t.
    left = ex.number(_steps(problem) + 0.5, "lagged.steps")
    left -= ex.TIME * ex.number(1 / problem.dt, "lagged.rate")
    best = _at_time_left(step, space, int(forecasts.lags[0]), longest, left, label)
    for k, (index, value) in enumerate(zip(chosen, planes, strict=True)):
        in_time = left > ex.number(forecasts.lags[index], f"{label}.{k}.lag")
        best = ex.where(in_time, ex.maximum(best, value), best)
    return best


def _at_time_left(
    step: LinearGaussian, space: HalfSpace, shortest: int, longest: int, left: Expr, label: str
) -> Expr:
    """The forecast whose lag is the steps left, or the nearest lag that there is."""
    stride = math.ceil(longest / _TABLE_LAGS)
    forecasts = _Forecasts.of(step, space, np.arange(shortest, longest + 1, stride))
    first = ex.number(shortest, f"{label}.shortest")
    index = ex.apply("floor", (left - first) * ex.number(1 / stride, f"{label}.stride"))
    value = ex.lookup(ex.Table(forecasts.intercepts.copy()), index)
    for position, slopes in enumerate(forecasts.slopes.T):
        if slopes.any():
            slope = ex.lookup(ex.Table(slopes.copy()), index)
            value = ex.apply("fma", slope, ex.variable(position), value)
    return value


def _likely_states(
    problem: Problem, step: LinearGaussian, forecasts: _Forecasts, start: Floats
) -> tuple[Floats, Floats]:
    """States on the way to a hit, some ordinary ones, and the steps left in each."""
    rng = np.random.default_rng(0)  # These are quadrature points: a model always gets the same.
    law, last = stationary_law(step) if problem.steady else None, int(forecasts.lags[-1])
    arrivals = [last] if law else [last, int(forecasts.lags[forecasts.at(start).argmax()])]
    if math.isfinite(problem.horizon):
        arrivals.append(_steps(problem))
    states, left = [], []
    for arrival in sorted(set(arrivals)):
        reach = min(arrival, last)
        wanted = np.append(np.geomspace(1, reach, 16), np.linspace(1, reach, 16))
        for index in np.searchsorted(forecasts.lags, wanted - 1e-6):
            elapsed = max(0, arrival - int(forecasts.lags[index]))
            mean, covariance = law or _law_after(step, start, elapsed)
            if not (np.abs(covariance).max() < 1e100 and np.abs(mean).max() < 1e100):
                continue
            draws = rng.multivariate_normal(mean, covariance, 40, "ignore", method="eigh")
            # Condition most of the draws on reaching the target's edge after this lag.
            slope = forecasts.slopes[index]
            miss = draws[8:] @ slope + forecasts.intercepts[index] + rng.standard_normal(32)
            draws[8:] -= np.outer(miss, covariance @ slope / (slope @ covariance @ slope + 1))
            states.append(draws)
            left.append(np.full(len(draws), float(_steps(problem) - elapsed)))
    return np.vstack([start, *states]), np.concatenate([[_steps(problem)], *left])


def _law_after(step: LinearGaussian, start: Floats, steps: int) -> tuple[Floats, Floats]:
    if not steps:
        return start, np.zeros_like(step.covariance)
    leap = step.repeated(steps)
    with np.errstate(over="ignore", invalid="ignore"):
        return leap.matrix @ start + leap.offset, leap.covariance


def _needed(forecasts: _Forecasts, states: Floats, left: Floats, timed: bool) -> list[int]:
    """Add the plane that helps most, until the maximum over all of them is nearly met."""
    z = np.clip(forecasts.at(states), -1e4, 0.0)
    allowed = forecasts.lags <= np.maximum(left, forecasts.lags[0])[:, None]
    scores = np.where(allowed, 0.8 * z - z * z / 2, -np.inf)  # About log Φ(z) + log 2.
    best, chosen = scores.max(axis=1), list[int]()
    have = scores[np.arange(len(z)), allowed.sum(axis=1) - 1] if timed else scores.min(axis=1)
    while len(chosen) < _MOST_PLANES and (
        (best - have).mean() > _TOLERANCE or not (timed or chosen)
    ):
        chosen.append(int(np.maximum(scores, have[:, None]).sum(axis=0).argmax()))
        have = np.maximum(have, scores[:, chosen[-1]])
    return chosen
