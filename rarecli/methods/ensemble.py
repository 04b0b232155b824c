"""A weighted ensemble: all paths take a few steps, and are then resampled.

Some of the paths are shared out by the cover, which needs no importance function, and the rest by
weight × g if there is a g. Steps are stretched. Resampling keeps each path's expected weight, so
the estimate is unbiased whatever the shares are. Choose it when the routes to the target are
unknown. Source: Huber and Kim (1996), Weighted-ensemble Brownian dynamics simulations.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Flags, Floats, Indices
from rarecli.engine.meter import LAUNCH_COST
from rarecli.engine.particles import Particles, Population
from rarecli.engine.simulator import Simulator
from rarecli.expressions.batch_evaluator import BatchEvaluator
from rarecli.expressions.tree import ZERO, Expr
from rarecli.logs import log_sum, normalise
from rarecli.methods.bin_allocation import BinAllocation
from rarecli.methods.climb import Climb, root_concentration
from rarecli.methods.options import Ensemble
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import Start
from rarecli.models.analysis.collective_variables import leading_collective_variables

_TURNOVER, _SLACKENING, _TIGHTENING = 0.42, 0.2, 0.3
"""A stride is as long as makes resampling replace this share of the paths. It is up to so much
more as the ensemble fades, when the rounds' own cost would outweigh the steps; and up to so much
less if the tails collapse although there is weight enough for them, as long strides make them."""
_LONGEST_STRIDE = 4096
_SLIGHT = 30
"""A tail matters if, in every round, it weighs the answer over this many more than the rounds."""
_YOUNG, _SCOUTS, _SCOUTS_AGE = 64, 24, 50_000
_LAUNCHES_A_ROUND, _PATH_COST, _VIEW_COST = 3, 80.0, 12.0


@dataclass(frozen=True)
class EnsembleOptions:
    main: Expr | None
    """A coordinate that rises towards the target. None for the simulator's importance."""
    collective_variables: Sequence[Expr]
    paths: int
    log_expected: float
    """A guess at the answer, which says how light a tail is too light."""
    log_g: Callable[[Particles], Floats] | None = None
    """The log of the probability of success."""
    cover: float = 1.0
    """The share of the paths that ignores g."""
    fixed_floor: bool = False
    """Whether `log_expected` holds even after hits of more weight have been found."""
    plain_paths: int = 0
    """So many more paths at first, and fewer in each round, are shared out by weight alone. They
    give an unlikely step from a usual state many chances to be taken."""


@dataclass(frozen=True)
class Round:
    """The parents of `ends` and `hits` are rows of `starts`."""

    starts: Population
    ends: Particles
    copies: Indices
    """That each of the ends gets. Those with any are the next round's starts."""
    hits: Particles
    steps: int


def ensemble(options: Ensemble, plan: Plan, simulator: Simulator, start: Start) -> Climb:
    assert plan.importance and plan.curve
    guided = plan.importance.logarithmic and options.cover < 1
    steering = EnsembleOptions(
        None,
        leading_collective_variables(plan.problem, simulator.rng),
        options.paths,
        plan.curve.log_target,
        (lambda particles: np.minimum(particles.values, 0)) if guided else None,
        options.cover if guided else 1.0,
    )
    population, parts, steps = start(options.paths), [], 0
    roots = np.arange(options.paths) if population.numbered else population.rows()
    for step in rounds(simulator, population.singly(), steering):
        parts.append(step.hits.descended_from(roots[step.hits.parents]))
        roots, steps = roots[step.ends.parents[step.copies > 0]], steps + step.steps
    hits = Particles.joined(parts)
    log_reach, arrivals, work = np.array([[log_sum(hits.log_weights)], [len(hits)], [steps]])
    return Climb(hits, log_reach, arrivals, work, root_concentration(hits))


def rounds(
    simulator: Simulator, population: Population, steering: EnsembleOptions
) -> Iterator[Round]:
    problem, meter, sharing = simulator.problem, simulator.meter, _Sharing(simulator, steering)
    stride, age, owed = 1.0, 0, np.ones((sharing.rows, len(population.copies)))
    per_path = _PATH_COST + _VIEW_COST * (1 + len(steering.collective_variables))
    while True:
        outcome = simulator.stride(population, round(stride))
        ends, age = outcome.climbed, age + round(stride)
        claims, expected, wanted = sharing.share_out(ends, outcome.hits, age)
        copies = np.diff((expected.cumsum() + simulator.rng.random()).astype(np.int64), prepend=0)
        if age > simulator.path_steps and (problem.may_drift_away or problem.steady):
            meter.cuts += int(copies.sum())
            copies[:] = 0
        yield Round(population, ends, copies, outcome.hits, outcome.steps)
        if not len(kept := np.flatnonzero(copies)):
            return
        meter.launches += _LAUNCHES_A_ROUND
        meter.charge(0, _LAUNCHES_A_ROUND * LAUNCH_COST + len(ends) * per_path)
        turnover = _turnover(owed[:, ends.parents], claims)
        stride *= math.exp(min(max(3 * (wanted - turnover), -0.7), 0.4))
        stride, owed = min(max(stride, 1.0), _LONGEST_STRIDE), claims[:, kept] / expected[kept]
        log_weights = ends.log_weights[kept] - np.log(expected[kept])
        population = Population(ends[kept], copies[kept], log_weights)


