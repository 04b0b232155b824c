"""Report the constant parts of a formula that have no value, such as a division by zero."""

from weakref import WeakSet

from rarecli.expressions import arrays
from rarecli.expressions import tree as ex
from rarecli.expressions.arrays import Value
from rarecli.expressions.syntax.tokens import FormulaError
from rarecli.expressions.tree import Expr

_CHECKED: WeakSet[Expr] = WeakSet()
"""The nodes that have passed the check, so that a definition is not walked again at each use."""


def check_constants(root: Value) -> Value:
    """Return `root`, or raise FormulaError if it holds an operation on constants that did not fold,
    or a constant index that is out of range.

    A part that a constant condition has already discarded is no longer in the tree, and so passes.
    """
    nodes = ex.walk(arrays.leaves(root), _CHECKED)
    for node in nodes:
        if node.op == "refused":
            raise FormulaError(node.data)
        if node.args and node.data is None and all(arg.op == "number" for arg in node.args):
            values = [arg.data[0] for arg in node.args]
            shown = " and ".join(f"{value:g}" for value in values)
            if node.op == "div" and values[1] == 0:
                raise FormulaError("division by zero.")
            undefined = values[0] <= 0 if node.op == "pow" else node.may_be_undefined
            if undefined:
                raise FormulaError(f"{node.op} of {shown} has no value.")
            raise FormulaError(f"overflow: {node.op} of {shown} is no finite number.")
    _CHECKED.update(nodes)
    return root
