"""R-hat, the potential scale reduction factor, which says whether Markov chains agree.

Every function takes the draws of one quantity as an array of shape (chains, draws).
Source: Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
"""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from rarecli.arrays import Floats


def rhat(draws: Floats) -> float:
    """Return R-hat for chains of N draws each, or 1 if all draws are equal.

        R̂² = (N − 1)/N + B/W

    B is the sample variance of the chains' means, and W is the mean of their sample variances.
    For many stationary chains R̂² tends to 1/(1 − ρ), where ρ is the mean correlation between two
    draws of a chain. So independent draws give 1, however small N is.
    """
    if draws.min() == draws.max():
        return 1.0
    length = draws.shape[1]
    between, within = draws.mean(1).var(ddof=1), draws.var(1, ddof=1).mean()
    return math.sqrt((length - 1) / length + between / within) if within else math.inf


def split_rhat(draws: Floats) -> float:
    """Return the R-hat of the chains' halves, so that a trend counts as disagreement too. The
    number of draws must be even, and at least 4."""
    return rhat(np.concatenate(np.split(draws, 2, axis=1)))


def rank_normalised(draws: Floats) -> Floats:
    """Return Φ⁻¹((r − 3/8)/(S + 1/4)) for each draw, where r is its rank among all S draws. Tied
    draws share their mean rank. R-hat then holds for heavy tails, and in any units."""
    _, which, counts = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    twice_rank = 2 * np.cumsum(counts) - counts + 1
    scores: Floats = _normal_scores(draws.size)[twice_rank - 2]
    return scores[which].reshape(draws.shape)


@cache
def _normal_scores(size: int) -> Floats:
    """Return the normal scores of the ranks 1, 1.5, 2, …, size."""
    shares = (np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4)
    return np.array([NormalDist().inv_cdf(share) for share in shares.tolist()])


def folded(draws: Floats) -> Floats:
    """Return each draw's distance from the median of all, in which R-hat compares spreads."""
    with np.errstate(invalid="ignore", over="ignore"):  # A chain may have overflowed.
        return np.abs(draws - np.median(draws))


def tail_indicators(draws: Floats, share: float) -> list[Floats]:
    """Return the indicators, as 0 or 1, of the lowest and of the highest `share` of all draws.
    Many draws may tie at a quantile, so each tail comes first without those and then with them."""
    order, count = np.sort(draws, axis=None), int(share * draws.size)
    low, high = order[count], order[-1 - count]
    return [tail.astype(float) for tail in (draws < low, draws <= low, draws > high, draws >= high)]
