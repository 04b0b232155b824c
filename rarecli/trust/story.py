"""Say in a line how a path that the estimate lacks gets to the target."""

import math

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler.step.defensive_mixture import LEAP
from rarecli.engine.meter import SECOND
from rarecli.engine.particles import Particles
from rarecli.exploration.exploration import PATHS, Exploration
from rarecli.expressions import tree as ex
from rarecli.expressions.batch_evaluator import BatchEvaluator
from rarecli.methods.ensemble import Round
from rarecli.methods.plan import Plan
from rarecli.models.analysis.collective_variables import (
    collective_variables,
    leading_collective_variables,
)
from rarecli.stats.summary import Summary

_USUAL = 0.002
"""A value is worth a mention if less than this share of the paths ever gets as far."""
_MOST_PARTS, _LONGEST_NAME = 4, 60


def tell_route(search: Exploration, plan: Plan, summary: Summary, missing: float) -> str | None:
    """`missing` is the share of the answer that the estimate lacks."""
    search.look()
    if search.net is None:
        return None
    logbook = _Logbook(search, plan, summary)
    for _ in range(3):
        search.run(search.affordable(2 * PATHS, SECOND / 4), SECOND, logbook.add)
        logbook.pages = None
    if not logbook.finished:
        return None
    hits = Particles.joined([hits for hits, _ in logbook.finished])
    pages = np.concatenate([pages for _, pages in logbook.finished])
    rows, worths = search.context.worths(hits)
    order = np.argsort(-pages[rows, _NEGLECT, 0])
    reached = worths[order].cumsum() / worths.sum()
    return logbook.words(pages[rows[order[np.searchsorted(reached, min(missing, 1) / 2)]]])


_RISE, _RISE_AT, _FALL, _FALL_AT, _LEAP, _NEGLECT = range(6)


class _Logbook:
    """For each path and view: its extremes and their rounds, and its largest move in a leap. Also
    by how much the path was once more promising than the level that the row gave it."""

    def __init__(self, search: Exploration, plan: Plan, summary: Summary) -> None:
        self.search, self.problem = search, search.context.problem
        self.views = [
            v
            for v in leading_collective_variables(self.problem, search.context.rng)
            if v is not ex.TIME
        ]
        importance = plan.importance.function if plan.importance else search.margin
        self.gauges = BatchEvaluator([*self.views, importance], len(self.problem.variables))
        self.levels = plan.levels
        self.log_reach = np.append(0, np.maximum(summary.reach[0] - math.log(summary.count), -1e4))
        self.usual = np.full((2, len(self.views)), -math.inf)
        self.start, self.number = np.zeros(len(self.views)), 0
        self.pages: Floats | None = None
        self.finished: list[tuple[Particles, Floats]] = []

    def _read(self, particles: Particles) -> Floats:
        return self.gauges(particles.states, particles.times).T

    def add(self, step: Round) -> None:
        before = self._read(step.starts.particles)[:, :-1]
        if self.pages is None:
            self.pages = np.zeros((len(before), 6, len(self.views)))
            self.pages[:, _RISE], self.pages[:, _FALL] = before, -before
            self.pages[:, _NEGLECT], self.start = -math.inf, np.median(before, axis=0)
        self.number += 1
        both = Particles.joined([step.ends, step.hits])
        pages, readings = self.pages[both.parents], self._read(both)
        now = readings[:, :-1]
        for row, values in ((_RISE, now), (_FALL, -now)):
            pages[:, row + 1][values > pages[:, row]] = self.number
            pages[:, row] = np.maximum(pages[:, row], values)
        leapt = both.log_weights - step.starts.log_weights[both.parents] < LEAP
        moved = np.abs(now - before[both.parents]) * leapt[:, None]
        pages[:, _LEAP] = np.maximum(pages[:, _LEAP], moved)
        if count := len(step.ends):
            weights = np.exp(np.minimum(step.ends.log_weights, 0))
            rank = self.log_reach[np.searchsorted(self.levels, readings[:count, -1], "right")]
            neglect = (self.search.log_g(step.ends) + rank)[:, None]
            pages[:count, _NEGLECT] = np.maximum(pages[:count, _NEGLECT], neglect)
            for side, view in np.ndindex(*self.usual.shape):
                values = now[:count, view] * (1 - 2 * side)
                common = values[_tails(values, weights) > _USUAL]
                self.usual[side, view] = common.max(initial=self.usual[side, view])
        if len(step.hits):
            self.finished.append((step.hits, pages[count:]))
        self.pages = pages[:count][step.copies > 0]

    def words(self, page: Floats) -> str | None:
        parts, goals = [], collective_variables(self.problem)[0]
        for index, view in enumerate(self.views):
            travels = [
                page[_RISE, index] - self.start[index],
                page[_FALL, index] + self.start[index],
            ]
            beyond = page[[_RISE, _FALL], index] - np.maximum(self.usual[:, index], -1e300)
            side = int(np.argmax(beyond))
            if travels[side] <= 0 or not (beyond[side] > 0 or view in goals):
                continue
            name = self.problem.scope.show(view)
            name = name if len(name) < _LONGEST_NAME else f"{name[:25]} … {name[-15:]}"
            verb = ("rises", "falls")[side]
            value = page[2 * side, index] * (1 - 2 * side) + 0.0
            sudden = " (mostly in one step)" * bool(page[_LEAP, index] > 0.6 * travels[side])
            parts.append((page[2 * side + 1, index], f"{name} {verb} to {value:.4g}{sudden}"))
        return ", then ".join(text for _, text in sorted(parts[:_MOST_PARTS])) or None


def _tails(values: Floats, weights: Floats) -> Floats:
    """The weight at or above each value."""
    order = np.argsort(-values)
    last = np.searchsorted(-values[order], -values, "right") - 1
    return weights[order].cumsum()[last]
