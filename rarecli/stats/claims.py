"""What an estimate says of the property that it was made for."""

import math
from dataclasses import dataclass

from rarecli.expressions import decimals
from rarecli.expressions import tree as ex
from rarecli.formats.chain import Claim
from rarecli.formats.queries import RELATIONS


@dataclass(frozen=True)
class Property:
    """A model file's property, with its estimated value and whether its threshold holds."""

    text: str
    value: float | None
    """The property's probability or mean. Null beyond the range of floats."""
    complement: bool = False
    """Whether that is 1 less the row's estimate."""
    threshold: float | None = None
    holds: bool | None = None
    """Whether the value meets the threshold. Null with no threshold, with one inside the interval,
    or in an untrusted row."""


def property_of(
    claim: Claim, estimate: float | None, interval: tuple[float, float] | None
) -> Property:
    """Return the property's value, and whether it holds over the whole of `interval`. That is the
    estimate's interval, or None if it cannot be trusted."""
    value = 1 - estimate if claim.complement and estimate is not None else estimate
    if claim.threshold is None:
        return Property(claim.text, value, claim.complement)
    symbol, figure = claim.threshold
    relation = RELATIONS[symbol]
    # A complement is compared as it is, since 1 less 1e-20 is 1 in floats.
    rest = decimals.apply("sub", ex.ONE, ex.number(figure)).data[0]
    ends = {relation(rest, x) if claim.complement else relation(x, figure) for x in interval or ()}
    holds = ends.pop() if len(ends) == 1 else None
    return Property(claim.text, value, claim.complement, figure, holds)


def above_zero(interval: tuple[float, float]) -> tuple[float, float]:
    """Return the interval with both ends at least the smallest positive float. It is for a
    probability that a hit has shown not to be 0, however it underflows."""
    return max(interval[0], math.ulp(0)), max(interval[1], math.ulp(0))
