"""The compiler's intermediate form: one step of a lane, as stages of assignments to registers."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler import layout
from rarecli.expressions import tree as ex
from rarecli.expressions.operators import OPERATORS
from rarecli.expressions.probability.primitives import primitive_of
from rarecli.expressions.tree import Expr, Key
from rarecli.models.families import RuntimeCheck

STATUS, LOW, HIGH, STEPS_LEFT = map(ex.variable, ("status", "low", "high", "fuel"))
LOG_WEIGHT, VALUE, INSIDE, TIME_IN_TARGET = map(
    ex.variable, ("log_weight", "value", "inside", "dwelt")
)

_ROWS = {
    "status": layout.STATUS,
    "low": layout.LOW,
    "high": layout.HIGH,
    "fuel": layout.STEPS_LEFT,
    "log_weight": layout.RECORD + layout.LOG_WEIGHT,
    "dwelt": layout.RECORD + layout.TIME_IN_TARGET,
    "value": layout.RECORD + layout.VALUE,
    "inside": layout.RECORD + layout.INSIDE,
    "t": layout.RECORD + layout.TIME,
}
"""The row of the lanes that holds each named register between steps."""
_WORK = {
    **{name: entry.cost for name, entry in OPERATORS.items()},
    **{"number": 0, "variable": 1, "lookup": 30},
    **{"search": 100, "pick": 30, "jump": 100, "after": 0},
}
"""The cost of each operation, in additions. The pilot sizes its trials by these, not by the
clock."""
_NANOSECONDS_PER_ADDITION = 0.02
"""The nominal time of one addition in one lane."""
_CACHED_NODES = 1000
"""The number of nodes beyond which straight-line code begins to outgrow the processor's caches."""
_UNCACHED_NODES = 10_000
"""The number of nodes at which it has outgrown them, and slows down no further."""
_ROLLED_SLOWNESS = 1.6
"""The factor by which code in loops is slower, since it reads each operand through a table."""


@dataclass(frozen=True)
class Stage:
    """A set of simultaneous assignments to registers, which is made `repeats` times in a row."""

    assignments: Mapping[Expr, Expr]
    """Each register, as a variable, with its new value."""
    repeats: int = 1
    fuse: bool = False
    """Whether multiply-adds may be fused. Conditions do without, to round as NumPy's do."""

    @cached_property
    def nodes(self) -> list[Expr]:
        """The nodes of the assigned expressions, each after its arguments."""
        return ex.walk(self.assignments.values())


@dataclass(frozen=True)
class Program:
    """One step of one lane: the stages that are run in order, and the faults that they report."""

    stages: Sequence[Stage]
    checks: Sequence[Sequence[RuntimeCheck]] = ()
    """For each of the statuses -1, -2, …, the checks of which one has then failed."""
    large: bool = False
    """Whether the model has so many transitions that `choice.py` uses tables."""

    @cached_property
    def nodes(self) -> list[Expr]:
        """The distinct nodes of all stages, including the registers that they assign."""
        return [
            *dict.fromkeys(n for stage in self.stages for n in (*stage.nodes, *stage.assignments))
        ]

    @cached_property
    def rolled(self) -> bool:
        """Whether the program is written as loops over tables, rather than as straight-line
        code."""
        return self.large or (len(self.stages) == 1 and len(self.nodes) >= _UNCACHED_NODES)

    @cached_property
    def scratch_size(self) -> int:
        """An upper bound on the doubles of scratch memory that the program's loops need."""
        if not self.rolled:
            return 0
        return layout.BLOCK * sum(2 + 2 * len(node.args) for node in self.nodes)

    @cached_property
    def slots(self) -> dict[Expr | ex.Table, int]:
        """The position of each number and each table in the array of constants.

        A table takes two, which hold the positions of its first and last entries.
        """
        slots: dict[Expr | ex.Table, int] = {}
        size = 0
        for node in self.nodes:
            if node.op == "number":
                slots[node] = size
                size += 1
            elif node.op == "lookup" and node.data not in slots:
                slots[node.data] = size
                size += 2
        return slots

    def constants(self) -> Floats:
        """Return the array of constants that the kernel reads: the slots, and then the tables."""
        tables = [key.values for key in self.slots if isinstance(key, ex.Table)]
        head: list[float] = []
        end = len(self.slots) + len(tables)
        for key in self.slots:
            if isinstance(key, Expr):
                head.append(key.data[0])
            else:
                head += [end, end + len(key.values) - 1]
                end += len(key.values)
        return np.concatenate([np.array(head, dtype=float), *tables])

    def digest(self) -> str:
        """Return a hash that identifies the program's machine code.

        It is equal for programs that differ only in their labelled numbers and their tables'
        entries, so that they share their code.
        """
        position = {node: index for index, node in enumerate(self.nodes)}

        def compiled_in(node: Expr) -> object:
            if node.op == "lookup":
                return self.slots[node.data]
            return None if node.op == "number" and node.data[1] is not None else node.data

        nodes = [(n.op, [position[arg] for arg in n.args], compiled_in(n)) for n in self.nodes]
        stages = [
            ([(position[a], position[b]) for a, b in s.assignments.items()], s.repeats, s.fuse)
            for s in self.stages
        ]
        return hashlib.sha256(repr((nodes, stages, self.rolled)).encode()).hexdigest()

    def cost(self) -> float:
        """Return the nominal time of one step of one lane, in nanoseconds."""
        work = sum(stage.repeats * _work(node) for stage in self.stages for node in stage.nodes)
        size = min(max(len(self.nodes), _CACHED_NODES), _UNCACHED_NODES)
        slowness = _ROLLED_SLOWNESS if self.rolled else math.sqrt(size / _CACHED_NODES)
        return slowness * work * _NANOSECONDS_PER_ADDITION


def lane_row(key: Key) -> int | None:
    """Return the row of the lanes that holds a register between steps, or None for a temporary."""
    return layout.RECORD + layout.STATE + key if isinstance(key, int) else _ROWS.get(key)


def small_power(node: Expr) -> int | None:
    """Return the exponent if the node is a power that is done by multiplying, or else None."""
    if node.op == "pow" and node.args[1].op == "number":
        value, label = node.args[1].data
        if label is None and value.is_integer() and abs(value) <= 64:
            return int(value)
    return None


def _work(node: Expr) -> float:
    """Return the cost of one node, in additions."""
    if small_power(node) is not None:
        return 2
    if node.op == "edges":
        return len(node.args)
    return primitive_of(node).cost if node.op == "draw" else _WORK[node.op]
