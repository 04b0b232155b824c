import itertools

import numpy as np
import pytest

from rarecli.exploration.margin import _as_written
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.conditions import negation_normal_form
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.syntax.parser import parse
from rarecli.expressions.syntax.printer import show
from rarecli.models.analysis.branches import branches

NAMES = {"a": ex.variable(0), "b": ex.variable(1)}
STATES = np.array(list(itertools.product(range(-6, 7), repeat=2)), dtype=float)


def condition(text):
    return ex.truth(parse(text, NAMES))


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ("a >= 5", -4),
        ("b <= -1", -3),
        ("b == 7", -5),
        ("a >= 5 or b >= 3", -1),
        ("a >= 5 and b >= 3 and a >= 0", -5),
        ("not (a < 5 and b < 3)", -1),
        ("4 <= a <= 6", -3),
    ],
)
def test_margin_is_the_shortfall_of_the_condition(target, expected):
    assert (
        evaluate(_as_written(negation_normal_form(condition(target))), np.array([[1.0, 2.0]]))[0]
        == expected
    )


@pytest.mark.parametrize(
    ("target", "count"),
    [
        ("a >= 5", 0),
        ("min(a, b) >= 5", 0),
        ("a >= 5 or b >= 3", 2),
        ("max(a, b, a + b) >= 5", 3),
        ("max(a, b) == 5", 2),
        ("min(a, b) < -2", 2),
        ("abs(a) > 3", 2),
        ("(a >= 5 or a <= -5) and (b > 1 or b < -4)", 4),
        ("not (a < 5 and b < 3)", 2),
    ],
)
def test_the_branches_make_up_the_target(target, count):
    parts = branches(condition(target))
    assert len(parts) == count
    union = ex.any_of(parts or [condition(target)])
    assert (evaluate(union, STATES) == evaluate(condition(target), STATES)).all()


@pytest.mark.parametrize(
    "text",
    ["a - (b - 1) >= -2", "(a + b) * 2 == a^2 or not b", "-(a^2) / (b + 9) if a > 0 else (-a)^2"],
)
def test_a_printed_expression_reads_back_the_same(text):
    node = parse(text, NAMES)
    assert (evaluate(parse(show(node, "ab"), NAMES), STATES) == evaluate(node, STATES)).all()
