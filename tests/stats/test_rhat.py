"""R-hat, against values worked out by hand, by SciPy and from theory."""

import math

import numpy as np
import pytest
from scipy import stats

from rarecli.stats.rhat import folded, rank_normalised, rhat, split_rhat, tail_indicators


def test_rhat_agrees_with_a_calculation_by_hand():
    # The means 2 and 6 give B = 8, and the variances 1 and 4 give W = 2.5.
    assert rhat(np.array([[1.0, 2, 3], [4, 6, 8]])) == pytest.approx(math.sqrt(2 / 3 + 8 / 2.5))


def test_splitting_shows_a_trend_that_the_chains_share():
    draws = np.array([[1.0, 2, 3, 4], [1, 2, 3, 4]])
    assert rhat(draws) == pytest.approx(math.sqrt(3 / 4))
    # The halves' means 1.5, 1.5, 3.5 and 3.5 give B = 4/3, and W = 1/2.
    assert split_rhat(draws) == pytest.approx(math.sqrt(1 / 2 + 8 / 3))


def test_constant_chains_agree_only_if_they_are_equal():
    assert split_rhat(np.full((3, 4), 0.1)) == 1
    assert split_rhat(np.array([[0.0] * 4, [1.0] * 4])) == math.inf


@pytest.mark.parametrize("correlation", [0, 0.12, 0.5])
def test_four_stationary_draws_give_the_value_that_their_correlation_implies(correlation):
    chains, covariance = 50_000, correlation ** abs(np.subtract.outer(range(4), range(4)))
    draws = np.random.default_rng(1).multivariate_normal(np.zeros(4), covariance, chains)
    assert abs(1 - split_rhat(draws) ** -2 - correlation) < 4 / math.sqrt(2 * chains)


def test_normal_scores_agree_with_scipy_for_ties_and_infinities():
    draws = np.array([[3, 1, 1, math.inf], [-2, 3, 3, 1e300]])
    expected = stats.norm.ppf((stats.rankdata(draws) - 3 / 8) / 8.25).reshape(2, 4)
    assert rank_normalised(draws) == pytest.approx(expected)


def test_ranks_show_a_shift_that_heavy_tails_hide():
    draws = np.random.default_rng(1).standard_cauchy((2, 4000)) + np.array([[0], [3]])
    assert split_rhat(draws) < 1.01 < 1.1 < split_rhat(rank_normalised(draws))


def test_folding_shows_chains_that_differ_only_in_spread():
    draws = np.random.default_rng(1).normal(7, [[1], [4]], (2, 4000))
    assert split_rhat(rank_normalised(draws)) < 1.01
    assert split_rhat(rank_normalised(folded(draws))) > 1.1


def test_each_tail_comes_without_and_with_the_draws_that_tie_at_its_quantile():
    draws = np.array([[0.0, 0, 0, 9], [1, 2, 8, 3]])
    tails = [draws[tail == 1].tolist() for tail in tail_indicators(draws, 0.25)]
    assert tails == [[], [0, 0, 0], [9, 8], [9, 8, 3]]
