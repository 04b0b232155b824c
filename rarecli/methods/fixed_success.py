"""Fixed success: on each level, launch paths until H of them have succeeded.

If the H-th success is trial N, the N − 1 trials before it are exchangeable, and each gets the
share 1/(N − 1) of the weight. That is the unbiased (H − 1)/(N − 1); H/N is biased. It holds in
the order of launch only, so every batch runs to its end, and later trials are then discarded.
The method adapts its work to hard levels. Source: L'Ecuyer et al. (2008), §1.2.2.
"""

import math
from dataclasses import replace

import numpy as np

from rarecli.arrays import Floats, Indices
from rarecli.config.method_sections import FixedSuccess
from rarecli.engine.ladder import Ladder, PauseRule
from rarecli.engine.lanes import LaunchOutcome
from rarecli.engine.particles import Particles, Population
from rarecli.engine.simulator import Simulator
from rarecli.logs import normalise
from rarecli.methods.climb import Climb, Tally
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import Start, entrance_log_g
from rarecli.methods.truncation import ladders

PATIENCE = 2000
"""The most trials on a level for each success wanted. A level that ends so counts all of its
trials, which is unbiased too."""
_LARGEST_BATCH = 200_000
"""The most trials in one launch."""


def fixed_success(options: FixedSuccess, plan: Plan, simulator: Simulator, start: Start) -> Climb:
    """Run each stage until H = `plan.size` trials have succeeded.

    With equal weights, the estimate is Π (H − 1) / (Nₖ − 1), for Nₖ the trials of stage k.
    """
    origins = start(10 * plan.size)
    used = np.flatnonzero(origins.copies)
    states = origins.particles[used].reweighted(
        origins.log_weights[used] + np.log(origins.copies[used])
    )
    tally, goals, log_g = Tally(len(plan.levels)), [*plan.levels, math.inf], None
    for stage, ladder in enumerate(ladders(plan, options.truncation)):
        if ladder.rule in (
            PauseRule.PERIODIC,
            PauseRule.TAGGED,
        ):  # They would make the trials dependent.
            ladder = replace(ladder, rule=PauseRule.ROULETTE)
        picks, outcome = _run_stage(states, log_g, plan.size, simulator, goals[stage], ladder)
        if stage or not origins.numbered:  # From a fixed start, each trial is a root of its own.
            climbed, hits = (
                p.descended_from(picks[p.parents]) for p in (outcome.climbed, outcome.hits)
            )
            outcome = replace(outcome, climbed=climbed, hits=hits)
        tally.add(np.bincount(picks), outcome)
        if not (states := outcome.climbed):
            break
        log_g = entrance_log_g(plan, stage, states, options.resampling)
    return tally.climb()


def counted_trials(last_success: int) -> int:
    """Return how many trials count, N − 1, given the index from 0 of the H-th success."""
    return last_success


def _run_stage(
    states: Particles,
    log_g: Floats | None,
    wanted: int,
    simulator: Simulator,
    high: float,
    ladder: Ladder,
) -> tuple[Indices, LaunchOutcome]:
    """Run trials from `states` until `wanted` succeed. Return the row that each counted trial
    started from, and the outcome, whose parents are the trials' numbers."""
    log_factors = np.zeros(len(states)) if log_g is None else log_g
    shares, log_total = normalise(states.log_weights + log_factors)
    found, trials, rows, steps = [], [], [], 0
    launched, successes, batch = 0, 0, 2 * wanted
    while successes < wanted and launched < PATIENCE * wanted:
        picks = _draw(
            shares, min(batch, _LARGEST_BATCH, PATIENCE * wanted - launched), simulator.rng
        )
        population = Population(states[picks], np.ones_like(picks), log_total - log_factors[picks])
        outcome = simulator.advance(population, high, ladder)
        found.append(Particles.joined([outcome.climbed, outcome.hits]))
        parents = found[-1].parents
        trials.append(launched + parents)
        rows.append(picks)
        successes += int(np.count_nonzero(np.bincount(parents)))
        launched, steps = launched + len(picks), steps + outcome.steps
        missing = wanted - successes
        batch = math.ceil((missing + math.sqrt(abs(missing))) * (launched + 1) / (successes + 1))
    numbers = np.concatenate(trials)
    if successes >= wanted:
        launched = counted_trials(int(np.flatnonzero(np.bincount(numbers))[wanted - 1]))
    arrived = Particles.joined(found).descended_from(numbers)[numbers < launched]
    arrived = arrived.reweighted(arrived.log_weights - math.log(launched))
    hit = arrived.values == math.inf
    outcome = replace(outcome, climbed=arrived[~hit], hits=arrived[hit], steps=steps)
    return np.concatenate(rows)[:launched], outcome


def _draw(shares: Floats, count: int, rng: np.random.Generator) -> Indices:
    """Return independent draws of rows by their shares, faster than `Generator.choice` does."""
    if shares.min() == shares.max():
        return rng.integers(len(shares), size=count)
    return rng.permutation(np.repeat(np.arange(len(shares)), rng.multinomial(count, shares)))
