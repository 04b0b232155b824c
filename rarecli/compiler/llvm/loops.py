"""Write the batches of a large stage as loops over tables, and the operations of `choice.py`."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import accumulate

from rarecli.compiler.choice import Change
from rarecli.compiler.llvm import machine
from rarecli.compiler.llvm.operations import Operations, as_mask, as_real
from rarecli.compiler.llvm.rerolling import Forest, Place, Tree, by_shape
from rarecli.compiler.llvm.vectors import BITS, MASK, Vector, VectorVariable
from rarecli.compiler.program import lane_row
from rarecli.expressions.tree import Key

_LEAST_LOOPED_TREES = 4
"""The number of trees of one shape from which they get a loop. Fewer are written one by one."""
_MOST_SCANNED = 64
"""The most cumulative rates that a search scans before it bisects."""
_LONGEST_RUN = 4
"""The most changes that a jump makes between two tests for the end of its loop."""
_NEUTRAL = {"add": 0, "min": math.inf, "max": -math.inf, "and": 1, "or": 0}
"""The identity element of each associative operation."""


class Loops:
    """The emitter of one stage as loops, for the block of lanes at the address `first`.

    `active` is the mask of the running lanes, and `read` returns the value of a named register.
    """

    def __init__(
        self, operations: Operations, first: str, active: Vector, read: Callable[[Key], Vector]
    ) -> None:
        self.f, self.operations = operations.f, operations
        self.first, self.active, self.read = first, active, read
        self.vector_bytes = 8 * self.f.width
        # Eight lanes mean AVX-512, which has registers for masks. Others keep them as numbers.
        self.packed_masks = machine.vector_width() == 8
        self.values: dict[Tree, Vector] = {}
        """The values of the trees that were written outside loops."""
        self.offsets: dict[Tree, int] = {}
        """The position in scratch memory of each tree that is stored there, in bytes."""
        self.used = 0
        """The bytes of scratch memory that have been reserved."""
        self.cumulative: dict[Tree, tuple[str, list[int]]] = {}
        """For each `edges` tree, the address of its cumulative rates, and the index of the rate
        that each of them adds."""

    def results(self, forest: Forest) -> list[Vector]:
        """Emit the code of all of a forest's trees, and return the values of its roots."""
        for batch in forest.batches():
            tree = batch[0]
            if tree.node.op in ("edges", "search", "pick", "jump"):
                self.values[tree] = getattr(self, f"_{tree.node.op}")(tree)
            elif tree.folded:
                self.values[tree] = self._fold(tree)
            elif len(batch) >= _LEAST_LOOPED_TREES:
                self._batch(batch)
            else:
                self.values |= {
                    tree: self._tree(tree, map(self._value, tree.leaves)) for tree in batch
                }
        return [self._value(root) for root in forest.roots]

    def _batch(self, batch: list[Tree]) -> None:
        """Emit a loop that computes trees of one shape, and stores them in scratch memory."""
        size = self._size(batch[0].place)
        start = self._reserve(len(batch) * size)

        def keep(value: Vector, iteration: str) -> None:
            self._store(value, self._in_scratch(start, iteration, size))

        self._loop(batch, True, keep)
        self.offsets |= {tree: start + size * index for index, tree in enumerate(batch)}

    def _fold(self, tree: Tree) -> Vector:
        """Return the reduction of a tree's arguments by its operation, computed in a loop."""
        neutral = self.f.constant(_NEUTRAL[tree.node.op])
        result = VectorVariable(as_mask(neutral) if tree.node.boolean else neutral)
        self._loop(
            tree.args, False, lambda term, _: result.set(self._apply(tree, [result.get(), term]))
        )
        return result.get()

    def _edges(self, tree: Tree) -> Vector:
        """Store the cumulative rates, and return the total, or NaN if a rate is negative."""
        total, least = VectorVariable(self.f.constant(0)), VectorVariable(self.f.constant(0))
        numbers: dict[Tree, list[int]] = {}
        for number, rate in enumerate(tree.args):
            numbers.setdefault(rate, []).append(number)
        start = self._reserve(len(tree.args) * self.vector_bytes)
        order: list[int] = []
        for group in by_shape(tree.args):

            def add(
                rate: Vector, iteration: str, at: int = start + len(order) * self.vector_bytes
            ) -> None:
                least_so_far = least.get()
                rate = as_real(rate)
                least.set(least_so_far.at_most(rate))
                total.set(total.get() + rate)
                self._store(total.get(), self._in_scratch(at, iteration, self.vector_bytes))

            self._loop(group, False, add)
            order += [numbers[rate].pop() for rate in group]
        self.cumulative[tree] = self._in_scratch(start), order
        return (least.get() < 0).choose(math.nan, total.get())

    def _search(self, tree: Tree) -> Vector:
        """Return the index of the rate that the point falls on, or else the number of rates.

        It counts the cumulative rates that the point is not below. A step of bisection waits for a
        gather, so bisection comes only after a scan of some evenly spaced ones.
        """
        f = self.f
        cumulative, order = self.cumulative[tree.args[0]]
        point = self._branch(tree.args[1], map(self._value, tree.args[1].as_branch.leaves))
        halvings = (len(order) // _MOST_SCANNED).bit_length()
        passed = VectorVariable(f.constant(0))
        spacing = 2**halvings
        with f.counted_loop(len(order) // spacing) as iteration:
            run = f.address(f"[{spacing * f.width} x double]", cumulative, iteration)
            edge = f.load(f.address("double", run, (spacing - 1) * f.width))
            passed.set(passed.get() + (point < edge).choose(0, spacing))
        found, lanes = passed.get(), f.lane_numbers() - f.width
        for power in reversed(range(halvings)):
            tried = (found + 2**power).at_most(len(order))
            found = (point < tried.fma(f.width, lanes).gather(cumulative)).choose(found, tried)
        return found.gather(f.table("d", [*order, len(order)]))

    def _pick(self, tree: Tree) -> Vector:
        """Return, in each lane, the value that the tree's first argument indexes."""
        number, *values = tree.args
        places = self.f.table("d", [self._offset(value) // 8 for value in values])
        return (self._value(number).gather(places) + self.f.lane_numbers()).gather("%scratch")

    def _jump(self, tree: Tree) -> Vector:
        """Apply the chosen transition's changes to each active lane, and return its index.

        The code takes a lane at a time, as each changes rows of its own. The end of a loop is hard
        to predict, so the changes come in runs of one length, padded with some that change nothing.
        """
        f = self.f
        number, *sources = tree.args
        table: list[Sequence[Change]] = [*tree.node.data, ()]
        length = max(min(max(map(len, table)), _LONGEST_RUN), 1)
        no_change = Change(0, True, 0, -0.0)
        table = [
            [*each, *[no_change] * (-len(each) % length if each else length)] for each in table
        ]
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

        with f.counted_loop(f.width) as lane:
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
        """Emit a loop over trees of one shape, calling `use` with the value and the iteration.

        If `whole`, each tree is computed. Otherwise it is an operand, which is loaded if it is
        stored.
        """
        f = self.f
        emit = self._tree if whole else self._branch
        rows = [tree.leaves if whole else tree.as_branch.leaves for tree in trees]
        if len(trees) < _LEAST_LOOPED_TREES:
            for number, (tree, row) in enumerate(zip(trees, rows, strict=True)):
                use(emit(tree, map(self._value, row)), str(number))
            return
        shapes = {tree.shape if whole else tree.as_branch.shape for tree in trees}
        assert len(shapes) == 1, "the code of the first tree is run for all of them"
        columns = list(zip(*rows, strict=True))
        distinct = dict.fromkeys(columns)
        varying = [column for column in distinct if column.count(column[0]) < len(column)]
        leaves = {column: self._value(column[0]) for column in distinct if column not in varying}
        indices = [[*map(self._index, column)] for column in varying]
        table = f.table("I", [index for row in zip(*indices, strict=True) for index in row])
        with f.counted_loop(len(trees)) as iteration:
            entry = f.address(f"[{len(varying)} x i32]", table, iteration)
            for position, column in enumerate(varying):
                index = f.scalar(f"zext i32 {f.item('i32', entry, position)} to i64")
                leaves[column] = self._load(column[0].place, index)
            use(emit(trees[0], (leaves[column] for column in columns)), iteration)

    def _tree(self, tree: Tree, leaves: Iterator[Vector]) -> Vector:
        """Return a tree's value, computed from the values of its leaves."""
        return self._apply(tree, [self._branch(arg, leaves) for arg in tree.args])

    def _branch(self, tree: Tree, leaves: Iterator[Vector]) -> Vector:
        """Return an operand's value: the next leaf if it is stored, and otherwise computed."""
        return next(leaves) if tree.place else self._tree(tree, leaves)

    def _apply(self, tree: Tree, args: list[Vector]) -> Vector:
        if not tree.fused:
            return self.operations.emit(tree.node, args)
        self.f.fuse = True
        result = reduce(lambda *pair: self.operations.emit(tree.node, pair), args)
        self.f.fuse = False
        return result

    def _value(self, leaf: Tree) -> Vector:
        """Return the value of a stored tree, from wherever it is kept."""
        if leaf in self.values:
            return self.values[leaf]
        if leaf.place is Place.CONSTANTS:
            return self.operations.emit(leaf.node, ())
        if leaf.place is Place.REALS and leaf.node.op == "variable":
            return self.read(leaf.node.data)
        return self._load(leaf.place, self._index(leaf))

    def _index(self, leaf: Tree) -> int:
        """Return a leaf's position in its Place: a slot, a row of the lanes, or a byte offset."""
        if leaf.place is Place.CONSTANTS:
            return self.operations.slots[leaf.node]
        return _row(leaf.node.data) if leaf.place is Place.LANES else self._offset(leaf)

    def _offset(self, tree: Tree) -> int:
        """Return a tree's byte offset in scratch memory, storing it now if it is not yet there."""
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
        if self.packed_masks:
            return self.f.load(address, MASK)
        return self.f.load(address, BITS).compare("slt", 0)

    def _store(self, value: Vector, address: str) -> None:
        if value.element == MASK and not self.packed_masks:
            value = value.like(f"sext {value} to <{value.width} x i64>", BITS)
        value.store(address)

    def _size(self, place: Place | None) -> int:
        """Return the bytes that one vector takes in scratch memory."""
        return (
            self.f.width // 8 if place is Place.MASKS and self.packed_masks else self.vector_bytes
        )

    def _reserve(self, size: int) -> int:
        """Reserve so many bytes of scratch memory, rounded up to vectors, and return their
        offset."""
        start = self.used
        self.used += size + -size % self.vector_bytes
        return start

    def _in_scratch(self, offset: int | str, iteration: str | None = None, size: int = 0) -> str:
        address = self.f.address("i8", "%scratch", offset)
        return (
            address if iteration is None else self.f.address(f"[{size} x i8]", address, iteration)
        )

    def _in_lanes(self, row: int | str) -> str:
        return self.f.address("double", self.first, self.f.scalar(f"mul i64 %stride, {row}"))


def _row(variable: int) -> int:
    row = lane_row(variable)
    assert row is not None
    return row
