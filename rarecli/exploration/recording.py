"""Keep a bounded sample of the moves of a run of the search, by priority sampling.

There are two priorities. One favours moves whose ends were split, and samples every place that
the run reached. The other is the weight of the hits that descend from a move: in a long run a few
lines of descent carry all of the flow, and a blind sample would have next to none of them.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Flags, Floats
from rarecli.engine.particles import Particles
from rarecli.methods.ensemble import Round

_KEPT = (7000, 6000)
"""By each priority."""
_REMEMBERED = 60e6
"""Bytes of the latest rounds, through which hits are traced back."""


@dataclass(frozen=True)
class Moves:
    """A weighted sample of one or more runs."""

    starts: Particles
    """With the weights that they had."""
    ends: Particles
    """With their weights over their chances of being sampled."""
    log_ratios: Floats
    """The likelihood ratios of the moves."""
    sources: Particles
    """Where the runs began."""

    @property
    def hits(self) -> Flags:
        return np.isposinf(self.ends.values)

    @staticmethod
    def joined(runs: list["Moves"]) -> "Moves":
        starts, ends, sources = (
            Particles.joined([getattr(run, name) for run in runs])
            for name in ("starts", "ends", "sources")
        )
        return Moves(starts, ends, np.concatenate([run.log_ratios for run in runs]), sources)


class Recorder:
    def __init__(self, rng: np.random.Generator) -> None:
        self.rng, self.bars = rng, np.full(2, math.inf)
        self.latest: list[Round] = []
        self.bytes = 0
        self.parts: list[tuple[Floats, ...]] = []
        """The starts, the ends, the logs of a uniform number and of the two priorities."""
        self.sources: Particles | None = None

    def add(self, step: Round) -> None:
        if self.sources is None:
            self.sources = step.starts.particles
        self.latest.append(step)
        self.bytes += _bytes(step)
        if self.bytes > _REMEMBERED:
            self._sample(len(self.latest) // 3 + 1)

    def moves(self) -> Moves:
        assert self.sources is not None
        self._sample(len(self.latest))
        first, second, _, priorities = self.parts[0]
        starts, ends = Particles(first), Particles(second)
        ratios = ends.log_weights - starts.log_weights
        log_chances = np.minimum((priorities + np.minimum(self.bars, 1e9)).max(1), 0)
        return Moves(starts, ends.reweighted(ends.log_weights - log_chances), ratios, self.sources)

    def _sample(self, count: int) -> None:
        """From the oldest so many rounds, which are then forgotten."""
        for step, flows in zip(self.latest[:count], _log_flows(self.latest), strict=False):
            self._take(step, step.ends, np.log(step.copies + 0.3), flows)
            self._take(step, step.hits, np.full(len(step.hits), 1.4), step.hits.log_weights)
            self.bytes -= _bytes(step)
            if sum(len(part[0]) for part in self.parts[-20:]) > 3 * sum(_KEPT):
                self._thin()
        del self.latest[:count]
        self._thin()

    def _take(self, step: Round, ends: Particles, *priorities: Floats) -> None:
        if len(ends):
            lots, both = -self.rng.standard_exponential(len(ends)), np.column_stack(priorities)
            rows = np.flatnonzero((lots[:, None] - both < self.bars).any(1))
            parents = ends.parents[rows]
            origins = step.starts.particles[parents].reweighted(step.starts.log_weights[parents])
            self.parts.append((origins.records, ends.records[rows], lots[rows], both[rows]))

    def _thin(self) -> None:
        if not self.parts:
            return
        part = tuple(np.concatenate(column) for column in zip(*self.parts, strict=True))
        keys = part[2][:, None] - part[3]
        for index, most in enumerate(_KEPT):
            if len(keys) > most:
                self.bars[index] = min(np.partition(keys[:, index], most)[most], self.bars[index])
        kept = (keys < self.bars).any(1)
        self.parts = [tuple(column[kept] for column in part)]


def _bytes(step: Round) -> int:
    return step.starts.particles.records.nbytes + step.ends.records.nbytes + 1000


def _log_flows(rounds: list[Round]) -> list[Floats]:
    """For each round's ends, the weight of the hits that descend from them in the later ones."""
    top = max((float(step.hits.log_weights.max()) for step in rounds if len(step.hits)), default=0)
    found: list[Floats] = []
    onward: Floats | float = 0.0
    for step in reversed(rounds):
        flows, size = np.zeros(len(step.ends)), len(step.starts.copies)
        flows[step.copies > 0] = onward
        onward = np.bincount(step.ends.parents, flows, size).astype(float)
        onward += np.bincount(step.hits.parents, np.exp(step.hits.log_weights - top), size)
        found.append(np.log(flows, out=np.full(len(flows), -math.inf), where=flows > 0) + top)
    return found[::-1]
