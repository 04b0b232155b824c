import numpy as np
import pytest

from rarecli.expressions.interpreter import evaluate
from rarecli.importance.table import express_table, tabulate
from rarecli.solvers.refusal import Unsolvable
from tests.solvers.questions import ask, tandem

PROBLEM = ask(tandem(1, [2, 2]), target="x2 >= 9")
STATES = np.array([[1.0, 1], [1, 2], [4, 1], [4, 2], [2, 2]])
ARRAYS = tabulate(STATES, np.array([-8, -6, -3, -np.inf, np.nan]), np.array([[1.0, -7]]), 1000)


def value(*state):
    return evaluate(express_table(PROBLEM, ARRAYS, "table"), np.array([state], dtype=float))[0]


def test_states_have_their_values_and_the_target_has_zero():
    assert [value(1, 1), value(1, 2), value(4, 1), value(50, 9)] == [-8, -6, -3, 0]


def test_gaps_and_the_outside_take_the_nearest_value():
    assert [value(2, 2), value(3, 1), value(900, 1), value(-5, 8)] == [-6, -3, -3, -6]


def test_a_sure_miss_is_finite_and_far_below_the_rest():
    assert -np.inf < value(4, 2) == value(1, -7) < -20


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"low": None}, "lacks the array `low`"),
        ({"low": np.zeros(3)}, "2 numbers"),
        ({"shape": np.array([4, 2.5])}, "whole"),
        ({"values": np.zeros(5)}, "each cell"),
        ({"values": np.full(12, np.nan)}, "not finite"),
        ({"values": np.zeros((3, 12)), "density": np.ones(1), "horizon": np.ones(1)}, "horizon"),
    ],
)
def test_arrays_that_do_not_fit_the_model_are_rejected(change, complaint):
    arrays = {name: array for name, array in (ARRAYS | change).items() if array is not None}
    with pytest.raises(ValueError, match=complaint):
        express_table(PROBLEM, arrays, "table")


def test_a_sparse_set_of_states_in_a_huge_box_is_refused():
    with pytest.raises(Unsolvable, match="cells"):
        tabulate(np.eye(40), np.zeros(40), np.eye(40), 100_000)
