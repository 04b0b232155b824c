"""Check the declaration of a state variable, by the rules that PRISM and JANI share."""

import math

from rarecli.errors import digits
from rarecli.formats.chain import ChainVariable
from rarecli.formats.terms import Namespace, Term

CHAINS_ONLY = "rarecli reads a dtmc or a ctmc, which have no nondeterminism and no clocks."
"""The advice in the error for a model that is not a Markov chain."""


def declared_variable(
    name: str,
    line: int,
    names: Namespace,
    is_truth: bool,
    bounds: tuple[Term | None, Term | None],
    start: Term | None,
) -> ChainVariable:
    """Return the variable of a declaration, or raise if its range or initial value is invalid.

    `bounds` are the lower and the upper bound, with None for one that is not given. With no
    `start`, the variable's initial value is NaN, for the caller to fill in.
    """
    defaults = (0.0, 1.0) if is_truth else (-math.inf, math.inf)
    low, high = (
        names.integer_value(bound, f"an end of the range of {name}") if bound else default
        for bound, default in zip(bounds, defaults, strict=True)
    )
    span = f"{digits(low)} to {digits(high)}"
    if low > high:
        raise names.error(line, f"the range of {name}, {span}, is empty.")
    initial = (
        names.integer_value(start, f"the initial value of {name}", is_truth) if start else math.nan
    )
    if initial < low or initial > high:
        raise names.error(line, f"{name} starts at {digits(initial)}, outside of {span}.")
    return ChainVariable(name, initial, low, high)
