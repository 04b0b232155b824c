"""Write LLVM vector instructions with Python's operators.

Explicit vectors compile in a fraction of the time that a loop vectoriser needs, and they cannot
fail to vectorise.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

REAL, BITS, MASK = "double", "i64", "i1"


def literal(value: float, element: str) -> str:
    return f"0x{struct.pack('>d', value).hex()}" if element == REAL else str(int(value))


class Function:
    """The text of one LLVM function, as it is being written."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.entry: list[str] = []
        self.body: list[str] = []
        self.declarations: set[str] = set()
        self.fuse = False
        """Whether products and sums may round once, as a fused multiply-add."""
        self._names = 0

    def text(self, signature: str) -> str:
        header = f"define {signature} nounwind {{"
        return "\n".join([*sorted(self.declarations), header, *self.entry, *self.body, "}"])

    def fresh(self) -> str:
        self._names += 1
        return f"v{self._names}"

    def scalar(self, instruction: str) -> str:
        name = f"%{self.fresh()}"
        self.body.append(f"{name} = {instruction}")
        return name

    def vector(self, instruction: str, element: str = REAL) -> Vector:
        return Vector(self, self.scalar(instruction), element)

    def address(self, kind: str, base: str, index: int | str) -> str:
        return self.scalar(f"getelementptr {kind}, ptr {base}, i64 {index}")

    def item(self, kind: str, base: str, index: int | str) -> str:
        return self.scalar(f"load {kind}, ptr {self.address(kind, base, index)}")

    def load(self, address: str, element: str = REAL) -> Vector:
        return self.vector(f"load <{self.width} x {element}>, ptr {address}, align 1", element)

    def table(self, code: str, numbers: Sequence[float]) -> str:
        """The address of constant numbers, of the type that `struct` knows by this code."""
        name, data = f"@{self.fresh()}", struct.pack(f"={len(numbers)}{code}", *numbers)
        text = "\\" + data.hex("\\") if data else ""
        self.declarations.add(f'{name} = private constant [{len(data)} x i8] c"{text}", align 8')
        return name

    def lane_numbers(self) -> Vector:
        return Vector(self, f"<{', '.join(f'double {i}.0' for i in range(self.width))}>", REAL)

    def constant(self, value: float, element: str = REAL) -> Vector:
        return Vector(self, f"splat ({element} {literal(value, element)})", element)

    def broadcast(self, scalar: str) -> Vector:
        one = self.vector(f"insertelement <{self.width} x double> poison, double {scalar}, i32 0")
        return self.vector(f"shufflevector {one}, {one}, <{self.width} x i32> zeroinitializer")

    def call(self, name: str, result: str, *args: tuple[str, str]) -> str:
        self.declarations.add(f"declare {result} @{name}({', '.join(kind for kind, _ in args)})")
        return self.scalar(f"call {result} @{name}({', '.join(map(' '.join, args))})")

    def slot(self, kind: str, initial: str) -> str:
        """A mutable variable, which LLVM turns back into registers."""
        name = self.lasting(kind)
        self.body.append(f"store {kind} {initial}, ptr {name}")
        return name

    def lasting(self, kind: str, initial: int | None = None) -> str:
        """Like `slot`, but set only once, as the function begins."""
        name = f"%{self.fresh()}"
        self.entry.append(f"{name} = alloca {kind}")
        if initial is not None:
            self.entry.append(f"store {kind} {initial}, ptr {name}")
        return name

    def add_to(self, slot: str, amount: str | int) -> str:
        total = self.scalar(f"add i64 {self.scalar(f'load i64, ptr {slot}')}, {amount}")
        self.body.append(f"store i64 {total}, ptr {slot}")
        return total

    @contextmanager
    def loop(self) -> Iterator[Loop]:
        """Repeat the body until `Loop.leave_unless` leaves it."""
        loop = Loop(self, self.fresh(), self.fresh())
        self.body += [f"br label %{loop.top}", f"{loop.top}:"]
        yield loop
        self.body += [f"br label %{loop.top}", f"{loop.end}:"]

    @contextmanager
    def only_if(self, condition: str) -> Iterator[None]:
        with self.loop() as once:
            once.leave_unless(condition)
            yield
            once.leave_unless("false")

    @contextmanager
    def counting(self, turns: int) -> Iterator[str]:
        """Repeat the body so often, and at least once. Gives the turn, from 0."""
        done = self.slot("i64", "0")
        with self.loop() as loop:
            yield self.scalar(f"load i64, ptr {done}")
            more = self.scalar(f"icmp slt i64 {self.add_to(done, 1)}, {turns}")
            loop.leave_unless(more if turns > 1 else "false")


@dataclass(frozen=True)
class Loop:
    function: Function
    top: str
    end: str

    def leave_unless(self, condition: str) -> None:
        onward = self.function.fresh()
        self.function.body += [
            f"br i1 {condition}, label %{onward}, label %{self.end}",
            f"{onward}:",
        ]


