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
from rarecli.models.problem import Problem
from rarecli.solvers.closed_form.gaussian import stationary_law

_MEMORY = math.exp(-5)
"""The state is forgotten once it explains less than this share of the forecast's variance."""
_TOLERANCE = 0.05
"""The mean error in log probability that dropping planes may cause."""
_MOST_PLANES = 16
"""The most planes for one half-space. The kernel evaluates each of them at every step."""
_LONGEST_LAG = 2**30
"""The longest lag that is considered, in steps."""
_TABLE_LAGS = 4096
"""The most lags in the table of forecasts by the time left."""


def misfit(problem: Problem, section: Lagged) -> str | None:
    """Return why this kind does not suit the problem, or None if it does."""
    step = linear_gaussian(problem.model)
    if step is None:
        return "it needs a linear model with normal noise"
    spaces = half_spaces(problem.target, len(problem.variables))
    if not spaces:
        return "it needs a target that is a half-space, such as x1 >= 3, or an `or` of them"
    if problem.steady and stationary_law(step) is None:
        return "it needs a model that has a steady state"
    soon = np.arange(1, min(len(problem.variables), _horizon_steps(problem)) + 1)
    if not all(len(_Forecasts.of(step, space, soon).lags) for space in spaces):
        return "it needs noise that reaches the target's variables in time"
    return None


def express(problem: Problem, section: Lagged, arrays: Arrays) -> Expr:
    """Return the best standardised forecast over the lags and over the target's half-spaces."""
    step = linear_gaussian(problem.model)
    spaces = half_spaces(problem.target, len(problem.variables))
    if step is None or not spaces or misfit(problem, section):
        raise ValueError(f"The lagged importance does not fit: {misfit(problem, section)}.")
    is_only_branch = len(spaces) == 1
    return ex.maximum(
        *(
            _importance(problem, step, s, is_only_branch, f"lagged.{k}")
            for k, s in enumerate(spaces)
        )
    )


@dataclass(frozen=True)
class _Forecasts:
    """For each lag, the standardised forecast slope·x + intercept."""

    lags: Indices
    slopes: Floats
    intercepts: Floats

    @staticmethod
    def of(step: LinearGaussian, space: HalfSpace, lags: Indices) -> "_Forecasts":
        """Return the forecasts at these lags, but for those that no noise reaches or that
        overflow."""
        row, threshold = space
        repeated = cache(step.repeated)
        rows = np.empty((len(lags), len(row) + 1))
        mean, variance = -threshold, 0.0
        with np.errstate(all="ignore"):
            for index, gap in enumerate(np.diff(lags, prepend=0).tolist()):
                combined = repeated(gap)
                mean += float(row @ combined.offset)
                variance += float(row @ combined.covariance @ row)
                row = row @ combined.matrix
                rows[index] = np.append(row, mean) / (np.sqrt(variance) if variance < 1e200 else 0)
        usable = (np.abs(rows) < 1e100).all(axis=1)
        return _Forecasts(lags[usable], rows[usable, :-1], rows[usable, -1])

    def at(self, states: Floats) -> Floats:
        """Return the forecasts, with a row for each state and a column for each lag."""
        return states @ self.slopes.T + self.intercepts


def _horizon_steps(problem: Problem) -> int:
    return round(min(problem.horizon / problem.dt, _LONGEST_LAG))


def _lags(longest: int) -> Indices:
    """Return every lag up to 256, and 128 in each doubling, which resolves many turns of a
    spiral."""
    octaves = [np.arange(129, 257) << power for power in range(1, longest.bit_length())]
    lags = np.concatenate([np.arange(1, 257), *octaves])
    return np.append(lags[lags < longest], longest)


def _longest_lag(problem: Problem, step: LinearGaussian, space: HalfSpace, start: Floats) -> int:
    """Return the longest lag, in steps, at which the state still matters to the forecast."""
    far = _Forecasts.of(step, space, _lags(_horizon_steps(problem)))
    law = stationary_law(step)
    if law is None:
        if math.isfinite(problem.horizon):
            return int(far.lags[-1])
        return int(min(4 * far.lags[far.at(start).argmax()], far.lags[-1]))
    mean, covariance = law
    explained = ((far.slopes @ covariance) * far.slopes).sum(axis=1)
    if not problem.steady:  # A start far from the mean is remembered for longer.
        explained += (far.slopes @ (start - mean)) ** 2
    return int(far.lags[explained >= _MEMORY].max(initial=far.lags[0]))


