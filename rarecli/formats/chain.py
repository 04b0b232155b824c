"""The records that a reader makes of a model file and of a property.

Every `place` is the text "file:line", with which an error message begins.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol

from rarecli.expressions.tree import FALSE, ONE, TRUE, ZERO, Expr


@dataclass(frozen=True)
class ChainVariable:
    """A state variable, an integer unless it is `real`.

    Formulas read it as `tree.variable` of its position in the chain.
    """

    name: str
    start: float
    low: float = -math.inf
    high: float = math.inf
    real: bool = False
    """Whether the variable may take values that are not integers. No guard reads such a
    variable."""


@dataclass(frozen=True)
class ChainMove:
    """A guarded transition of the flattened chain."""

    name: str
    """The name in messages and results. Moves that share a name are numbered later."""
    place: str
    when: Expr
    """The guard: the condition under which the move is enabled."""
    rate: Expr
    """The rate in continuous time, or the probability in discrete time."""
    updates: tuple[tuple[int, Expr], ...]
    """The simultaneous assignments, as pairs of a variable's position and its new value."""
    transient_values: Mapping[str, Expr] = field(default_factory=dict)
    """The values that exist only while the move is made, which rewards read: JANI's transient
    variables, or 1 under the key "[action]" for a PRISM action."""
    faults: tuple["Fault", ...] = ()
    """The run-time errors that are checked only in states where the move can be made."""
    at: Expr | None = None
    """The time at which a scheduled move is made, whose rate is then 1. None for any other move."""
    choice_probability: Expr = ONE
    """The probability that the move's command is chosen among those enabled, in discrete time. It
    is a factor of the rate, but is kept apart, as it may read every guard of the model."""


@dataclass(frozen=True)
class Fault:
    """A run-time error of the model, which ends a run in any state where `failed` holds."""

    failed: Expr
    place: str
    message: str
    """The error message, in which `{}` stands for `value`."""
    value: Expr = ZERO


@dataclass(frozen=True)
class Claim:
    """The rule by which a property's value, and its truth, follow from the estimate."""

    text: str
    """The property, in PRISM's notation."""
    complement: bool = False
    """Whether the property's value is 1 minus the estimate."""
    threshold: tuple[str, float] | None = None
    """The relation and the number that the value is compared with, as `>` and p in `P>p`."""
    may_switch_side: bool = False
    """Whether the complementary event could be estimated instead, and the config leaves that
    open."""


@dataclass(frozen=True)
class Query:
    """A property, translated to the fields of a config's `event`, whose names it shares."""

    kind: Literal["hit", "steady_state", "mean_time"]
    place: str
    claim: Claim
    target: Expr = TRUE
    stop: Expr = FALSE
    after: float = 0.0
    horizon: float = math.inf
    value: Expr | None = None


@dataclass(frozen=True)
class PropertyRequest:
    """A property as the config gives it: by its name, or as text."""

    text: str
    place: str
    complement: bool | None = None
    """Whether to estimate 1 minus the property's value. None if the config does not say."""


@dataclass(frozen=True)
class FlatChain:
    """A Markov chain as one list of variables and one of moves, with no modules left."""

    discrete: bool
    """Whether time is discrete."""
    variables: tuple[ChainVariable, ...]
    moves: tuple[ChainMove, ...]
    names: Mapping[str, Expr | str]
    """The expression for each name that a config may use beside the variables, or else the error
    message that says why it cannot be used."""
    faults: tuple[Fault, ...] = ()
    """The run-time errors of a state. They leave out invalid rates, and values that are out of
    range or not integers, as the lowering adds those checks."""
    make_query: Callable[[PropertyRequest], Query] | None = None
    """The function that translates a property to a query. If None, a property is read as PRISM's
    text over the variables and `names`."""
    units_warning: str | None = None
    """A warning that the file declares another unit for an amount than the one it is read in."""


class Document(Protocol):
    """A parsed model file, whose constants have not been given values yet."""

    @property
    def constants(self) -> Collection[str]:
        """The names that a config's `parameters` may set."""

    @property
    def properties(self) -> Mapping[str, str]:
        """The text of each property in the file, by the property's name."""

    def chain(self, parameters: Mapping[str, Expr]) -> FlatChain:
        """Return the flat chain, with `parameters` as the values of the constants so named."""
