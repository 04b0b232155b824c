"""Build the expression for each arithmetic and logical operation of a model file."""

from collections.abc import Callable

from rarecli.expressions import decimals
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr


def negate(condition: Expr) -> Expr:
    """Return the negation of a condition, without making a double negation."""
    return condition.args[0] if condition.op == "not" else ~condition


def _decimal_operation(op: str) -> Callable[..., Expr]:
    """Return a builder of the operation's expression, which folds constants without rounding."""
    return lambda *args: decimals.apply(op, *args)


_add, _sub, _mul, _div, _floor, _log = map(
    _decimal_operation, ("add", "sub", "mul", "div", "floor", "log")
)


def _modulo(x: Expr, n: Expr) -> Expr:
    return _sub(x, _mul(n, _floor(_div(x, n))))


def _quotient(x: Expr, n: Expr) -> Expr:
    """Return x / n, rounded towards 0."""
    ratio = _div(x, n)
    return ex.where(ratio < 0, decimals.apply("ceil", ratio), _floor(ratio))


ARITHMETIC: dict[str, tuple[int, Callable[..., Expr]]] = {
    **{op: (2, _decimal_operation(op)) for op in ("add", "sub", "mul", "div", "pow", "min", "max")},
    **{
        op: (1, _decimal_operation(op))
        for op in ("neg", "floor", "ceil", "abs", "exp", "sin", "cos", "tanh")
    },
    "round": (1, lambda x: _floor(_add(x, ex.number(0.5)))),
    "log": (2, lambda x, base: _div(_log(x), _log(base))),
    "truncate": (1, lambda x: _quotient(x, ex.ONE)),
    "sign": (1, lambda x: ex.truth(x > 0) - ex.truth(x < 0)),
}
"""For each arithmetic operation, its number of arguments and the builder of its expression."""
INTEGER_DIVISIONS: dict[str, tuple[str, Callable[[Expr, Expr], Expr]]] = {
    "mod": ("lt", _modulo),
    "euclidean_mod": ("ne", lambda x, n: _modulo(x, abs(n))),
    "quotient": ("ne", _quotient),
    "rem": ("ne", lambda x, n: _sub(x, _mul(n, _quotient(x, n)))),
}
"""The integer divisions: PRISM's mod, JANI's %, and MathML's quotient and rem. Each has the
relation that must hold between 0 and the divisor, and the builder of its expression."""
CONNECTIVES: dict[str, Callable[..., Expr]] = {
    "and": lambda a, b: a & b,
    "or": lambda a, b: a | b,
    "not": negate,
    "implies": lambda a, b: ~a | b,
    "iff": lambda a, b: ex.apply("eq", a, b),
}
"""The builder of the expression for each logical connective."""


def boolean_equality(first: Expr, second: Expr, same: bool) -> Expr:
    """Return the condition that two Booleans are equal, or that they differ if not `same`."""
    for fixed, other in ((first, second), (second, first)):
        if fixed.constant is not None:
            return other if bool(fixed.constant) == same else negate(other)
    return ex.apply("eq" if same else "ne", first, second)
