import math

import numpy as np
import pytest

from rarecli.config.importance_sections import DecayRate
from rarecli.errors import InputError
from rarecli.expressions.interpreter import evaluate
from rarecli.importance import decay_rate
from rarecli.solvers.solve import solve
from tests.solvers.questions import ask, tandem

SECTION = DecayRate(kind="decay_rate")


def overflow(rates, level, start=(0, 0), target="x2 >= {}"):
    model = tandem(rates[0], rates[1:], start=[round(level * share) for share in start])
    return ask(model, target=target.format(level), stop="x1 + x2 == 0")


def gamma(problem, level):
    importance = decay_rate.express(problem, SECTION, {})
    return -evaluate(importance, np.array([problem.model.start]))[0] / level


@pytest.mark.parametrize(
    ("rates", "start", "expected"),
    [
        ((0.1, 0.55, 0.35), (0, 0), math.log(3.5)),
        ((0.3, 0.33, 0.37), (0, 0), math.log(0.37 / 0.3)),
        ((0.1, 0.55, 0.35), (0.6, 0), 0.51223),
        ((0.3, 0.33, 0.37), (0.6, 0), 0.15259),
        ((0.3, 0.33, 0.37), (0.2, 1), 0),
    ],
)
def test_the_decay_rate_has_the_known_values_of_gamma(rates, start, expected):
    assert gamma(overflow(rates, 1000, start), 1000) == pytest.approx(expected, abs=3e-4)


@pytest.mark.parametrize("rates", [(1, 5, 3), (1, 2, 5)])
@pytest.mark.parametrize("start", [(0.5, 0.2), (0.1, 0.7)])
def test_the_decay_rate_is_the_slope_of_the_exact_log_probability(rates, start):
    small, large = (solve(overflow(rates, level, start)).log_probability for level in (40, 80))
    assert gamma(overflow(rates, 80, start), 80) == pytest.approx((small - large) / 40, abs=0.03)


def test_the_decay_rate_accepts_other_spellings_of_the_target():
    forms = ("x2 >= {}", "x2 == {}", "{} - 1 < x2")
    values = [gamma(overflow((1, 4, 2), 30, target=form), 30) for form in forms]
    assert values == pytest.approx([math.log(2)] * 3)


def test_the_decay_rate_needs_a_value_for_all_but_a_stable_tandems_overflow():
    problem = overflow((1, 4, 2), 30, target="x1 + x2 >= {}")
    assert "`value`" in decay_rate.misfit(problem, SECTION)
    assert "slower" in decay_rate.misfit(overflow((3, 2, 6), 30), SECTION)
    own = DecayRate(kind="decay_rate", value="2 * (30 - x1 - x2)")
    assert decay_rate.misfit(problem, own) is None
    assert evaluate(decay_rate.express(problem, own, {}), np.array([[4.0, 6]])) == -40
    with pytest.raises(InputError, match=r"importance\.value"):
        decay_rate.express(problem, DecayRate(kind="decay_rate", value="x3"), {})
