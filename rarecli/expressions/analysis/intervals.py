"""Bound a formula over a span of time, by interval arithmetic. The bound is itself a formula."""

import math

from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr

HUGE = 1e100
"""Stands for no bound. Unlike infinity, it can be multiplied by 0."""
_Span = tuple[Expr, Expr]
_RISING = ("add", "min", "max", "tanh", "erf", "normal_cdf", "floor", "ceil")


def highest(root: Expr, first: Expr, last: Expr) -> Expr:
    """No less than the root at any `t` from `first` to `last`."""
    spans: dict[Expr, _Span] = {}
    for node in ex.walk([root]):
        args = [spans[arg] for arg in node.args]
        if node is ex.TIME:
            spans[node] = first, last
        elif node.op == "outside":  # The model's checks report it.
            spans[node] = ex.ZERO, ex.ZERO
        elif all(span[0] is span[1] is arg for span, arg in zip(args, node.args, strict=True)):
            spans[node] = node, node
        else:
            spans[node] = _span(node, args)
    return spans[root][1]


def _span(node: Expr, args: list[_Span]) -> _Span:
    op, (a, b), (c, d) = node.op, args[0], args[-1]
    if op in _RISING or (op in ("and", "or") and node.boolean):
        return ex.apply(op, *(low for low, _ in args)), ex.apply(op, *(high for _, high in args))
    match op:
        case "sub":
            return a - d, b - c
        case "neg":
            return -b, -a
        case "abs":
            return _size(a, b)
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
            return _either(_truth(node.args[0], args[0]), *cases)
    raise NotImplementedError(op)


def _truth(node: Expr, span: _Span) -> _Span:
    low, high = span
    if node.boolean:
        return ex.truth(low), ex.truth(high)
    return ex.truth((low > 0) | (high < 0)), ex.truth(low) | ex.truth(high)


def _either(test: _Span, then: _Span, otherwise: _Span) -> _Span:
    surely, possibly = test
    low, high = (
        ex.where(surely, yes, no if possibly is surely else ex.where(possibly, join(yes, no), no))
        for join, yes, no in zip((ex.minimum, ex.maximum), then, otherwise, strict=True)
    )
    return low, high


def _size(low: Expr, high: Expr) -> _Span:
    return ex.maximum(low, -high, 0), ex.maximum(-low, high)


def _product(first: _Span, second: _Span) -> _Span:
    for (factor, same), (low, high) in ((first, second), (second, first)):
        if factor is same and factor.constant is not None:
            ends = factor * low, factor * high
            return ends if factor.constant >= 0 else ends[::-1]
    corners = list(dict.fromkeys(a * b for a in first for b in second))
    return ex.minimum(*corners), ex.maximum(*corners)


def _reciprocal(low: Expr, high: Expr) -> _Span:
    if low is high:
        return 1 / low, 1 / low
    apart = ex.truth((low > 0) | (high < 0))
    return (
        ex.where(ex.truth(low >= 0) | apart, 1 / high, -HUGE),
        ex.where(apart, 1 / low, HUGE),
    )


def _exp(x: Expr) -> Expr:
    return ex.apply("exp", ex.minimum(x, math.log(HUGE)))


def _log(x: Expr) -> Expr:
    return ex.where(ex.truth(x > 0), ex.apply("log", x), -HUGE)


def _power(base: _Span, exponent: _Span) -> _Span:
    fixed = exponent[0].constant if exponent[0] is exponent[1] else None
    if fixed is not None and fixed.is_integer():
        ends = _size(*base) if fixed % 2 == 0 else base
        low, high = (ex.apply("pow", end, abs(fixed)) for end in ends)
        return (low, high) if fixed >= 0 else _reciprocal(low, high)
    least, most = _size(*base)
    low, high = map(_exp, _product((_log(least), _log(most)), exponent))
    # A negative base has a power where the exponent happens to be whole.
    return low if fixed is not None else ex.where(ex.truth(base[0] < 0), -high, low), high