def _importance(
    problem: Problem, step: LinearGaussian, space: HalfSpace, is_only_branch: bool, label: str
) -> Expr:
    """Return the importance function for one half-space of the target."""
    start = np.array(problem.model.start)
    state = [ex.variable(i) for i in range(len(start))]
    timed = math.isfinite(problem.horizon)
    longest = _longest_lag(problem, step, space, start)
    forecasts = _Forecasts.of(step, space, _lags(longest))
    chosen = _choose_planes(forecasts, *_likely_states(problem, step, forecasts, start), timed)
    if is_only_branch and not timed:
        slopes = forecasts.slopes[chosen]
        lengths = np.linalg.norm(slopes, axis=1)
        if not lengths.any():  # With no memory nothing can be forecast; show the way at least.
            normal, threshold = space
            return ex.linear(normal, state, ex.number(-threshold, label), label)
        if (slopes @ slopes[0] >= (1 - 1e-12) * lengths * lengths[0]).all():
            chosen = chosen[:1]  # Parallel planes all put the states in the same order.
    planes = [
        ex.linear(forecasts.slopes[i], state, ex.number(forecasts.intercepts[i], name), name)
        for i, name in ((i, f"{label}.{k}") for k, i in enumerate(chosen))
    ]
    if not timed:
        return ex.maximum(*planes)
    # Half a step of slack absorbs the rounding in t.
    left = ex.number(_horizon_steps(problem) + 0.5, "lagged.steps")
    left -= ex.TIME * ex.number(1 / problem.dt, "lagged.rate")
    best = _at_time_left(step, space, int(forecasts.lags[0]), longest, left, label)
    for k, (index, value) in enumerate(zip(chosen, planes, strict=True)):
        in_time = left > ex.number(forecasts.lags[index], f"{label}.{k}.lag")
        best = ex.where(in_time, ex.maximum(best, value), best)
    return best


def _at_time_left(
    step: LinearGaussian, space: HalfSpace, shortest: int, longest: int, left: Expr, label: str
) -> Expr:
    """Return the forecast whose lag is the steps left, or the nearest lag that there is."""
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
    """Return states on the way to a hit, some ordinary ones, and the steps left in each."""
    rng = np.random.default_rng(0)  # These are quadrature points: a model always gets the same.
    law = stationary_law(step) if problem.steady else None
    last = int(forecasts.lags[-1])
    arrivals = [last] if law else [last, int(forecasts.lags[forecasts.at(start).argmax()])]
    if math.isfinite(problem.horizon):
        arrivals.append(_horizon_steps(problem))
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
            left.append(np.full(len(draws), float(_horizon_steps(problem) - elapsed)))
    return np.vstack([start, *states]), np.concatenate([[_horizon_steps(problem)], *left])


def _law_after(step: LinearGaussian, start: Floats, steps: int) -> tuple[Floats, Floats]:
    """Return the mean and the covariance of the state, this many steps after the start."""
    if not steps:
        return start, np.zeros_like(step.covariance)
    combined = step.repeated(steps)
    with np.errstate(over="ignore", invalid="ignore"):
        return combined.matrix @ start + combined.offset, combined.covariance


def _choose_planes(forecasts: _Forecasts, states: Floats, left: Floats, timed: bool) -> list[int]:
    """Return the indices of a few planes whose maximum is near that of all, at these states. They
    are chosen greedily: each is the one that helps most."""
    z = np.clip(forecasts.at(states), -1e4, 0.0)
    allowed = forecasts.lags <= np.maximum(left, forecasts.lags[0])[:, None]
    scores = np.where(allowed, 0.8 * z - z * z / 2, -np.inf)  # About log Φ(z) + log 2.
    best, chosen = scores.max(axis=1), list[int]()
    achieved = scores[np.arange(len(z)), allowed.sum(axis=1) - 1] if timed else scores.min(axis=1)
    while len(chosen) < _MOST_PLANES and (
        (best - achieved).mean() > _TOLERANCE or not (timed or chosen)
    ):
        chosen.append(int(np.maximum(scores, achieved[:, None]).sum(axis=0).argmax()))
        achieved = np.maximum(achieved, scores[:, chosen[-1]])
    return chosen
