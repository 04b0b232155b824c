"""The values of translated Python, and the LLVM instructions on them. See `translation.py`."""

import ast
import ctypes
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from rarecli.compiler.llvm.vectors import BITS, MASK, REAL, LlvmFunction, literal

_WIDTHS = (MASK, BITS, REAL)
"""The LLVM types of bool, int and float. Each converts implicitly to the later ones."""
_OPERATORS: dict[type, tuple[Callable[[Any, Any], Any], str, str]] = {
    ast.Add: (operator.add, "add", "fadd"),
    ast.Sub: (operator.sub, "sub", "fsub"),
    ast.Mult: (operator.mul, "mul", "fmul"),
    ast.Div: (operator.truediv, "", "fdiv"),
    ast.Pow: (operator.pow, "", ""),
    ast.BitAnd: (operator.and_, "and", ""),
    ast.BitOr: (operator.or_, "or", ""),
    ast.BitXor: (operator.xor, "xor", ""),
    ast.RShift: (operator.rshift, "lshr", ""),
    ast.Lt: (operator.lt, "icmp slt", "fcmp olt"),
    ast.LtE: (operator.le, "icmp sle", "fcmp ole"),
    ast.Gt: (operator.gt, "icmp sgt", "fcmp ogt"),
    ast.GtE: (operator.ge, "icmp sge", "fcmp oge"),
    ast.Eq: (operator.eq, "icmp eq", "fcmp oeq"),
    ast.NotEq: (operator.ne, "icmp ne", "fcmp une"),
}
"""Each operator's Python function, and its LLVM instructions on ints and on floats, if any."""


@dataclass(frozen=True)
class Scalar:
    """A number that is known only when the code runs: the name of an LLVM value, and its type."""

    name: str
    kind: str


Number = Scalar | float
"""A run-time value, or a constant that is known during translation."""


@dataclass(frozen=True)
class Array:
    """A view of memory in row-major order. No index is checked, and none may be negative."""

    pointer: str
    kind: str
    shape: tuple[Number, ...]
    tag: str
    """The alias metadata which tells LLVM that this array and its views overlap no other."""


def array(address: int, kind: type, *shape: int) -> Any:
    """Return a view of the memory at an address, as an array of `int`, `np.uint64` or `float`."""
    memory = (ctypes.c_int64 * math.prod(shape)).from_address(int(address))
    return np.frombuffer(memoryview(memory), kind).reshape(shape)


def call(address: int, *arguments: int) -> int:
    """Call the machine code at an address with 64-bit ints, and return the int that it returns."""
    signature = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * len(arguments))
    return int(signature(int(address))(*arguments))


def kind_of(value: Number) -> str:
    """Return the LLVM type of a run-time value or of a Python constant."""
    if isinstance(value, Scalar):
        return value.kind
    return MASK if isinstance(value, bool) else BITS if isinstance(value, int) else REAL


def widest(*kinds: str) -> str:
    """Return the one of these LLVM types to which all the others convert."""
    return max(kinds, key=_WIDTHS.index)


