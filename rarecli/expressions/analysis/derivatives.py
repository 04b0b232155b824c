"""Differentiate expressions in reverse mode, so that one pass gives every partial derivative.

At a kink the derivative is that of the branch taken. A piecewise constant operation, such as
`floor` or a comparison, passes no derivative on to its arguments. The condition of `a if c else b`
has a derivative of its own all the same: a − b, which is what its turning true would add.
"""

from collections.abc import Mapping

from rarecli.expressions import tree as ex
from rarecli.expressions.operators import OPERATORS
from rarecli.expressions.tree import Expr


def reverse_derivatives(seeds: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    """Return the derivative of Σ seed × root with respect to each node under the roots.

    `seeds` maps each root to its seed, which is held fixed. A node that is missing from the result
    has no derivative passed to it.
    """
    adjoints = dict(seeds)
    for node in reversed(ex.walk(seeds)):
        if node in adjoints:
            for arg, adjoint in _chain_rule(node, adjoints[node]):
                if arg.op != "number":
                    adjoints[arg] = adjoints.get(arg, ex.ZERO) + adjoint
    return adjoints


def _chain_rule(node: Expr, adjoint: Expr) -> list[tuple[Expr, Expr]]:
    """Apply the chain rule: return each argument with what the node adds to its adjoint."""
    entry = OPERATORS.get(node.op)
    if entry and entry.partials:
        partials = entry.partials(ex.apply, node, *node.args)
        return [(arg, adjoint * partial) for arg, partial in zip(node.args, partials, strict=True)]
    if not (entry and entry.picks_first):
        return []
    *_, first, second = node.args
    taken = entry.picks_first(*node.args)
    sides = [(first, ex.where(taken, adjoint, 0)), (second, ex.where(taken, 0, adjoint))]
    if node.op == "where" and taken.boolean:
        sides.append((taken, adjoint * (first - second)))
    return sides
