"""What a method hands back: its weighted hits, and what it saw on each level."""

import math
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Floats, Indices
from rarecli.engine.lanes import Outcome
from rarecli.engine.particles import Particles
from rarecli.logs import log_sum, normalise
from rarecli.stats.summary import LARGEST_KEPT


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
    entrance states of each level, and below that, how much would have if all their children
    had the same chance. The ratio of the two rows estimates 1 + ν_k. The target's column has
    the hits' own Σ share²."""

    def heaviest_roots(self) -> Floats:
        """The logs of the largest contributions, for a method that takes roots all the way."""
        shares, log_total = normalise(self.hits.log_weights)
        by_root = _summed(self.hits.parents, shares, 0)
        return np.log(np.sort(by_root[by_root > 0])[-LARGEST_KEPT:]) + log_total

    @staticmethod
    def of_passages(outcome: Outcome) -> "Climb":
        """For a method that takes its roots all the way in one launch."""
        return Climb(outcome.hits, *outcome.passages(), root_concentration(outcome.hits))


def root_concentration(hits: Particles) -> float:
    shares = _summed(hits.parents, normalise(hits.log_weights)[0], 0)
    return float(shares @ shares)


def _summed(parents: Indices, shares: Floats, count: int) -> Floats:
    return np.asarray(np.bincount(parents, shares, count), dtype=np.float64)


class Tally:
    """Builds a Climb stage by stage. A hit on any stage counts, with the weight that it has."""

    def __init__(self, levels: int) -> None:
        self.log_reach = np.full(levels + 1, -np.inf)
        self.arrivals, self.work = np.zeros((2, levels + 1))
        self.kinship = np.zeros(levels + 1)
        """The chance that two paths of a stage start from the same state."""
        self.hits: list[Particles] = []
        self.lineage: list[Indices] = []
        self.log_hits = -math.inf

    def add(self, copies: Indices, outcome: Outcome) -> None:
        """`copies` are the paths that each of the last stage's climbers was given."""
        stage, trials = len(self.hits), max(int(copies.sum()), 1)
        self.hits.append(outcome.hits)
        self.lineage.append(outcome.climbed.parents)
        if len(outcome.hits):
            self.log_hits = np.logaddexp(self.log_hits, log_sum(outcome.hits.log_weights))
            self.log_reach[stage:] = self.log_hits
        self.log_reach[stage] = np.logaddexp(self.log_hits, log_sum(outcome.climbed.log_weights))
        self.arrivals[stage] = len(outcome.climbed) + len(outcome.hits)
        self.work[stage] = outcome.steps
        self.kinship[stage] = (copies @ copies - trials) / trials**2

    def climb(self) -> Climb:
        merging = np.zeros((2, len(self.work)))
        shares: Floats = np.zeros(len(self.lineage[-1]))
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
                merging[:, -1] += direct @ direct
            states = len(self.lineage[stage - 1]) if stage else 0
            shares = _summed(parents, shares, states)
            if stage:
                merging[:, stage - 1] = shares @ shares - later, self.kinship[stage] * (1 - later)
        hits = Particles.joined(self.hits)
        return Climb(
            hits, self.log_reach, self.arrivals, self.work, float(shares @ shares), merging
        )
