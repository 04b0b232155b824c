"""Each entry of the table of operators, against the other facts of that entry and the kernel."""

from itertools import product

import numpy as np
import pytest

from rarecli.expressions import packing
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.derivatives import reverse_derivatives
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.operators import OPERATORS, Yields
from tests.compiler.running import compiled

STORED_CODES = """root number variable where fma add sub mul div pow min max lt le eq ne and or neg
    not abs isnan floor ceil exp log sqrt sin cos tanh erf normal_cdf outside"""
STATES = np.array(list(product([-2.0, -0.3, 0.0, 0.7, 3.0], repeat=3)))


def applied(name):
    return ex.apply(name, *map(ex.variable, range(OPERATORS[name].arity)))


@pytest.mark.parametrize("name", OPERATORS)
def test_the_kernel_computes_every_operator_as_numpy_does(name):
    expected = evaluate(applied(name), STATES)
    np.testing.assert_allclose(compiled(applied(name), STATES), expected, rtol=1e-12)


@pytest.mark.parametrize("name", OPERATORS)
def test_constants_fold_to_what_numpy_computes_unless_that_is_not_finite(name):
    for state, value in zip(STATES, evaluate(applied(name), STATES), strict=True):
        folded = ex.apply(name, *state[: OPERATORS[name].arity]).constant
        assert folded == (pytest.approx(value, rel=1e-12) if np.isfinite(value) else None)


@pytest.mark.parametrize("name", OPERATORS)
def test_an_operator_declares_its_domain_and_whether_it_is_whole(name):
    node = applied(name)
    values = evaluate(node, STATES)
    assert node.may_be_undefined == np.isnan(values).any()
    whole = not (values[np.isfinite(values)] % 1).any()
    assert (node.yields in (Yields.BOOLEAN, Yields.WHOLE)) == whole


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in OPERATORS
        if applied(name).yields is not Yields.BOOLEAN and name not in ("and", "or", "outside")
    ],
)
def test_the_derivatives_of_a_numerical_operator_match_finite_differences(name):
    node, state = applied(name), np.array([[0.7, 1.9, 0.4]])
    derivatives = reverse_derivatives({node: ex.ONE})
    for index, step in enumerate(1e-6 * np.eye(3)):
        slope = (evaluate(node, state + step) - evaluate(node, state - step)) / 2e-6
        found = evaluate(derivatives.get(ex.variable(index), ex.ZERO), state)
        np.testing.assert_allclose(found, slope, atol=1e-8)


@pytest.mark.parametrize("name", OPERATORS)
def test_every_operator_is_packed_under_its_stored_code_and_read_back(name):
    rows = packing.pack([applied(name)])
    assert rows[-2, 0] == STORED_CODES.split().index(name)
    assert packing.unpack(rows, 3, "label") == [applied(name)]
