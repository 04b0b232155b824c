"""Write the batches of a large stage as loops over tables, and the operations of `choice.py`."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import accumulate

from rarecli.compiler.choice import Change
from rarecli.compiler.llvm import machine
from rarecli.compiler.llvm.operations import Operations, mask, real
from rarecli.compiler.llvm.rerolling import Forest, Place, Tree, by_shape
from rarecli.compiler.llvm.vectors import BITS, MASK, Variable, Vector
from rarecli.compiler.program import lane_row
from rarecli.expressions.tree import Key

_LOOPED = 4
"""Fewer trees of a shape are written out one by one."""
_SCANNED, _RUN = 64, 4
"""The most sums that a search scans, and the most changes that a jump makes without a test."""
_NEUTRAL = {"add": 0, "min": math.inf, "max": -math.inf, "and": 1, "or": 0}


class Loops:
    """The code of one stage, for the block of lanes at `first`."""

    def __init__(
        self, operations: Operations, first: str, active: Vector, read: Callable[[Key], Vector]
    ) -> None:
        self.f, self.operations = operations.f, operations
        self.first, self.active, self.read = first, active, read
        self.vector_bytes = 8 * self.f.width
        # Eight lanes mean AVX-512, which has registers for masks. Others keep them as numbers.
        self.packed = machine.vector_width() == 8
        self.values: dict[Tree, Vector] = {}
        self.offsets: dict[Tree, int] = {}
        self.used = 0
        """Bytes of scratch memory."""
        self.sums: dict[Tree, tuple[str, list[int]]] = {}
        """The address of some edges' running sums, and the number of the last rate in each."""

    def results(self, forest: Forest) -> list[Vector]:
        for batch in forest.batches():
            tree = batch[0]
            if tree.node.op in ("edges", "search", "pick", "jump"):
                self.values[tree] = getattr(self, f"_{tree.node.op}")(tree)
            elif tree.folded:
                self.values[tree] = self._fold(tree)
            elif len(batch) >= _LOOPED:
                self._batch(batch)
            else:
                self.values |= {
                    tree: self._tree(tree, map(self._value, tree.leaves)) for tree in batch
                }
        return [self._value(root) for root in forest.roots]

    def _batch(self, batch: list[Tree]) -> None:
        size = self._size(batch[0].place)
        start = self._reserve(len(batch) * size)

        def keep(value: Vector, turn: str) -> None:
            self._store(value, self._in_scratch(start, turn, size))

        self._loop(batch, True, keep)
        self.offsets |= {tree: start + size * index for index, tree in enumerate(batch)}

    def _fold(self, tree: Tree) -> Vector:
        neutral = self.f.constant(_NEUTRAL[tree.node.op])
        result = Variable(mask(neutral) if tree.node.boolean else neutral)
        self._loop(
            tree.args, False, lambda term, _: result.set(self._apply(tree, [result.get(), term]))
        )
        return result.get()

    def _edges(self, tree: Tree) -> Vector:
        total, least = Variable(self.f.constant(0)), Variable(self.f.constant(0))
        numbers: dict[Tree, list[int]] = {}
        for number, rate in enumerate(tree.args):
            numbers.setdefault(rate, []).append(number)
        start = self._reserve(len(tree.args) * self.vector_bytes)
        order: list[int] = []
        for group in by_shape(tree.args):

            def add(
                rate: Vector, turn: str, at: int = start + len(order) * self.vector_bytes
            ) -> None:
                least.set(least.get().at_most(rate := real(rate)))
                total.set(total.get() + rate)
                self._store(total.get(), self._in_scratch(at, turn, self.vector_bytes))

            self._loop(group, False, add)
            order += [numbers[rate].pop() for rate in group]
        self.sums[tree] = self._in_scratch(start), order
        return (least.get() < 0).choose(math.nan, total.get())

    def _search(self, tree: Tree) -> Vector:
        """How many running sums the point is not below. A step of bisection waits for a gather,
        so it comes only after a scan of some evenly spaced ones."""
        (sums, order), f = self.sums[tree.args[0]], self.f
        point = self._branch(tree.args[1], map(self._value, tree.args[1].as_branch[1]))
        halvings, passed = (len(order) // _SCANNED).bit_length(), Variable(f.constant(0))
        apart = 2**halvings
        with f.counting(len(order) // apart) as turn:
            run = f.address(f"[{apart * f.width} x double]", sums, turn)
            edge = f.load(f.address("double", run, (apart - 1) * f.width))
            passed.set(passed.get() + (point < edge).choose(0, apart))
        found, lanes = passed.get(), f.lane_numbers() - f.width
        for power in reversed(range(halvings)):
            tried = (found + 2**power).at_most(len(order))
            found = (point < tried.fma(f.width, lanes).gather(sums)).choose(found, tried)
        return found.gather(f.table("d", [*order, len(order)]))

    def _pick(self, tree: Tree) -> Vector:
        number, *values = tree.args
        places = self.f.table("d", [self._offset(value) // 8 for value in values])
        return (self._value(number).gather(places) + self.f.lane_numbers()).gather("%scratch")

    def _jump(self, tree: Tree) -> Vector:
        """A lane at a time, as each changes rows of its own. Where a loop ends is hard to predict,
        so the changes come in runs of one length, padded with some that change nothing."""
        f, (number, *sources) = self.f, tree.args
        table: list[Sequence[Change]] = [*tree.node.data, ()]
        length = max(min(max(map(len, table)), _RUN), 1)
        idle = Change(0, True, 0, -0.0)
        table = [[*each, *[idle] * (-len(each) % length if each else length)] for each in table]
        changes = [change for each in table for change in each]
        bounds = f.table("q", [0, *accumulate(map(len, table))])
        offsets = f.table("d", [change.offset for change in changes])
        rows = f.table("q", [_row(change.variable) for change in changes])
        places = [-1 if c.kept else self._offset(sources[c.source]) // 8 for c in changes]
        sourced = f.table("q", places) if max(places) >= 0 else None
        numbers = self._in_scratch(self._reserve(self.vector_bytes))
        self._store(self.active.choose(self._value(number), len(table) - 1), numbers)

        def change(at: str, lane: str) -> None:
            base = target = f.address("double", self._in_lanes(f.item("i64", rows, at)), lane)
            if sourced:
                place = f.item("i64", sourced, at)
                source = f.address("double", f.address("double", "%scratch", place), lane)
                kept = f.scalar(f"icmp slt i64 {place}, 0")
                base = f.scalar(f"select i1 {kept}, ptr {target}, ptr {source}")
            old, offset = f.item("double", base, 0), f.item("double", offsets, at)
            f.body.append(f"store double {f.scalar(f'fadd double {old}, {offset}')}, ptr {target}")

        with f.counting(f.width) as lane:
            taken = f.scalar(f"fptosi double {f.item('double', numbers, lane)} to i64")
            end = f.item("i64", bounds, f.scalar(f"add i64 {taken}, 1"))
            following = f.slot("i64", f.item("i64", bounds, taken))
            with f.loop() as loop:
                after = f.add_to(following, length)
                for back in range(length, 0, -1):
                    change(f.scalar(f"sub i64 {after}, {back}"), lane)
                loop.leave_unless(f.scalar(f"icmp slt i64 {after}, {end}"))
        return self._value(number)

    def _loop(self, trees: Sequence[Tree], whole: bool, use: Callable[[Vector, str], None]) -> None:
        """Hand `use` the value of each, with its turn. Unless `whole`, they may be mere leaves."""
        f, emit = self.f, self._tree if whole else self._branch
        rows = [tree.leaves if whole else tree.as_branch[1] for tree in trees]
        if len(trees) < _LOOPED:
            for number, (tree, row) in enumerate(zip(trees, rows, strict=True)):
                use(emit(tree, map(self._value, row)), str(number))
            return
        shapes = {tree.shape if whole else tree.as_branch[0] for tree in trees}
        assert len(shapes) == 1, "the code of the first tree is run for all of them"
        columns = list(zip(*rows, strict=True))
        distinct = dict.fromkeys(columns)
        varying = [column for column in distinct if column.count(column[0]) < len(column)]
        leaves = {column: self._value(column[0]) for column in distinct if column not in varying}
        indices = [[*map(self._index, column)] for column in varying]
        table = f.table("I", [index for row in zip(*indices, strict=True) for index in row])
        with f.counting(len(trees)) as turn:
            entry = f.address(f"[{len(varying)} x i32]", table, turn)
            for position, column in enumerate(varying):
                index = f.scalar(f"zext i32 {f.item('i32', entry, position)} to i64")
                leaves[column] = self._load(column[0].place, index)
            use(emit(trees[0], (leaves[column] for column in columns)), turn)

    def _tree(self, tree: Tree, leaves: Iterator[Vector]) -> Vector:
        return self._apply(tree, [self._branch(arg, leaves) for arg in tree.args])

    def _branch(self, tree: Tree, leaves: Iterator[Vector]) -> Vector:
        return next(leaves) if tree.place else self._tree(tree, leaves)

    def _apply(self, tree: Tree, args: list[Vector]) -> Vector:
        if not tree.fused:
            return self.operations.emit(tree.node, args)
        self.f.fuse = True
        result = reduce(lambda *pair: self.operations.emit(tree.node, pair), args)
        self.f.fuse = False
        return result

    def _value(self, leaf: Tree) -> Vector:
        if leaf in self.values:
            return self.values[leaf]
        if leaf.place is Place.CONSTANTS:
            return self.operations.emit(leaf.node, ())
        if leaf.place is Place.REALS and leaf.node.op == "variable":
            return self.read(leaf.node.data)
        return self._load(leaf.place, self._index(leaf))

    def _index(self, leaf: Tree) -> int:
        if leaf.place is Place.CONSTANTS:
            return self.operations.slots[leaf.node]
        return _row(leaf.node.data) if leaf.place is Place.LANES else self._offset(leaf)

    def _offset(self, tree: Tree) -> int:
        """In scratch memory, where it is put now if it was written out by itself."""
        if tree not in self.offsets:
            value, offset = self._value(tree), self._reserve(self._size(tree.place))
            self._store(value, self._in_scratch(offset))
            self.offsets[tree] = offset
        return self.offsets[tree]

    def _load(self, place: Place | None, index: int | str) -> Vector:
        if place is Place.CONSTANTS:
            return self.operations.constant(index)
        if place is Place.LANES:
            return self.f.load(self._in_lanes(index))
        address = self._in_scratch(index)
        if place is Place.REALS:
            return self.f.load(address)
        if self.packed:
            return self.f.load(address, MASK)
        return self.f.load(address, BITS).compare("slt", 0)

    def _store(self, value: Vector, address: str) -> None:
        if value.element == MASK and not self.packed:
            value = value.like(f"sext {value} to <{value.width} x i64>", BITS)
        value.store(address)

    def _size(self, place: Place | None) -> int:
        return self.f.width // 8 if place is Place.MASKS and self.packed else self.vector_bytes

    def _reserve(self, size: int) -> int:
        start = self.used
        self.used += size + -size % self.vector_bytes
        return start

    def _in_scratch(self, offset: int | str, turn: str | None = None, size: int = 0) -> str:
        address = self.f.address("i8", "%scratch", offset)
        return address if turn is None else self.f.address(f"[{size} x i8]", address, turn)

    def _in_lanes(self, row: int | str) -> str:
        return self.f.address("double", self.first, self.f.scalar(f"mul i64 %stride, {row}"))


def _row(variable: int) -> int:
    row = lane_row(variable)
    assert row is not None
    return row
