"""Evaluate one formula at each of the many states that a step can lead to.

A transition changes few variables, so most of the formula is as it was, and is computed only once.
Two rewritings make that share larger. A long `and`, `or`, sum, minimum or maximum becomes a
balanced tree, in which a changed term has few nodes above it. And a weighted sum is only shifted by
the inputs that change, at a cost that does not grow with its length.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr


class _Shifted(NamedTuple):
    """A node's value after a transition, which equals `base` + `shift` up to rounding."""

    value: Expr
    base: Expr
    """The part that other transitions are likely to share, such as the value before the step."""
    shift: Expr


class IncrementalFormula:
    """A formula that is prepared for evaluation at many states which differ in a few variables.

    Unless it is `exact`, a sum may round differently than it would after the step.
    """

    def __init__(self, root: Expr, exact: bool) -> None:
        self.nodes, self.exact = ex.walk([_balanced(root, exact)]), exact

    def at(self, changes: Mapping[Expr, Expr]) -> Expr:
        """Return the formula with these variables replaced by their new values."""
        moved = {
            name: _unshifted(value) if self.exact else _updated_variable(name, value)
            for name, value in changes.items()
        }
        for node in self.nodes:
            if not moved.keys().isdisjoint(node.args):
                args = [moved.get(arg) or _unshifted(arg) for arg in node.args]
                moved[node] = _updated_node(node, args, self.exact)
        root = self.nodes[-1]
        return moved[root].value if root in moved else root


def _unshifted(value: Expr) -> _Shifted:
    return _Shifted(value, value, ex.ZERO)


def _updated_variable(name: Expr, value: Expr) -> _Shifted:
    """Return a variable's new value, as a shift of its old one where the update is c or x ± c."""
    if value.op == "number" and math.isfinite(value.data[0]):
        return _Shifted(value, name, value - name)
    if value.op in ("add", "sub") and value.args[0] is name and value.args[1].op == "number":
        return _Shifted(value, name, ex.rebuilt(value, [ex.ZERO, value.args[1]]))
    return _unshifted(value)


def _updated_node(node: Expr, args: Sequence[_Shifted], exact: bool) -> _Shifted:
    """Return a node's new value from those of its arguments, carrying shifts through linear nodes.

    Only fitted formulas have `fma`. A user's products are not multiplied out, as a root or a
    logarithm could then see a rounded zero as negative.
    """
    values, bases, shifts = zip(*args, strict=True)
    if node.op in ("add", "sub", "neg"):
        base, shift = ex.rebuilt(node, bases), ex.rebuilt(node, shifts)
    elif node.op == "fma" and node.args[0].op == "number" and not exact:
        weight, old = node.args[:2]
        increment = shifts[1] if bases[1] is old else values[1] - old
        base = ex.rebuilt(node, [weight, old, bases[2]])
        shift = (
            shifts[2] if increment is ex.ZERO else ex.rebuilt(node, [weight, increment, shifts[2]])
        )
    else:
        return _unshifted(ex.rebuilt(node, values))
    return _Shifted(base + shift, base, shift)


def _balanced(root: Expr, exact: bool) -> Expr:
    """Return the formula with each chain of one associative operation made a balanced tree."""

    def is_associative(node: Expr) -> bool:
        if node.op in ("and", "or"):
            return node.boolean
        return node.op in ("min", "max") or (node.op == "add" and not exact)

    nodes = ex.walk([root])
    uses = Counter(arg for node in nodes for arg in node.args)
    links = {
        arg
        for node in nodes
        for arg in node.args
        if arg.op == node.op and uses[arg] == 1 and is_associative(node) and is_associative(arg)
    }
    terms: dict[Expr, list[Expr]] = {}
    for node in nodes:
        parts = [term for arg in node.args for term in terms[arg]]
        if node in links:
            terms[node] = parts
        else:
            terms[node] = [
                _balanced_tree(node.op, parts) if is_associative(node) else ex.rebuilt(node, parts)
            ]
    return terms[root][0]


def _balanced_tree(op: str, terms: list[Expr]) -> Expr:
    """Return the terms joined by a binary operation, as a balanced tree."""
    if len(terms) == 1:
        return terms[0]
    half = len(terms) // 2
    return ex.apply(op, _balanced_tree(op, terms[:half]), _balanced_tree(op, terms[half:]))
