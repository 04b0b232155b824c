import numpy as np
import pytest

from papers.level_profile import level_profile
from rarecli.expressions import tree as ex
from tests.solvers.questions import ask, ctmc, garvels, walk


def test_a_walk_has_the_ruin_probabilities_and_no_spread():
    problem = ask(walk(1, 2, start=1), target="x >= 9", stop="x == 0")
    p, nu = level_profile(problem, ex.variable(0), [1, 3, 5.5, 20])
    assert p == pytest.approx([1, 1 / 7, 7 / 63, 63 / 511, 1])
    assert nu == pytest.approx(np.zeros(4), abs=1e-12)


def test_the_spread_counts_hits_and_dead_ends_that_reach_the_level():
    model = ctmc(
        {"x": 0},
        *[("x == 0", 1, {"x": landing}) for landing in (-1, 1, 2, 3)],
        ("x == 2", 1, {"x": 3}),
        ("x == 2", 3, {"x": -1}),
    )
    p, nu = level_profile(ask(model, target="x == 3", stop="x < 0"), ex.variable(0), [1])
    success = np.array([0, 0.25, 1])
    assert p == pytest.approx([0.75, success.mean()])
    assert nu == pytest.approx([success.var() / success.mean() ** 2])


def test_the_stages_multiply_to_the_answer_and_show_a_poor_importance():
    p, nu = level_profile(garvels(2, 50), ex.variable(1), range(2, 50, 2))
    assert p.prod() == pytest.approx(1.031178e-26, rel=1e-6, abs=0)
    assert nu.max() > 10
