"""What a reader makes of a model file. Every `place` is "file:line"."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol

from rarecli.expressions.tree import FALSE, ONE, TRUE, ZERO, Expr


@dataclass(frozen=True)
class Variable:
    """A whole number. Formulas read it as `tree.variable` of its position."""

    name: str
    start: float
    low: float = -math.inf
    high: float = math.inf
    real: bool = False
    """Whether it need not be whole after all. No guard reads such a one."""


@dataclass(frozen=True)
class Move:
    name: str
    """Moves that share one are numbered later."""
    place: str
    when: Expr
    rate: Expr
    """A probability, in discrete time."""
    updates: tuple[tuple[int, Expr], ...]
    marks: Mapping[str, Expr] = field(default_factory=dict)
    """Values that exist only while the move is made, for rewards."""
    faults: tuple["Fault", ...] = ()
    """Those that count only where the move can be made."""
    at: Expr | None = None
    """If it has this time, the move is made then, and its rate is 1."""
    share: Expr = ONE
    """A factor of the rate: the chance that its command is chosen among those enabled. It is
    kept apart, as it may read every guard of the model."""


@dataclass(frozen=True)
class Fault:
    """Ends a run in any state where `failed` holds. `complaint` has `{}` for the `value`."""

    failed: Expr
    place: str
    complaint: str
    value: Expr = ZERO


@dataclass(frozen=True)
class Claim:
    """How a property follows from the estimate."""

    text: str
    complement: bool = False
    """Whether the property's value is 1 less the estimate."""
    threshold: tuple[str, float] | None = None
    """The relation and the figure of `P>p`."""
    may_turn: bool = False
    """Whether the other side could be estimated too, and the config leaves that open."""


@dataclass(frozen=True)
class Query:
    """A property, in the terms of an `event`."""

    kind: Literal["hit", "steady_state", "mean_time"]
    place: str
    claim: Claim
    target: Expr = TRUE
    stop: Expr = FALSE
    after: float = 0.0
    horizon: float = math.inf
    value: Expr | None = None


@dataclass(frozen=True)
class Request:
    """A property as the config gives it."""

    text: str
    place: str
    complement: bool | None = None


@dataclass(frozen=True)
class Chain:
    """Rates, ranges and whole numbers are checked later, so `faults` holds only the others."""

    discrete: bool
    variables: tuple[Variable, ...]
    moves: tuple[Move, ...]
    names: Mapping[str, Expr | str]
    """What a config may name beside the variables, or else why it cannot."""
    faults: tuple[Fault, ...] = ()
    ask: Callable[[Request], Query] | None = None
    """Without it, a property is PRISM's text over the variables and `names`."""
    units_warning: str | None = None
    """Says which unit the file declares for an amount, if that is not how the amount is read."""


class Document(Protocol):
    """A file that has been parsed, and waits for its constants."""

    @property
    def constants(self) -> Collection[str]:
        """The names that `parameters` may set."""

    @property
    def properties(self) -> Mapping[str, str]:
        """The text of each, by its name."""

    def chain(self, parameters: Mapping[str, Expr]) -> Chain: ...
