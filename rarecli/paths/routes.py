"""Sort paths that hit into routes, and choose the quantities that show them.

Paths take different routes if they end on different branches of the target, or if the extremes that
some quantity reaches on their last excursion fall into two well separated groups. The last
excursion begins when every quantity was last in its usual range. What a path did before that has no
lasting effect, and is ignored.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Flags, Floats
from rarecli.engine.particles import Particles
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.models.analysis.branches import branches
from rarecli.models.analysis.collective_variables import collective_variables
from rarecli.models.problem import Problem
from rarecli.paths.sampling import PathSample, evaluate_at, quantiles, sample_paths

_MAX_ROUTES = 4
"""The largest number of routes into which paths are sorted."""
_MAX_SHOWN = 4
"""The largest number of quantities that are plotted."""
_MAX_CANDIDATES = 12
"""The largest number of quantities that are evaluated along the whole of each path."""
_MAX_NAME_LENGTH = 30
"""The length, in characters, of the longest formula of an aggregate that may be shown."""
_MIN_SHARE = 0.005
"""The smallest share of the probability that makes a route."""
_MIN_SEPARATION = 4.5
"""The smallest Ashman's D at which two groups of paths are different routes. Cutting one normal
distribution in two gives 2.7, and a uniform one 3.5."""
_SAMPLED_POSITIONS = np.linspace(0, 1, 9) ** 0.5
"""The fractions of a path's length at which it is compared with ordinary paths."""
_USUAL_QUANTILES = (0.05, 0.95)
"""The quantiles, over the states of all paths, that bound a quantity's usual range."""


@dataclass(frozen=True)
class RouteQuantity:
    """A collective variable, with its values along the traced paths and its usual range."""

    name: str
    variables: set[ex.Key]
    """The state variables, and perhaps the time, that it reads."""
    path_values: list[Floats]
    """Its values along each traced path."""
    usual: Floats
    """The two ends of its usual range, over all paths, whether they hit or not."""

    def is_usual(self, values: Floats) -> Flags:
        """Return whether each value lies in the usual range."""
        low, high = self.usual
        within: Flags = (low <= values) & (values <= high)
        return within


@dataclass(frozen=True)
class Route:
    """A group of traced paths that reach the target in the same way."""

    paths: Flags
    """Whether each traced path belongs to this route."""
    conditions: tuple[str, ...] = ()
    """The conditions that distinguish it from the other routes, in words."""


@dataclass(frozen=True)
class Routes:
    """Traced paths that are sorted into routes, with the quantities to plot for them."""

    traced: PathSample
    routes: list[Route]
    """The routes, the likeliest first."""
    quantities: list[RouteQuantity]
    excursion_starts: list[int]
    """For each path, the index of the state at which its last excursion begins."""

    def share(self, route: Route) -> tuple[float, float]:
        """Return a route's share of the probability, and the standard error of that share.

        This is a ratio estimator over the n independent runs. If run i has the weight aᵢ on the
        route and wᵢ in all, with Σ wᵢ = 1, then

            share = Σ aᵢ,    error² = n / (n − 1) × Σ (aᵢ − share × wᵢ)²
        """
        runs, shares = self.traced.runs, self.traced.shares
        parts, wholes = np.bincount(runs, shares * route.paths), np.bincount(runs, shares)
        residuals = parts - parts.sum() * wholes
        return float(parts.sum()), math.sqrt(residuals @ residuals / (1 - 1 / len(parts)))


def find_routes(problem: Problem, seed: int, row: int) -> Routes | None:
    """Sample paths that hit, and return them sorted into routes.

    Return None if the model has no time or only one variable, if nothing is rare, if fewer than two
    runs hit, or if there is no quantity to show.
    """
    if problem.is_static or len(problem.variables) < 2:
        return None
    if problem.is_certain or problem.starts_in_target:
        return None
    traced = sample_paths(problem, seed, row)
    if traced is None or traced.runs.max() == 0:
        return None
    found = _sort_into_routes(problem, traced)
    return found if found.quantities else None


