"""Arrays in formulas. They exist only while a formula is read: a tree holds scalars alone."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

from rarecli.expressions import tree as ex
from rarecli.expressions.syntax.tokens import FormulaError
from rarecli.expressions.tree import Expr

Value: TypeAlias = "Expr | tuple[Value, ...]"
"""The value of a formula: a scalar node, or an array as a tuple, which may be nested."""
Numbers: TypeAlias = "float | tuple[Numbers, ...]"
"""A plain number, or an array of them as a tuple, which may be nested."""


def constants(numbers: Numbers, label: str | None = None) -> Value:
    """Return the numbers as nodes. Given a label, element i is labelled `label[i]`."""
    if isinstance(numbers, tuple):
        return tuple(constants(item, label and f"{label}[{i}]") for i, item in enumerate(numbers))
    return ex.number(numbers, label)


def leaves(value: Value) -> Iterator[Expr]:
    """Yield the scalar nodes of a value, in row-major order."""
    if isinstance(value, Expr):
        yield value
    else:
        for item in value:
            yield from leaves(item)


def scalar(value: Value) -> Expr:
    """Return the value if it is a scalar, and raise FormulaError if it is an array."""
    if isinstance(value, tuple):
        raise FormulaError(
            f"expected one value, found an array of {len(value)}. "
            "Pick an element with […], or use sum, min, max, any or all."
        )
    return value


def elementwise(operation: Callable[..., Expr], *operands: Value) -> Value:
    """Apply the operation to corresponding elements of the operands, broadcasting scalars."""
    lengths = sorted({len(operand) for operand in operands if isinstance(operand, tuple)})
    if not lengths:
        return operation(*operands)
    if len(lengths) > 1:
        raise FormulaError(f"the arrays are of unequal length: {lengths[0]} and {lengths[-1]}.")
    return tuple(
        elementwise(operation, *(a[i] if isinstance(a, tuple) else a for a in operands))
        for i in range(lengths[0])
    )


def element(array: Value, index: Expr, name: str) -> Value:
    """Return array[index]. `name` is what messages call the array.

    A constant index that is out of range gives a node "refused", which holds the message. That is
    no fault where a condition discards it, as in `x[i - 1] if i > 0 else 0`. An index that depends
    on the state gives a node "outside" wherever it is out of range or not whole.
    """
    if isinstance(array, Expr):
        if array.op == "refused":
            return array
        raise FormulaError(f'"{name}" takes no index here, as it is a single value.')
    if index.constant is not None and index.constant % 1 == 0 and 0 <= index.constant < len(array):
        return array[int(index.constant)]
    if index.constant is not None or not array:
        shown = "" if index.constant is None else f" {index.constant:g}"
        message = f'the index{shown} is out of range: "{name}" has 0 to {len(array) - 1}.'
        return Expr("refused", data=message)
    valid = (index >= 0) & (index < len(array)) & ex.apply("eq", ex.apply("floor", index), index)
    out_of_range = ex.apply("outside", index)
    return elementwise(
        lambda item: ex.where(valid, item, out_of_range), _select_by_bisection(array, index, 0)
    )


def _select_by_bisection(array: tuple[Value, ...], index: Expr, first: int) -> Value:
    """Return a balanced tree of `where` nodes that selects array[index − first]."""
    if len(array) == 1:
        return array[0]
    half = len(array) // 2
    low, high = (
        _select_by_bisection(array[:half], index, first),
        _select_by_bisection(array[half:], index, first + half),
    )
    return elementwise(ex.where, index < first + half, low, high)


def count_elements(value: Value) -> int:
    """Return the number of elements of an array, counted at every depth, or 0 for a scalar."""
    return 0 if isinstance(value, Expr) else len(value) + sum(map(count_elements, value))


def depth(value: Value) -> int:
    """Return how deeply arrays are nested in the value: 0 for a scalar, and 1 for a flat array."""
    return 0 if isinstance(value, Expr) else 1 + max(map(depth, value), default=0)
