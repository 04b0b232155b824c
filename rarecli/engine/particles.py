"""Particles, which are weighted states of paths, and the populations that start from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Flags, Floats, Indices
from rarecli.compiler import layout


@dataclass(frozen=True)
class Particles:
    """States of paths, each with its time, weight, importance and parent."""

    records: Floats
    """A row for each particle, with the columns of `compiler/layout.py`."""

    @staticmethod
    def at(states: Floats) -> Particles:
        """Return particles of weight 1 at these states and time 0, with no importance yet."""
        records = np.zeros((len(states), layout.STATE + states.shape[1]))
        records[:, layout.STATE :] = states
        return Particles(records)

    @staticmethod
    def joined(parts: Sequence[Particles]) -> Particles:
        """Return the particles of all the parts, in order. There must be at least one part."""
        return (
            parts[0] if len(parts) == 1 else Particles(np.concatenate([p.records for p in parts]))
        )

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, rows: Indices | Flags | slice) -> Particles:
        return Particles(self.records[rows])

    @property
    def states(self) -> Floats:
        """The model's variables, with a row for each particle."""
        return self.records[:, layout.STATE :]

    @property
    def times(self) -> Floats:
        """Each particle's time, in the model's unit. A kernel may skip it if nothing reads it."""
        return self.records[:, layout.TIME]

    @property
    def values(self) -> Floats:
        """Each particle's importance, which is +inf in the target."""
        return self.records[:, layout.VALUE]

    @property
    def log_weights(self) -> Floats:
        """The natural logarithm of each particle's weight."""
        return self.records[:, layout.LOG_WEIGHT]

    @property
    def time_in_target(self) -> Floats:
        """The time that each path spent in the target, after a steady-state call of the simulator.
        It takes the place of the log weight."""
        return self.records[:, layout.TIME_IN_TARGET]

    @property
    def parents(self) -> Indices:
        """Each particle's row in the population that it was launched from, or its path's number in
        the order of launch if that population was `numbered`."""
        return self.records[:, layout.PARENT].astype(np.int64)

    def reweighted(self, log_weights: Floats | float) -> Particles:
        """Return a copy whose log weights are replaced by these."""
        return self._with(layout.LOG_WEIGHT, log_weights)

    def descended_from(self, parents: Indices) -> Particles:
        """Return a copy whose parents are replaced by these."""
        return self._with(layout.PARENT, parents)

    def at_times(self, times: Floats) -> Particles:
        """Return a copy whose times are replaced by these."""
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
    """The paths to launch: `copies[i]` from particle i, each with weight exp(`log_weights[i]`).

    Copies exist only as they are launched, so a large splitting factor takes no memory.
    """

    particles: Particles
    copies: Indices
    log_weights: Floats
    numbered: bool = False
    """Whether each path's parent is its number in the order of launch, rather than its row."""

    @staticmethod
    def of(particles: Particles) -> Population:
        """Return a population of one path from each particle, with that particle's weight."""
        copies = np.ones(len(particles), dtype=np.int64)
        return Population(particles, copies, np.ascontiguousarray(particles.log_weights))

    @property
    def size(self) -> int:
        """The number of paths, counting every copy."""
        return int(self.copies.sum())

    def with_numbers(self) -> Population:
        """Return the same paths, set to report their numbers in the order of launch as parents."""
        return Population(self.particles, self.copies, self.log_weights, numbered=True)

    def rows(self) -> Indices:
        """Return the row that each path starts from, in the order of launch."""
        return np.repeat(np.arange(len(self.copies)), self.copies)

    def singly(self) -> Population:
        """Return the same paths, each with a row of its own."""
        rows = self.rows()
        return Population.of(self.particles[rows].reweighted(self.log_weights[rows]))
