"""Find the repetition in a large stage, so that it can be written as a few loops.

LLVM takes about 0.1 ms for an instruction, and code that outgrows the processor's cache of
instructions runs several times slower. But a large model is a few formulas, many times over.

The graph is cut into trees, whose values are kept in scratch memory: at each node that is used
twice, and at each comparison. Trees that differ only in their leaves have one *shape*, and a
*batch* of them is one loop over a table of those leaves. Long sums and their like are regrouped
by shape, so they round differently than they are written.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from rarecli.compiler.program import small_power
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr

_MOST_TERMS = 4
"""The most terms of a sum, or of another associative operation, that one tree takes."""
_LEAST_FOLDED_TERMS = 16
"""The number of terms of one shape from which they get a loop of their own, in which the sum stays
in a register."""
_MOST_LEAVES = 16
"""The number of leaves beyond which a tree is cut off from its parent."""
_UNBATCHED = ("draw", "edges", "search", "pick", "jump")
"""The operations whose every node has a shape of its own, and so is never batched."""
_ALWAYS_CUT = (*ex.COMPARISONS, *_UNBATCHED)
"""The operations at which the graph is always cut."""
_COPY, _PRODUCT = Expr("copy", (ex.ZERO,)), Expr("mul", (ex.ZERO, ex.ZERO))
_ASSOCIATIVE = {op: Expr(op, (ex.ZERO, ex.ZERO)) for op in ("add", "min", "max", "and", "or")}
"""A stand-in node for each associative operation. Only its operation and type are read."""


class Place(Enum):
    """The memory that a leaf is read from. REALS and MASKS are the two types in scratch memory."""

    CONSTANTS = "constants"
    LANES = "lanes"
    REALS = "reals"
    MASKS = "masks"


class TreeOperand(NamedTuple):
    """A tree as its parent sees it. One whose value is stored is a single leaf."""

    shape: Hashable
    leaves: Sequence["Tree"]


@dataclass(eq=False, slots=True)
class Tree:
    """A piece of a stage's graph that is computed without storing intermediate values."""

    node: Expr
    """The node that gives the operation. An associative one takes any number of `args`."""
    args: Sequence["Tree"] = ()
    leaves: Sequence["Tree"] = ()
    """The stored values that the tree reads, from left to right."""
    shape: int = -1
    """A number that is equal for trees which differ only in their leaves."""
    place: Place | None = None
    """Where the tree's value is stored, or None for a branch of a larger tree."""
    late: bool = False
    """Whether the tree needs the state after the jump."""
    fused: bool = False
    """Whether its products and sums may round once, as fused multiply-adds."""
    folded: bool = False
    """Whether its `args` are so many that they are reduced in a loop."""

    @property
    def as_branch(self) -> TreeOperand:
        """The shape and the leaves that this tree contributes to its parent."""
        if self.place:
            return TreeOperand(self.place, (self,))
        return TreeOperand(self.shape, self.leaves)


def by_shape(trees: Iterable[Tree]) -> list[list[Tree]]:
    """Return the trees in groups of one shape. Stored ones are grouped by their Place instead."""
    groups = defaultdict(list)
    for tree in trees:
        groups[tree.place or tree.shape].append(tree)
    return list(groups.values())


