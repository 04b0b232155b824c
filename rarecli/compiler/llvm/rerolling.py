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

from rarecli.compiler.program import small_power
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr

_FAN = 4
"""The terms of a sum that one tree takes."""
_FOLDED = 16
"""So many terms of one shape get a loop of their own, in which the sum stays in a register."""
_MOST_LEAVES = 16
_SINGLE = ("draw", "edges", "search", "pick", "jump")
_CUT = (*ex.COMPARISONS, *_SINGLE)
_COPY, _PRODUCT = Expr("copy", (ex.ZERO,)), Expr("mul", (ex.ZERO, ex.ZERO))
_JOINS = {op: Expr(op, (ex.ZERO, ex.ZERO)) for op in ("add", "min", "max", "and", "or")}


class Place(Enum):
    """Where a leaf is read from."""

    CONSTANTS = "constants"
    LANES = "lanes"
    REALS = "reals"
    MASKS = "masks"


@dataclass(eq=False, slots=True)
class Tree:
    node: Expr
    """It gives the operation. A sum, a minimum and their like take any number of `args`."""
    args: Sequence["Tree"] = ()
    leaves: Sequence["Tree"] = ()
    shape: int = -1
    place: Place | None = None
    """None for a branch of a larger tree."""
    late: bool = False
    """Whether it needs the state after the jump."""
    fused: bool = False
    folded: bool = False
    """Whether its `args` are many, and are to be looped over."""

    @property
    def as_branch(self) -> tuple[Hashable, Sequence["Tree"]]:
        """The shape and the leaves that it gives to the tree above."""
        return (self.place, (self,)) if self.place else (self.shape, self.leaves)


def by_shape(trees: Iterable[Tree]) -> list[list[Tree]]:
    groups = defaultdict(list)
    for tree in trees:
        groups[tree.place or tree.shape].append(tree)
    return list(groups.values())


class Forest:
    """`nodes` are a stage's, each after its arguments. The values of `roots` are wanted."""

    def __init__(self, nodes: Sequence[Expr], roots: Sequence[Expr]) -> None:
        self._shapes: dict[Hashable, int] = {}
        self._kept: list[Tree] = []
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
                tree = self._joined(_JOINS[_family(node)], terms)
            else:
                tree = self._of_node(node, [trees[arg] for arg in node.args])
            trees[node] = self._cut(tree) if uses[node] > 1 or node.op in _CUT else tree
        self.roots = [self._lasting(trees[root]) for root in roots]

    def batches(self) -> list[list[Tree]]:
        """Each after those that it reads. All that reads the old state comes before the jump."""
        jumps = [[tree] for tree in self._kept if tree.node.op == "jump"]
        early = [tree for tree in self._kept if not tree.late and tree.node.op != "jump"]
        return [*_ordered(early), *jumps, *_ordered([tree for tree in self._kept if tree.late])]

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
        if late := any(arg.late for arg in args):
            args = [arg if arg.late else self._lasting(arg) for arg in args]
        shape: list[Hashable] = [node.op, node.boolean, fused]
        if folded or node.op in _SINGLE:
            shape.append(len(self._shapes))
        elif node.op in ("pow", "lookup"):
            shape += [small_power(node), node.data]
        leaves: list[Tree] = []
        for arg in args:
            outline, more = arg.as_branch
            shape.append(outline)
            leaves += more
        number = self._shapes.setdefault(tuple(shape), len(self._shapes))
        tree = Tree(node, args, leaves, number, None, late, fused, folded)
        return self._cut(tree) if folded or len(leaves) > _MOST_LEAVES else tree

    def _joined(self, join: Expr, terms: list[Tree]) -> Tree:
        rest = []
        # `_tree` cuts the early terms of a late tree, which would leave one loop with two shapes.
        early, late = ([term for term in terms if term.late == side] for side in (False, True))
        for group in [*by_shape(early), *by_shape(late)]:
            rest += [self._tree(join, group, True, True)] if len(group) >= _FOLDED else group
        if len(rest) <= _FAN:
            return rest[0] if len(rest) == 1 else self._tree(join, rest, True)
        whole = len(rest) - len(rest) % _FAN
        parts = [
            self._cut(self._tree(join, rest[i : i + _FAN], True)) for i in range(0, whole, _FAN)
        ]
        return self._joined(join, parts + rest[whole:])

    def _cut(self, tree: Tree) -> Tree:
        if tree.place is None:
            tree.place = Place.MASKS if tree.node.boolean else Place.REALS
            self._kept.append(tree)
        return tree

    def _in_scratch(self, tree: Tree) -> Tree:
        if self._cut(tree).place is Place.REALS:
            return tree
        if tree not in self._copies:
            self._copies[tree] = self._cut(self._tree(_COPY, [tree]))
        return self._copies[tree]

    def _lasting(self, tree: Tree) -> Tree:
        """With a value that the jump does not overwrite."""
        overwritten = tree.node.op == "variable" and tree.node.data in self._changed
        return self._in_scratch(tree) if overwritten else self._cut(tree)


_Term = Expr | tuple[Expr, Expr]
"""A pair is a product."""


def _family(node: Expr) -> str:
    if node.op in ("and", "or"):
        return node.op if node.boolean else ""
    return "add" if node.op == "fma" else node.op if node.op in _JOINS else ""


def _chains(
    nodes: Sequence[Expr], uses: Counter[Expr]
) -> tuple[dict[Expr, list[_Term]], set[Expr]]:
    """The terms of each long sum, minimum or the like, and the nodes that only link them."""
    chains: dict[Expr, list[_Term]] = {}
    links: set[Expr] = set()
    for top in reversed(nodes):
        if top in links or not (family := _family(top)):
            continue
        terms: list[_Term] = []
        inner, pending = [], [top]
        while pending:
            node = pending.pop()
            if node is not top and (uses[node] > 1 or _family(node) != family):
                terms.append(node)
                continue
            inner.append(node)
            if node.op == "fma":
                terms.append((node.args[0], node.args[1]))
            pending += node.args[2:] or node.args
        if len(terms) > _FAN:
            chains[top] = terms[::-1]
            links.update(inner[1:])
    return chains, links


def _ordered(trees: list[Tree]) -> list[list[Tree]]:
    """Into few batches: the next is always the shape of which the largest share is ready."""
    readers: dict[Tree, list[Tree]] = {tree: [] for tree in trees}
    waits = dict.fromkeys(trees, 0)
    for tree in trees:
        for leaf in tree.leaves:
            if leaf in readers:
                readers[leaf].append(tree)
                waits[tree] += 1
    left = Counter(tree.shape for tree in trees)
    ready: dict[int, list[Tree]] = defaultdict(list)
    complete, batches = [], []
    freed = [tree for tree in trees if not waits[tree]]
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
                waits[reader] -= 1
                if not waits[reader]:
                    freed.append(reader)
    return batches
