"""Sort paths that hit into routes, and choose the quantities that show them.

Paths take different routes if they end on different branches of the target, or if the extremes
that some quantity reaches on their last excursion fall into two groups that are well apart. What a
path did before it was last in the usual ranges has blown over, and tells nothing.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Flags, Floats
from rarecli.engine.particles import Particles
from rarecli.expressions import tree as ex
from rarecli.expressions.batch_evaluator import BatchEvaluator
from rarecli.expressions.interpreter import evaluate
from rarecli.logs import normalise
from rarecli.models.analysis.branches import branches
from rarecli.models.analysis.collective_variables import collective_variables
from rarecli.models.problem import Problem
from rarecli.report.wording import number
from rarecli.runner.lineage import Traced

MOST_ROUTES, _MOST_SHOWN, _MOST_CANDIDATES, _LONGEST_NAME = 4, 4, 12, 30
_LEAST_SHARE = 0.005
_APART = 4.5
"""Ashman's D. Cutting one normal law in two gives 2.7, and a uniform one 3.5."""
_MOMENTS = np.linspace(0, 1, 9) ** 0.5
"""The shares of a path's length at which it is compared with usual ones."""
USUAL = (0.05, 0.95)


@dataclass(frozen=True)
class Quantity:
    name: str
    variables: set[ex.Key]
    courses: list[Floats]
    """Along each path."""
    usual: Floats
    """Its `USUAL` quantiles, over all paths."""

    def is_usual(self, values: Floats) -> Flags:
        within: Flags = (self.usual[0] <= values) & (values <= self.usual[1])
        return within


@dataclass(frozen=True)
class Route:
    paths: Flags
    marks: tuple[str, ...] = ()
    """What tells it from the others, in words."""


@dataclass(frozen=True)
class Routes:
    traced: Traced
    routes: list[Route]
    """The likeliest first."""
    quantities: list[Quantity]
    departures: list[int]
    """Where along each path its last excursion begins."""

    def share(self, route: Route) -> tuple[float, float]:
        """With its standard error, from the spread between the runs."""
        runs, shares = self.traced.runs, self.traced.shares
        parts, wholes = np.bincount(runs, shares * route.paths), np.bincount(runs, shares)
        residuals = parts - parts.sum() * wholes
        return float(parts.sum()), math.sqrt(residuals @ residuals / (1 - 1 / len(parts)))

    def heading(self, route: Route) -> str:
        if not route.marks:
            return "Paths that hit"
        share, error = self.share(route)
        size = f"{number(100 * share, 3 if share > 0.99 else 2)}%"
        size += f" ± {number(100 * error, 1 + (error >= 0.095))}%" * (error > 1e-9)
        return f"{size}: {', '.join(route.marks)}"


def sort_into_routes(problem: Problem, traced: Traced) -> Routes:
    routes = list(_by_branch(problem, traced))
    goals, others = _quantities(problem, traced, routes)
    departures = _departures(traced, goals + others)
    telling: list[Quantity] = []
    while len(routes) < MOST_ROUTES:
        cuts = [
            cut for r in routes for q in goals + others for cut in _cuts(traced, r, q, departures)
        ]
        best = max(cuts, key=lambda cut: cut.apart, default=None)
        if best is None or best.apart < _APART:
            break
        routes = [route for route in routes if route is not best.whole] + list(best.parts)
        telling.append(best.quantity)
    routes.sort(key=lambda route: -traced.shares[route.paths].sum())
    shown = list({each.name: each for each in [*goals[:1], *telling, *goals]}.values())
    for other in (each for each in others if _takes_part(each, traced, routes, departures)):
        if not all(any(each.variables == {key} for each in shown) for key in other.variables):
            shown += [other] * all(each is not other for each in shown)
    return Routes(traced, routes, shown[:_MOST_SHOWN], departures)


def _departures(traced: Traced, quantities: list[Quantity]) -> list[int]:
    found = []
    for index, path in enumerate(traced.paths):
        usual = np.ones(len(path) - 1, dtype=bool)
        for quantity in quantities:
            usual &= quantity.is_usual(quantity.courses[index][:-1])
        found.append(int(np.flatnonzero(usual).max(initial=0)))
    return found


def _takes_part(
    quantity: Quantity, traced: Traced, routes: list[Route], departures: list[int]
) -> bool:
    """Whether it moves, or is unusual, in the last excursion of most paths of some route."""
    lasts = (course[first:] for course, first in zip(quantity.courses, departures, strict=True))
    astir = np.array([np.ptp(last) > 0 or not quantity.is_usual(last).all() for last in lasts])
    return any(np.average(astir[r.paths], weights=traced.shares[r.paths]) > 0.5 for r in routes)


def quantiles(values: Floats, weights: Floats, shares: Floats | tuple[float, ...]) -> Floats:
    order = np.argsort(values)
    reached = weights[order].cumsum()
    found: Floats = values[order[np.searchsorted(reached, np.multiply(shares, reached[-1]))]]
    return found


def _by_branch(problem: Problem, traced: Traced) -> Iterator[Route]:
    """A path that ends on several counts for the likeliest."""
    hits = Particles.joined([path[-1:] for path in traced.paths])
    met = {b: evaluate(b, hits.states, hits.times) != 0 for b in branches(problem.goal)}
    likeliest = sorted(met, key=lambda branch: -traced.shares[met[branch]].sum())
    left = np.ones(len(hits), dtype=bool)
    for branch in likeliest[: MOST_ROUTES - (len(met) > MOST_ROUTES)]:
        if traced.shares[paths := met[branch] & left].sum() >= _LEAST_SHARE:
            yield Route(paths, (problem.scope.show(branch),))
            left = left & ~paths
    if traced.shares[left].sum() >= _LEAST_SHARE:
        yield Route(left, () if left.all() else ("the target's other branches",))


