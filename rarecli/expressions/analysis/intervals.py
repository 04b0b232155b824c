"""Bound a formula over a span of time, by interval arithmetic. The bound is itself a formula."""

import math

from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr

HUGE = 1e100
"""The magnitude that stands for "unbounded". Unlike infinity, it can be multiplied by 0."""
_Interval = tuple[Expr, Expr]
"""The formulas of the lower and the upper end of an interval."""
_NONDECREASING = ("add", "min", "max", "tanh", "erf", "normal_cdf", "floor", "ceil")
"""The operations that are nondecreasing in every argument, and can be applied to each end as it
is."""


def upper_bound_over_time(root: Expr, first: Expr, last: Expr) -> Expr:
    """Return a formula that is no less than `root` at any time `t` from `first` to `last`."""
    intervals: dict[Expr, _Interval] = {}
    for node in ex.walk([root]):
        args = [intervals[arg] for arg in node.args]
        if node is ex.TIME:
            intervals[node] = first, last
        elif node.op == "outside":  # The model's checks report it.
            intervals[node] = ex.ZERO, ex.ZERO
        elif all(low is high is arg for (low, high), arg in zip(args, node.args, strict=True)):
            intervals[node] = node, node
        else:
            intervals[node] = _interval(node, args)
    _, upper = intervals[root]
    return upper


def _interval(node: Expr, args: list[_Interval]) -> _Interval:
    """Return an interval that contains the node, given an interval for each of its arguments.

    The first argument lies in [a, b], and the last in [c, d].
    """
    op = node.op
    a, b = args[0]
    c, d = args[-1]
    if op in _NONDECREASING or (op in ("and", "or") and node.boolean):
        return ex.apply(op, *(low for low, _ in args)), ex.apply(op, *(high for _, high in args))
    match op:
        case "sub":
            return a - d, b - c
        case "neg":
            return -b, -a
        case "abs":
            return _absolute(a, b)
        case "mul":
            return _product(args[0], args[1])
        case "div":
            return _product(args[0], _reciprocal(c, d))
        case "exp":
            return _exp(a), _exp(b)
        case "sqrt":
            return ex.apply(op, ex.maximum(a, 0)), ex.apply(op, ex.maximum(b, 0))
        case "log":
            return _log(a), _log(b)
        case "pow":
            return _power(args[0], args[1])
        case "sin" | "cos":  # Neither moves faster than its argument.
            value = ex.apply(op, a)
            return ex.maximum(value - (b - a), -1), ex.minimum(value + (b - a), 1)
        case "lt" | "le":
            return ex.apply(op, b, c), ex.apply(op, a, d)
        case "eq" | "ne":
            surely, possibly = (b <= c) & (d <= a), (a <= d) & (c <= b)
            return (surely, possibly) if op == "eq" else (~possibly, ~surely)
        case "not":
            surely, possibly = _truth(node.args[0], args[0])
            return ~possibly, ~surely
        case "where" | "and" | "or":
            cases = {"where": args[1:], "and": [args[1], (ex.ZERO, ex.ZERO)], "or": args}[op]
            return _conditional(_truth(node.args[0], args[0]), *cases)
    raise NotImplementedError(op)


def _truth(node: Expr, interval: _Interval) -> _Interval:
    """Return the conditions that the node is surely true, and possibly true, on its interval."""
    low, high = interval
    if node.boolean:
        return ex.truth(low), ex.truth(high)
    return ex.truth((low > 0) | (high < 0)), ex.truth(low) | ex.truth(high)


def _conditional(test: _Interval, then: _Interval, otherwise: _Interval) -> _Interval:
    """Return the interval of `then if test else otherwise`: their hull if the test is undecided."""
    surely, possibly = test
    ends = []
    for join, yes, no in zip((ex.minimum, ex.maximum), then, otherwise, strict=True):
        unless_sure = no if possibly is surely else ex.where(possibly, join(yes, no), no)
        ends.append(ex.where(surely, yes, unless_sure))
    low, high = ends
    return low, high


def _absolute(low: Expr, high: Expr) -> _Interval:
    """Return the interval of |x| for x in [low, high]."""
    return ex.maximum(low, -high, 0), ex.maximum(-low, high)


def _product(first: _Interval, second: _Interval) -> _Interval:
    for (factor, same), (low, high) in ((first, second), (second, first)):
        if factor is same and factor.constant is not None:
            ends = factor * low, factor * high
            return ends if factor.constant >= 0 else ends[::-1]
    corners = list(dict.fromkeys(a * b for a in first for b in second))
    return ex.minimum(*corners), ex.maximum(*corners)


def _reciprocal(low: Expr, high: Expr) -> _Interval:
    """Return the interval of 1 / x for x in [low, high], with ±HUGE for an unbounded end."""
    if low is high:
        return 1 / low, 1 / low
    excludes_zero = ex.truth((low > 0) | (high < 0))
    return (
        ex.where(ex.truth(low >= 0) | excludes_zero, 1 / high, -HUGE),
        ex.where(excludes_zero, 1 / low, HUGE),
    )


def _exp(x: Expr) -> Expr:
    """Return exp(x), capped at HUGE."""
    return ex.apply("exp", ex.minimum(x, math.log(HUGE)))


def _log(x: Expr) -> Expr:
    """Return log(x), or −HUGE where x is not positive."""
    return ex.where(ex.truth(x > 0), ex.apply("log", x), -HUGE)


def _power(base: _Interval, exponent: _Interval) -> _Interval:
    """Return the interval of base^exponent. Unless the exponent is a whole constant, it is
    bounded through exp(exponent × log |base|)."""
    base_low, _ = base
    exponent_low, exponent_high = exponent
    fixed = exponent_low.constant if exponent_low is exponent_high else None
    if fixed is not None and fixed.is_integer():
        ends = _absolute(*base) if fixed % 2 == 0 else base
        low, high = (ex.apply("pow", end, abs(fixed)) for end in ends)
        return (low, high) if fixed >= 0 else _reciprocal(low, high)
    least, most = _absolute(*base)
    low, high = map(_exp, _product((_log(least), _log(most)), exponent))
    # A negative base has a power where the exponent happens to be whole.
    return low if fixed is not None else ex.where(ex.truth(base_low < 0), -high, low), high
