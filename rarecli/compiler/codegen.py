"""Turn a Program into the LLVM text of its `sweep`.

    steps = sweep(lanes, streams, constants, stride, count, keep, rounds)

Each round steps every running lane among the first `count` once, a block at a time, under a mask.
The sweep ends when no more than `keep` lanes are still running, or after `rounds` rounds.
Only numbers and the names of operations reach this text: nothing that a user wrote does.
"""

import math
import operator
from collections.abc import Callable

from rarecli.compiler import elementary, layout, machine
from rarecli.compiler.draws import Draws
from rarecli.compiler.program import Program, Stage, lane_row, small_power
from rarecli.compiler.vectors import MASK, REAL, Function, Variable, Vector
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr, Key

_INTRINSICS = ("sqrt", "floor", "ceil", "sin", "cos", "pow")
_ON_REALS: dict[str, Callable[..., Vector]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs", "lt", "le")},
    **{name: getattr(elementary, name) for name in ("exp", "log", "tanh", "erf", "normal_cdf")},
    "outside": lambda index: index.lift(math.nan),
    "div": operator.truediv,
    "min": Vector.at_most,
    "max": Vector.at_least,
    "fma": Vector.fma,
    "eq": lambda a, b: a.compare("oeq", b),
    "ne": lambda a, b: a.compare("une", b),
    "isnan": lambda a: a.compare("uno", a),
}


def generate(program: Program) -> str:
    f = Function(machine.vector_width())
    draws = Draws(f, "%streams")
    steps, rounds = f.slot("i64", "%count"), f.slot("i64", "0")
    with f.loop() as each_round:
        offset, running = f.slot("i64", "0"), f.slot("i64", "0")
        with f.loop() as each_block:
            block = _Block(f, program, draws, f.scalar(f"load i64, ptr {offset}"))
            f.add_to(running, block.step().count())
            following = f.add_to(offset, f.width)
            each_block.leave_unless(f.scalar(f"icmp slt i64 {following}, %count"))
        left = f.scalar(f"load i64, ptr {running}")
        each_round.leave_unless(f.scalar(f"icmp sgt i64 {left}, %keep"))
        each_round.leave_unless(f.scalar(f"icmp slt i64 {f.add_to(rounds, 1)}, %rounds"))
        f.add_to(steps, left)
    draws.save()
    f.body.append(f"ret i64 {f.scalar(f'load i64, ptr {steps}')}")
    header = (
        "define i64 @sweep(ptr %lanes, ptr %streams, ptr %constants, "
        "i64 %stride, i64 %count, i64 %keep, i64 %rounds) nounwind {"
    )
    return "\n".join([*sorted(f.declarations), header, *f.entry, *f.body, "}"])


