"""Merge the moves that a file writes out separately for each value of a variable."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.ranges import Box, Ranges, intersect_boxes
from rarecli.expressions.tree import Expr
from rarecli.formats.chain import ChainMove


class _BoxedMove(NamedTuple):
    """A move, and a box that contains the states where its guard holds."""

    move: ChainMove
    box: Box


def merge_moves(moves: Iterable[ChainMove], ranges: Ranges, discrete: bool) -> list[ChainMove]:
    """Return the moves, merging those with one rate, one effect and mutually exclusive guards.

    In continuous time, effects are compared as increments, so `x=10 -> (x'=20)` and `x=20 ->
    (x'=30)` have the same one. In discrete time they are compared as written: there such a variable
    is mostly a program counter, and the exploration learns more from its values.
    """
    joined: list[_BoxedMove] = []
    latest: dict[object, int] = {}
    for move in moves:
        box = ranges.box(move.when) or {}
        effect = move.updates if discrete else tuple(_as_increment(*u, box) for u in move.updates)
        key = move.rate, move.choice_probability, frozenset(effect)
        if key in latest and intersect_boxes(joined[latest[key]].box, box) is None:
            first = joined[latest[key]].move
            updates = move.updates if first.updates == move.updates else effect
            both = replace(first, when=first.when | move.when, updates=updates)
            joined[latest[key]] = _BoxedMove(both, ranges.box(both.when) or {})
        else:
            latest[key] = len(joined)
            joined.append(_BoxedMove(move, box))
    return [move for move, _ in joined]


def _as_increment(index: int, value: Expr, box: Box) -> tuple[int, Expr]:
    """Return the update as an increment, if it sets a constant and the box fixes the old value."""
    if value.constant is None or index not in box or box[index][0] != box[index][1]:
        return index, value
    step, old = value.constant - box[index][0], ex.variable(index)
    return index, old + step if step > 0 else old - abs(step)
