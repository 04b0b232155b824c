"""Estimate the committor g at the states from which an exploration's recorded moves started.

The states are grouped into cells. Let p be the total weight of the hits, and A_c the sum of weight
× the present guess at g over all that arrives in cell c, the initial states included. What arrives
in a cell is traced back to the cells that it came from, in proportion to those terms. So the share
F_c of the answer that flows through cell c solves

    F_c = (the hits' weight from c) / p + Σ_d (the part of A_d that came from c) / A_d · F_d.

If the guess were right, F_c · p would equal A_c. So it is multiplied by F_c · p / A_c in each cell.
A route thus gains from every path that covered any part of it. The cells are the leaves of a random
tree, and a few trees in turn make up for each other's coarseness.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Flags, Floats, Indices
from rarecli.engine.particles import Particles
from rarecli.exploration.recording import MoveSample
from rarecli.logs import log_sum

_CELLS, _FIRST_TREE_CELLS = 200, 100
"""The number of cells from which a tree is cut no further, and the same for the first tree."""
_SMALLEST_CELL = 40
"""A cell is cut only if it has at least twice this many points."""
_MOST_FEATURES = 14
"""The most quantities that the trees cut by, and the most trees after the first."""
_DUPLICATE_CORRELATION = 0.9999
"""The size of the correlation above which two quantities count as one."""
_LARGEST_DENSE = 1000
"""The most cells for which the flow is solved for with a dense matrix."""
_DAMPING = 0.4
"""The share of a correction that is applied, for all partitions but the first. Where paths linger,
the noise of the corrections would otherwise add up."""
_LOG_LEAST_FLOW = -12.0
"""The log of the share of the answer that is granted to a cell from which no hit was seen."""
_NATS_BELOW_MEDIAN = 2
"""The correction of such a cell is at least this many nats below the median correction."""


@dataclass(frozen=True)
class CommittorEstimates:
    """The estimates of the committor for a sample of moves."""

    log_committor: Floats
    """The estimate of log g at the start of each move."""
    flows: Floats
    """The share of the answer that passes through each move."""
    initial_log_committor: Floats
    """The estimate of log g at each initial state of the runs."""


Partition = Callable[[Floats], Indices]
"""A function from the guess at log g at each of `points_of` the moves to each point's cell."""


def points_of(moves: MoveSample) -> Particles:
    """Return the moves' starts, then their ends that are not hits, then the runs' initial
    states."""
    return Particles.joined([moves.starts, moves.ends[~moves.hits], moves.initial_particles])


def estimate_committor(
    moves: MoveSample, guess: Floats, partitions: list[Partition], few_outcomes: bool = False
) -> CommittorEstimates:
    """Return the estimates that result from correcting `guess` on each partition in turn.

    `guess` is log g at `points_of` the moves. `few_outcomes` says that a step has few outcomes,
    which the defensive mixture tries alike.
    """
    count, hits = len(moves.starts), moves.hits
    going = np.flatnonzero(~hits)
    log_arrivals = np.concatenate(
        [moves.ends.log_weights[going], moves.initial_particles.log_weights]
    )
    log_total = log_sum(moves.ends.log_weights[hits])
    hit_shares = np.exp(moves.ends.log_weights[hits] - log_total)
    for partition in partitions:
        cells = partition(guess)
        size = int(cells.max()) + 1
        start_cells, arrival_cells = cells[:count], cells[count:]
        end_cells = arrival_cells[: len(going)]
        # A_c, in units of the cell's largest term, so that no cell underflows.
        log_terms = log_arrivals + guess[count:]
        log_largest = np.full(size, -1e300)
        np.maximum.at(log_largest, arrival_cells, log_terms)
        terms = np.exp(log_terms - log_largest[arrival_cells])
        arrived = np.bincount(arrival_cells, terms, size)
        shares = terms[: len(going)] / (arrived[end_cells] * (1 + 1e-9))
        direct_flow = np.bincount(start_cells[hits], hit_shares, size).astype(float)
        flow = _solve_flow(start_cells[going], end_cells, shares, direct_flow)
        log_scale = log_total - log_largest - np.log(np.maximum(arrived, 1))
        correction = _log_corrections(flow, log_scale, arrived > 0)
        if partition is not partitions[0]:
            correction = _damped(correction, few_outcomes)
        guess = np.minimum(guess + correction[cells], 0)
    log_g_at_ends = np.zeros(count)
    log_g_at_ends[going] = guess[count : count + len(going)]
    flows = np.exp(np.minimum(moves.ends.log_weights + log_g_at_ends - log_total, 0))
    return CommittorEstimates(guess[:count], flows, guess[count + len(going) :])