class Variable:
    """A vector that a loop changes."""

    def __init__(self, initial: Vector) -> None:
        self._like = initial
        self._slot = initial.function.slot(initial.type, initial.name)

    def get(self) -> Vector:
        return self._like.like(f"load {self._like.type}, ptr {self._slot}")

    def set(self, value: Vector) -> None:
        value.function.body.append(f"store {value}, ptr {self._slot}")


@dataclass(frozen=True, eq=False)
class Vector:
    function: Function
    name: str
    element: str

    @property
    def width(self) -> int:
        return self.function.width

    @property
    def type(self) -> str:
        return f"<{self.width} x {self.element}>"

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def like(self, instruction: str, element: str | None = None) -> Vector:
        return self.function.vector(instruction, element or self.element)

    def lift(self, other: Vector | float) -> Vector:
        if isinstance(other, Vector):
            return other
        return self.function.constant(other, self.element)

    def _binary(self, instruction: str, other: Vector | float) -> Vector:
        if self.element == REAL:
            instruction = f"f{instruction}{' contract' * self.function.fuse}"
        return self.like(f"{instruction} {self}, {self.lift(other).name}")

    def compare(self, predicate: str, other: Vector | float) -> Vector:
        instruction = "fcmp" if self.element == REAL else "icmp"
        return self.like(f"{instruction} {predicate} {self}, {self.lift(other).name}", MASK)

    def intrinsic(self, name: str, *others: Vector | float) -> Vector:
        args = [(self.type, self.lift(arg).name) for arg in (self, *others)]
        suffix = f"v{self.width}{'f64' if self.element == REAL else 'i64'}"
        result = self.function.call(f"llvm.{name}.{suffix}", self.type, *args)
        return Vector(self.function, result, self.element)

    def fma(self, factor: Vector | float, term: Vector | float) -> Vector:
        return self.intrinsic("fmuladd", factor, term)

    def cast(self, element: str) -> Vector:
        """The same bits as another type."""
        return self.like(f"bitcast {self} to <{self.width} x {element}>", element)

    def store(self, address: str) -> None:
        self.function.body.append(f"store {self}, ptr {address}, align 1")

    def gather(self, base: str) -> Vector:
        """The doubles at these positions from an address."""
        whole = self.like(f"fptosi {self} to <{self.width} x i32>", "i32")
        addresses = whole.like(f"getelementptr double, ptr {base}, {whole}", "ptr")
        everywhere = self.function.constant(1, MASK)
        gathered = self.function.call(
            f"llvm.masked.gather.v{self.width}f64.v{self.width}p0",
            self.type,
            (addresses.type, addresses.name),
            ("i32", "8"),
            (everywhere.type, everywhere.name),
            (self.type, "poison"),
        )
        return Vector(self.function, gathered, REAL)

    def choose(self, then: Vector | float, otherwise: Vector | float) -> Vector:
        """Select by this mask."""
        model = then if isinstance(then, Vector) else self.function.constant(0)
        return model.like(f"select {self}, {model.lift(then)}, {model.lift(otherwise)}")

    def at_least(self, floor: Vector | float) -> Vector:
        return (self < floor).choose(self.lift(floor), self)

    def at_most(self, ceiling: Vector | float) -> Vector:
        return (self > ceiling).choose(self.lift(ceiling), self)

    def count(self) -> str:
        """How many lanes of this mask are set, as a scalar."""
        packed = self.function.scalar(f"bitcast {self} to i{self.width}")
        wide = self.function.scalar(f"zext i{self.width} {packed} to i64")
        return self.function.call("llvm.ctpop.i64", "i64", ("i64", wide))

    def any(self) -> str:
        return self.function.scalar(f"icmp ne i64 {self.count()}, 0")

    def __add__(self, other: Vector | float) -> Vector:
        return self._binary("add", other)

    def __sub__(self, other: Vector | float) -> Vector:
        return self._binary("sub", other)

    def __rsub__(self, other: float) -> Vector:
        return self.lift(other) - self

    def __mul__(self, other: Vector | float) -> Vector:
        return self._binary("mul", other)

    def __truediv__(self, other: Vector | float) -> Vector:
        return self._binary("div", other)

    def __rtruediv__(self, other: float) -> Vector:
        return self.lift(other) / self

    def __neg__(self) -> Vector:
        return self.like(f"fneg {self}")

    def __abs__(self) -> Vector:
        return self.intrinsic("fabs")

    def __and__(self, other: Vector | int) -> Vector:
        return self._binary("and", other)

    def __or__(self, other: Vector | int) -> Vector:
        return self._binary("or", other)

    def __xor__(self, other: Vector | int) -> Vector:
        return self._binary("xor", other)

    def __invert__(self) -> Vector:
        return self ^ 1

    def __lshift__(self, bits: int) -> Vector:
        return self._binary("shl", bits)

    def __rshift__(self, bits: int) -> Vector:
        return self._binary("lshr", bits)

    def __lt__(self, other: Vector | float) -> Vector:
        return self.compare("olt", other)

    def __le__(self, other: Vector | float) -> Vector:
        return self.compare("ole", other)

    def __gt__(self, other: Vector | float) -> Vector:
        return self.compare("ogt", other)

    def __ge__(self, other: Vector | float) -> Vector:
        return self.compare("oge", other)
