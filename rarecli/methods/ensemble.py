"""A weighted ensemble: in each round all paths take a stride of a few steps, and are resampled.

Some of the paths are shared out by bin allocation, which needs no importance function, and the rest
by weight × g if there is an estimated committor g. Steps are drawn from a defensive mixture.
Resampling keeps each path's expected weight, so the estimate is unbiased whatever the shares are.
Choose it when the routes to the target are unknown. Source: Huber and Kim (1996), Weighted-ensemble
Brownian dynamics simulations.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Flags, Floats, Indices
from rarecli.config.method_sections import Ensemble
from rarecli.engine.meter import LAUNCH_COST
from rarecli.engine.particles import Particles, Population
from rarecli.engine.simulator import Simulator
from rarecli.expressions.batch_evaluator import BatchEvaluator
from rarecli.expressions.tree import ZERO, Expr
from rarecli.logs import log_sum, normalise
from rarecli.methods.bin_allocation import BinAllocation
from rarecli.methods.climb import Climb, root_concentration
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import Start
from rarecli.methods.suitability import PathStatistics, Rank, Suggestion
from rarecli.models.analysis.collective_variables import leading_collective_variables

_TURNOVER = 0.42
"""The share of the paths that resampling should replace. The stride is adapted to achieve it."""
_TURNOVER_INCREASE = 0.2
"""The most that is added to that share as the ensemble dies down, when the rounds' own cost would
outweigh the steps."""
_TURNOVER_DECREASE = 0.3
"""The most that is taken off that share if the tails collapse although there is weight enough for
them, as long strides make them."""
LONGEST_STRIDE = 4096
"""The usual limit on the steps between two resamplings."""
_NEGLIGIBLE_DIVISOR = 30
"""In round n, a tail is negligible if it weighs less than the answer / (this + n)."""
_STEPS_BEFORE_ROULETTE = 64
"""The steps before which no path is thinned for drifting away."""
_TYPICAL_PATHS = 24
"""The number of paths that go on by weight alone while the others are thinned for drifting away."""
_TYPICAL_PATH_STEPS = 50_000
"""The most steps after which those typical paths begin to be thinned too."""
_LAUNCHES_A_ROUND = 3
"""The fixed cost of a round's resampling, as a number of launches."""
_PATH_COST = 80.0
"""The nominal nanoseconds of resampling one path."""
_VARIABLE_COST = 12.0
"""The nominal nanoseconds of binning one path by one collective variable."""


@dataclass(frozen=True)
class EnsembleOptions:
    """The size of a weighted ensemble, and how its paths are shared out in each round."""

    main: Expr | None
    """A coordinate that rises towards the target. None for the simulator's importance."""
    collective_variables: Sequence[Expr]
    paths: int
    log_expected: float
    """The log of a guess at the answer, which says how light a tail is too light."""
    log_g: Callable[[Particles], Floats] | None = None
    """A function that returns the log of each particle's estimated committor."""
    bin_allocation_share: float = 1.0
    """The share of the paths that bin allocation shares out. The rest go by weight × g."""
    fixed_floor: bool = False
    """Whether `log_expected` holds even after hits of more weight have been found."""
    plain_paths: int = 0
    """So many more paths at first, and fewer in each round, are shared out by weight alone. They
    give an unlikely step from a usual state many chances to be taken."""
    longest_stride: int = LONGEST_STRIDE
    """The most steps between two resamplings."""


@dataclass(frozen=True)
class EnsembleRound:
    """One stride and resampling. The parents of `ends` and `hits` are rows of `starts`."""

    starts: Population
    ends: Particles
    copies: Indices
    """The number of copies that each of `ends` gets. Those with any are the next round's starts."""
    hits: Particles
    steps: int


def suggest(paths: PathStatistics) -> Iterator[Suggestion]:
    """Yield the ensemble, which suits every problem."""
    yield Suggestion(Rank.ENSEMBLE, Ensemble(kind="ensemble"))


