"""A splitting run made for training data: for each stage, who started where and how they fared.

It climbs by the importance learned so far. Once that claims the target, or stalls, it goes on by
the margin. So a run that was led astray still arrives, and shows how bad the detour was.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Floats, Indices
from rarecli.compiler.stepping import Guidance
from rarecli.engine.ladder import Ladder, Rule
from rarecli.engine.particles import Particles, Population
from rarecli.engine.simulator import Simulator
from rarecli.expressions.tree import Expr
from rarecli.importance.margin import margin
from rarecli.importance.workshop import Workshop
from rarecli.logs import normalise
from rarecli.methods.resampling import allot, resample

PATHS = 2000
GAP = 1.0
"""Between levels, in nats."""
_ROULETTE = -np.arange(12.0, 2.0, -1.0)
"""Below the next level, in nats. Each halves the paths."""
_EXPLORE = 0.5
"""This share of the restarts ignores the weights, which widens the data."""
_MOST_STAGES = 2000
_MOST_STALLS = 4


@dataclass(frozen=True)
class Stage:
    starts: Particles
    copies: Indices
    ends: Particles
    """Those that climbed or hit. A weight is what roulette made of a weight of 1."""


def explore(shop: Workshop, importance: Expr | None) -> list[Stage]:
    """The stages up to the last that saw a hit. None of them, if the target was never reached."""
    by_margin = shop.simulator(Guidance(margin(shop.problem.target)))
    simulator = by_margin if importance is None else shop.simulator(Guidance(importance))
    population = shop.start(simulator)(PATHS if shop.origins is None else 10 * PATHS)
    states = population.particles.reweighted(population.log_weights)[population.copies > 0]
    level = min(float(np.median(states.values)), 0.0)
    stages: list[Stage] = []
    stalls = 0
    while len(states) and len(stages) < _MOST_STAGES and stalls < _MOST_STALLS:
        if simulator is not by_margin and level + GAP > -GAP / 2:
            simulator, states = by_margin, by_margin.judge(states)
        guided = simulator is not by_margin
        favour = np.minimum(states.values - level, 3 if stages else 30) if guided else 0
        shares, _ = normalise(states.log_weights + favour)
        shares = (1 - _EXPLORE) * shares + _EXPLORE / len(states)
        paths = PATHS * 6**stalls
        copies = allot(shares, paths, shop.rng)
        starts, log_weights = states[copies > 0], (states.log_weights - np.log(shares))[copies > 0]
        population = Population(starts, copies[copies > 0], np.zeros(len(starts)))
        if guided:
            level += GAP
            ladder = Ladder(Rule.ROULETTE, level + _ROULETTE, np.full(len(_ROULETTE), 2.0))
            outcome = simulator.advance(population, level, ladder)
        else:
            outcome = simulator.advance(population, _next_margin(simulator, states, paths // 8))
        ends = Particles.joined([outcome.climbed, outcome.hits])
        if len(ends) < 10 and (guided or stalls < _MOST_STALLS - 1 or not ends):
            level, stalls = math.inf, stalls + (not guided)
            continue
        stages.append(Stage(starts, population.copies, ends))
        stalls = max(stalls - 1, 0)
        states = outcome.climbed.reweighted(
            outcome.climbed.log_weights + log_weights[outcome.climbed.parents]
        )
        if not guided and len(outcome.hits) > paths / 4:
            break
    while stages and not np.isinf(stages[-1].ends.values).any():
        stages.pop()
    return stages


def _next_margin(simulator: Simulator, states: Particles, paths: int) -> float:
    """A value that about three paths in ten reach, and that is above where most of them start."""
    population = resample(states.reweighted(0), paths, simulator.rng).with_numbers()
    records = simulator.advance(population, ladder=Ladder(Rule.RECORDS)).climbed
    peaks = np.full(paths, -np.inf)
    np.maximum.at(peaks, records.parents, records.values)
    now = float(np.quantile(states.values, 0.5, method="lower"))
    return max(float(np.quantile(peaks, 0.7, method="lower")), float(np.nextafter(now, math.inf)))


def successes(stage: Stage, log_success: Floats) -> tuple[Floats, float]:
    """Each start's summed success, given that of the ends, and the log of the unit it is in."""
    logs = (
        np.where(np.isinf(stage.ends.values), 0, np.minimum(log_success, 0))
        + stage.ends.log_weights
    )
    shares, log_unit = normalise(logs)
    scale = 1 / (shares @ shares)  # The unit is one effective success.
    summed = np.bincount(stage.ends.parents, shares * scale, len(stage.starts))
    return summed.astype(np.float64), log_unit - math.log(scale)