class _Block:
    """The code that steps one block of lanes."""

    def __init__(self, function: Function, program: Program, draws: Draws, offset: str) -> None:
        self.f, self.program, self.draws = function, program, draws
        self.first = function.scalar(f"getelementptr double, ptr %lanes, i64 {offset}")
        self.registers: dict[Key, Variable] = {}

    def address(self, row: int) -> str:
        index = self.f.scalar(f"mul i64 %stride, {row}")
        return self.f.scalar(f"getelementptr double, ptr {self.first}, i64 {index}")

    def load(self, row: int) -> Vector:
        return self.f.vector(f"load <{self.f.width} x double>, ptr {self.address(row)}, align 8")

    def step(self) -> Vector:
        """Run the stages and store what they assign. Returns the lanes that are still running."""
        active = self.load(layout.STATUS).compare("oeq", layout.RUNNING)
        for key in sorted(ex.keys(*self.program.roots) | {"status"}, key=str):
            row = lane_row(key)
            self.registers[key] = Variable(self.f.constant(0) if row is None else self.load(row))
        before = {key: register.get() for key, register in self.registers.items()}
        for stage in self.program.stages:
            done = self.f.slot("i64", "0")
            with self.f.loop() as loop:
                self.assign(stage)
                more = self.f.scalar(f"icmp slt i64 {self.f.add_to(done, 1)}, {stage.repeats}")
                loop.leave_unless(more if stage.repeats > 1 else "false")
        assigned = {node.data for stage in self.program.stages for node in stage.assignments}
        for key, register in self.registers.items():
            if key in assigned and (row := lane_row(key)) is not None:
                value = active.choose(register.get(), before[key])
                self.f.body.append(f"store {value}, ptr {self.address(row)}, align 8")
        return active & self.registers["status"].get().compare("oeq", layout.RUNNING)

    def assign(self, stage: Stage) -> None:
        values: dict[Expr, Vector] = {}
        nodes = ex.walk(stage.assignments.values())
        normals = [node for node in nodes if node.op == "draw" and node.data[0] == "normal"]
        partners = dict(zip(normals[::2], normals[1::2], strict=False))
        for node in nodes:
            self.f.fuse = False
            if node in partners:
                values[node], values[partners[node]] = self.draws.normal_pair()
            if node in values:
                continue
            self.f.fuse = stage.fuse and node.op in ("add", "sub", "mul")
            values[node] = self.emit(node, [values[arg] for arg in node.args])
        self.f.fuse = False
        for register, node in stage.assignments.items():
            self.registers[register.data].set(_real(values[node]))

    def emit(self, node: Expr, args: list[Vector]) -> Vector:
        if node.op == "variable":
            return self.registers[node.data].get()
        if node.op == "number":
            slot = self.program.slots.get(node)
            return self.f.constant(node.data[0]) if slot is None else self.constant(slot)
        if node.op in ("and", "or", "not", "where"):
            return _logic(node, args)
        reals = [_real(arg) for arg in args]
        if node.op == "draw":
            drawn: Vector = getattr(self.draws, node.data[0])(*reals)
            return drawn
        if node.op == "lookup":
            return self.lookup(self.program.slots[node], reals[0])
        if (exponent := small_power(node)) is not None:
            return _power(reals[0], exponent)
        if node.op in _INTRINSICS:
            return reals[0].intrinsic(node.op, *reals[1:])
        return _ON_REALS[node.op](*reals)

    def constant(self, slot: int) -> Vector:
        address = self.f.scalar(f"getelementptr double, ptr %constants, i64 {slot}")
        return self.f.broadcast(self.f.scalar(f"load double, ptr {address}"))

    def lookup(self, slot: int, index: Vector) -> Vector:
        index = ((index > 0).choose(index, 0) + self.constant(slot)).at_most(
            self.constant(slot + 1)
        )
        whole = index.like(f"fptosi {index} to <{index.width} x i32>", "i32")
        addresses = whole.like(f"getelementptr double, ptr %constants, {whole}", "ptr")
        everywhere = self.f.constant(1, MASK)
        gathered = self.f.call(
            f"llvm.masked.gather.v{index.width}f64.v{index.width}p0",
            index.type,
            (addresses.type, addresses.name),
            ("i32", "8"),
            (everywhere.type, everywhere.name),
            (index.type, "poison"),
        )
        return Vector(self.f, gathered, REAL)


def _real(value: Vector) -> Vector:
    return value.choose(1, 0) if value.element == MASK else value


def _mask(value: Vector) -> Vector:
    return value if value.element == MASK else value.compare("une", 0)


def _logic(node: Expr, args: list[Vector]) -> Vector:
    condition = _mask(args[0])
    if node.op == "not":
        return ~condition
    a, b = map(_mask if node.boolean else _real, args[-2:])
    if node.op == "where":
        return condition.choose(a, b)
    if node.boolean:
        return a & b if node.op == "and" else a | b
    return condition.choose(b, a) if node.op == "and" else condition.choose(a, b)


def _power(base: Vector, exponent: int) -> Vector:
    if exponent < 0:
        return 1 / _power(base, -exponent)
    if exponent < 2:
        return base if exponent else base.lift(1)
    half = _power(base * base, exponent // 2)
    return half * base if exponent % 2 else half
