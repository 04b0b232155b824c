"""Tell whether a condition can still come true by the passing of time alone."""

from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.rounding import is_tie
from rarecli.expressions.tree import Expr

_Trend = frozenset[int]
"""The ways in which a value may move as `t` grows: 1 for up and -1 for down."""
_STILL, _EITHER = _Trend(), _Trend({1, -1})
_RISING = ("add", "min", "max", "exp", "log", "sqrt", "tanh", "erf", "normal_cdf", "floor", "ceil")


def may_yet_hold(condition: Expr) -> Expr:
    """False only where the condition fails now and at every later time, in the same state."""
    trends: dict[Expr, _Trend] = {}
    holds: dict[Expr, Expr] = {}
    fails: dict[Expr, Expr] = {}
    for node in ex.walk([condition]):
        trend = trends[node] = _trend(node, [trends[arg] for arg in node.args])
        now = ex.truth(node)
        holds[node], fails[node] = ex.TRUE if 1 in trend else now, ex.TRUE if -1 in trend else ~now
        if trend and not node.boolean:
            holds[node] = fails[node] = ex.TRUE
        if not trend:
            continue
        if node.op == "not":
            holds[node], fails[node] = fails[node.args[0]], holds[node.args[0]]
        elif node.op in ("and", "or"):
            holds[node] = ex.apply(node.op, *(holds[arg] for arg in node.args))
            dual = "or" if node.op == "and" else "and"
            fails[node] = ex.apply(dual, *(fails[arg] for arg in node.args))
        elif node.op in ("eq", "ne"):  # Sides that have passed each other do not meet again.
            low, high = node.args
            closing = trends[low] | _reversed(trends[high])
            if len(closing) == 1:
                (holds if node.op == "eq" else fails)[node] = (
                    low <= high if 1 in closing else high <= low
                )
    return holds[condition]


def _reversed(trend: _Trend) -> _Trend:
    return _Trend(-way for way in trend)


def _trend(node: Expr, args: list[_Trend]) -> _Trend:
    if node is ex.TIME:
        return _Trend({1})
    if not any(args):
        return _STILL
    if is_tie(node):
        return args[-1]
    if node.op in _RISING or (node.op in ("and", "or") and node.boolean):
        return _STILL.union(*args)
    if node.op == "where" and not args[0]:
        return args[1] | args[2]
    if node.op in ("neg", "not"):
        return _reversed(args[0])
    if node.op in ("sub", "lt", "le"):
        difference = args[0] | _reversed(args[1])
        return difference if node.op == "sub" else _reversed(difference)
    if node.op in ("mul", "div"):
        factor = node.args[1].constant or (node.op == "mul" and node.args[0].constant)
        if factor:
            return args[0] | args[1] if factor > 0 else _reversed(args[0] | args[1])
    return _EITHER
