"""Bin allocation: share out an ensemble's paths so that no kind of state dies out for being light.

A path's allocation is in proportion to its weight over that of all the paths that are at least as
extreme. Summed over a tail, that is the tail's depth in nats, so each nat gets as many paths as any
other, in whatever units. The tails are the main coordinate's upper one, both of each collective
variable's, and the corners where the two are extreme together. A tail that is too light to matter
has no such allocation.
"""

import numpy as np

from rarecli.arrays import Floats, Indices

_MAIN_BINS = 256
"""The number of bins of the main coordinate."""
_MAIN_BINS_A_CELL = 8
"""The number of those bins that are merged into one, where they are crossed with a variable's."""
_VARIABLE_BINS = 24
"""The number of bins of each collective variable."""
_MAIN_SHARE = 0.25
"""The share of the paths for the upper tail of the main coordinate."""
_EDGE_SHARE = 0.4
"""The share of the paths for the two tails of the collective variables."""
_CORNER_SHARE = 0.35
"""The share of the paths for the joint tails of the main coordinate and a collective variable."""
_SAMPLE_SIZE = 250
"""The most paths from which the edges of the bins are taken."""
_EDGE_QUANTILES = (1 - np.cos(np.linspace(0, np.pi, _VARIABLE_BINS - 2))) / 2
"""The quantiles of a collective variable's distinct values at which its bins meet."""


class BinAllocation:
    """The allocation of paths to the tails of one ensemble, which is kept from round to round."""

    def __init__(self) -> None:
        self.largest: dict[float, Floats] = {}
        """Each tail's largest total allocation so far, by which it is normalised. So its share
        fades as it ceases to matter."""

    def shares(self, readings: Floats, weights: Floats, floor: float) -> Floats:
        """Return each path's share of the copies, in a row for the main coordinate's tail and a row
        for all other tails. The shares add up to 1 at most.

        `readings` has a row for the main coordinate, and then one for each collective variable. A
        tail that weighs less than `floor` is treated as if it weighed that much.
        """
        bins, floor = _bins(readings), max(floor, 1e-290)
        bin_weights = np.bincount(bins[0], weights, _MAIN_BINS).astype(float)[None]
        main = self._allocation_per_weight(
            _MAIN_SHARE, bin_weights, _upper_tails(bin_weights, 1), floor
        )[0, bins[0]]
        if not (variables := len(readings) - 1):
            return np.array([main * weights / _MAIN_SHARE, np.zeros(len(main))])
        size = _MAIN_BINS // _MAIN_BINS_A_CELL * _VARIABLE_BINS
        cells = (
            bins[1:]
            + bins[0] // _MAIN_BINS_A_CELL * _VARIABLE_BINS
            + size * np.arange(variables)[:, None]
        )
        bin_weights = np.bincount(
            cells.ravel(), np.tile(weights, variables), variables * size
        ).astype(float)
        bin_weights = bin_weights.reshape(variables, -1, _VARIABLE_BINS)
        above = _upper_tails(bin_weights, 1)
        tails = np.minimum(above.cumsum(2), _upper_tails(above, 2))
        edges = self._allocation_per_weight(_EDGE_SHARE, above[:, 0], tails[:, 0], floor)
        corners = self._allocation_per_weight(
            _CORNER_SHARE, bin_weights.reshape(variables, -1), tails.reshape(variables, -1), floor
        )
        allocation = corners.reshape(bin_weights.shape) + edges[:, None]
        return np.array([main * weights, allocation.ravel()[cells].sum(0) * weights])

    def _allocation_per_weight(
        self, portion: float, bin_weights: Floats, tails: Floats, floor: float
    ) -> Floats:
        """Return the share of the copies for a unit of weight in each bin: 1 / max(tail, floor),
        scaled so that the bins take at most `portion` in all."""
        allocation = 1 / np.maximum(tails, floor)
        sums = np.maximum((bin_weights * allocation).sum(1), self.largest.get(portion, 1e-3))
        self.largest[portion] = sums
        portioned: Floats = allocation * (portion / len(bin_weights) / sums)[:, None]
        return portioned


def _upper_tails(weights: Floats, axis: int) -> Floats:
    """Return the weight of each bin and of all later ones along the axis."""
    return np.flip(np.flip(weights, axis).cumsum(axis), axis)


def _bins(readings: Floats) -> Indices:
    """Return each reading's bin, by its rank among the distinct values of a sample.

    So no scale is assumed. A collective variable's bins are finest at its ends, and whatever lies
    beyond the sample has a bin of its own.
    """
    bins = np.empty(readings.shape, dtype=np.int64)
    samples = np.sort(readings[:, :: readings.shape[1] // _SAMPLE_SIZE + 1], axis=1)
    for row, sample in enumerate(samples):
        edges = sample[np.append(True, sample[1:] > sample[:-1])]
        if row and len(edges) > len(_EDGE_QUANTILES):
            edges = edges[(_EDGE_QUANTILES * (len(edges) - 1) + 0.5).astype(np.int64)]
        bins[row] = np.searchsorted(edges, readings[row]) + (readings[row] >= edges[0])
        if not row:  # Spread out, for the coarser bins of the corners.
            bins[0] = bins[0] * ((_MAIN_BINS - 1) / (len(edges) + 1))
    return bins