class _Sharing:
    """How many copies each path should have after a round."""

    def __init__(self, simulator: Simulator, steering: EnsembleOptions) -> None:
        self.steering, self.rows = steering, 2 + bool(steering.log_g)
        problem = simulator.problem
        self.gauges = BatchEvaluator(
            [steering.main or ZERO, *steering.collective_variables], len(problem.variables)
        )
        self.cover = BinAllocation()
        self.retreat = _Retreat(simulator.path_steps) if problem.may_drift_away else None
        self.number, self.log_total, self.deepest = 0, -math.inf, 1e-9

    def share_out(self, ends: Particles, hits: Particles, age: int) -> tuple[Floats, Floats, float]:
        """The claims, with a row for the main tail, the other tails and g; each path's expected
        copies; and the turnover that the next stride should have."""
        steering, claims = self.steering, np.zeros((self.rows, len(ends)))
        self.number += 1
        self.log_total = float(np.logaddexp(self.log_total, log_sum(hits.log_weights)))
        if not len(ends):
            return claims, claims[0], _TURNOVER
        readings = self.gauges(ends.states, ends.times)
        if steering.main is None:
            readings[0] = np.clip(ends.values, -1e100, 1e100)
        weights, log_weight = normalise(ends.log_weights)
        log_found = -math.inf if steering.fixed_floor else self.log_total
        log_floor = max(steering.log_expected, log_found) - math.log(_SLIGHT + self.number)
        floor = math.exp(min(log_floor - log_weight, 600))
        claims[:2] = steering.cover * self.cover.shares(readings, weights, floor)
        if steering.log_g:
            if steering.main is None:  # The main tail is then g's, whose own paths hold it up.
                claims[0], claims[1] = claims[0] + claims[1], 0
            shares, log_promise = normalise(ends.log_weights + steering.log_g(ends))
            left = math.exp(log_promise - np.logaddexp(log_promise, self.log_total))
            claims[2] = (1 - steering.cover) * left * shares
        claims *= steering.paths
        self.deepest = max(self.deepest, log_weight - log_floor)
        room, scouts = max(log_weight - log_floor, 0) / self.deepest, np.zeros(len(ends))
        if self.retreat:
            fading = self.retreat.fading(readings[0], weights >= floor / 100, age)
            claims, room = claims * fading, room * fading
            scouts = self.retreat.scouts(age) * weights / max(floor, 1)
        plain = steering.plain_paths / self.number * math.exp(min(log_weight, 0)) * weights
        expected = claims.sum(0) + scouts + plain
        fill = min(expected.sum() / steering.paths, 1)
        covered = claims[:2].sum() / (steering.cover * steering.paths) if steering.cover else 1
        wanted = _TURNOVER + _SLACKENING * (1 - max(fill, room))
        return claims, expected, wanted - _TIGHTENING * max(room - covered, 0)


def _turnover(before: Floats, after: Floats) -> float:
    """How much of a row of claims a stride has moved to other paths. The rows are judged apart,
    as slow views, or paths that g holds at rest, would hide a tail that is slipping back."""
    before, after = (each / (each.sum(1, keepdims=True) + 1e-300) for each in (before, after))
    moved = np.abs(before - after).sum(1) / 2
    return float(moved[after.any(1)].max(initial=0))


class _Retreat:
    """Once every path that matters has fallen behind the start, roulette thins them by age.
    Paths that drift away for ever thus end, at a finite cost and with no bias. A few typical
    ones go on far longer, in case the drift turns."""

    def __init__(self, longest: float) -> None:
        self.start, self.age = math.nan, _YOUNG
        self.patience = min(_SCOUTS_AGE, longest / 20)

    def scouts(self, age: int) -> float:
        return _SCOUTS * (age > self.age) * min(self.patience / age, 1) ** 6

    def fading(self, values: Floats, matter: Flags, age: int) -> float:
        if math.isnan(self.start):
            self.start = float(np.median(values))
        if (matter & (values >= self.start)).any():
            self.age = max(age, _YOUNG)
        return min(self.age / age, 1) ** 3
