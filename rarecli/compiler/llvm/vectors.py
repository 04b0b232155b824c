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
"""The LLVM types of a vector's elements: a double, a 64-bit integer and a truth value."""


def literal(value: float, element: str) -> str:
    """Return a number as an LLVM literal of this type. A double is written exactly, in hex."""
    return f"0x{struct.pack('>d', value).hex()}" if element == REAL else str(int(value))


class LlvmFunction:
    """The text of one LLVM function, as it is being written.

    Scalars and addresses are handled as their LLVM names, which are strings. `width` is the number
    of lanes in a vector.
    """

    def __init__(self, width: int) -> None:
        self.width = width
        self.entry: list[str] = []
        self.body: list[str] = []
        self.declarations: set[str] = set()
        self.fuse = False
        """Whether products and sums may round once, as a fused multiply-add."""
        self._names = 0

    def text(self, signature: str) -> str:
        """Return the LLVM module that defines the function, with this signature."""
        header = f"define {signature} nounwind {{"
        return "\n".join([*sorted(self.declarations), header, *self.entry, *self.body, "}"])

    def fresh_name(self) -> str:
        """Return an unused name for a value, a label or a global."""
        self._names += 1
        return f"v{self._names}"

    def scalar(self, instruction: str) -> str:
        """Append an instruction, and return the name of its result."""
        name = f"%{self.fresh_name()}"
        self.body.append(f"{name} = {instruction}")
        return name

    def vector(self, instruction: str, element: str = REAL) -> Vector:
        """Append an instruction, and return its result as a Vector."""
        return Vector(self, self.scalar(instruction), element)

    def address(self, kind: str, base: str, index: int | str) -> str:
        """Return the address of `base[index]`, in an array of the type `kind`."""
        return self.scalar(f"getelementptr {kind}, ptr {base}, i64 {index}")

    def item(self, kind: str, base: str, index: int | str) -> str:
        """Return the scalar `base[index]`, loaded from an array of the type `kind`."""
        return self.scalar(f"load {kind}, ptr {self.address(kind, base, index)}")

    def load(self, address: str, element: str = REAL) -> Vector:
        """Return the vector at an address, which need not be aligned."""
        return self.vector(f"load <{self.width} x {element}>, ptr {address}, align 1", element)

    def table(self, code: str, numbers: Sequence[float]) -> str:
        """Return the address of a constant array, of the type that `struct` knows by this code."""
        name, data = f"@{self.fresh_name()}", struct.pack(f"={len(numbers)}{code}", *numbers)
        text = "\\" + data.hex("\\") if data else ""
        self.declarations.add(f'{name} = private constant [{len(data)} x i8] c"{text}", align 8')
        return name

    def lane_numbers(self) -> Vector:
        """Return the vector of doubles 0, 1, …, width − 1."""
        return Vector(self, f"<{', '.join(f'double {i}.0' for i in range(self.width))}>", REAL)

    def constant(self, value: float, element: str = REAL) -> Vector:
        """Return a vector with this literal in every lane."""
        return Vector(self, f"splat ({element} {literal(value, element)})", element)

    def broadcast(self, scalar: str) -> Vector:
        """Return a vector with this scalar double in every lane."""
        one = self.vector(f"insertelement <{self.width} x double> poison, double {scalar}, i32 0")
        return self.vector(f"shufflevector {one}, {one}, <{self.width} x i32> zeroinitializer")

    def call(self, name: str, result: str, *args: tuple[str, str]) -> str:
        """Declare and call a function, and return its result. Each argument is (type, name)."""
        self.declarations.add(f"declare {result} @{name}({', '.join(kind for kind, _ in args)})")
        return self.scalar(f"call {result} @{name}({', '.join(map(' '.join, args))})")

    def slot(self, kind: str, initial: str) -> str:
        """Return the address of a new mutable variable, which is set to `initial` at this point.

        LLVM turns it back into registers.
        """
        name = self.entry_slot(kind)
        self.body.append(f"store {kind} {initial}, ptr {name}")
        return name

    def entry_slot(self, kind: str, initial: int | None = None) -> str:
        """Return the address of a new mutable variable, which is set, if at all, only on entry."""
        name = f"%{self.fresh_name()}"
        self.entry.append(f"{name} = alloca {kind}")
        if initial is not None:
            self.entry.append(f"store {kind} {initial}, ptr {name}")
        return name

    def add_to(self, slot: str, amount: str | int) -> str:
        """Add to the 64-bit integer variable at an address, and return its new value."""
        total = self.scalar(f"add i64 {self.scalar(f'load i64, ptr {slot}')}, {amount}")
        self.body.append(f"store i64 {total}, ptr {slot}")
        return total

    @contextmanager
    def loop(self) -> Iterator[Loop]:
        """Make the code of the context a loop, which repeats until `Loop.leave_unless` leaves
        it."""
        loop = Loop(self, self.fresh_name(), self.fresh_name())
        self.body += [f"br label %{loop.top}", f"{loop.top}:"]
        yield loop
        self.body += [f"br label %{loop.top}", f"{loop.end}:"]

    @contextmanager
    def only_if(self, condition: str) -> Iterator[None]:
        """Make the code of the context run only if a scalar condition holds."""
        with self.loop() as once:
            once.leave_unless(condition)
            yield
            once.leave_unless("false")

    @contextmanager
    def counted_loop(self, iterations: int) -> Iterator[str]:
        """Make the code of the context run so many times, and at least once.

        The context gives the index of the iteration, from 0.
        """
        done = self.slot("i64", "0")
        with self.loop() as loop:
            yield self.scalar(f"load i64, ptr {done}")
            more = self.scalar(f"icmp slt i64 {self.add_to(done, 1)}, {iterations}")
            loop.leave_unless(more if iterations > 1 else "false")


