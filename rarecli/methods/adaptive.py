"""Adaptive splitting, or fixed probability of success: the paths choose the levels.

Each round kills every path whose peak is at or below a quantile of the peaks, ties included, and
replaces it by a copy of a survivor, from that one's first state strictly above the cut. The weight
shrinks by the fraction that really survived. A hit has the peak +∞. In this form it is unbiased
for any population. Choose it when nothing is known about the levels. Source: L'Ecuyer et al.
(2008), §1.2.2, whose own form is biased and does not end on ties.
"""

import math

import numpy as np

from rarecli.config.method_sections import Adaptive
from rarecli.engine.ladder import Ladder, PauseRule
from rarecli.engine.particles import Particles, Population
from rarecli.engine.simulator import Simulator
from rarecli.logs import log
from rarecli.methods.climb import Climb, root_concentration
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import Start

_RECORDS = Ladder(PauseRule.RECORDS)
_SMALLEST_LOG_WEIGHT = -5000.0
"""The log weight at which a run ends, as an importance can rise for ever without leading to the
target."""


def adaptive(options: Adaptive, plan: Plan, simulator: Simulator, start: Start) -> Climb:
    """Run adaptive multilevel splitting once, with N = `plan.size` paths.

    The estimate is (hits / N) · Π (survivors of a round / N). The plan's levels only say where the
    probabilities on the way are reported.
    """
    count, goals = plan.size, np.append(plan.levels, math.inf)
    fewest_killed = count - min(max(int(count * options.probability), 1), count - 1)
    log_reach = np.full(len(goals), -np.inf)
    arrivals, work = np.zeros(len(goals)), np.zeros(len(goals))
    population = start(count)
    roots = np.arange(count) if population.numbered else population.rows()
    slots, peaks = np.arange(count), np.full(count, -np.inf)
    kept, log_weight, passed = population.particles[:0], -math.log(count), 0
    while log_weight > _SMALLEST_LOG_WEIGHT:
        outcome = simulator.advance(population.with_numbers(), ladder=_RECORDS)
        work[passed] += outcome.steps
        fresh = outcome.climbed.descended_from(slots[outcome.climbed.parents])
        np.maximum.at(peaks, fresh.parents, fresh.values)
        cut = np.partition(peaks, fewest_killed - 1)[fewest_killed - 1]
        while passed < len(goals) and goals[passed] <= cut:
            log_reach[passed] = log_weight + log(int(np.count_nonzero(peaks >= goals[passed])))
            # As many as would arrive if the whole population had started on the level before.
            log_before = log_reach[passed - 1] if passed else 0
            arrivals[passed] = count * math.exp(log_reach[passed] - log_before)
            passed += 1
        kept = Particles.joined([kept, fresh])
        slots, survivors = np.flatnonzero(peaks <= cut), np.flatnonzero(peaks > cut)
        if not len(survivors):  # Most paths have hit, or all of them tie.
            break
        kept = kept[kept.values > cut]
        first = np.full(count, len(kept))
        np.minimum.at(first, kept.parents, np.arange(len(kept)))
        copies = np.bincount(
            simulator.rng.integers(len(survivors), size=len(slots)), minlength=len(survivors)
        )
        population = Population(kept[first[survivors]], copies, np.zeros(len(survivors)))
        roots[slots] = roots[np.repeat(survivors, copies)]
        log_weight += math.log(len(survivors) / count)
    hits = kept[kept.values == math.inf]
    hits = hits.descended_from(roots[hits.parents]).reweighted(log_weight)
    return Climb(hits, log_reach, arrivals, work, root_concentration(hits))
