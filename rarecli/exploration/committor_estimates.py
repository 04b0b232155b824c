"""From the moves that a search saw to log P(success) at the states that they started from.

States are grouped into cells. What arrives in a cell is traced back to the cells that it came
from, in proportion to weight × the present guess at g. Following the hits back along that chain
gives the flow to the target through each cell, and that over the cell's arrivals corrects the
guess. So a route gains from every path that covered any part of it. The cells are the leaves of
a random tree, and a few trees in turn make up for each other's coarseness.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Floats, Indices
from rarecli.engine.particles import Particles
from rarecli.exploration.recording import Moves
from rarecli.logs import log_sum

_CELLS, _SMALLEST_CELL, _MOST_FEATURES = 200, 40, 14
_LARGEST_DENSE = 1000
_DAMPING = 0.4
"""On all corrections but the first. Where paths linger, their noise would otherwise add up."""
_LOST = -12.0
"""The log of the flow that is granted to a cell from which no hit was seen."""


@dataclass(frozen=True)
class Labels:
    log_success: Floats
    """At the start of each move."""
    flows: Floats
    """The share of the answer that passes through each move."""
    at_sources: Floats


Partition = Callable[[Floats], Indices]
"""From the present guess at each point to its cell. The points are `points_of` the moves."""


def points_of(moves: Moves) -> Particles:
    return Particles.joined([moves.starts, moves.ends[~moves.hits], moves.sources])


def label(
    moves: Moves, guess: Floats, partitions: list[Partition], exact_leaps: bool = False
) -> Labels:
    """`exact_leaps` says that a step has few outcomes, which the search tries alike."""
    count, hits = len(moves.starts), moves.hits
    going = np.flatnonzero(~hits)
    log_arrivals = np.concatenate([moves.ends.log_weights[going], moves.sources.log_weights])
    log_total = log_sum(moves.ends.log_weights[hits])
    direct = np.exp(moves.ends.log_weights[hits] - log_total)
    for partition in partitions:
        cells = partition(guess)
        size = int(cells.max()) + 1
        origins, landings = cells[:count], cells[count:]
        logs, top = log_arrivals + guess[count:], np.full(size, -1e300)
        np.maximum.at(top, landings, logs)
        weights = np.exp(logs - top[landings])
        arrived = np.bincount(landings, weights, size)
        shares = weights[: len(going)] / (arrived[landings[: len(going)]] * (1 + 1e-9))
        ending = np.bincount(origins[hits], direct, size).astype(float)
        flow = _traced_back(origins[going], landings[: len(going)], shares, ending)
        scale = log_total - top - np.log(np.maximum(arrived, 1))
        change = np.log(np.maximum(flow, 1e-300)) + scale
        known = (flow > 1e-200) & (arrived > 0)
        lost = np.minimum(_LOST + scale, np.median(change[known]) - 2 if known.any() else 0)
        change = np.where(known, np.maximum(change, lost), np.where(arrived > 0, lost, 0))
        if partition is not partitions[0]:
            change = _damped(change, exact_leaps)
        guess = np.minimum(guess + change[cells], 0)
    onward = np.zeros(count)
    onward[going] = guess[count : count + len(going)]
    flows = np.exp(np.minimum(moves.ends.log_weights + onward - log_total, 0))
    return Labels(guess[:count], flows, guess[count + len(going) :])


def _damped(change: Floats, exact_leaps: bool) -> Floats:
    """A cell whose flow leaves through the tail of a draw mostly shows far too little, and seldom
    too much. Only the mean of such estimates is right. A mean of their logs would dig a cliff in
    g beside the likeliest path, and no run that g steers would see what lies below it."""
    if exact_leaps:
        return _DAMPING * change
    return np.logaddexp(math.log1p(-_DAMPING), math.log(_DAMPING) + change)


def _traced_back(rows: Indices, columns: Indices, shares: Floats, ending: Floats) -> Floats:
    """Solve flow = ending + shares · flow. Each column adds up to less than 1, so elimination
    needs no pivots and loses no digits."""
    size = len(ending)
    if size <= _LARGEST_DENSE:
        back = np.bincount(rows * size + columns, shares, size * size).reshape(size, size)
        return np.asarray(np.linalg.solve(np.eye(size) - back, ending), dtype=np.float64)
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    links = sparse.csc_array((shares, (rows, columns)), (size, size))
    return np.asarray(spsolve(sparse.eye_array(size, format="csc") - links, ending), np.float64)


def trees(features: Floats, rng: np.random.Generator) -> list[Partition]:
    """`features` has a row for each quantity, the margin first. The first tree cuts by the guess
    alone, or by the margin if there is none yet. Each of the others cuts finely by one quantity,
    and coarsely by the guess and by another."""
    sample = np.sort(features[:, :: features.shape[1] // 1000 + 1], axis=1)
    spare = sample.shape[1] // 500
    features = np.clip(features, sample[:, spare, None], sample[:, -1 - spare, None])
    scaled = features[:, :: features.shape[1] // 1000 + 1]
    scaled = scaled - scaled.mean(1, keepdims=True)
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True) + 1e-300
    alike = np.abs(scaled @ scaled.T) > 0.9999
    rows = np.flatnonzero(alike.diagonal() & ~np.tril(alike, -1).any(1))[:_MOST_FEATURES]

    def tree(pair: Indices) -> Partition:
        def partition(guess: Floats) -> Indices:
            main = guess if np.ptp(guess) > 0 else features[0]
            fine, coarse = features[pair] if len(pair) else (main, main)
            return _leaves([fine, fine, main, fine, coarse, main], _CELLS if len(pair) else 100)

        return partition

    order = np.resize(
        rng.permutation(rows), min(2 * len(rows) + 2, _MOST_FEATURES) * bool(len(rows))
    )
    return [tree(rows[:0]), *(tree(np.append(row, rng.choice(rows))) for row in order)]


def _leaves(cuts: list[Floats], most: int) -> Indices:
    """Halve each cell at its mean, by each of the cuts in turn."""
    cells, counts = np.zeros(len(cuts[0]), dtype=np.int64), np.array([len(cuts[0])])
    for values in cuts * 3:
        means = np.bincount(cells, values) / counts
        means[counts < 2 * _SMALLEST_CELL] = math.inf
        cells = 2 * cells + (values > (means + 1e-12 * np.abs(means))[cells])
        counts = np.bincount(cells)
        cells, counts = (np.cumsum(counts > 0) - 1)[cells], counts[counts > 0]
        if len(counts) >= most:
            break
    return cells