class Scalars:
    """An emitter of scalar instructions into one LLVM function. `builtins` maps each Python
    function that it knows to the method that emits it."""

    def __init__(self, function: LlvmFunction) -> None:
        self.f = function
        self.arrays = 0
        self.builtins: dict[Any, Callable[..., Any]] = {
            array: self._array,
            call: self._call,
            len: lambda values: values.shape[0],
            bool: self.truth,
            int: self._to_int,
            float: lambda x: Scalar(self.text(x, REAL), REAL),
            min: partial(self._extreme, ast.Lt),
            max: partial(self._extreme, ast.Gt),
            abs: lambda x: self._intrinsic("fabs", x),
            math.exp: lambda x: self._intrinsic("exp", x),
            math.log: lambda x: self._intrinsic("log", x),
            math.floor: lambda x: self._intrinsic("floor", x),
        }

    def text(self, value: Number, kind: str) -> str:
        """Return the value as an operand of the type `kind`. Raises TypeError if that narrows
        it."""
        if widest(kind_of(value), kind) != kind:
            raise TypeError(f"a {kind_of(value)} stands where there is room for a {kind}")
        if not isinstance(value, Scalar):
            return literal(value, kind)
        if value.kind == kind:
            return value.name
        conversion = "zext" if kind == BITS else "uitofp" if value.kind == MASK else "sitofp"
        return self.f.scalar(f"{conversion} {value.kind} {value.name} to {kind}")

    def binary(self, op: type, a: Any, b: Any) -> Any:
        """Return `a op b` for an operator class of `ast`, folded if both sides are constants."""
        plain, on_int, on_float = _OPERATORS[op]
        if not isinstance(a, Scalar) and not isinstance(b, Scalar):
            return plain(a, b)
        least = MASK if on_int in ("and", "or", "xor") else BITS if on_int else REAL
        kind = widest(kind_of(a), kind_of(b), least)
        if not (instruction := on_float if kind == REAL else on_int):
            raise TypeError(f"{op.__name__} takes no {kind}")
        name = self.f.scalar(f"{instruction} {kind} {self.text(a, kind)}, {self.text(b, kind)}")
        return Scalar(name, MASK if "cmp" in instruction else kind)

    def truth(self, value: Any) -> Any:
        """Return whether the value is nonzero, as a constant or as a run-time bool."""
        if not isinstance(value, Scalar):
            return bool(value)
        return value if value.kind == MASK else self.binary(ast.NotEq, value, 0)

    def select(self, condition: Number, a: Number, b: Number) -> Scalar:
        """Return `a if condition else b`, without a branch."""
        kind = widest(kind_of(a), kind_of(b))
        operands = (f"{k} {self.text(x, k)}" for x, k in ((condition, MASK), (a, kind), (b, kind)))
        return Scalar(self.f.scalar(f"select {', '.join(operands)}"), kind)

    def view(self, values: Array, index: Any) -> Array:
        """Return what an index or a slice picks along the first axis. One item has the shape ()."""
        length, *rest = values.shape
        if isinstance(index, slice):
            end, index = length if index.stop is None else index.stop, index.start or 0
            shape = (self.binary(ast.Sub, end, index), *rest)
        else:
            shape = tuple(rest)
        for size in rest:
            index = self.binary(ast.Mult, index, size)
        place = f"inbounds {values.kind}, ptr {values.pointer}, i64 {self.text(index, BITS)}"
        return replace(values, pointer=self.f.scalar(f"getelementptr {place}"), shape=shape)

    def load(self, item: Array) -> Scalar:
        """Emit a load of an array's single item, and return its value."""
        return Scalar(self.f.scalar(f"load {item.kind}, ptr {item.pointer}{item.tag}"), item.kind)

    def store(self, item: Array, value: Number) -> None:
        """Emit a store into an array's single item, widening the value to the item's type."""
        operand = self.text(value, item.kind)
        self.f.body.append(f"store {item.kind} {operand}, ptr {item.pointer}{item.tag}")

    def variable(self, kind: str) -> Array:
        """Return a new stack slot of this type, as an array of a single item."""
        return Array(self.f.entry_slot(kind), kind, (), "")

    def _extreme(self, comparison: type, *values: Number) -> Number:
        return reduce(lambda a, b: self.select(self.binary(comparison, b, a), b, a), values)

    def _array(self, address: Number, kind: type, *shape: Number) -> Array:
        self.arrays += 1
        own, access = f"!{2 * self.arrays}", f"!{2 * self.arrays + 1}"
        self.f.declarations |= {
            '!0 = !{!"arrays"}',
            f'{own} = !{{!"array {self.arrays}", !0, i64 0}}',
            f"{access} = !{{{own}, {own}, i64 0}}",
        }
        element = REAL if kind is float else BITS
        return Array(self._pointer(address), element, shape, f", !tbaa {access}")

    def _call(self, address: Number, *arguments: Number) -> Scalar:
        operands = ", ".join(f"i64 {self.text(each, BITS)}" for each in arguments)
        return Scalar(self.f.scalar(f"call i64 {self._pointer(address)}({operands})"), BITS)

    def _pointer(self, address: Number) -> str:
        return self.f.scalar(f"inttoptr i64 {self.text(address, BITS)} to ptr")

    def _to_int(self, value: Scalar) -> Scalar:
        if value.kind == REAL:
            return Scalar(self.f.scalar(f"fptosi double {value.name} to i64"), BITS)
        return Scalar(self.text(value, BITS), BITS)

    def _intrinsic(self, name: str, value: Number) -> Scalar:
        return Scalar(self.f.call(f"llvm.{name}.f64", REAL, (REAL, self.text(value, REAL))), REAL)