def ensemble(options: Ensemble, plan: Plan, simulator: Simulator, start: Start) -> Climb:
    """Run one weighted ensemble until no path is left, and return its hits."""
    assert plan.importance and plan.curve
    guided = plan.importance.logarithmic and options.cover < 1
    ensemble_options = EnsembleOptions(
        None,
        leading_collective_variables(plan.problem, simulator.rng),
        plan.size,
        plan.curve.log_target,
        (lambda particles: np.minimum(particles.values, 0)) if guided else None,
        options.cover if guided else 1.0,
    )
    population, parts, steps = start(plan.size), [], 0
    roots = np.arange(plan.size) if population.numbered else population.rows()
    for step in rounds(simulator, population.singly(), ensemble_options):
        parts.append(step.hits.descended_from(roots[step.hits.parents]))
        roots, steps = roots[step.ends.parents[step.copies > 0]], steps + step.steps
    hits = Particles.joined(parts)
    log_reach, arrivals, work = np.array([[log_sum(hits.log_weights)], [len(hits)], [steps]])
    return Climb(hits, log_reach, arrivals, work, root_concentration(hits))


def rounds(
    simulator: Simulator, population: Population, options: EnsembleOptions
) -> Iterator[EnsembleRound]:
    """Yield the rounds of a weighted ensemble that starts from `population`, until no path is left.

    A path of weight w that is allocated e copies gets e on average, by systematic sampling, and
    each weighs w / e.
    """
    problem, meter = simulator.problem, simulator.meter
    allocator = _CopyAllocator(simulator, options)
    stride, age = 1.0, 0
    inherited_allocation = np.ones((allocator.rows, len(population.copies)))
    per_path = _PATH_COST + _VARIABLE_COST * (1 + len(options.collective_variables))
    while True:
        outcome = simulator.stride(population, round(stride))
        ends, age = outcome.climbed, age + round(stride)
        allocation, expected, wanted_turnover = allocator.share_out(ends, outcome.hits, age)
        copies = np.diff((expected.cumsum() + simulator.rng.random()).astype(np.int64), prepend=0)
        if age > simulator.path_steps and (problem.may_drift_away or problem.steady):
            meter.cuts += int(copies.sum())
            copies[:] = 0
        yield EnsembleRound(population, ends, copies, outcome.hits, outcome.steps)
        if not len(kept := np.flatnonzero(copies)):
            return
        meter.launches += _LAUNCHES_A_ROUND
        meter.charge(0, _LAUNCHES_A_ROUND * LAUNCH_COST + len(ends) * per_path)
        turnover = _turnover(inherited_allocation[:, ends.parents], allocation)
        stride *= math.exp(min(max(3 * (wanted_turnover - turnover), -0.7), 0.4))
        stride = min(max(stride, 1.0), options.longest_stride)
        inherited_allocation = allocation[:, kept] / expected[kept]
        log_weights = ends.log_weights[kept] - np.log(expected[kept])
        population = Population(ends[kept], copies[kept], log_weights)