def _log_corrections(flow: Floats, log_scale: Floats, has_arrivals: Flags) -> Floats:
    """Return log(F_c · p / A_c) for each cell, given `log_scale` = log(p / A_c). A cell with little
    or no flow gets a lower limit instead, and one with no arrivals gets 0."""
    measured = np.log(np.maximum(flow, 1e-300)) + log_scale
    known = (flow > 1e-200) & has_arrivals
    below_typical = np.median(measured[known]) - _NATS_BELOW_MEDIAN if known.any() else 0
    lowest = np.minimum(_LOG_LEAST_FLOW + log_scale, below_typical)
    return np.where(known, np.maximum(measured, lowest), np.where(has_arrivals, lowest, 0))


def _damped(log_correction: Floats, few_outcomes: bool) -> Floats:
    """Return the log of the damped correction: C^d with few outcomes, and else 1 − d + d·C.

    Here C is the correction and d is `_DAMPING`. A cell whose flow leaves through the tail of a
    draw mostly shows far too little, and seldom too much. Only the mean of such estimates is right.
    A mean of their logs would make g fall steeply beside the likeliest path, and no run that g
    guides would see the states beyond.
    """
    if few_outcomes:
        return _DAMPING * log_correction
    return np.logaddexp(math.log1p(-_DAMPING), math.log(_DAMPING) + log_correction)


def _solve_flow(rows: Indices, columns: Indices, shares: Floats, direct_flow: Floats) -> Floats:
    """Solve flow = direct_flow + S · flow, where S has the `shares` at these rows and columns.

    Each column of S adds up to less than 1, so elimination needs no pivots and loses no digits.
    """
    size = len(direct_flow)
    if size <= _LARGEST_DENSE:
        back = np.bincount(rows * size + columns, shares, size * size).reshape(size, size)
        return np.asarray(np.linalg.solve(np.eye(size) - back, direct_flow), dtype=np.float64)
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    links = sparse.csc_array((shares, (rows, columns)), (size, size))
    return np.asarray(
        spsolve(sparse.eye_array(size, format="csc") - links, direct_flow), np.float64
    )


def random_partitions(features: Floats, rng: np.random.Generator) -> list[Partition]:
    """Return a few partitions of the points, each into the leaves of a random tree.

    `features` has a row for each quantity, the margin first. Their outliers are clipped, and those
    that are constant or duplicate another are left out. The first tree cuts by the guess alone, or
    by the margin while the guess is constant. Each of the others cuts finely by one quantity, and
    coarsely by the guess and by another quantity.
    """
    stride = features.shape[1] // 1000 + 1
    sample = np.sort(features[:, ::stride], axis=1)
    outliers = sample.shape[1] // 500
    features = np.clip(features, sample[:, outliers, None], sample[:, -1 - outliers, None])
    scaled = features[:, ::stride]
    scaled = scaled - scaled.mean(1, keepdims=True)
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True) + 1e-300
    duplicates = np.abs(scaled @ scaled.T) > _DUPLICATE_CORRELATION
    rows = np.flatnonzero(duplicates.diagonal() & ~np.tril(duplicates, -1).any(1))[:_MOST_FEATURES]

    def tree(pair: Indices) -> Partition:
        def partition(guess: Floats) -> Indices:
            main = guess if np.ptp(guess) > 0 else features[0]
            fine, coarse = features[pair] if len(pair) else (main, main)
            return _leaves(
                [fine, fine, main, fine, coarse, main], _CELLS if len(pair) else _FIRST_TREE_CELLS
            )

        return partition

    tree_count = min(2 * len(rows) + 2, _MOST_FEATURES) if len(rows) else 0
    order = np.resize(rng.permutation(rows), tree_count)
    return [tree(rows[:0]), *(tree(np.append(row, rng.choice(rows))) for row in order)]


def _leaves(cuts: list[Floats], enough_cells: int) -> Indices:
    """Return each point's cell, after cutting every cell at its mean by each of `cuts` in turn."""
    cells, counts = np.zeros(len(cuts[0]), dtype=np.int64), np.array([len(cuts[0])])
    for values in cuts * 3:
        means = np.bincount(cells, values) / counts
        means[counts < 2 * _SMALLEST_CELL] = math.inf
        cells = 2 * cells + (values > (means + 1e-12 * np.abs(means))[cells])
        counts = np.bincount(cells)
        cells, counts = (np.cumsum(counts > 0) - 1)[cells], counts[counts > 0]
        if len(counts) >= enough_cells:
            break
    return cells
