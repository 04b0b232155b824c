"""What PRISM and JANI say alike of a model's variables."""

import math

from rarecli.errors import digits
from rarecli.formats.chain import Variable
from rarecli.formats.terms import Namespace, Term

CHAINS_ONLY = "rarecli reads a dtmc or a ctmc, which have no nondeterminism and no clocks."


def declared(
    name: str,
    line: int,
    names: Namespace,
    is_truth: bool,
    ends: tuple[Term | None, Term | None],
    start: Term | None,
) -> Variable:
    """With no `start`, the variable's is NaN."""
    low, high = (
        names.whole(end, f"an end of the range of {name}") if end else default
        for end, default in zip(
            ends, (0.0, 1.0) if is_truth else (-math.inf, math.inf), strict=True
        )
    )
    span = f"{digits(low)} to {digits(high)}"
    if low > high:
        raise names.error(line, f"the range of {name}, {span}, is empty.")
    first = names.whole(start, f"the initial value of {name}", is_truth) if start else math.nan
    if first < low or first > high:
        raise names.error(line, f"{name} starts at {digits(first)}, outside of {span}.")
    return Variable(name, first, low, high)
