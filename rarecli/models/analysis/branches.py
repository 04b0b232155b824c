"""Split a target into the routes that lead to it: the sides of an `or`, a `max` or an `abs`."""

import itertools
import math
from functools import lru_cache

from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.conditions import operands
from rarecli.expressions.tree import Expr

MAX_BRANCHES = 64
"""The most branches into which a target is split."""
_NEGATED = {"lt": "le", "le": "lt"}
"""The comparison that negates each one, once its sides are swapped."""


@lru_cache(maxsize=64)
def branches(target: Expr) -> tuple[Expr, ...]:
    """Return conditions whose union is the target, or none if there is just one, or too many.

    A condition that only adds terms to another is left out.
    """
    found: dict[frozenset[Expr], Expr] = {}
    for part in _split(negation_normal_form(target)):
        terms = operands(part) if part.op == "and" else [part]
        found.setdefault(frozenset(terms), ex.all_of(terms))
    parts = tuple(part for terms, part in found.items() if not any(few < terms for few in found))
    return parts if 1 < len(parts) <= MAX_BRANCHES else ()


def negation_normal_form(condition: Expr) -> Expr:
    """Return the same condition with every `not` pushed into the comparisons."""
    if condition.op in ("and", "or"):
        return _joined(condition.op, [negation_normal_form(part) for part in operands(condition)])
    if condition.op != "not":
        return condition
    inner = condition.args[0]
    if inner.op in ("and", "or"):
        return _joined(
            "or" if inner.op == "and" else "and",
            [negation_normal_form(~part) for part in operands(inner)],
        )
    if inner.op in _NEGATED:
        return ex.apply(_NEGATED[inner.op], *inner.args[::-1])
    if inner.op in ("eq", "ne"):
        return ex.apply("ne" if inner.op == "eq" else "eq", *inner.args)
    return negation_normal_form(inner.args[0]) if inner.op == "not" else condition


def _joined(op: str, parts: list[Expr]) -> Expr:
    return ex.any_of(parts) if op == "or" else ex.all_of(parts)


def _split(condition: Expr) -> list[Expr]:
    """Return conditions whose union is this one, which must be in negation normal form."""
    if condition.op == "or":
        return [route for part in operands(condition) for route in _split(part)]
    if condition.op == "and":
        choices = [_split(part) for part in operands(condition)]
        if math.prod(map(len, choices)) <= MAX_BRANCHES:
            return [ex.all_of(combination) for combination in itertools.product(*choices)]
    if condition.op in ("lt", "le", "eq"):
        orders = [condition.args]
        if condition.op == "eq":
            orders.append(condition.args[::-1])
        for small, large in orders:
            if sides := _max_operands(large):
                parts = [ex.apply(condition.op, small, side) for side in sides]
                # max(a, b) == c also needs the other side to be no larger.
                exact = condition if condition.op == "eq" else ex.TRUE
                return [route & exact for part in parts for route in _split(part)]
        if condition.op != "eq" and (small := condition.args[0]).op == "min":
            parts = [ex.apply(condition.op, side, condition.args[1]) for side in operands(small)]
            return [route for part in parts for route in _split(part)]
    return [condition]


def _max_operands(node: Expr) -> list[Expr]:
    """Return the expressions of which `node` is the largest, if it is a `max` or an `abs`."""
    if node.op == "abs":
        return [node.args[0], -node.args[0]]
    return operands(node) if node.op == "max" else []
