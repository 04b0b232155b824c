"""A Program: one step of a lane, as stages of simultaneous assignments to registers."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler import layout
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr, Key
from rarecli.models.families import Check

STATUS, LOW, HIGH, FUEL = map(ex.variable, ("status", "low", "high", "fuel"))
LOG_WEIGHT, VALUE, INSIDE, DWELT = map(ex.variable, ("log_weight", "value", "inside", "dwelt"))

_ROWS = {
    "status": layout.STATUS,
    "low": layout.LOW,
    "high": layout.HIGH,
    "fuel": layout.FUEL,
    "log_weight": layout.RECORD + layout.LOG_WEIGHT,
    "dwelt": layout.RECORD + layout.DWELT,
    "value": layout.RECORD + layout.VALUE,
    "inside": layout.RECORD + layout.INSIDE,
    "t": layout.RECORD + layout.TIME,
}
# The work of an operation, in additions. The pilot sizes its trials by these, not by the clock.
_WORK = {
    **{"number": 0, "variable": 1, "div": 8, "sqrt": 12, "lookup": 30, "exp": 30, "log": 40},
    **{"tanh": 60, "pow": 1000, "sin": 1000, "cos": 1000, "erf": 100, "normal_cdf": 80},
    "binomial": 700,
    **{"uniform": 12, "exponential": 45, "normal": 55, "gamma": 450, "poisson": 500},
}
_NANOSECONDS_PER_ADDITION = 0.02


@dataclass(frozen=True)
class Stage:
    assignments: Mapping[Expr, Expr]
    """Each register, as a variable, with its new value."""
    repeats: int = 1
    fuse: bool = False
    """Allow fused multiply-adds. Conditions do without, so that they round as NumPy's do."""


@dataclass(frozen=True)
class Program:
    stages: Sequence[Stage]
    checks: Sequence[Sequence[Check]] = ()
    """For each negative status, the faults of which it means one."""

    @cached_property
    def roots(self) -> list[Expr]:
        return [
            node for stage in self.stages for pair in stage.assignments.items() for node in pair
        ]

    @cached_property
    def slots(self) -> dict[Expr, int]:
        """The place of each labelled number in the constants. A table takes two: start and end."""
        slots: dict[Expr, int] = {}
        size = 0
        for node in ex.walk(self.roots):
            if node.op == "lookup" or (node.op == "number" and node.data[1] is not None):
                slots[node] = size
                size += 1 + (node.op == "lookup")
        return slots

    def constants(self) -> Floats:
        head: list[float] = []
        tables: dict[ex.Table, int] = {}
        end = sum(1 + (node.op == "lookup") for node in self.slots)
        for node in self.slots:
            if node.op == "number":
                head.append(node.data[0])
                continue
            if node.data not in tables:
                tables[node.data], end = end, end + len(node.data.values)
            head += [tables[node.data], tables[node.data] + len(node.data.values) - 1]
        return np.concatenate([np.array(head, dtype=float), *(table.values for table in tables)])

    def digest(self) -> str:
        """Equal for programs that differ in their constants only, so that they share their code."""
        position = {node: index for index, node in enumerate(ex.walk(self.roots))}
        nodes = [
            (node.op, [position[arg] for arg in node.args], self.slots.get(node, node.data))
            for node in position
        ]
        stages = [
            ([(position[a], position[b]) for a, b in s.assignments.items()], s.repeats, s.fuse)
            for s in self.stages
        ]
        return hashlib.sha256(repr((nodes, stages)).encode()).hexdigest()

    def cost(self) -> float:
        """The nominal nanoseconds of one step."""
        work = sum(
            stage.repeats * _work(node)
            for stage in self.stages
            for node in ex.walk(stage.assignments.values())
        )
        return work * _NANOSECONDS_PER_ADDITION


def lane_row(key: Key) -> int | None:
    """Where a register is kept between steps. None for one that a step uses as scratch."""
    return layout.RECORD + layout.STATE + key if isinstance(key, int) else _ROWS.get(key)


def small_power(node: Expr) -> int | None:
    """The exponent of a power that is done by multiplying."""
    if node.op == "pow" and node.args[1].op == "number":
        value, label = node.args[1].data
        if label is None and value.is_integer() and abs(value) <= 64:
            return int(value)
    return None


def _work(node: Expr) -> float:
    if small_power(node) is not None:
        return 2
    return _WORK.get(node.data[0] if node.op == "draw" else node.op, 1)
