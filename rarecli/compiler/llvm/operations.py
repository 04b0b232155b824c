"""Emit the vector instructions for each operation of an expression."""

import math
import operator
from collections.abc import Callable, Sequence

from rarecli.compiler.llvm import elementary
from rarecli.compiler.llvm.draws import Draws
from rarecli.compiler.llvm.vectors import MASK, LlvmFunction, Vector
from rarecli.compiler.program import Program, small_power
from rarecli.expressions.tree import Expr

_INTRINSICS = ("sqrt", "floor", "ceil", "sin", "cos", "pow")
"""The operations that are left to the LLVM intrinsics of the same name."""
_ON_REALS: dict[str, Callable[..., Vector]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs", "lt", "le")},
    **{name: getattr(elementary, name) for name in ("exp", "log", "tanh", "erf", "normal_cdf")},
    "outside": lambda index: index.lift(math.nan),
    "copy": lambda value: value,
    "div": operator.truediv,
    "min": Vector.at_most,
    "max": Vector.at_least,
    "fma": Vector.fma,
    "eq": lambda a, b: a.compare("oeq", b),
    "ne": lambda a, b: a.compare("une", b),
    "isnan": lambda a: a.compare("uno", a),
}
"""The emitter of each remaining operation whose arguments are all reals."""


class Operations:
    """The emitter of single nodes of a program, with access to its constants and its draws."""

    def __init__(self, function: LlvmFunction, program: Program, draws: Draws) -> None:
        self.f, self.slots, self.draws = function, program.slots, draws

    def emit(self, node: Expr, args: Sequence[Vector]) -> Vector:
        """Return the value of a node other than a variable, given those of its arguments."""
        if node.op == "number":
            value, label = node.data
            return self.f.constant(value) if label is None else self.constant(self.slots[node])
        if node.op in ("and", "or", "not", "where"):
            return _logic(node, args)
        reals = [as_real(arg) for arg in args]
        if node.op == "draw":
            drawn: Vector = getattr(self.draws, node.data[0])(*reals)
            return drawn
        if node.op == "lookup":
            return self._lookup(self.slots[node.data], reals[0])
        if (exponent := small_power(node)) is not None:
            return _power(reals[0], exponent)
        if node.op in _INTRINSICS:
            return reals[0].intrinsic(node.op, *reals[1:])
        return _ON_REALS[node.op](*reals)

    def constant(self, slot: int | str) -> Vector:
        """Return the number at this position of the kernel's constants, in every lane."""
        return self.f.broadcast(self.f.item("double", "%constants", slot))

    def _lookup(self, slot: int, index: Vector) -> Vector:
        """Return an entry of the table at this slot, with the index clamped to the table."""
        first, last = self.constant(slot), self.constant(slot + 1)
        return ((index > 0).choose(index, 0) + first).at_most(last).gather("%constants")


def as_real(value: Vector) -> Vector:
    """Return a value as doubles: a mask becomes 1 or 0."""
    return value.choose(1, 0) if value.element == MASK else value


def as_mask(value: Vector) -> Vector:
    """Return a value as a mask: a double is true unless it is 0."""
    return value if value.element == MASK else value.compare("une", 0)


def _logic(node: Expr, args: Sequence[Vector]) -> Vector:
    """Return the value of `not`, `where`, `and` or `or`. On reals, the last two are as in
    Python."""
    condition = as_mask(args[0])
    if node.op == "not":
        return ~condition
    a, b = map(as_mask if node.boolean else as_real, args[-2:])
    if node.op == "where":
        return condition.choose(a, b)
    if node.boolean:
        return a & b if node.op == "and" else a | b
    return condition.choose(b, a) if node.op == "and" else condition.choose(a, b)


def _power(base: Vector, exponent: int) -> Vector:
    """Return a whole power, by repeated squaring."""
    if exponent < 0:
        return 1 / _power(base, -exponent)
    if exponent < 2:
        return base if exponent else base.lift(1)
    half = _power(base * base, exponent // 2)
    return half * base if exponent % 2 else half
