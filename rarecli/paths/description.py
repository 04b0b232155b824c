"""Describe in one line how a path that the estimate lacks gets to the target."""

import math

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler.step.defensive_mixture import LEAP
from rarecli.engine.meter import SECOND
from rarecli.engine.particles import Particles
from rarecli.exploration.exploration import Exploration
from rarecli.expressions.tree import TIME, Expr
from rarecli.methods.plan import Plan
from rarecli.models.analysis.collective_variables import (
    collective_variables,
    leading_collective_variables,
)
from rarecli.models.problem import Problem
from rarecli.paths.sampling import PathSample, evaluate_at, pooled, trace_run
from rarecli.stats.summary import Summary

_RUNS = 3
"""The number of runs of the exploration from which a missed path is chosen."""
_UNUSUAL_SHARE = 0.002
"""A value is worth a mention if less than this share of the ordinary states is as far out."""
_SUDDEN_SHARE = 0.6
"""The share of a rise or a fall that one leap must exceed to be mentioned."""
_MOST_CLAUSES = 4
"""The most collective variables that a description mentions."""
_LONGEST_NAME = 60
"""The number of characters from which a collective variable's formula is abridged."""


def describe_missed_route(
    exploration: Exploration, plan: Plan, summary: Summary, missing: float
) -> str | None:
    """Return a typical missed path in words, or None if none is found or nothing on it stands out.

    `missing` is the share of the answer that the estimate lacks. The missed paths are taken to be
    that share of the hits which the row's importance underrated most, and their median is told.
    """
    exploration.ensure_started()
    if exploration.net is None:
        return None
    sample = pooled([trace_run(exploration, SECOND) for _ in range(_RUNS)])
    if sample is None:
        return None
    order = np.argsort(-_underrating(sample, exploration, plan, summary))
    median = order[np.searchsorted(sample.shares[order].cumsum(), min(missing, 1) / 2)]
    problem = exploration.context.problem
    leading = leading_collective_variables(problem, exploration.context.rng)
    quantities = [quantity for quantity in leading if quantity is not TIME]
    return describe_path(problem, sample, sample.paths[median], quantities) if quantities else None


def _underrating(
    sample: PathSample, exploration: Exploration, plan: Plan, summary: Summary
) -> Floats:
    """Return, for each path, the largest log(g × the row's probability of reaching the state's
    level) between its start and its hit, for g the exploration's committor.

    It is high if the path was once more promising than the level that the row gave it.
    """
    states = Particles.joined(sample.paths)
    function = plan.importance.function if plan.importance else exploration.margin
    levels = np.searchsorted(plan.levels, evaluate_at(states, [function])[0], "right")
    log_reach = np.append(0, np.maximum(summary.reach[0] - math.log(summary.count), -1e4))
    by_path = sample.by_path(exploration.log_g(states) + log_reach[levels])
    return np.array([values[1:-1].max(initial=-math.inf) for values in by_path])


def describe_path(
    problem: Problem, sample: PathSample, path: Particles, quantities: list[Expr]
) -> str | None:
    """Return how a path of the sample moves the `quantities`, in the order of their extremes.

    It mentions those of the target, and those that go beyond nearly all ordinary states. Return
    None if there is nothing to tell.
    """
    target_quantities, *_ = collective_variables(problem)
    ordinary = sample.ordinary_quantiles(quantities, (_UNUSUAL_SHARE, 0.5, 1 - _UNUSUAL_SHARE))
    is_leap = path.log_weights[1:] < LEAP
    clauses = []
    for quantity, values, (low, median, high) in zip(
        quantities, evaluate_at(path, quantities), ordinary, strict=True
    ):
        above, below = values.max() - high, low - values.min()
        # A random start may itself be far out, so the distance may count from the median.
        if above >= below:
            verb, peak, distance = "rises", values.argmax(), values.max() - min(values[0], median)
        else:
            verb, peak, distance = "falls", values.argmin(), max(values[0], median) - values.min()
        if distance <= 0 or not (max(above, below) > 0 or quantity in target_quantities):
            continue
        name = problem.scope.show(quantity)
        name = name if len(name) < _LONGEST_NAME else f"{name[:25]} … {name[-15:]}"
        text = f"{name} {verb} to {values[peak] + 0.0:.4g}"  # The sum turns −0 into 0.
        if np.abs(np.diff(values))[is_leap].max(initial=0) > _SUDDEN_SHARE * distance:
            text += " (mostly in one step)"
        clauses.append((peak, text))
    return ", then ".join(text for _, text in sorted(clauses[:_MOST_CLAUSES])) or None
