"""The `model` section."""

from typing import Annotated, Literal

from pydantic import Field

from rarecli.config.fields import (
    Count,
    Name,
    NonNegative,
    Number,
    Positive,
    Section,
    Text,
    Whole,
    WholeLimit,
    Word,
    one_or_many,
)
from rarecli.config.given_class import OrClass

MAX_VARIABLES = 500
MAX_TRANSITIONS = 5000
_VARIABLES = Field(min_length=1, max_length=MAX_VARIABLES)


class Queues(Section):
    service: Annotated[tuple[NonNegative, ...], _VARIABLES]
    """The service rate of each queue."""
    capacity: tuple[WholeLimit, ...] | None = None
    """The most jobs at each queue, the ones in service included; `inf` by default."""
    when_full: Annotated[Literal["block", "drop"], Word] = "block"
    """`block`: no service towards a full queue. `drop`: the job is lost."""
    start: tuple[Whole, ...] | None = None
    """The jobs at each queue at time 0; none by default."""


class Tandem(Queues):
    """Queues in a row. The variables are x1 … xd."""

    kind: Literal["tandem"]
    arrival: NonNegative
    """The rate of arrivals at the first queue. One that finds it full is lost."""


class Jackson(Queues):
    """An open or closed network of queues. The variables are x1 … xd."""

    kind: Literal["jackson"]
    arrival: tuple[NonNegative, ...]
    """The rate of arrivals from outside at each queue. One that finds it full is lost."""
    routing: tuple[tuple[NonNegative, ...], ...] | None = None
    """Row i holds the probabilities of going on from queue i to each queue. The rest leaves."""
    servers: tuple[Annotated[WholeLimit, Field(gt=0)], ...] | None = None
    """The servers at each queue; one by default, and `inf` is allowed."""


class Move(Section):
    name: Text | None = None
    """A label for messages and for `sampling.rates`."""
    when: Text | None = None
    """The condition under which the transition is enabled."""
    set: dict[Name, Text] = Field(default_factory=dict)
    """The variables' new values, assigned simultaneously."""


class RatedMove(Move):
    """One transition of a `ctmc`."""

    rate: Text
    """The rate, which may depend on the state."""


class ChanceMove(Move):
    """One transition of a `dtmc`."""

    probability: Text
    """The probability, which may depend on the state and on `t`. What is left of 1 stays put."""


class Chain(Section):
    state: Annotated[dict[Name, Whole], _VARIABLES]
    """Each integer variable with its value at time 0."""


class Ctmc(Chain):
    """A continuous-time Markov chain."""

    kind: Literal["ctmc"]
    transitions: Annotated[tuple[RatedMove, ...], Field(min_length=1, max_length=MAX_TRANSITIONS)]
    """The transitions."""


class Dtmc(Chain):
    """A discrete-time Markov chain."""

    kind: Literal["dtmc"]
    transitions: Annotated[tuple[ChanceMove, ...], Field(min_length=1, max_length=MAX_TRANSITIONS)]
    """The transitions."""


class RealValued(Section):
    state: Annotated[dict[Name, Number], _VARIABLES]
    """Each real variable with its value at time 0."""


class Recursion(RealValued):
    """A random recursion in discrete time."""

    kind: Literal["recursion"]
    draws: dict[Name, Text] = Field(default_factory=dict)
    """Named distributions, drawn afresh each step. Arguments may use state and earlier draws."""
    next: dict[Name, Text]
    """The variables' next values, assigned simultaneously."""


class Sde(RealValued):
    """A stochastic differential equation, integrated by Euler's scheme."""

    kind: Literal["sde"]
    drift: dict[Name, Text] = Field(default_factory=dict)
    """Each variable's drift."""
    diffusion: dict[Name, Text | tuple[Text, ...]] = Field(default_factory=dict)
    """An expression for the variable's own noise, or a list with one for each shared noise."""
    dt: Positive
    """The time between two observations, which is one step."""
    substeps: Annotated[Count, Field(le=10**5)] = 1
    """The Euler steps in each `dt`."""


class Ou(Section):
    """The Ornstein–Uhlenbeck recursion X' = (I − Q·dt)X + √dt·Z. The variables are x1 … xd."""

    kind: Literal["ou"]
    matrix: Annotated[
        tuple[Annotated[tuple[Number, ...], one_or_many(Number)], ...],
        _VARIABLES,
        one_or_many(Number | list[Number]),
    ]
    """The square matrix Q."""
    dt: Positive
    """The time step."""
    start: tuple[Number, ...] | None = None
    """The state at time 0; zeros by default."""


class Python(Section):
    """A black box written in Python. This is the only kind that runs the user's code."""

    kind: Literal["python"]
    source: Annotated[Text, OrClass]
    """`file.py:Class`, relative to the config. From Python, it may be the class itself."""


ModelSection = Tandem | Jackson | Ctmc | Dtmc | Recursion | Sde | Ou | Python
