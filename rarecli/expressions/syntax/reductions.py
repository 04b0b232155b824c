"""Build the trees of the functions that reduce an array to one value."""

from collections.abc import Callable
from functools import partial, reduce

from rarecli.expressions import tree as ex
from rarecli.expressions.syntax.tokens import FormulaError
from rarecli.expressions.tree import Expr

REDUCTIONS = ("min", "max", "sum", "any", "all")
"""The functions of a formula that combine all elements of an array."""


def reduce_array(name: str, items: list[Expr], apply: Callable[..., Expr]) -> Expr:
    """Return the reduction of this name over the items. `apply` builds the additions of a sum."""
    if name == "sum":
        return reduce(partial(apply, "add"), items, ex.ZERO)
    if name in ("any", "all"):
        conditions = [*map(ex.truth, items)] or [ex.number(name == "all")]
        return balanced_tree("or" if name == "any" else "and", conditions)
    if not items:
        raise FormulaError(f"{name} of an empty array has no value.")
    return ex.minimum(*items) if name == "min" else ex.maximum(*items)


def balanced_tree(op: str, operands: list[Expr]) -> Expr:
    """Return the operands joined by "and" or "or", in a tree shallow enough to walk by
    recursion."""
    if len(operands) == 1:
        return operands[0]
    half = (len(operands) + 1) // 2
    return ex.apply(op, balanced_tree(op, operands[:half]), balanced_tree(op, operands[half:]))
