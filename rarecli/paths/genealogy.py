"""Record a weighted-ensemble run so that a sample of its hits can be traced back to the start."""

import math

import numpy as np

from rarecli.engine.particles import Particles
from rarecli.exploration.exploration import ENSEMBLE_PATHS
from rarecli.logs import log_sum, normalise
from rarecli.methods.ensemble import EnsembleRound

_HITS_PER_RUN = 200
"""The number of hits that are sampled from a run."""
_ORDINARY_STATES_PER_ROUND = 32
"""The number of states that each round adds to the sample of ordinary behaviour."""


class Genealogy:
    """A run's hits, sampled in proportion to weight, with their ancestors and ordinary states.

    In place of its log weight, a hit or an ancestor has the log likelihood ratio of its stride.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.log_total = -math.inf
        """The natural log of the total weight of the run's hits so far."""
        self.generations: list[Particles] = []
        """The starting states of each round. Their parents are rows of the generation before."""
        self.hits = Particles(np.empty((0, 0)))
        self.parent_generation = np.full(_HITS_PER_RUN, -1)
        """For each sampled hit, the index of the generation that holds its parent."""
        self.ordinary_states: list[Particles] = []
        """For each round, a sample of its starting states, weighted by probability × steps."""
        self.stored_count = self.count_after_pruning = 0

    def add(self, step: EnsembleRound) -> None:
        """Record one round of the run.

        This is weighted reservoir sampling: each sampled hit is replaced by one of this round's
        with the probability (weight of this round's hits) / (weight of all hits so far).
        """
        if not self.generations:
            self.generations = [step.starts.particles.reweighted(0.0)]
            self.hits = self.generations[0][np.zeros(_HITS_PER_RUN, dtype=np.int64)]
        if log_sum(step.hits.log_weights) > -math.inf:
            chances, log_weight = normalise(step.hits.log_weights)
            self.log_total = float(np.logaddexp(self.log_total, log_weight))
            replaced = self.rng.random(_HITS_PER_RUN) < math.exp(log_weight - self.log_total)
            drawn = step.hits[self.rng.choice(len(chances), replaced.sum(), p=chances)]
            self.hits.records[replaced] = _with_log_ratios(drawn, step).records
            self.parent_generation[replaced] = len(self.generations) - 1
        self._sample_ordinary_states(step)
        self.generations.append(_with_log_ratios(step.ends[step.copies > 0], step))
        self.stored_count += len(self.generations[-1])
        if self.stored_count > 2 * self.count_after_pruning + 20 * ENSEMBLE_PATHS:
            self._prune()

    def _sample_ordinary_states(self, step: EnsembleRound) -> None:
        """Add some of a round's starting states to `ordinary_states`.

        They are drawn in proportion to √weight, so that the sample also resolves the tails.
        """
        starts, count = step.starts, _ORDINARY_STATES_PER_ROUND
        log_weights = starts.log_weights + np.log(starts.copies)
        if log_sum(log_weights) == -math.inf:
            return
        chances = normalise(log_weights / 2)[0]
        rows = self.rng.choice(len(chances), count, p=chances)
        stride = max(step.steps, 1) / starts.size
        log_weights = log_weights[rows] + np.log(stride / (count * chances[rows]))
        self.ordinary_states.append(starts.particles[rows].reweighted(log_weights))

    def _prune(self) -> None:
        """Drop the stored states that are ancestors of no live path and of no sampled hit."""
        parents = self.hits.parents
        for number in reversed(range(len(self.generations) - 1)):
            children, hit = self.generations[number + 1], self.parent_generation == number
            needed = np.concatenate([children.parents, parents[hit]])
            rows, renumbered = np.unique(needed, return_inverse=True)
            self.generations[number] = self.generations[number][rows]
            self.generations[number + 1] = children.descended_from(renumbered[: len(children)])
            parents[hit] = renumbered[len(children) :]
        self.hits = self.hits.descended_from(parents)
        self.stored_count = self.count_after_pruning = sum(map(len, self.generations))

    def paths(self) -> list[Particles]:
        """Return the states of each sampled hit's path, from its start to the hit."""
        offsets = np.cumsum([0, *map(len, self.generations)])
        states = Particles.joined(self.generations)
        parents, rows = states.parents, self.hits.parents
        places = np.zeros((self.parent_generation.max() + 1, _HITS_PER_RUN), dtype=np.int64)
        for number in reversed(range(len(places))):
            begun = self.parent_generation >= number
            places[number, begun] = offsets[number] + rows[begun]
            rows[begun] = parents[places[number, begun]]
        return [
            Particles.joined(
                [states[places[: parent_generation + 1, hit]], self.hits[hit : hit + 1]]
            )
            for hit, parent_generation in enumerate(self.parent_generation)
        ]


def _with_log_ratios(moved: Particles, step: EnsembleRound) -> Particles:
    """Return ends or hits of a round, each weighted by the likelihood ratio of its stride alone."""
    return moved.reweighted(moved.log_weights - step.starts.log_weights[moved.parents])