class _CopyAllocator:
    """The rule for how many copies each path should have after a round."""

    def __init__(self, simulator: Simulator, options: EnsembleOptions) -> None:
        self.options = options
        self.rows = 3 if options.log_g else 2
        problem = simulator.problem
        self.evaluate_variables = BatchEvaluator(
            [options.main or ZERO, *options.collective_variables], len(problem.variables)
        )
        self.bin_allocation = BinAllocation()
        self.drift_roulette = (
            _DriftRoulette(simulator.path_steps) if problem.may_drift_away else None
        )
        self.round_number = 0
        self.log_total = -math.inf
        """The log of the weight of all hits so far."""
        self.largest_depth = 1e-9
        """The most nats by which the ensemble's weight has exceeded the floor of the tails."""

    def share_out(self, ends: Particles, hits: Particles, age: int) -> tuple[Floats, Floats, float]:
        """Return the allocation of copies, with a row each for the main tail, the other tails and
        g; each path's expected copies in all; and the turnover that the next stride should have."""
        options = self.options
        allocation = np.zeros((self.rows, len(ends)))
        self.round_number += 1
        self.log_total = float(np.logaddexp(self.log_total, log_sum(hits.log_weights)))
        if not len(ends):
            return allocation, allocation[0], _TURNOVER
        readings = self.evaluate_variables(ends.states, ends.times)
        if options.main is None:
            readings[0] = np.clip(ends.values, -1e100, 1e100)
        weights, log_weight = normalise(ends.log_weights)
        log_found = -math.inf if options.fixed_floor else self.log_total
        log_floor = max(options.log_expected, log_found) - math.log(
            _NEGLIGIBLE_DIVISOR + self.round_number
        )
        floor = math.exp(min(log_floor - log_weight, 600))
        allocation[:2] = options.bin_allocation_share * self.bin_allocation.shares(
            readings, weights, floor
        )
        if options.log_g:
            if options.main is None:  # The main tail is then g's, which has its own paths.
                allocation[0], allocation[1] = allocation[0] + allocation[1], 0
            shares, log_remaining = normalise(ends.log_weights + options.log_g(ends))
            left = math.exp(log_remaining - np.logaddexp(log_remaining, self.log_total))
            allocation[2] = (1 - options.bin_allocation_share) * left * shares
        allocation *= options.paths
        self.largest_depth = max(self.largest_depth, log_weight - log_floor)
        relative_depth = max(log_weight - log_floor, 0) / self.largest_depth
        typical = np.zeros(len(ends))
        if self.drift_roulette:
            fading = self.drift_roulette.fading(readings[0], weights >= floor / 100, age)
            allocation, relative_depth = allocation * fading, relative_depth * fading
            typical = self.drift_roulette.typical_paths(age) * weights / max(floor, 1)
        plain = options.plain_paths / self.round_number * math.exp(min(log_weight, 0)) * weights
        expected = allocation.sum(0) + typical + plain
        fill = min(expected.sum() / options.paths, 1)
        allocated_share = (
            allocation[:2].sum() / (options.bin_allocation_share * options.paths)
            if options.bin_allocation_share
            else 1
        )
        wanted_turnover = _TURNOVER + _TURNOVER_INCREASE * (1 - max(fill, relative_depth))
        return (
            allocation,
            expected,
            wanted_turnover - _TURNOVER_DECREASE * max(relative_depth - allocated_share, 0),
        )


def _turnover(before: Floats, after: Floats) -> float:
    """Return the largest share of a row of the allocation that a stride moved to other paths.

    That is a total variation distance. The rows are judged apart, as slow collective variables, or
    paths that g holds at rest, would hide a tail that is slipping back.
    """
    before, after = (each / (each.sum(1, keepdims=True) + 1e-300) for each in (before, after))
    moved = np.abs(before - after).sum(1) / 2
    return float(moved[after.any(1)].max(initial=0))


class _DriftRoulette:
    """Russian roulette by age, in steps, once every path that matters has fallen behind the start.

    Paths that drift away for ever thus end, at a finite cost and with no bias. A few typical ones
    go on far longer, in case the drift turns.
    """

    def __init__(self, longest: float) -> None:
        self.start, self.age = math.nan, _STEPS_BEFORE_ROULETTE
        self.typical_path_steps = min(_TYPICAL_PATH_STEPS, longest / 20)

    def typical_paths(self, age: int) -> float:
        """Return the number of paths to keep by weight alone at this age."""
        if age <= self.age:
            return 0.0
        return _TYPICAL_PATHS * min(self.typical_path_steps / age, 1) ** 6

    def fading(self, values: Floats, matter: Flags, age: int) -> float:
        """Return the factor (a / age)³ on the allocation, capped at 1, for a the last age at which
        a path that matters was at or beyond the start."""
        if math.isnan(self.start):
            self.start = float(np.median(values))
        if (matter & (values >= self.start)).any():
            self.age = max(age, _STEPS_BEFORE_ROULETTE)
        return min(self.age / age, 1) ** 3
