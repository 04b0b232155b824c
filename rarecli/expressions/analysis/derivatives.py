"""Differentiate expressions in reverse mode, so that one pass gives every partial derivative.

At a kink the derivative is that of the branch taken. A piecewise constant operation, such as
`floor` or a comparison, passes no derivative on to its arguments. The condition of `a if c else b`
has a derivative of its own all the same: a − b, which is what its turning true would add.
"""

import math
from collections.abc import Callable, Mapping

from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr

_PARTIALS: dict[str, Callable[..., tuple[Expr | float, ...]]] = {
    "add": lambda y, a, b: (1, 1),
    "sub": lambda y, a, b: (1, -1),
    "neg": lambda y, a: (-1,),
    "not": lambda y, a: (-1,),
    "mul": lambda y, a, b: (b, a),
    "fma": lambda y, a, b, c: (b, a, 1),
    "div": lambda y, a, b: (1 / b, -y / b),
    "pow": lambda y, a, b: (b * ex.apply("pow", a, b - 1), y * ex.apply("log", a)),
    "abs": lambda y, a: (ex.where(a < 0, -1, 1),),
    "exp": lambda y, a: (y,),
    "log": lambda y, a: (1 / a,),
    "sqrt": lambda y, a: (0.5 / y,),
    "sin": lambda y, a: (ex.apply("cos", a),),
    "cos": lambda y, a: (-ex.apply("sin", a),),
    "tanh": lambda y, a: (1 - y * y,),
    "erf": lambda y, a: (ex.apply("exp", -a * a) * (2 / math.sqrt(math.pi)),),
    "normal_cdf": lambda y, a: (ex.apply("exp", a * a * -0.5) * (1 / math.sqrt(2 * math.pi)),),
}
"""For each operation, the partial derivatives by its arguments, given the node y and those
arguments."""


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
    if node.op in _PARTIALS:
        partials = _PARTIALS[node.op](node, *node.args)
        return [(arg, adjoint * partial) for arg, partial in zip(node.args, partials, strict=True)]
    if node.op not in ("where", "min", "max"):
        return []
    *_, first, second = node.args
    taken = {"where": node.args[0], "min": first < second, "max": first > second}[node.op]
    sides = [(first, ex.where(taken, adjoint, 0)), (second, ex.where(taken, 0, adjoint))]
    if node.op == "where" and taken.boolean:
        sides.append((taken, adjoint * (first - second)))
    return sides
