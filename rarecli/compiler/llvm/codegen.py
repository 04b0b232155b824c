"""Turn a Program into the LLVM text of its kernel, a function that is called `sweep`.

    steps = sweep(lanes, streams, constants, scratch, stride, count, patience, rounds)

Each round steps every running lane among the first `count` once, a block at a time, under a mask.
`stride` is the length of a row of the lanes. The function returns when no lane is running, before
the paused lanes have together missed more than `patience` steps, or after `rounds` rounds. Only
numbers and the names of operations reach this text: nothing that a user wrote does.
"""

from rarecli.compiler import layout
from rarecli.compiler.llvm import machine
from rarecli.compiler.llvm.draws import Draws
from rarecli.compiler.llvm.loops import Loops
from rarecli.compiler.llvm.operations import Operations, as_real
from rarecli.compiler.llvm.rerolling import Forest
from rarecli.compiler.llvm.vectors import LlvmFunction, Vector, VectorVariable
from rarecli.compiler.program import Program, Stage, lane_row
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr, Key


def generate(program: Program) -> str:
    """Return the LLVM text of the function `sweep` that runs a program."""
    # A loop over a table has registers to spare, and reads it once for two vectors.
    f = LlvmFunction(machine.vector_width() * (2 if program.rolled else 1))
    draws = Draws(f, "%streams", _distributions(program.nodes))
    steps, rounds, idle = f.slot("i64", "%count"), f.slot("i64", "0"), f.slot("i64", "0")
    with f.loop() as each_round:
        offset, running = f.slot("i64", "0"), f.slot("i64", "0")
        with f.loop() as each_block:
            block = _Block(f, program, draws, f.scalar(f"load i64, ptr {offset}"))
            f.add_to(running, block.step().count())
            following = f.add_to(offset, f.width)
            each_block.leave_unless(f.scalar(f"icmp slt i64 {following}, %count"))
        left = f.scalar(f"load i64, ptr {running}")
        idled = f.add_to(idle, f.scalar(f"sub i64 %count, {left}"))
        each_round.leave_unless(f.scalar(f"icmp sgt i64 {left}, 0"))
        each_round.leave_unless(f.scalar(f"icmp sle i64 {idled}, %patience"))
        each_round.leave_unless(f.scalar(f"icmp slt i64 {f.add_to(rounds, 1)}, %rounds"))
        f.add_to(steps, left)
    draws.save()
    f.body.append(f"ret i64 {f.scalar(f'load i64, ptr {steps}')}")
    return f.text(
        "i64 @sweep(ptr %lanes, ptr %streams, ptr %constants, ptr %scratch, "
        "i64 %stride, i64 %count, i64 %patience, i64 %rounds)"
    )


def _distributions(nodes: list[Expr]) -> list[str]:
    return [node.data[0] for node in nodes if node.op == "draw"]


class _Block:
    """The emitter of the code that steps one block of lanes."""

    def __init__(self, function: LlvmFunction, program: Program, draws: Draws, offset: str) -> None:
        self.f, self.program, self.draws = function, program, draws
        self.operations = Operations(function, program, draws)
        self.first = function.address("double", "%lanes", offset)
        self.registers: dict[Key, VectorVariable] = {}

    def address(self, row: int) -> str:
        """Return the address of this block's part of a row of the lanes."""
        return self.f.address("double", self.first, self.f.scalar(f"mul i64 %stride, {row}"))

    def step(self) -> Vector:
        """Emit the stages and store what they assign. Return the mask of the lanes still
        running."""
        program = self.program
        active = self.f.load(self.address(layout.STATUS)).compare("oeq", layout.RUNNING)
        assigned = {
            name.data
            for stage in program.stages
            for name, value in stage.assignments.items()
            if (value.op, value.data) != ("after", name.data)  # The jump has stored that.
        }
        read = {node.data for node in program.nodes if node.op == "variable"}
        if program.rolled:  # Loops read the state where it is.
            read = {key for key in read if isinstance(key, str)}
        for key in sorted(read | assigned | {"status"}, key=str):
            row = lane_row(key)
            value = self.f.constant(0) if row is None else self.f.load(self.address(row))
            self.registers[key] = VectorVariable(value)
        before = {key: register.get() for key, register in self.registers.items()}
        for stage in program.stages:
            with self.f.counted_loop(stage.repeats):
                self.draws.prepare_buffers(_distributions(stage.nodes), stage.repeats > 1)
                keys = [name.data for name in stage.assignments if name.data in assigned]
                roots = [stage.assignments[ex.variable(key)] for key in keys]
                if program.rolled:
                    values = self.in_loops(stage, roots, active)
                else:
                    values = self.in_line(stage, roots)
                for key, value in zip(keys, values, strict=True):
                    self.registers[key].set(as_real(value))
        for key, register in self.registers.items():
            if key in assigned and (row := lane_row(key)) is not None:
                active.choose(register.get(), before[key]).store(self.address(row))
        return active & self.registers["status"].get().compare("oeq", layout.RUNNING)

    def in_loops(self, stage: Stage, roots: list[Expr], active: Vector) -> list[Vector]:
        """Return the values of a stage's roots, computed by loops over tables."""
        loops = Loops(self.operations, self.first, active, lambda key: self.registers[key].get())
        values = loops.results(Forest(stage.nodes, roots))
        assert loops.used <= 8 * self.program.scratch_size
        return values

    def in_line(self, stage: Stage, roots: list[Expr]) -> list[Vector]:
        """Return the values of a stage's roots, computed by straight-line code."""
        values: dict[Expr, Vector] = {}
        for node in stage.nodes:
            if node.op == "variable":
                values[node] = self.registers[node.data].get()
            else:
                self.f.fuse = stage.fuse and node.op in ("add", "sub", "mul")
                values[node] = self.operations.emit(node, [values[arg] for arg in node.args])
                self.f.fuse = False
        return [values[node] for node in roots]
