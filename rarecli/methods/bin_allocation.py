"""Share out paths so that no kind of state dies out for being light.

A path's claim is its weight over that of all the paths that are at least as extreme. Summed over
a tail, that is the tail's depth in nats, so each nat gets as many paths as any other, in whatever
units. The tails are the main coordinate's upper one, both of each view's, and the corners where
the two are extreme together. A tail that is too light to matter has no such claim.
"""

import numpy as np

from rarecli.arrays import Floats, Indices

_FINE, _COARSER, _VIEW_BINS = 256, 8, 24
_MAIN, _EDGES, _CORNERS = 0.25, 0.4, 0.35
_SAMPLE = 250
_VIEW_RANKS = (1 - np.cos(np.linspace(0, np.pi, _VIEW_BINS - 2))) / 2


class BinAllocation:
    def __init__(self) -> None:
        self.largest: dict[float, Floats] = {}
        """Each tail's largest sum of claims so far. So its share fades as it ceases to matter."""

    def shares(self, readings: Floats, weights: Floats, floor: float) -> Floats:
        """`readings` has the main coordinate in its first row. Returns a row for that one's tail,
        and a row for all the others. The shares add up to 1 at most."""
        bins, floor = _bins(readings), max(floor, 1e-290)
        own = np.bincount(bins[0], weights, _FINE).astype(float)[None]
        main = self._claims(_MAIN, own, _upper(own, 1), floor)[0, bins[0]]
        if not (views := len(readings) - 1):
            return np.array([main * weights / _MAIN, np.zeros(len(main))])
        size = _FINE // _COARSER * _VIEW_BINS
        cells = bins[1:] + bins[0] // _COARSER * _VIEW_BINS + size * np.arange(views)[:, None]
        own = np.bincount(cells.ravel(), np.tile(weights, views), views * size).astype(float)
        own = own.reshape(views, -1, _VIEW_BINS)
        above = _upper(own, 1)
        tails = np.minimum(above.cumsum(2), _upper(above, 2))
        edges = self._claims(_EDGES, above[:, 0], tails[:, 0], floor)
        corners = self._claims(_CORNERS, own.reshape(views, -1), tails.reshape(views, -1), floor)
        claims = corners.reshape(own.shape) + edges[:, None]
        return np.array([main * weights, claims.ravel()[cells].sum(0) * weights])

    def _claims(self, portion: float, own: Floats, tails: Floats, floor: float) -> Floats:
        """For a unit of weight in each bin."""
        claims = 1 / np.maximum(tails, floor)
        sums = np.maximum((own * claims).sum(1), self.largest.get(portion, 1e-3))
        self.largest[portion] = sums
        portioned: Floats = claims * (portion / len(own) / sums)[:, None]
        return portioned


def _upper(weights: Floats, axis: int) -> Floats:
    return np.flip(np.flip(weights, axis).cumsum(axis), axis)


def _bins(readings: Floats) -> Indices:
    """By rank among the distinct values of a sample, so that no scale is assumed. A view's bins
    are finest at its ends, and whatever lies beyond the sample has a bin of its own."""
    bins = np.empty(readings.shape, dtype=np.int64)
    samples = np.sort(readings[:, :: readings.shape[1] // _SAMPLE + 1], axis=1)
    for row, sample in enumerate(samples):
        edges = sample[np.append(True, sample[1:] > sample[:-1])]
        if row and len(edges) > len(_VIEW_RANKS):
            edges = edges[(_VIEW_RANKS * (len(edges) - 1) + 0.5).astype(np.int64)]
        bins[row] = np.searchsorted(edges, readings[row]) + (readings[row] >= edges[0])
        if not row:  # Spread out, for the coarser bins of the corners.
            bins[0] = bins[0] * ((_FINE - 1) / (len(edges) + 1))
    return bins
