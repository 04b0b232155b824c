"""Formulas on a grid, against the same formulas in exact fractions."""

import math
import re
from fractions import Fraction

import numpy as np
import pytest

from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.rounding import Accuracy, Grid
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.syntax.parser import parse
from rarecli.expressions.syntax.printer import show

NAMES = {"x": ex.variable(0), "y": ex.variable(1), "z": ex.variable(2), "t": ex.TIME}
GRID = Grid({0: Accuracy.WHOLE, 1: Accuracy.WHOLE, "t": Accuracy.ROUNDED})
POINTS = [(x, y, k) for x in range(-12, 31) for y in (0, 1, 3, 7) for k in (0, 3, 6, 9, 11, 30_003)]


def mended(text):
    x, y, k = np.array(POINTS, dtype=float).T
    return evaluate(GRID.rewrite_rate(parse(text, NAMES)), np.column_stack([x, y]), k * 0.3)


def in_fractions(text):
    code = compile(re.sub(r"[\d.]+(e-\d+)?", r"F('\g<0>')", text), "formula", "eval")
    known = {"F": Fraction, "floor": math.floor, "ceil": math.ceil}
    return [
        float(eval(code, known | {"x": x, "y": y, "t": k * Fraction(3, 10)})) for x, y, k in POINTS
    ]


@pytest.mark.parametrize(
    "text",
    [
        *(f"0.3 * x {sign} 0.9" for sign in ("<", "<=", ">", ">=", "==", "!=")),
        *(f"0.1 * x {sign} 0.3" for sign in ("<", "<=", ">", ">=", "==", "!=")),
        *(f"t {sign} 0.9" for sign in ("<", "<=", ">", ">=", "==", "!=")),
        "-0.3 * x <= -0.9",
        "0.1 * x + 0.2 * y >= 0.7",
        "0.1 * x > 0.3 * y",
        "max(0.1 * x, 0.3 * y) == 0.9",
        "x / 10 - 0.2 >= 0.1",
        "t - 9000.6 >= 0.3",
        "t >= 0.1 * x",
        "floor(t / 0.9)",
        "ceil(0.1 * x * 10 / 3)",
        "t % 0.9 == 0",
        "t % 1.8 < 0.9",
        "0.9 - 0.3 * x",
        "0.3 + 0.1 * x",
        "0.7 * x * (1 - x / 10) - 0.07 * x * y",
        "1 - x / 30 - (30 - x) / 30",
        "0.9 / (1 + y) - 0.3 * x / (1 + y)",
        "0.9e-300 - 0.3e-300 * x",
        "0.9 - 0.3 * x + 1e-300",
        "max(0.9 - t, 0) + 1e-300",
        "0.9 - t",
    ],
)
def test_rounding_decides_nothing_on_a_grid(text):
    assert mended(text) == pytest.approx(in_fractions(text), rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.07 * 100", 7),
        ("floor(0.29 * 100)", 29),
        ("(1 - 0.9999) * 10000", 1),
        ("0.9 % 0.3", 0),
        ("1 - 0.9999 - 0.0001", 0),
        ("1 / 49 * 49", 1),
        ("sqrt(2)^2 - 2", 0),
        ("floor(log(1000) / log(10))", 3),
        ("sin(pi)", 0),
        ("0.1 + 0.2 == 0.3", 1),
        ("1 - (1 - 1e-15)", 1e-15),
        ("3e-300 - 2e-300", 1e-300),
        ("4e15 + 1 - 4e15", 1),
    ],
)
def test_constants_fold_as_in_exact_arithmetic(text, value):
    assert parse(text, {}).constant == value


def test_a_sinusoid_on_a_grid_is_exactly_zero_at_its_roots():
    assert not mended("sin(pi * x)").any()
    assert (mended("cos(pi * t / 1.8) >= 0") == mended("(t + 0.9) % 3.6 <= 1.8")).all()


@pytest.mark.parametrize(
    "text",
    [
        "(10 - x) * 0.01",
        "0.7 * (1 - x / 30)",
        "0.75 - 0.1 * x",
        "0.3 / (1 + (x / 7)^2)",
        "x % 3 == y",
        "x / 10 >= 0.3",
        "0.5 * x >= y",
        "0.3 * z >= 0.9",
        "z >= 0.9 - t / 7 * z",
    ],
)
def test_a_formula_that_rounding_cannot_affect_is_not_rewritten(text):
    written = parse(text, NAMES)
    assert GRID.rewrite_rate(written) is written


@pytest.mark.parametrize("text", ["t == 0.9", "t >= 0.9", "floor(t / 0.9)", "x >= 7.00000000001"])
def test_a_formula_rewritten_for_a_grid_is_printed_as_written(text):
    assert show(GRID.rewrite(parse(text, NAMES)), "xyz") == text
