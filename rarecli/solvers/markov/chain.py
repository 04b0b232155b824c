"""A finite part of a jump model: its live states, the moves among them, and its exits.

A state is live if a path goes on from it. An exit is a move that ends the path.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph, csr_array

from rarecli.arrays import Flags, Floats, Indices
from rarecli.solvers.markov.log_sums import log, log_sums

LIVE, HIT, MISS, ESCAPE = range(4)
"""The kinds of move: to a live state, into the target, to any other end of the path, and out of
the truncation."""


@dataclass(frozen=True)
class ChainMoves:
    """A batch of moves of a chain, as arrays with an entry for each move."""

    source: Indices
    """The index of the state that each move leaves."""
    rate: Floats
    """The rate of each move; in discrete time, its probability."""
    landing: Floats
    """The state after each move."""
    kind: Indices
    """The kind of each move: LIVE, HIT, MISS or ESCAPE."""

    def __getitem__(self, chosen: Flags | Indices) -> "ChainMoves":
        return ChainMoves(
            self.source[chosen], self.rate[chosen], self.landing[chosen], self.kind[chosen]
        )

    @staticmethod
    def join(parts: "list[ChainMoves]") -> "ChainMoves":
        """Return the batches concatenated in order."""
        return ChainMoves(
            np.concatenate([part.source for part in parts]),
            np.concatenate([part.rate for part in parts]),
            np.concatenate([part.landing for part in parts]),
            np.concatenate([part.kind for part in parts]),
        )


@dataclass(frozen=True)
class FiniteChain:
    """A finite Markov chain with exits. State 0 is the start, and self-loops are left out."""

    states: Floats
    """The values of the variables, with a row for each live state."""
    rates: csr_array
    """The matrix of rates between live states; in discrete time, of probabilities."""
    exits: ChainMoves
    """The moves that end a path."""

    def __len__(self) -> int:
        return len(self.states)

    @cached_property
    def total_rate(self) -> Floats:
        """The rate at which each state is left, for another live state or by an exit."""
        total: Floats = self.rates.sum(axis=1) + self.exit_rate(HIT, MISS, ESCAPE)
        return total

    def exit_rate(self, *kinds: int) -> Floats:
        """Return each state's total rate of exits of these kinds."""
        chosen = np.isin(self.exits.kind, kinds)
        rates = np.bincount(self.exits.source[chosen], self.exits.rate[chosen], len(self))
        return rates.astype(float)

    def log_start(self) -> Floats:
        """Return the log of the initial distribution, which has all its mass on state 0."""
        return np.where(np.arange(len(self)) == 0, 0.0, -np.inf)

    def log_flows(self, log_occupation: Floats) -> Floats:
        """Return the log probability of each exit, from the log of the mean time in each state."""
        return log_occupation[self.exits.source] + np.log(self.exits.rate)

    def restricted(self, kept: Flags, kind: int) -> "FiniteChain":
        """Return the chain on the `kept` states. Moves to the others become exits of this kind."""
        rows, position = self.rates[np.flatnonzero(kept)], np.cumsum(kept) - 1
        moves = rows.tocoo()
        out = ~kept[moves.col]
        source, landing = moves.row[out].astype(np.int64), self.states[moves.col[out]]
        added = ChainMoves(source, moves.data[out], landing, np.full(len(source), kind))
        old = self.exits[kept[self.exits.source]]
        exits = ChainMoves.join(
            [ChainMoves(position[old.source], old.rate, old.landing, old.kind), added]
        )
        return FiniteChain(self.states[kept], rows[:, np.flatnonzero(kept)], exits)


def reaching(graph: csr_array, goals: Flags) -> Flags:
    """Return a mask of the states from which a path leads to a goal, the goals included."""
    size, reverse, ends = len(goals), graph.T.tocsr(), np.flatnonzero(goals)
    # One more node, which points to every goal, makes this a search from a single source.
    indices = np.concatenate([reverse.indices, ends])
    pointers = np.append(reverse.indptr, len(indices))
    rooted = csr_array((np.ones(len(indices)), indices, pointers), shape=(size + 1, size + 1))
    found = np.zeros(size + 1, dtype=bool)
    found[csgraph.breadth_first_order(rooted, size, return_predecessors=False)] = True
    return found[:size]


def scaled(matrix: csr_array, rows: Floats | Flags, columns: Flags | None = None) -> csr_array:
    """Return a copy with each row times its factor in `rows`, and zeros outside `columns`."""
    result = matrix.copy()
    result.data *= np.repeat(rows, np.diff(result.indptr))
    if columns is not None:
        result.data *= columns[result.indices]
    result.eliminate_zeros()
    return result


def log_matrix_product(matrix: csr_array, log_vector: Floats) -> Floats:
    """Return log(matrix · exp(log_vector)), for a non-negative matrix."""
    count = matrix.shape[0]
    rows = np.repeat(np.arange(count), np.diff(matrix.indptr))
    return log_sums(rows, log(matrix.data) + log_vector[matrix.indices], count)
