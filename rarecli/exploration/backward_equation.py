"""The one-step equation of a jump model: g(x) = Σ chance of a jump × g where it lands.

It holds at every state, with no noise, so it gives the slopes of log g far better than a search's
labels do. By itself it would allow a constant g, and the labels rule that out.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Floats, Indices
from rarecli.engine.particles import Particles
from rarecli.expressions.batch_evaluator import BatchEvaluator
from rarecli.expressions.interpreter import evaluate
from rarecli.models.analysis.collective_variables import timed
from rarecli.models.families import JumpModel
from rarecli.models.problem import Problem

_MOST_ORIGINS, _MOST_LANDINGS = 1200, 4000
_MOST_STEPS = 1000
_FEWEST_JUMPS = 5
"""Expected before the horizon. With fewer, log g falls more steeply than a net can follow."""
_TICKS = 16
"""In continuous time the clock is one more transition, so many times as fast as all the rest."""


@dataclass(frozen=True)
class Balance:
    """The equations at some states. Points are columns of the net's inputs."""

    origins: Floats
    hits: Floats
    """Each origin's chance of landing in the target."""
    landings: Floats
    """Those that neither hit nor stop, in the order of their origins. Each origin has some."""
    owners: Indices
    chances: Floats
    moves: int
    """So many make a step, as some only move the clock."""

    def moves_a_nat(self, here: Floats, there: Floats) -> float:
        """For log g to move by a nat, given its values at the origins and at the landings."""
        square = self.chances @ (there - here[self.owners]) ** 2 / len(here) * self.moves
        return self.moves / min(max(float(square), 1 / _MOST_STEPS), 1)

    def gaps(self, here: Floats, there: Floats) -> tuple[Floats, Floats]:
        """log g less the log of the equation's other side, and each landing's share of that."""
        terms = self.chances * np.exp(np.clip(there - here[self.owners], -200, 200))
        totals = self.summed(terms) + self.hits * np.exp(np.clip(-here, -200, 200))
        return -np.log(totals), terms / totals[self.owners]

    def summed(self, columns: Floats) -> Floats:
        """Over each origin's landings."""
        firsts = np.searchsorted(self.owners, np.arange(len(self.hits)))
        return np.add.reduceat(columns, firsts, axis=-1)


def balance_at(problem: Problem, particles: Particles, gauges: BatchEvaluator) -> Balance | None:
    """At as many of the first particles as is cheap."""
    model = problem.model
    if not isinstance(model, JumpModel):
        return None
    states, times = particles.states[:_MOST_ORIGINS], particles.times[:_MOST_ORIGINS]
    rates = np.array([evaluate(move.enabled_rate, states, times) for move in model.transitions])
    rates = np.where(rates > 0, rates, 0).T
    speeds = rates.sum(1)
    if model.discrete and math.isfinite(problem.horizon):
        rates, speeds = np.column_stack([rates, np.maximum(1 - speeds, 0)]), np.ones(len(speeds))
    ends = np.where(times < problem.after, problem.after, problem.horizon)
    usable = np.flatnonzero((speeds > 0) & (speeds < math.inf))
    if not model.discrete:
        usable = usable[speeds[usable] * (ends - times)[usable] > _FEWEST_JUMPS]
    usable = usable[np.count_nonzero(rates[usable], axis=1).cumsum() <= _MOST_LANDINGS]
    states, times, rates, speeds = states[usable], times[usable], rates[usable], speeds[usable]
    ticks = _TICKS if problem.continuous_time and timed(problem) else 0
    rates = np.column_stack([rates, ticks * speeds])
    owners, taken = np.nonzero(rates)
    chances, later = rates[owners, taken] / speeds[owners] / (1 + ticks), times[owners]
    if model.discrete:
        later += 1
    elif ticks:
        later += (taken == len(model.transitions)) / (ticks * speeds[owners])
    landed = states[owners]
    for position, move in enumerate(model.transitions):
        if len(rows := np.flatnonzero(taken == position)):
            for index, value in move.updates:
                landed[rows, index] = evaluate(value, states[owners[rows]], times[owners[rows]])
    outside = evaluate(problem.stop, states, times) == 0
    stops = (evaluate(problem.stop, landed, later) != 0) & outside[owners]
    hits = (evaluate(problem.target, landed, later) != 0) & ~(stops & problem.steady)
    going = ~hits & ~stops & (later < problem.horizon)
    kept, numbers = np.unique(owners[going], return_inverse=True)
    if not len(kept):
        return None
    return Balance(
        gauges(states[kept], times[kept]),
        np.bincount(owners, chances * hits)[kept].astype(float),
        gauges(landed[going], later[going]),
        numbers,
        chances[going],
        1 + ticks,
    )
