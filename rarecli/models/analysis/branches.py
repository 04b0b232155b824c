"""Split a target into the routes that lead to it: the sides of an `or`, a `max` or an `abs`."""

from functools import lru_cache

from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.conditions import disjuncts, negation_normal_form, operands
from rarecli.expressions.tree import Expr

MAX_BRANCHES = 64
"""The most branches into which a target is split."""


@lru_cache(maxsize=64)
def branches(target: Expr) -> tuple[Expr, ...]:
    """Return conditions whose union is the target, or none if there is just one, or too many.

    A condition that only adds terms to another is left out.
    """
    found: dict[frozenset[Expr], Expr] = {}
    for part in disjuncts(negation_normal_form(target), MAX_BRANCHES):
        terms = operands(part) if part.op == "and" else [part]
        found.setdefault(frozenset(terms), ex.all_of(terms))
    parts = tuple(part for terms, part in found.items() if not any(few < terms for few in found))
    return parts if 1 < len(parts) <= MAX_BRANCHES else ()
