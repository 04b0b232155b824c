"""Interval arithmetic, and the bounds that it gives on a formula as time passes.

The ends of an interval are formulas. So a bound can depend on the state, and a kernel can evaluate
it. Where the ends are numbers, constant folding gives numbers, as `ranges.py` needs.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.rounding import is_snap
from rarecli.expressions.tree import Expr

Interval = tuple[Expr, Expr]
"""The formulas of the lower and the upper end of an interval."""
_HUGE = 1e100
"""The magnitude that stands for "unbounded" in a bound that must be finite."""
_NONDECREASING = ("add", "min", "max", "tanh", "erf", "normal_cdf", "floor", "ceil")
"""The operations that are nondecreasing in every argument, and can be applied to each end as it
is."""
_SNAP_GROWTH = 1e-9
"""The most by which the tolerance of a snap is taken to grow as time passes."""


def upper_bound_over_time(root: Expr, first: Expr, last: Expr) -> Expr:
    """Return a formula that is no less than `root` at any time `t` from `first` to `last`.

    At a pole it is huge but finite, so that thinning can step away from one.
    """
    # The model's checks report an index that is out of range.
    given = {node: (ex.ZERO, ex.ZERO) for node in ex.walk([root]) if node.op == "outside"}
    _, high = IntervalArithmetic(_HUGE).of_formula(root, given | {ex.TIME: (first, last)})
    return high


def may_yet_hold(condition: Expr) -> Expr:
    """Return a condition that is false only where the given one fails now and, if the state does
    not change, at every later time."""
    given = {ex.TIME: (ex.TIME, ex.number(math.inf))}
    # A tolerance that grew with `t` without bound would make any two sides possibly equal.
    for snap in filter(is_snap, ex.walk([condition])):
        _, tolerance = snap.args[0].args
        if "t" in ex.keys(tolerance):
            given[tolerance] = tolerance, tolerance + _SNAP_GROWTH
    _, possibly = IntervalArithmetic().of_formula(ex.truth(condition), given)
    return ex.truth(possibly)


@dataclass(frozen=True)
class IntervalArithmetic:
    """The rules that bound an operation's result, given bounds on its arguments."""

    infinity: float = math.inf
    """The magnitude of an end that is unbounded."""

    def of_formula(self, root: Expr, given: Mapping[Expr, Interval]) -> Interval:
        """Return an interval that contains the formula while the given nodes stay in their
        intervals, and the other variables keep their values."""
        found = dict(given)
        for node in ex.walk([root], given):
            if node in given:
                continue
            args = [found[arg] for arg in node.args]
            if all(low is high is arg for (low, high), arg in zip(args, node.args, strict=True)):
                found[node] = node, node
                continue
            low, high = self.of_operation(node.op, args, [arg.boolean for arg in node.args])
            if math.isinf(self.infinity) and not node.boolean:  # As sin(−∞) is, an end may be NaN.
                low = ex.where(ex.apply("isnan", low), -math.inf, low)
                high = ex.where(ex.apply("isnan", high), math.inf, high)
            found[node] = low, high
        return found[root]

    def of_operation(self, op: str, args: Sequence[Interval], boolean: Sequence[bool]) -> Interval:
        """Return an interval that contains the operation's result wherever that is defined.

        The first argument lies in [a, b], and the last in [c, d]. `boolean` says of each argument
        whether it can only be 0 or 1. An operation that has no rule here is unbounded.
        """
        (a, b), (c, d) = args[0], args[-1]
        if op in _NONDECREASING or (op in ("and", "or") and all(boolean)):
            lows, highs = zip(*args, strict=True)
            return ex.apply(op, *lows), ex.apply(op, *highs)
        match op:
            case "sub":
                return a - d, b - c
            case "neg":
                return -b, -a
            case "abs":
                return _absolute(a, b)
            case "mul":
                return self._product(args[0], args[1])
            case "div":
                return self._product(args[0], self._reciprocal(c, d))
            case "exp":
                return self._exp(a), self._exp(b)
            case "sqrt":
                return ex.apply(op, ex.maximum(a, 0)), ex.apply(op, ex.maximum(b, 0))
            case "log":
                return self._log(a), self._log(b)
            case "pow":
                return self._power(args[0], args[1])
            case "sin" | "cos":  # Neither moves faster than its argument.
                value = ex.apply(op, a)
                return ex.maximum(value - (b - a), -1), ex.minimum(value + (b - a), 1)
            case "lt" | "le":
                return ex.apply(op, b, c), ex.apply(op, a, d)
            case "eq" | "ne":
                surely, possibly = (b <= c) & (d <= a), (a <= d) & (c <= b)
                return (surely, possibly) if op == "eq" else (~possibly, ~surely)
            case "isnan":
                return ex.FALSE, ex.TRUE
            case "not":
                surely, possibly = _truth(a, b, boolean[0])
                return ~possibly, ~surely
            case "where" | "and" | "or":
                cases = {"where": args[1:], "and": [args[1], (ex.ZERO, ex.ZERO)], "or": args}[op]
                return _conditional(_truth(a, b, boolean[0]), *cases)
        return ex.number(-self.infinity), ex.number(self.infinity)

    def _product(self, first: Interval, second: Interval) -> Interval:
        for (factor, same), (low, high) in ((first, second), (second, first)):
            if factor is same and factor.constant is not None:
                ends = self._times(factor, low), self._times(factor, high)
                return ends if factor.constant >= 0 else ends[::-1]
        corners = list(dict.fromkeys(self._times(a, b) for a in first for b in second))
        return ex.minimum(*corners), ex.maximum(*corners)

    def _times(self, a: Expr, b: Expr) -> Expr:
        """Return the product of two ends, where 0 × ∞ is 0."""
        if math.isfinite(self.infinity):
            return a * b
        return ex.where(ex.apply("eq", a, 0) | ex.apply("eq", b, 0), 0, a * b)

    def _reciprocal(self, low: Expr, high: Expr) -> Interval:
        """Return the interval of 1 / x for x in [low, high]."""
        if low is high:
            return 1 / low, 1 / low
        excludes_zero = ex.truth((low > 0) | (high < 0))
        return (
            ex.where(ex.truth(low >= 0) | excludes_zero, 1 / high, -self.infinity),
            ex.where(excludes_zero, 1 / low, self.infinity),
        )

    def _exp(self, x: Expr) -> Expr:
        """Return exp(x), capped at `infinity`."""
        return ex.apply("exp", ex.minimum(x, math.log(self.infinity)))

    def _log(self, x: Expr) -> Expr:
        """Return log(x), or −`infinity` where x is not positive."""
        return ex.where(ex.truth(x > 0), ex.apply("log", x), -self.infinity)

    def _power(self, base: Interval, exponent: Interval) -> Interval:
        """Return the interval of base^exponent. Unless the exponent is a whole constant, it is
        bounded through exp(exponent × log |base|)."""
        base_low, _ = base
        exponent_low, exponent_high = exponent
        fixed = exponent_low.constant if exponent_low is exponent_high else None
        if fixed is not None and fixed.is_integer():
            ends = _absolute(*base) if fixed % 2 == 0 else base
            low, high = (ex.apply("pow", end, abs(fixed)) for end in ends)
            return (low, high) if fixed >= 0 else self._reciprocal(low, high)
        least, most = _absolute(*base)
        low, high = map(self._exp, self._product((self._log(least), self._log(most)), exponent))
        # A negative base has a power where the exponent happens to be whole.
        return low if fixed is not None else ex.where(ex.truth(base_low < 0), -high, low), high


def _truth(low: Expr, high: Expr, boolean: bool) -> Interval:
    """Return the conditions that a value in [low, high] is surely true, and possibly true."""
    if boolean:
        return ex.truth(low), ex.truth(high)
    return ex.truth((low > 0) | (high < 0)), ex.truth(low) | ex.truth(high)


def _conditional(test: Interval, then: Interval, otherwise: Interval) -> Interval:
    """Return the interval of `then if test else otherwise`: their hull if the test is undecided."""
    surely, possibly = test
    ends = []
    for join, yes, no in zip((ex.minimum, ex.maximum), then, otherwise, strict=True):
        unless_sure = no if possibly is surely else ex.where(possibly, join(yes, no), no)
        ends.append(ex.where(surely, yes, unless_sure))
    low, high = ends
    return low, high


def _absolute(low: Expr, high: Expr) -> Interval:
    """Return the interval of |x| for x in [low, high]."""
    return ex.maximum(low, -high, 0), ex.maximum(-low, high)
