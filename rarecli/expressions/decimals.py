"""Arithmetic on constants as their writer means it: 0.07 × 100 is 7, and 0.9 − 0.3 × 3 is 0."""

import math
import operator
import sys
from fractions import Fraction

from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr

ROUNDING = 2 * sys.float_info.epsilon
"""The rounding error that a few floating-point operations can make, relative to their operands."""
_RATIONAL = {"add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv}
"""The operations that can be done exactly on fractions."""


def round_to_short_decimal(value: float, tolerance: float = ROUNDING) -> float:
    """Return the value rounded to 10 significant digits, if that changes it by no more than the
    relative tolerance. Otherwise, or if it is a whole number, return it unchanged."""
    short = float(f"{value:.10g}")
    return short if abs(short - value) <= tolerance * abs(value) and value % 1 else value


def fraction(value: float) -> Fraction | None:
    """Return the decimal or the simple fraction that a float stands for, or None if there is none.

    A decimal has at most 15 significant digits, and a simple fraction a denominator up to 10,000.
    """
    if not math.isfinite(value):
        return None
    if not value % 1:
        return Fraction(value)
    if float(f"{value:.10g}") != value:
        simple = Fraction(value).limit_denominator(10_000)
        if float(simple) == value:
            return simple
    text = f"{value:.15g}"
    return Fraction(text) if float(text) == value else None


def apply(op: str, *args: Expr) -> Expr:
    """Build a node as `tree.apply` does, but remove the rounding error from a folded constant."""
    node = ex.apply(op, *args)
    values = [arg.constant for arg in args if arg.constant is not None]
    if node.constant is None or len(values) < len(args):
        return node
    if not all(map(math.isfinite, [*values, node.constant])):
        return node
    value = node.constant
    exact = [fraction(operand) for operand in values]
    if op in _RATIONAL and None not in exact and abs(value) < 1e308:
        value = float(_RATIONAL[op](*exact))
    cancels = op in ("add", "sub", "sin", "cos") and any(operand % 1 for operand in values)
    if cancels and abs(value) <= sum(ROUNDING * abs(operand) for operand in values):
        value = 0.0
    _, label = node.data
    return ex.number(round_to_short_decimal(value), label)