def _sort_into_routes(problem: Problem, traced: PathSample) -> Routes:
    """Group the paths by branch of the target, and then split the groups, best separated first."""
    routes = list(_routes_by_branch(problem, traced))
    goals, others = _quantities(problem, traced, routes)
    departures = _excursion_starts(traced, goals + others)
    separating: list[RouteQuantity] = []
    while len(routes) < _MAX_ROUTES:
        splits = [
            candidate
            for route in routes
            for quantity in goals + others
            for candidate in _splits(traced, route, quantity, departures)
        ]
        best = max(splits, key=lambda candidate: candidate.separation, default=None)
        if best is None or best.separation < _MIN_SEPARATION:
            break
        routes = [route for route in routes if route is not best.whole] + list(best.parts)
        separating.append(best.quantity)
    routes.sort(key=lambda route: -traced.shares[route.paths].sum())
    shown = list({each.name: each for each in [*goals[:1], *separating, *goals]}.values())
    for other in (each for each in others if _takes_part(each, traced, routes, departures)):
        redundant = all(any(each.variables == {key} for each in shown) for key in other.variables)
        if not redundant and all(each is not other for each in shown):
            shown.append(other)
    return Routes(traced, routes, shown[:_MAX_SHOWN], departures)


def _excursion_starts(traced: PathSample, quantities: list[RouteQuantity]) -> list[int]:
    """Return each path's last index before the hit at which all quantities are usual, or 0."""
    found = []
    for index, path in enumerate(traced.paths):
        usual = np.ones(len(path) - 1, dtype=bool)
        for quantity in quantities:
            usual &= quantity.is_usual(quantity.path_values[index][:-1])
        found.append(int(np.flatnonzero(usual).max(initial=0)))
    return found


def _takes_part(
    quantity: RouteQuantity, traced: PathSample, routes: list[Route], departures: list[int]
) -> bool:
    """Return whether a quantity moves, or is unusual, in most last excursions of some route."""
    lasts = (course[first:] for course, first in zip(quantity.path_values, departures, strict=True))
    active = np.array([np.ptp(last) > 0 or not quantity.is_usual(last).all() for last in lasts])
    return any(np.average(active[r.paths], weights=traced.shares[r.paths]) > 0.5 for r in routes)


def _routes_by_branch(problem: Problem, traced: PathSample) -> Iterator[Route]:
    """Yield a route for each likely branch of the target, and one for the remaining paths.

    A path that ends on several branches counts for the likeliest.
    """
    hits = Particles.joined([path[-1:] for path in traced.paths])
    met = {b: evaluate(b, hits.states, hits.times) != 0 for b in branches(problem.goal)}
    likeliest = sorted(met, key=lambda branch: -traced.shares[met[branch]].sum())
    left = np.ones(len(hits), dtype=bool)
    # If there are too many branches, the last route is kept for all of the others.
    limit = _MAX_ROUTES - 1 if len(met) > _MAX_ROUTES else _MAX_ROUTES
    for branch in likeliest[:limit]:
        paths = met[branch] & left
        if traced.shares[paths].sum() >= _MIN_SHARE:
            yield Route(paths, (problem.scope.show(branch),))
            left = left & ~paths
    if traced.shares[left].sum() >= _MIN_SHARE:
        yield Route(left, () if left.all() else ("the target's other branches",))


def _quantities(
    problem: Problem, traced: PathSample, routes: list[Route]
) -> tuple[list[RouteQuantity], list[RouteQuantity]]:
    """Return the quantities of the target, and the other candidates for plotting.

    The others are those that leave their usual range on most paths of some route, and the state
    variables in any case, unless they are many. In each list, those that go furthest come first.
    """
    own = range(len(problem.scope.written_variables))
    goals, aggregates, lone, members = (
        [
            variable
            for variable in tier
            if variable is not ex.TIME and ex.keys(variable) <= {*own, "t"}
        ]
        for tier in collective_variables(problem)
    )
    named = [
        variable for variable in aggregates if len(problem.scope.show(variable)) <= _MAX_NAME_LENGTH
    ]
    candidates = [*goals, *lone, *members, *named]
    if not candidates:
        return [], []
    ranges = traced.ordinary_quantiles(candidates, _USUAL_QUANTILES)
    samples = [
        path[(_SAMPLED_POSITIONS * (len(path) - 1)).round().astype(int)] for path in traced.paths
    ]
    seen = evaluate_at(Particles.joined(samples), candidates)
    seen = seen.reshape(len(candidates), len(samples), -1)

    def excess_over_usual(index: int) -> float:
        (low, high), step = ranges[index], _resolution(seen[index].ravel())
        medians = [
            quantiles(values[route.paths], traced.shares[route.paths], (0.5,))[0]
            for route in routes
            for values in seen[index].T
        ]
        return float(max(max(medians) - high, low - min(medians)) / (high - low + step + 1e-300))

    scores = [excess_over_usual(index) for index in range(len(candidates))]
    always_kept = len(goals) + len(lone)
    if len(members) <= _MAX_SHOWN:
        always_kept += len(members)
    order = sorted(range(len(candidates)), key=lambda i: (i >= len(goals), -scores[i]))
    chosen = [i for i in order if i < always_kept or scores[i] > 0][:_MAX_CANDIDATES]
    taken = [candidates[index] for index in chosen]
    readings = evaluate_at(Particles.joined(traced.paths), taken)
    found = [
        RouteQuantity(problem.scope.show(variable), ex.keys(variable), traced.by_path(values), band)
        for variable, values, band in zip(taken, readings, ranges[chosen], strict=True)
    ]
    count = sum(index < len(goals) for index in chosen)
    return found[:count], found[count:]


