"""Keep a bounded sample of the moves of a weighted-ensemble run, by priority sampling.

A move is what one path does in one round. It draws a uniform number U, and is kept if U / q is
under the threshold τ of either of its two priorities q. So its probability of being in the sample
is min(1, max(q₁ τ₁, q₂ τ₂)).

One priority favours moves whose ends were split, and samples every place that the run reached. The
other is the weight of the hits that descend from a move: in a long run a few lines of descent carry
all of the flow, and a uniform sample would have next to none of them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rarecli.arrays import Flags, Floats
from rarecli.engine.particles import Particles
from rarecli.methods.ensemble import EnsembleRound

_SAMPLE_SIZES = (7000, 6000)
"""The number of moves that are kept by each of the two priorities."""
_BUFFER_BYTES = 60e6
"""The memory for the latest rounds, through which hits are traced back to their ancestors."""
_EXTRA_COPIES = 0.3
"""The first priority of a move is the copies of its end plus this, so that none has 0."""
_LOG_HIT_PRIORITY = 1.4
"""The log of the first priority of a move that hits, which has no copies."""


@dataclass(frozen=True)
class MoveSample:
    """A weighted sample of the moves of one or more runs."""

    starts: Particles
    """The particles before the moves, with the weights that they had."""
    ends: Particles
    """The particles after the moves, with each weight divided by its probability of being
    sampled."""
    log_ratios: Floats
    """The log likelihood ratio of each move."""
    initial_particles: Particles
    """The particles that the runs began with."""

    @property
    def hits(self) -> Flags:
        """Whether each move ends in the target."""
        return np.isposinf(self.ends.values)

    @staticmethod
    def joined(runs: list["MoveSample"]) -> "MoveSample":
        """Return the samples of several runs as one, with their weights unchanged."""
        return MoveSample(
            Particles.joined([run.starts for run in runs]),
            Particles.joined([run.ends for run in runs]),
            np.concatenate([run.log_ratios for run in runs]),
            Particles.joined([run.initial_particles for run in runs]),
        )


class _MoveBatch(NamedTuple):
    """Moves that are in the sample so far, with a row for each."""

    start_records: Floats
    end_records: Floats
    log_uniforms: Floats
    log_priorities: Floats
    """The logs of the two priorities, in two columns."""


class MoveRecorder:
    """The priority sample of one run's moves, which grows as the run's rounds are added."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._log_thresholds = np.full(2, math.inf)
        self._buffer: list[EnsembleRound] = []
        self._buffer_bytes = 0
        self._batches: list[_MoveBatch] = []
        self._initial_particles: Particles | None = None

    def add(self, step: EnsembleRound) -> None:
        """Take in the run's next round. Once the buffer is full, sample its oldest third."""
        if self._initial_particles is None:
            self._initial_particles = step.starts.particles
        self._buffer.append(step)
        self._buffer_bytes += _bytes(step)
        if self._buffer_bytes > _BUFFER_BYTES:
            self._sample_oldest(len(self._buffer) // 3 + 1)

    def moves(self) -> MoveSample:
        """Return the sample of all the rounds that were added."""
        assert self._initial_particles is not None
        self._sample_oldest(len(self._buffer))
        batch = self._batches[0]
        starts, ends = Particles(batch.start_records), Particles(batch.end_records)
        log_ratios = ends.log_weights - starts.log_weights
        log_thresholds = np.minimum(self._log_thresholds, 1e9)
        log_inclusion = np.minimum((batch.log_priorities + log_thresholds).max(1), 0)
        ends = ends.reweighted(ends.log_weights - log_inclusion)
        return MoveSample(starts, ends, log_ratios, self._initial_particles)

    def _sample_oldest(self, count: int) -> None:
        """Sample the moves of the oldest `count` rounds, and drop those rounds from the buffer."""
        for step, log_flows in zip(self._buffer[:count], _log_flows(self._buffer), strict=False):
            self._offer(step, step.ends, np.log(step.copies + _EXTRA_COPIES), log_flows)
            hits = step.hits
            self._offer(step, hits, np.full(len(hits), _LOG_HIT_PRIORITY), hits.log_weights)
            self._buffer_bytes -= _bytes(step)
            recent = sum(len(batch.start_records) for batch in self._batches[-20:])
            if recent > 3 * sum(_SAMPLE_SIZES):
                self._thin()
        del self._buffer[:count]
        self._thin()

    def _offer(self, step: EnsembleRound, ends: Particles, *log_priorities: Floats) -> None:
        """Add those of the moves to `ends` that pass either of the present thresholds."""
        if not len(ends):
            return
        log_uniforms = -self._rng.standard_exponential(len(ends))
        both = np.column_stack(log_priorities)
        rows = np.flatnonzero((log_uniforms[:, None] - both < self._log_thresholds).any(1))
        parents = ends.parents[rows]
        starts = step.starts.particles[parents].reweighted(step.starts.log_weights[parents])
        self._batches.append(
            _MoveBatch(starts.records, ends.records[rows], log_uniforms[rows], both[rows])
        )

    def _thin(self) -> None:
        """Lower the thresholds until the sample has its size, and merge it into one batch."""
        if not self._batches:
            return
        merged = _MoveBatch(*(np.concatenate(field) for field in zip(*self._batches, strict=True)))
        keys = merged.log_uniforms[:, None] - merged.log_priorities
        for index, size in enumerate(_SAMPLE_SIZES):
            if len(keys) > size:
                first_left_out = np.partition(keys[:, index], size)[size]
                self._log_thresholds[index] = min(first_left_out, self._log_thresholds[index])
        kept = (keys < self._log_thresholds).any(1)
        self._batches = [_MoveBatch(*(field[kept] for field in merged))]


def _bytes(step: EnsembleRound) -> int:
    return step.starts.particles.records.nbytes + step.ends.records.nbytes + 1000


def _log_flows(rounds: list[EnsembleRound]) -> list[Floats]:
    """Return, for the ends of each round, the log weight of their descendants that hit later."""
    log_unit = max(
        (float(step.hits.log_weights.max()) for step in rounds if len(step.hits)), default=0
    )
    log_flows: list[Floats] = []
    onward: Floats | float = 0.0
    for step in reversed(rounds):
        flows, size = np.zeros(len(step.ends)), len(step.starts.copies)
        flows[step.copies > 0] = onward
        onward = np.bincount(step.ends.parents, flows, size).astype(float)
        onward += np.bincount(step.hits.parents, np.exp(step.hits.log_weights - log_unit), size)
        log_flows.append(
            np.log(flows, out=np.full(len(flows), -math.inf), where=flows > 0) + log_unit
        )
    return log_flows[::-1]
