"""What an estimate says of the property that it was made for."""

import math
from dataclasses import dataclass

from rarecli.expressions import decimals
from rarecli.expressions import tree as ex
from rarecli.formats.chain import Claim
from rarecli.formats.queries import RELATIONS


@dataclass(frozen=True)
class Property:
    text: str
    value: float | None
    """The property's probability or mean. Null beyond the range of floats."""
    complement: bool = False
    """Whether that is 1 less the row's estimate."""
    threshold: float | None = None
    holds: bool | None = None
    """Null with no threshold, with one inside the interval, or in an untrusted row."""


def property_of(
    claim: Claim, estimate: float | None, interval: tuple[float, float] | None
) -> Property:
    """`interval` is that of the estimate, if it can be trusted."""
    value = 1 - estimate if claim.complement and estimate is not None else estimate
    if claim.threshold is None:
        return Property(claim.text, value, claim.complement)
    relation, figure = RELATIONS[claim.threshold[0]], claim.threshold[1]
    # A complement is compared as it is, since 1 less 1e-20 is 1 in floats.
    rest = decimals.apply("sub", ex.ONE, ex.number(figure)).data[0]
    ends = {relation(rest, x) if claim.complement else relation(x, figure) for x in interval or ()}
    holds = ends.pop() if len(ends) == 1 else None
    return Property(claim.text, value, claim.complement, figure, holds)


def above_zero(interval: tuple[float, float]) -> tuple[float, float]:
    """For a probability of which a hit shows that it is not 0, however it underflows."""
    return max(interval[0], math.ulp(0)), max(interval[1], math.ulp(0))
