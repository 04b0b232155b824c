"""Compile the Programs of a problem to kernels, and remember the compiled code."""

import ctypes
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler import layout
from rarecli.compiler.llvm import machine
from rarecli.compiler.llvm.codegen import generate
from rarecli.compiler.program import Program
from rarecli.compiler.step import programs
from rarecli.compiler.step.programs import KernelOptions
from rarecli.errors import RunError
from rarecli.expressions.interpreter import evaluate_with
from rarecli.expressions.tree import Expr, Key, walk
from rarecli.models.faults import fault_error
from rarecli.models.problem import Problem

_SWEEP = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 8)
"""The C signature of a kernel's function, which `llvm/codegen.py` describes."""
_CODE: dict[str, machine.LoadedFunction] = {}
"""The machine code that this process has loaded, by the digest of its Program."""


@dataclass(frozen=True)
class Kernel:
    """A Program that is compiled and bound to its constants."""

    problem: Problem
    program: Program
    address: int
    """The address of the compiled `sweep` function."""
    constants: Floats
    cost: float
    """The nominal time of one step of one lane, in nanoseconds."""

    def step_once(self, lanes: Floats, streams: Any, count: int) -> None:
        """Run the program once, in place, on the running lanes among the first `count`."""
        scratch = np.empty(self.program.scratch_size)
        arrays = (each.ctypes.data for each in (lanes, streams, self.constants, scratch))
        _SWEEP(self.address)(*arrays, lanes.shape[1], count, 0, 1)

    def fault(self, lane: Floats) -> RunError:
        """Return the error that a lane's negative status stands for, worded with the lane's
        state."""
        *others, check = self.program.checks[-1 - int(lane[layout.STATUS])]
        record = lane[layout.RECORD :]
        state = record[layout.STATE : layout.STATE + len(self.problem.variables)]
        known: dict[Key, float] = {**dict(enumerate(state)), "t": record[layout.TIME]}
        known["inside"] = record[layout.INSIDE]
        check = next((other for other in others if evaluate_with(other.failed, known)), check)
        if any(node.op == "draw" for node in walk([check.value])):
            return fault_error(self.problem, check, state, "drawn out of range")
        return fault_error(
            self.problem, check, state, f"{float(evaluate_with(check.value, known)):.12g}"
        )


def compile_program(problem: Problem, program: Program) -> Kernel:
    """Return the kernel of a program. Programs with the same digest share their machine code."""
    key = program.digest()
    if key not in _CODE:
        _CODE.setdefault(key, machine.load(key, "sweep", lambda: generate(program)))
    return Kernel(problem, program, _CODE[key].address, program.constants(), program.cost())


@lru_cache(maxsize=16)
def importance_kernel(problem: Problem, importance: Expr) -> Kernel:
    """Return the kernel that evaluates the importance and the stop set, and takes no step."""
    return compile_program(problem, programs.importance_program(problem, importance))


@lru_cache(maxsize=16)
def path_kernel(problem: Problem, options: KernelOptions) -> Kernel:
    """Return the kernel that takes one step of a path towards the target."""
    return compile_program(problem, programs.path_program(problem, options))


@lru_cache(maxsize=16)
def cycle_kernel(problem: Problem, importance: Expr | None) -> Kernel:
    """Return the kernel that takes one step of a steady-state cycle."""
    return compile_program(problem, programs.cycle_program(problem, importance))