def _quantities(
    problem: Problem, traced: Traced, routes: list[Route]
) -> tuple[list[Quantity], list[Quantity]]:
    """The target's own, and the others that leave their usual range on most paths of some route;
    in each, those that go furthest first. Variables are among them anyway, unless many."""
    own = range(len(problem.scope.written_variables))
    goals, aggregates, lone, members = (
        [view for view in tier if view is not ex.TIME and ex.keys(view) <= {*own, "t"}]
        for tier in collective_variables(problem)
    )
    named = [view for view in aggregates if len(problem.scope.show(view)) <= _LONGEST_NAME]
    candidates = [*goals, *lone, *members, *named]
    if not candidates:
        return [], []
    gauges = BatchEvaluator(candidates, len(problem.variables))
    usual, weights = traced.usual, normalise(traced.usual.log_weights)[0]
    readings = gauges(usual.states, usual.times)
    ranges = np.array([quantiles(values, weights, USUAL) for values in readings])
    samples = [path[(_MOMENTS * (len(path) - 1)).round().astype(int)] for path in traced.paths]
    sample = Particles.joined(samples)
    seen = gauges(sample.states, sample.times).reshape(len(candidates), len(samples), -1)

    def departure(index: int) -> float:
        (low, high), step = ranges[index], _resolution(seen[index].ravel())
        medians = [
            quantiles(values[route.paths], traced.shares[route.paths], (0.5,))[0]
            for route in routes
            for values in seen[index].T
        ]
        return float(max(max(medians) - high, low - min(medians)) / (high - low + step + 1e-300))

    scores = [departure(index) for index in range(len(candidates))]
    sure = len(goals) + len(lone) + len(members) * (len(members) <= _MOST_SHOWN)
    order = sorted(range(len(candidates)), key=lambda i: (i >= len(goals), -scores[i]))
    chosen = [i for i in order if i < sure or scores[i] > 0][:_MOST_CANDIDATES]
    gauges = BatchEvaluator(
        taken := [candidates[index] for index in chosen], len(problem.variables)
    )
    states = Particles.joined(traced.paths)
    ends = np.cumsum([len(path) for path in traced.paths])[:-1]
    found = [
        Quantity(problem.scope.show(view), ex.keys(view), np.split(values, ends), band)
        for view, values, band in zip(
            taken, gauges(states.states, states.times), ranges[chosen], strict=True
        )
    ]
    count = sum(index < len(goals) for index in chosen)
    return found[:count], found[count:]


def _resolution(values: Floats) -> float:
    gaps = np.diff(np.unique(values))
    return float(gaps.min()) if len(gaps) else 0.0


@dataclass(frozen=True)
class _Cut:
    apart: float
    quantity: Quantity
    whole: Route
    parts: tuple[Route, Route]


def _cuts(
    traced: Traced, route: Route, quantity: Quantity, departures: list[int]
) -> Iterator[_Cut]:
    """By the highest value of each path, and by its lowest. One group must go beyond what is
    usual. Most runs must see both, as the paths of one run have ancestors in common."""
    distinct = np.unique(np.concatenate(quantity.courses[:: len(quantity.courses) // 100 + 1]))
    # Neighbouring counts are not apart, but the two values of a flag are.
    step = _resolution(distinct) if len(distinct) > 2 else 0.0
    for sign, reaches, stays in (
        (1, "rises to", "stays below"),
        (-1, "falls to", "stays above"),
    ):
        pairs = zip(quantity.courses, departures, strict=True)
        peaks = np.array([(sign * course[first:]).max() for course, first in pairs])
        apart, bar = _widest_gap(peaks[route.paths], traced.shares[route.paths], step)
        far, near = route.paths & (peaks >= bar), route.paths & (peaks < bar)
        seen = all(2 * len(set(traced.runs[side])) > traced.runs[-1] + 1 for side in (far, near))
        if seen and bar > (sign * quantity.usual).max():
            value = number(sign * bar + 0.0, 6 if bar.is_integer() else 2)
            parts = (
                Route(far, (*route.marks, f"{quantity.name} {reaches} {value}")),
                Route(near, (*route.marks, f"{quantity.name} {stays} {value}")),
            )
            yield _Cut(apart, quantity, route, parts)


def _widest_gap(values: Floats, shares: Floats, step: float) -> tuple[float, float]:
    """Ashman's D of the cut that leaves the least variance, and the least value above that cut."""
    distinct, groups = np.unique(values, return_inverse=True)
    if len(distinct) < 2:
        return 0.0, math.inf
    weights, centred = np.bincount(groups, shares), distinct - np.average(values, weights=shares)
    sums = np.cumsum([weights, weights * centred, weights * centred**2], axis=1)
    sides = np.array([sums[:, :-1], sums[:, -1:] - sums[:, :-1]])
    masses = np.maximum(sides[:, 0], 1e-300)
    means = sides[:, 1] / masses
    allowed = masses.min(0) >= _LEAST_SHARE
    if not allowed.any():
        return 0.0, math.inf
    cut = np.flatnonzero(allowed)[np.argmax((sides[:, 1] * means).sum(0)[allowed])]
    variance = float((sides[:, 2, cut] / masses[:, cut] - means[:, cut] ** 2).mean())
    gap = float(means[1, cut] - means[0, cut])
    spread = math.sqrt(max(variance, 0) + step**2 / 12)
    return gap / max(spread, gap / 100), float(distinct[cut + 1])
