"""`margin`: how far the target's own condition is from holding. It is 0 on the target's edge.

An `or` takes the nearest side. An `and` adds up the shortfalls, so that progress on any counts.
"""

from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.models.branches import operands, positive


def margin(target: Expr) -> Expr:
    return _margin(positive(target))


def _margin(condition: Expr) -> Expr:
    if condition.op == "or":
        return ex.maximum(*map(_margin, operands(condition)))
    if condition.op == "and":
        return ex.total(ex.minimum(_margin(part), 0) for part in operands(condition))
    if condition.op in ("lt", "le"):
        return condition.args[1] - condition.args[0]
    if condition.op == "eq":
        return -abs(condition.args[0] - condition.args[1])
    return condition - 1
