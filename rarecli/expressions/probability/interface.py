"""What the class of a distribution must define: its arguments, its formula, and any hazard."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr

Draw = Callable[..., Expr]
"""A function that returns a new, independent primitive draw, given its name and its arguments."""


@dataclass(frozen=True)
class Domain:
    """The values that an argument may take."""

    words: str
    """The end of the sentence "It must be …"."""
    holds: Callable[[Expr, Mapping[str, Expr]], Expr]
    """The condition that a value is valid, given that value and all arguments by name."""
    whole: bool = False
    """Whether a value is snapped to the whole number that it equals up to rounding error."""


ANY = Domain("a number", lambda x, given: ex.TRUE)
POSITIVE = Domain("positive", lambda x, given: x > 0)
NONNEGATIVE = Domain("0 or more", lambda x, given: x >= 0)
PROBABILITY = Domain("between 0 and 1", lambda x, given: (x >= 0) & (x <= 1))
COUNT = Domain(
    "a whole number, 0 or more",
    lambda x, given: (x >= 0) & ex.apply("eq", ex.apply("floor", x), x),
    whole=True,
)


@dataclass
class Argument:
    """A keyword argument of a distribution. On an instance, the attribute is its expression."""

    domain: Domain
    default: float | None = None
    """The value if it is left out, or None if it is required."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, law: "Distribution", owner: type) -> Expr:
        return law.arguments[self.name]


@dataclass(frozen=True)
class Distribution(ABC):
    """The distribution of one random number, with arguments that may depend on the state."""

    name: ClassVar[str]
    synonyms: ClassVar[tuple[str, ...]] = ()
    """Its names in other tools, for which a message suggests `name`."""
    why_no_delay: ClassVar[str]
    """The reason why it is no `Delay`, as in "can be negative"."""
    signature: ClassVar[dict[str, Argument]]
    """The class's arguments by name, which `register` collects."""
    arguments: dict[str, Expr]
    """The value of each argument, by name."""

    @abstractmethod
    def formula(self, draw: Draw) -> Expr:
        """Return the random number as a function of the primitive draws that `draw` supplies."""

    def sample_expression(self, label: str) -> Expr:
        """Return an expression that samples the distribution, with its draws named by `label`."""
        made: Counter[str] = Counter()

        def draw(kind: str, *args: Expr) -> Expr:
            made[kind] += 1
            return ex.draw(kind, label if made[kind] == 1 else f"{label} ({made[kind]})", *args)

        return self.formula(draw)


class Delay(Distribution):
    """A distribution that may also be the time until a clock fires."""

    @abstractmethod
    def time_left(self, age: Expr, noise: Expr) -> Expr:
        """Return the model time left on a clock of this age, H⁻¹(H(age) + noise) − age.

        H is the cumulative hazard, −log P(delay > age), and `noise` is a standard exponential draw.
        """

    def limits(self) -> tuple[Expr, Expr]:
        """Return the least and the greatest value. The least is checked to be 0 or more."""
        return ex.ZERO, ex.number(math.inf)

    def fixed_length(self) -> Expr | None:
        """Return the length of a delay that is not random, and so can tie with another."""
        return None

    def fixed_rate(self) -> Expr | None:
        """Return the hazard rate if it is a constant, so that the delay needs no clock."""
        return None

    def refusal(self) -> str | None:
        """Return the message, if any, that says why `time_left` cannot take these arguments."""
        return None
