"""Differentiate expressions, from the roots backwards, so that one pass gives every slope.

At a kink the slope is that of the side taken. What moves only in steps, such as `floor` or a
comparison, passes no slope on to its arguments. A condition has a slope of its own all the same:
what its turning true would add.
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
"""From a node and its arguments to its derivative by each of them."""


def slopes(seeds: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    """The derivative of Σ seed × root by each node under the roots, with the seeds held fixed.
    A node that is missing has none."""
    found = dict(seeds)
    for node in reversed(ex.walk(seeds)):
        if node in found:
            for arg, slope in _passed_on(node, found[node]):
                if arg.op != "number":
                    found[arg] = found.get(arg, ex.ZERO) + slope
    return found


def _passed_on(node: Expr, slope: Expr) -> list[tuple[Expr, Expr]]:
    if node.op in _PARTIALS:
        partials = _PARTIALS[node.op](node, *node.args)
        return [(arg, slope * partial) for arg, partial in zip(node.args, partials, strict=True)]
    if node.op not in ("where", "min", "max"):
        return []
    *_, first, second = node.args
    taken = {"where": node.args[0], "min": first < second, "max": first > second}[node.op]
    sides = [(first, ex.where(taken, slope, 0)), (second, ex.where(taken, 0, slope))]
    return sides + [(taken, slope * (first - second))] * (node.op == "where" and taken.boolean)
