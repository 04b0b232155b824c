"""Particles at rest, and populations about to be launched."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Flags, Floats, Indices
from rarecli.compiler import layout


@dataclass(frozen=True)
class Particles:
    records: Floats

    @staticmethod
    def at(states: Floats) -> Particles:
        """Particles of weight 1 at time 0, whose importance is not yet known."""
        records = np.zeros((len(states), layout.STATE + states.shape[1]))
        records[:, layout.STATE :] = states
        return Particles(records)

    @staticmethod
    def joined(parts: Sequence[Particles]) -> Particles:
        return (
            parts[0] if len(parts) == 1 else Particles(np.concatenate([p.records for p in parts]))
        )

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, rows: Indices | Flags | slice) -> Particles:
        return Particles(self.records[rows])

    @property
    def states(self) -> Floats:
        return self.records[:, layout.STATE :]

    @property
    def times(self) -> Floats:
        return self.records[:, layout.TIME]

    @property
    def values(self) -> Floats:
        """The importance; +inf in the target."""
        return self.records[:, layout.VALUE]

    @property
    def log_weights(self) -> Floats:
        return self.records[:, layout.LOG_WEIGHT]

    @property
    def dwelt(self) -> Floats:
        """The time spent in the target, after `Simulator.finish_cycles` or `Simulator.roam`."""
        return self.records[:, layout.DWELT]

    @property
    def parents(self) -> Indices:
        """Each one's row in the population that it was launched from."""
        return self.records[:, layout.PARENT].astype(np.int64)

    def reweighted(self, log_weights: Floats | float) -> Particles:
        return self._with(layout.LOG_WEIGHT, log_weights)

    def descended_from(self, parents: Indices) -> Particles:
        return self._with(layout.PARENT, parents)

    def at_times(self, times: Floats) -> Particles:
        return self._with(layout.TIME, times)

    def inside_stop_set(self) -> Particles:
        """Return the same particles, marked as being in the stop set."""
        return self._with(layout.INSIDE, 1.0)

    def _with(self, column: int, values: Floats | Indices | float) -> Particles:
        records = self.records.copy()
        records[:, column] = values
        return Particles(records)


@dataclass(frozen=True)
class Population:
    """`copies[i]` paths from particle i, each with weight exp(`log_weights[i]`).

    Copies exist only as they are launched, so a large splitting factor takes no memory.
    """

    particles: Particles
    copies: Indices
    log_weights: Floats
    numbered: bool = False
    """Give each path its number in the order of launch as its parent, rather than its row."""

    @staticmethod
    def of(particles: Particles) -> Population:
        """One path from each particle, with its own weight."""
        copies = np.ones(len(particles), dtype=np.int64)
        return Population(particles, copies, np.ascontiguousarray(particles.log_weights))

    @property
    def size(self) -> int:
        return int(self.copies.sum())

    def with_numbers(self) -> Population:
        return Population(self.particles, self.copies, self.log_weights, numbered=True)

    def rows(self) -> Indices:
        """Each path's row, in the order of launch."""
        return np.repeat(np.arange(len(self.copies)), self.copies)

    def singly(self) -> Population:
        """The same paths, each with a row of its own."""
        rows = self.rows()
        return Population.of(self.particles[rows].reweighted(self.log_weights[rows]))
