"""The backward equation of a jump model's committor: g(x) = Σ_y P(x → y) g(y).

It holds at every state, with no noise, so it gives the slopes of log g far better than the
estimates from an exploration do. By itself it would allow a constant g, which those rule out.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Flags, Floats, Indices
from rarecli.engine.particles import Particles
from rarecli.expressions.batch_evaluator import BatchEvaluator
from rarecli.expressions.interpreter import evaluate
from rarecli.models.analysis.collective_variables import committor_depends_on_time
from rarecli.models.families import JumpModel
from rarecli.models.problem import Problem

_MOST_STATES, _MOST_SUCCESSORS = 1200, 4000
"""The most states at which the equation is set up, and the most jumps from all of them together."""
_MOST_STEPS_PER_NAT = 1000
"""The cap on the number of steps that log g is taken to need to change by a nat."""
_FEWEST_JUMPS = 5
"""The number of jumps that a state must expect before the horizon, or before `after`, to be used.
With fewer, log g falls more steeply than the network can follow."""
_CLOCK_SPEED = 16
"""In continuous time the clock is one more transition, this many times as fast as all the rest."""
_MOST_RATE_CHANGE = 2.0
"""The largest factor by which a state's total rate may change in one move of the clock."""


@dataclass(frozen=True)
class BackwardEquation:
    """The backward equation at some states, each given as a column of the network's inputs."""

    states: Floats
    """The states x at which the equation is set up."""
    hit_probabilities: Floats
    """Each state's probability of entering the target in one move."""
    successors: Floats
    """The successors y that neither hit nor stop, in the order of their states. Each has some."""
    predecessors: Indices
    """For each successor, the index of the state that it comes from."""
    probabilities: Floats
    """For each successor, the probability P(x → y)."""
    moves_per_step: int
    """The mean number of moves for each step of the model, as some only advance the clock."""

    def moves_per_nat(self, at_states: Floats, at_successors: Floats) -> float:
        """Return the number of moves in which log g changes by about a nat, given its values.

        That is the time that a random walk takes: 1 / E[(change of log g in a step)²] steps.
        """
        changes = at_successors - at_states[self.predecessors]
        mean_square = self.probabilities @ changes**2 / len(at_states) * self.moves_per_step
        return self.moves_per_step / min(max(float(mean_square), 1 / _MOST_STEPS_PER_NAT), 1)

    def residuals(self, at_states: Floats, at_successors: Floats) -> tuple[Floats, Floats]:
        """Return the residual at each state, and each successor's share of the sum, given log g.

        The residual is log g(x) − log(P(x → target) + Σ_y P(x → y) g(y)), in nats.
        """
        changes = at_successors - at_states[self.predecessors]
        terms = self.probabilities * np.exp(np.clip(changes, -200, 200))
        totals = self.sum_over_successors(terms) + self.hit_probabilities * np.exp(
            np.clip(-at_states, -200, 200)
        )
        return -np.log(totals), terms / totals[self.predecessors]

    def sum_over_successors(self, columns: Floats) -> Floats:
        """Return, for each state, the sum of the columns that belong to its successors."""
        firsts = np.searchsorted(self.predecessors, np.arange(len(self.hit_probabilities)))
        return np.add.reduceat(columns, firsts, axis=-1)


def backward_equation_at(
    problem: Problem, particles: Particles, evaluator: BatchEvaluator
) -> BackwardEquation | None:
    """Return the backward equation at as many of the first particles as is cheap.

    `evaluator` gives the network's inputs. The result is None if the model is not enumerable, or
    if no particle can be used.
    """
    if not problem.model.traits.enumerable:
        return None
    model = problem.jump_model
    states, times = particles.states[:_MOST_STATES], particles.times[:_MOST_STATES]
    rates = _rates(model, states, times)
    total_rates = rates.sum(1)
    if model.discrete and math.isfinite(problem.horizon):
        # A step in which nothing happens still uses up time.
        rates = np.column_stack([rates, np.maximum(1 - total_rates, 0)])
        total_rates = np.ones(len(total_rates))
    deadlines = np.where(times < problem.after, problem.after, problem.horizon)
    usable = np.flatnonzero((total_rates > 0) & (total_rates < math.inf))
    if not model.discrete:
        usable = usable[total_rates[usable] * (deadlines - times)[usable] > _FEWEST_JUMPS]
    clock_speed = (
        _CLOCK_SPEED if problem.continuous_time and committor_depends_on_time(problem) else 0
    )
    if clock_speed and math.isinf(problem.horizon):  # A horizon keeps the clock's moves short.
        usable = usable[_rates_hold(model, states[usable], times[usable], total_rates[usable])]
    usable = usable[np.count_nonzero(rates[usable], axis=1).cumsum() <= _MOST_SUCCESSORS]
    states, times = states[usable], times[usable]
    rates, total_rates = rates[usable], total_rates[usable]
    rates = np.column_stack([rates, clock_speed * total_rates])
    predecessors, taken = np.nonzero(rates)
    probabilities = rates[predecessors, taken] / total_rates[predecessors] / (1 + clock_speed)
    next_times = times[predecessors]
    if model.discrete:
        next_times += 1
    elif clock_speed:
        next_times += (taken == len(model.transitions)) / (clock_speed * total_rates[predecessors])
    successors = states[predecessors]
    for position, move in enumerate(model.transitions):
        if len(rows := np.flatnonzero(taken == position)):
            before = predecessors[rows]
            for index, value in move.updates:
                successors[rows, index] = evaluate(value, states[before], times[before])
    outside = evaluate(problem.stop, states, times) == 0
    stops = (evaluate(problem.stop, successors, next_times) != 0) & outside[predecessors]
    hits = (evaluate(problem.target, successors, next_times) != 0) & ~(stops & problem.steady)
    continues = ~hits & ~stops & (next_times < problem.horizon)
    kept, renumbered = np.unique(predecessors[continues], return_inverse=True)
    if not len(kept):
        return None
    return BackwardEquation(
        evaluator(states[kept], times[kept]),
        np.bincount(predecessors, probabilities * hits)[kept].astype(float),
        evaluator(successors[continues], next_times[continues]),
        renumbered,
        probabilities[continues],
        1 + clock_speed,
    )


def _rates(model: JumpModel, states: Floats, times: Floats) -> Floats:
    """Return a row for each state, with the rate of each transition, or 0 if that is not valid."""
    rates = np.array([evaluate(move.enabled_rate, states, times) for move in model.transitions])
    return np.where(rates > 0, rates, 0).T


def _rates_hold(model: JumpModel, states: Floats, times: Floats, total_rates: Floats) -> Flags:
    """Return whether each state's total rate is about the same after one move of the clock.

    The equation assumes so. The move takes a fixed share of the mean time to a jump, so where the
    rates fade away it would end at an enormous time, far from all of the network's data.
    """
    with np.errstate(over="ignore"):
        later = times + 1 / (_CLOCK_SPEED * total_rates)
        change = _rates(model, states, later).sum(1) / total_rates
    holds: Flags = (change > 1 / _MOST_RATE_CHANGE) & (change < _MOST_RATE_CHANGE)
    return holds & (later < math.inf)