class Forest:
    """A stage's graph, cut into trees.

    `nodes` are the stage's, each after its arguments. `roots` are those whose values are wanted.
    """

    def __init__(self, nodes: Sequence[Expr], roots: Sequence[Expr]) -> None:
        self._shapes: dict[Hashable, int] = {}
        self._stored: list[Tree] = []
        self._copies: dict[Tree, Tree] = {}
        self._changed = {node.data for node in nodes if node.op == "after"}
        uses = Counter([*roots, *roots, *(arg for node in nodes for arg in node.args)])
        chains, links = _chains(nodes, uses)
        trees: dict[Expr, Tree] = {}
        for node in nodes:
            if node in links:
                continue
            if node in chains:
                terms = [
                    self._tree(_PRODUCT, [trees[term[0]], trees[term[1]]], fused=True)
                    if isinstance(term, tuple)
                    else trees[term]
                    for term in chains[node]
                ]
                tree = self._joined(_ASSOCIATIVE[_associative_op(node)], terms)
            else:
                tree = self._of_node(node, [trees[arg] for arg in node.args])
            trees[node] = self._cut(tree) if uses[node] > 1 or node.op in _ALWAYS_CUT else tree
        self.roots = [self._preserved(trees[root]) for root in roots]

    def batches(self) -> list[list[Tree]]:
        """Return the stored trees in batches of one shape, each after the batches that it reads.

        All that reads the old state comes before the jump.
        """
        jumps = [[tree] for tree in self._stored if tree.node.op == "jump"]
        early = [tree for tree in self._stored if not tree.late and tree.node.op != "jump"]
        return [*_schedule(early), *jumps, *_schedule([tree for tree in self._stored if tree.late])]

    def _of_node(self, node: Expr, args: list[Tree]) -> Tree:
        if node.op == "number":
            return Tree(node, place=Place.CONSTANTS)
        if node.op in ("variable", "after"):
            place = Place.LANES if isinstance(node.data, int) else Place.REALS
            return Tree(node, place=place, late=node.op == "after")
        if node.op in ("pick", "jump"):
            args = [self._in_scratch(arg) for arg in args]
        return self._tree(node, args, folded=node.op == "edges")

    def _tree(
        self, node: Expr, args: Sequence[Tree], fused: bool = False, folded: bool = False
    ) -> Tree:
        """Return the tree of an operation on these arguments, with its shape numbered."""
        if late := any(arg.late for arg in args):
            args = [arg if arg.late else self._preserved(arg) for arg in args]
        shape: list[Hashable] = [node.op, node.boolean, fused]
        if folded or node.op in _UNBATCHED:
            shape.append(len(self._shapes))
        elif node.op in ("pow", "lookup"):
            shape += [small_power(node), node.data]
        leaves: list[Tree] = []
        for arg in args:
            arg_shape, more = arg.as_branch
            shape.append(arg_shape)
            leaves += more
        number = self._shapes.setdefault(tuple(shape), len(self._shapes))
        tree = Tree(node, args, leaves, number, None, late, fused, folded)
        return self._cut(tree) if folded or len(leaves) > _MOST_LEAVES else tree

    def _joined(self, join: Expr, terms: list[Tree]) -> Tree:
        """Return the tree that reduces the terms by an associative operation, grouped by shape."""
        rest = []
        # `_tree` cuts the early terms of a late tree, which would leave one loop with two shapes.
        early, late = ([term for term in terms if term.late == side] for side in (False, True))
        for group in [*by_shape(early), *by_shape(late)]:
            if len(group) >= _LEAST_FOLDED_TERMS:
                rest.append(self._tree(join, group, fused=True, folded=True))
            else:
                rest += group
        if len(rest) <= _MOST_TERMS:
            return rest[0] if len(rest) == 1 else self._tree(join, rest, fused=True)
        whole = len(rest) - len(rest) % _MOST_TERMS
        parts = [
            self._cut(self._tree(join, rest[i : i + _MOST_TERMS], fused=True))
            for i in range(0, whole, _MOST_TERMS)
        ]
        return self._joined(join, parts + rest[whole:])

    def _cut(self, tree: Tree) -> Tree:
        """Return the tree, marked as one whose value is stored."""
        if tree.place is None:
            tree.place = Place.MASKS if tree.node.boolean else Place.REALS
            self._stored.append(tree)
        return tree

    def _in_scratch(self, tree: Tree) -> Tree:
        """Return a tree with this value as a real in scratch memory, copied there if need be."""
        if self._cut(tree).place is Place.REALS:
            return tree
        if tree not in self._copies:
            self._copies[tree] = self._cut(self._tree(_COPY, [tree]))
        return self._copies[tree]

    def _preserved(self, tree: Tree) -> Tree:
        """Return a stored tree with this value, which the jump does not overwrite."""
        overwritten = tree.node.op == "variable" and tree.node.data in self._changed
        return self._in_scratch(tree) if overwritten else self._cut(tree)


_Term = Expr | tuple[Expr, Expr]
"""A term of a chain. A pair stands for the product of its two nodes."""


def _associative_op(node: Expr) -> str:
    """Return the associative operation whose chains a node can join, or "" if there is none."""
    if node.op in ("and", "or"):
        return node.op if node.boolean else ""
    if node.op == "fma":
        return "add"
    return node.op if node.op in _ASSOCIATIVE else ""


def _chains(
    nodes: Sequence[Expr], uses: Counter[Expr]
) -> tuple[dict[Expr, list[_Term]], set[Expr]]:
    """Return the terms of each long sum, minimum or the like, and the nodes that only link them."""
    chains: dict[Expr, list[_Term]] = {}
    links: set[Expr] = set()
    for top in reversed(nodes):
        if top in links or not (operation := _associative_op(top)):
            continue
        terms: list[_Term] = []
        inner, pending = [], [top]
        while pending:
            node = pending.pop()
            if node is not top and (uses[node] > 1 or _associative_op(node) != operation):
                terms.append(node)
                continue
            inner.append(node)
            if node.op == "fma":
                terms.append((node.args[0], node.args[1]))
            pending += node.args[2:] or node.args
        if len(terms) > _MOST_TERMS:
            chains[top] = terms[::-1]
            links.update(inner[1:])
    return chains, links


def _schedule(trees: list[Tree]) -> list[list[Tree]]:
    """Return the trees in few batches, each after those that it reads.

    The next batch is always of the shape of which the largest share is ready.
    """
    readers: dict[Tree, list[Tree]] = {tree: [] for tree in trees}
    unmet_inputs = dict.fromkeys(trees, 0)
    for tree in trees:
        for leaf in tree.leaves:
            if leaf in readers:
                readers[leaf].append(tree)
                unmet_inputs[tree] += 1
    left = Counter(tree.shape for tree in trees)
    ready: dict[int, list[Tree]] = defaultdict(list)
    complete, batches = [], []
    freed = [tree for tree in trees if not unmet_inputs[tree]]
    while freed or ready:
        for tree in freed:
            ready[tree.shape].append(tree)
            if len(ready[tree.shape]) == left[tree.shape]:
                complete.append(tree.shape)
        shape = complete.pop() if complete else max(ready, key=lambda s: len(ready[s]) / left[s])
        batches.append(ready.pop(shape))
        left[shape] -= len(batches[-1])
        freed = []
        for tree in batches[-1]:
            for reader in readers[tree]:
                unmet_inputs[reader] -= 1
                if not unmet_inputs[reader]:
                    freed.append(reader)
    return batches