def _resolution(values: Floats) -> float:
    """Return the smallest gap between distinct values, or 0 if they are all equal."""
    gaps = np.diff(np.unique(values))
    return float(gaps.min()) if len(gaps) else 0.0


@dataclass(frozen=True)
class _RouteSplit:
    """A division of the route `whole` into two `parts`, by a threshold on one quantity."""

    separation: float
    """Ashman's D of the two parts."""
    quantity: RouteQuantity
    whole: Route
    parts: tuple[Route, Route]


def _splits(
    traced: PathSample, route: Route, quantity: RouteQuantity, departures: list[int]
) -> Iterator[_RouteSplit]:
    """Yield the splits of a route by a quantity's maximum, and its minimum, on the last excursion.

    One group must go beyond the usual range. Most runs must have paths in both groups, as the paths
    of one run have ancestors in common.
    """
    distinct = np.unique(
        np.concatenate(quantity.path_values[:: len(quantity.path_values) // 100 + 1])
    )
    # Neighbouring counts are not apart, but the two values of a flag are.
    step = _resolution(distinct) if len(distinct) > 2 else 0.0
    for sign, reaches, stays in (
        (1, "rises to", "stays below"),
        (-1, "falls to", "stays above"),
    ):
        pairs = zip(quantity.path_values, departures, strict=True)
        peaks = np.array([(sign * course[first:]).max() for course, first in pairs])
        separation, threshold = _best_threshold(
            peaks[route.paths], traced.shares[route.paths], step
        )
        far, near = route.paths & (peaks >= threshold), route.paths & (peaks < threshold)
        seen = all(2 * len(set(traced.runs[side])) > traced.runs[-1] + 1 for side in (far, near))
        if seen and threshold > (sign * quantity.usual).max():
            rounded = threshold if threshold.is_integer() else float(f"{threshold:.2g}")
            value = f"{sign * rounded + 0.0:g}"  # The sum turns −0 into 0.
            parts = (
                Route(far, (*route.conditions, f"{quantity.name} {reaches} {value}")),
                Route(near, (*route.conditions, f"{quantity.name} {stays} {value}")),
            )
            yield _RouteSplit(separation, quantity, route, parts)


def _best_threshold(values: Floats, shares: Floats, step: float) -> tuple[float, float]:
    """Split weighted values in two with the least variance within the groups (Otsu's method).

    Return Ashman's D, and the least value of the upper group. For groups with the means μ₁ < μ₂ and
    the variances σ₁² and σ₂², on a lattice of spacing `step`,

        D = (μ₂ − μ₁) / √((σ₁² + σ₂²) / 2 + step² / 12), and at most 100.

    Return (0, inf) if no split leaves `_MIN_SHARE` on each side.
    """
    distinct, groups = np.unique(values, return_inverse=True)
    if len(distinct) < 2:
        return 0.0, math.inf
    weights, centred = np.bincount(groups, shares), distinct - np.average(values, weights=shares)
    sums = np.cumsum([weights, weights * centred, weights * centred**2], axis=1)
    sides = np.array([sums[:, :-1], sums[:, -1:] - sums[:, :-1]])
    masses = np.maximum(sides[:, 0], 1e-300)
    means = sides[:, 1] / masses
    allowed = masses.min(0) >= _MIN_SHARE
    if not allowed.any():
        return 0.0, math.inf
    cut = np.flatnonzero(allowed)[np.argmax((sides[:, 1] * means).sum(0)[allowed])]
    variance = float((sides[:, 2, cut] / masses[:, cut] - means[:, cut] ** 2).mean())
    gap = float(means[1, cut] - means[0, cut])
    spread = math.sqrt(max(variance, 0) + step**2 / 12)
    return gap / max(spread, gap / 100), float(distinct[cut + 1])
