"""Tell whether a condition can still come true by the passing of time alone."""

from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.rounding import is_snap
from rarecli.expressions.tree import Expr

_Trend = frozenset[int]
"""The directions in which a value may move as `t` grows: 1 for up and -1 for down."""
_CONSTANT = _Trend()
"""The trend of a value that does not depend on the time."""
_UNKNOWN = _Trend({1, -1})
"""The trend of a value that is not known to be monotone in the time."""
_NONDECREASING = (
    "add",
    "min",
    "max",
    "exp",
    "log",
    "sqrt",
    "tanh",
    "erf",
    "normal_cdf",
    "floor",
    "ceil",
)
"""The operations that are nondecreasing in every argument."""


def may_yet_hold(condition: Expr) -> Expr:
    """Return a condition that is false only where the given one fails now and, if the state does
    not change, at every later time."""
    trends: dict[Expr, _Trend] = {}
    may_hold: dict[Expr, Expr] = {}
    may_fail: dict[Expr, Expr] = {}
    for node in ex.walk([condition]):
        trend = trends[node] = _trend(node, [trends[arg] for arg in node.args])
        now = ex.truth(node)
        may_hold[node] = ex.TRUE if 1 in trend else now
        may_fail[node] = ex.TRUE if -1 in trend else ~now
        if trend and not node.boolean:
            may_hold[node] = may_fail[node] = ex.TRUE
        if not trend:
            continue
        if node.op == "not":
            may_hold[node], may_fail[node] = may_fail[node.args[0]], may_hold[node.args[0]]
        elif node.op in ("and", "or"):
            may_hold[node] = ex.apply(node.op, *(may_hold[arg] for arg in node.args))
            dual = "or" if node.op == "and" else "and"
            may_fail[node] = ex.apply(dual, *(may_fail[arg] for arg in node.args))
        elif node.op in ("eq", "ne"):  # Sides that have passed each other do not meet again.
            left, right = node.args
            difference_trend = trends[left] | _reversed(trends[right])
            if len(difference_trend) == 1:
                may_meet = left <= right if 1 in difference_trend else right <= left
                if node.op == "eq":
                    may_hold[node] = may_meet
                else:
                    may_fail[node] = may_meet
    return may_hold[condition]


def _reversed(trend: _Trend) -> _Trend:
    return _Trend(-way for way in trend)


def _trend(node: Expr, args: list[_Trend]) -> _Trend:
    """Return the directions in which a node may move with time, given those of its arguments."""
    if node is ex.TIME:
        return _Trend({1})
    if not any(args):
        return _CONSTANT
    if is_snap(node):
        return args[-1]
    if node.op in _NONDECREASING or (node.op in ("and", "or") and node.boolean):
        return _CONSTANT.union(*args)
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
    return _UNKNOWN
