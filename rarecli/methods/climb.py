"""The result of one run of a method: its weighted hits, and its figures for each level."""

import math
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Floats, Indices
from rarecli.engine.lanes import LaunchOutcome
from rarecli.engine.particles import Particles
from rarecli.logs import log_sum, normalise
from rarecli.stats.summary import LARGEST_KEPT


@dataclass(frozen=True)
class Climb:
    """The result of one run of a method, from its roots to the target. Each array has an entry for
    every level and, last, the target."""

    hits: Particles
    """The particles that reached the target. Their weights add up to the estimate."""
    log_reach: Floats
    """The log of the estimated probability of reaching each level."""
    arrivals: Floats
    """The number of paths that reached each level."""
    work: Floats
    """The steps spent on the way to each level from the one before."""
    concentration: float
    """Σ share² of the estimate over the roots. Its inverse is their effective number."""
    merging: Floats | None = None
    """For a method that works level by level: how much of the concentration arose among the
    entrance states of each level, and below that, how much would have if all their children
    had the same chance. The ratio of the two rows estimates 1 + ν_k. The target's column has
    the hits' own Σ share²."""

    def heaviest_roots(self) -> Floats:
        """Return the logs of the largest contributions of single roots, in rising order. The hits'
        parents must be their roots."""
        shares, log_total = normalise(self.hits.log_weights)
        by_root = _sum_by_parent(self.hits.parents, shares, 0)
        return np.log(np.sort(by_root[by_root > 0])[-LARGEST_KEPT:]) + log_total

    @staticmethod
    def of_passages(outcome: LaunchOutcome) -> "Climb":
        """Return the result of a method that takes its roots all the way in one launch."""
        return Climb(outcome.hits, *outcome.passages(), root_concentration(outcome.hits))


def root_concentration(hits: Particles) -> float:
    """Return Σ share² of the hits' weight over their parents, which must be their roots."""
    shares = _sum_by_parent(hits.parents, normalise(hits.log_weights)[0], 0)
    return float(shares @ shares)


def _sum_by_parent(parents: Indices, shares: Floats, count: int) -> Floats:
    return np.asarray(np.bincount(parents, shares, count), dtype=np.float64)


class Tally:
    """A builder of a Climb, stage by stage. A hit on any stage counts, with the weight it has."""

    def __init__(self, levels: int) -> None:
        self.log_reach = np.full(levels + 1, -np.inf)
        self.arrivals, self.work = np.zeros((2, levels + 1))
        self.same_parent_chance = np.zeros(levels + 1)
        """The chance that two paths of a stage start from the same state."""
        self.hits: list[Particles] = []
        self.lineage: list[Indices] = []
        self.log_hits = -math.inf

    def add(self, copies: Indices, outcome: LaunchOutcome) -> None:
        """Record the outcome of the next stage, which ran `copies` paths from each entrance
        state."""
        stage, trials = len(self.hits), max(int(copies.sum()), 1)
        self.hits.append(outcome.hits)
        self.lineage.append(outcome.climbed.parents)
        if len(outcome.hits):
            self.log_hits = np.logaddexp(self.log_hits, log_sum(outcome.hits.log_weights))
            self.log_reach[stage:] = self.log_hits
        self.log_reach[stage] = np.logaddexp(self.log_hits, log_sum(outcome.climbed.log_weights))
        self.arrivals[stage] = len(outcome.climbed) + len(outcome.hits)
        self.work[stage] = outcome.steps
        self.same_parent_chance[stage] = (copies @ copies - trials) / trials**2

    def climb(self) -> Climb:
        """Return the result of the stages so far, with the concentration traced to each level."""
        merging = np.zeros((2, len(self.work)))
        shares: Floats = np.zeros(len(self.lineage[-1]))
        # Hand each hit's share of the estimate down through its ancestors, a level at a time.
        for stage in reversed(range(len(self.hits) if self.log_hits > -math.inf else 0)):
            parents, hits = self.lineage[stage], self.hits[stage]
            later = shares @ shares
            if len(hits):
                direct = np.exp(hits.log_weights - self.log_hits)
                parents = np.concatenate([parents, hits.parents])
                shares = np.concatenate([shares, direct])
                later += direct @ direct
                merging[:, -1] += direct @ direct
            states = len(self.lineage[stage - 1]) if stage else 0
            shares = _sum_by_parent(parents, shares, states)
            if stage:
                merging[:, stage - 1] = (
                    shares @ shares - later,
                    self.same_parent_chance[stage] * (1 - later),
                )
        hits = Particles.joined(self.hits)
        return Climb(
            hits, self.log_reach, self.arrivals, self.work, float(shares @ shares), merging
        )
