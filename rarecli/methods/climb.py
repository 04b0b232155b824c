"""What a method hands back: its weighted hits, and what it saw on each level."""

import math
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Floats, Indices
from rarecli.kernels.lanes import Outcome
from rarecli.kernels.particles import Particles
from rarecli.stats.logs import log_sum, normalise


@dataclass(frozen=True)
class Climb:
    """Each array has an entry for every level and, last, the target."""

    hits: Particles
    """Their weights add up to the estimate."""
    log_reach: Floats
    """The log of the estimated probability of getting this far."""
    arrivals: Floats
    work: Floats
    concentration: float
    """Σ share² of the estimate over the roots. Its inverse is their effective number."""
    merging: Floats | None = None
    """For a method that works level by level: how much of the concentration arose among the
    entrance states of each level, and below that, how much would have if they were all alike.
    The ratio of the two rows estimates 1 + ν_k."""

    @staticmethod
    def of_passages(outcome: Outcome) -> "Climb":
        """For a method that takes its roots all the way in one launch."""
        return Climb(outcome.hits, *outcome.passages(), root_concentration(outcome.hits))


def root_concentration(hits: Particles) -> float:
    shares = np.bincount(hits.parents, normalise(hits.log_weights)[0])
    return float(shares @ shares)


class Tally:
    """Builds a Climb stage by stage. A hit on any stage counts, with the weight that it has."""

    def __init__(self, levels: int) -> None:
        self.log_reach = np.full(levels + 1, -np.inf)
        self.arrivals, self.work, self.trials = np.zeros((3, levels + 1))
        self.hits: list[Particles] = []
        self.lineage: list[Indices] = []
        self.log_hits = -math.inf

    def add(self, trials: int, outcome: Outcome) -> None:
        stage = len(self.hits)
        self.hits.append(outcome.hits)
        self.lineage.append(outcome.climbed.parents)
        if len(outcome.hits):
            self.log_hits = np.logaddexp(self.log_hits, log_sum(outcome.hits.log_weights))
            self.log_reach[stage:] = self.log_hits
        self.log_reach[stage] = np.logaddexp(self.log_hits, log_sum(outcome.climbed.log_weights))
        self.arrivals[stage] = len(outcome.climbed) + len(outcome.hits)
        self.trials[stage], self.work[stage] = trials, outcome.steps

    def climb(self) -> Climb:
        merging = np.zeros((2, len(self.work)))
        shares = np.zeros(len(self.lineage[-1]))
        # Hand each hit's share of the estimate down through its ancestors, a level at a time.
        for stage in reversed(range(len(self.hits) if self.log_hits > -math.inf else 0)):
            parents, hits = self.lineage[stage], self.hits[stage]
            later = shares @ shares
            if len(hits):
                direct = np.exp(hits.log_weights - self.log_hits)
                parents, shares = (
                    np.concatenate([parents, hits.parents]),
                    np.concatenate([shares, direct]),
                )
                later += direct @ direct
            states = len(self.lineage[stage - 1]) if stage else 0
            shares = np.bincount(parents, shares, states)
            if stage:
                alike = max(1 / states - 1 / self.trials[stage], 0) * (1 - later)
                merging[:, stage - 1] = shares @ shares - later, alike
        hits = Particles.joined(self.hits)
        return Climb(
            hits, self.log_reach, self.arrivals, self.work, float(shares @ shares), merging
        )