@dataclass(frozen=True)
class Loop:
    """A loop that is being written, with the labels of its top and of the code after it."""

    function: LlvmFunction
    top: str
    end: str

    def leave_unless(self, condition: str) -> None:
        """Emit a branch out of the loop, which is taken if a scalar condition is false."""
        onward = self.function.fresh_name()
        self.function.body += [
            f"br i1 {condition}, label %{onward}, label %{self.end}",
            f"{onward}:",
        ]


class VectorVariable:
    """A mutable vector, for a value that a loop changes."""

    def __init__(self, initial: Vector) -> None:
        self._like = initial
        self._slot = initial.function.slot(initial.type, initial.name)

    def get(self) -> Vector:
        """Return the variable's value at this point of the code."""
        return self._like.like(f"load {self._like.type}, ptr {self._slot}")

    def set(self, value: Vector) -> None:
        """Assign to the variable at this point of the code."""
        value.function.body.append(f"store {value}, ptr {self._slot}")


@dataclass(frozen=True, eq=False)
class Vector:
    """An LLVM vector value. Its operators append instructions to the function that it is in."""

    function: LlvmFunction
    name: str
    element: str

    @property
    def width(self) -> int:
        """The number of lanes."""
        return self.function.width

    @property
    def type(self) -> str:
        """The LLVM type, such as `<4 x double>`."""
        return f"<{self.width} x {self.element}>"

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def like(self, instruction: str, element: str | None = None) -> Vector:
        """Append an instruction, and return its result, by default with this vector's type."""
        return self.function.vector(instruction, element or self.element)

    def lift(self, other: Vector | float) -> Vector:
        """Return a number as a constant vector of this type. A Vector is returned as it is."""
        if isinstance(other, Vector):
            return other
        return self.function.constant(other, self.element)

    def _binary(self, instruction: str, other: Vector | float) -> Vector:
        if self.element == REAL:
            instruction = f"f{instruction}"
            if self.function.fuse:
                instruction += " contract"
        return self.like(f"{instruction} {self}, {self.lift(other).name}")

    def compare(self, predicate: str, other: Vector | float) -> Vector:
        """Return the mask of a comparison by an LLVM predicate, such as `oeq`."""
        instruction = "fcmp" if self.element == REAL else "icmp"
        return self.like(f"{instruction} {predicate} {self}, {self.lift(other).name}", MASK)

    def intrinsic(self, name: str, *others: Vector | float) -> Vector:
        """Return the LLVM intrinsic of this name, applied to this vector and the others."""
        args = [(self.type, self.lift(arg).name) for arg in (self, *others)]
        suffix = f"v{self.width}{'f64' if self.element == REAL else 'i64'}"
        result = self.function.call(f"llvm.{name}.{suffix}", self.type, *args)
        return Vector(self.function, result, self.element)

    def fma(self, factor: Vector | float, term: Vector | float) -> Vector:
        """Return self × factor + term, as a fused multiply-add where the processor has one."""
        return self.intrinsic("fmuladd", factor, term)

    def cast(self, element: str) -> Vector:
        """Return the same bits as a vector of another type."""
        return self.like(f"bitcast {self} to <{self.width} x {element}>", element)

    def store(self, address: str) -> None:
        """Store the vector at an address, which need not be aligned."""
        self.function.body.append(f"store {self}, ptr {address}, align 1")

    def gather(self, base: str) -> Vector:
        """Return `base[i]` from an array of doubles, for the index i in each lane of this
        vector."""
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
        """Return `then` in the lanes where this mask is set, and `otherwise` in the rest."""
        prototype = then if isinstance(then, Vector) else self.function.constant(0)
        return prototype.like(f"select {self}, {prototype.lift(then)}, {prototype.lift(otherwise)}")

    def at_least(self, floor: Vector | float) -> Vector:
        """Return the greater of this vector and `floor` in each lane. A NaN in this vector
        stays."""
        return (self < floor).choose(self.lift(floor), self)

    def at_most(self, ceiling: Vector | float) -> Vector:
        """Return the lesser of this vector and `ceiling` in each lane. A NaN in this vector
        stays."""
        return (self > ceiling).choose(self.lift(ceiling), self)

    def count(self) -> str:
        """Return the number of lanes in which this mask is set, as a scalar."""
        packed = self.function.scalar(f"bitcast {self} to i{self.width}")
        wide = self.function.scalar(f"zext i{self.width} {packed} to i64")
        return self.function.call("llvm.ctpop.i64", "i64", ("i64", wide))

    def any(self) -> str:
        """Return whether this mask is set in any lane, as a scalar."""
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
