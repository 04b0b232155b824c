"""The `model` section."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from rarecli.config.fields import (
    MAX_VARIABLES,
    AssignmentKey,
    Count,
    GrownSection,
    KeyedError,
    Name,
    NonNegative,
    Number,
    Positive,
    RateOrDelay,
    RealStart,
    Section,
    Text,
    Whole,
    WholeLimit,
    WholeStart,
    Word,
    as_keyword,
    kinds_of,
    one_or_many,
)
from rarecli.config.given_class import OrClass

MAX_TRANSITIONS = 5000
"""The most transitions in a model."""
MAX_DRAWS = 5000
"""The most draws in one step of a recursion, with each element of an array counted."""
_VARIABLES = Field(min_length=1, max_length=MAX_VARIABLES)
"""The limits on the length of a key that has an entry for each state variable."""
Servers = tuple[Annotated[WholeLimit, Field(gt=0)], ...] | None
"""The number of servers at each queue, which may be infinite, or None for one each."""


class Queues(Section):
    """The base of the queueing networks, with the keys that describe each queue."""

    service: Annotated[tuple[RateOrDelay, ...], _VARIABLES]
    """The service rate of each queue, or the distribution of its service time."""
    capacity: tuple[WholeLimit, ...] | None = None
    """The most jobs at each queue, the ones in service included; `inf` by default."""
    when_full: Annotated[Literal["block", "drop"], Word] = "block"
    """`block`: no service towards a full queue. `drop`: the job is lost."""
    start: tuple[Whole, ...] | None = None
    """The jobs at each queue at time 0; none by default."""


class Tandem(Queues, GrownSection):
    """Queues in a row. The variables are x1 … xd."""

    newer = ("servers",)
    kind: Literal["tandem"]
    arrival: RateOrDelay
    """The rate of arrivals, or the distribution of their gaps. One that finds no room is lost."""
    servers: Servers = None
    """The servers at each queue; one by default, and `inf` is allowed."""


class Jackson(Queues):
    """An open or closed network of queues. The variables are x1 … xd."""

    kind: Literal["jackson"]
    arrival: tuple[RateOrDelay, ...]
    """For each queue, the rate of arrivals from outside, or the distribution of their gaps."""
    routing: tuple[tuple[NonNegative, ...], ...] | None = None
    """Row i holds the probabilities of going on from queue i to each queue. The rest leaves."""
    servers: Servers = None
    """The servers at each queue; one by default, and `inf` is allowed."""


class Move(GrownSection):
    """The base of the transitions of a chain: a guard, and the assignments that it makes."""

    newer = ("for",)
    name: Text | None = None
    """A label for messages and for `sampling.rates`."""
    for_: Annotated[Text | None, Field(alias="for")] = None
    """Such as `i in range(n)`: one transition for each round."""
    when: Text | None = None
    """The condition under which the transition is enabled."""
    set: dict[AssignmentKey, Text] = Field(default_factory=dict)
    """The variables' new values, assigned simultaneously."""


class RatedMove(Move):
    """One transition of a `ctmc`."""

    rate: Text
    """The rate, which may depend on the state and on `t`."""


class ChanceMove(Move):
    """One transition of a `dtmc`."""

    probability: Text
    """The probability, which may depend on the state and on `t`. What is left of 1 stays put."""


class TimedMove(Move):
    """One transition of a `gsmp`. It has a `rate` or a `delay`."""

    rate: Text | None = None
    """The rate, which may depend on the state and on `t`."""
    delay: Text | None = None
    """The distribution of the time from when `when` becomes true to when it fires."""

    @model_validator(mode="after")
    def _has_rate_or_delay(self) -> Self:
        if (self.rate is None) == (self.delay is None):
            raise KeyedError("delay", "give either a `rate` or a `delay`.")
        return self


class Chain(Section):
    """The base of the models whose integer variables change by listed transitions."""

    state: Annotated[dict[Name, WholeStart], _VARIABLES]
    """Each integer variable with its value at time 0. An array is a list, or `{size, value}`."""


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


class Gsmp(Chain):
    """A chain in continuous time whose transitions may have delays of any distribution."""

    kind: Literal["gsmp"]
    transitions: Annotated[tuple[TimedMove, ...], Field(min_length=1, max_length=MAX_TRANSITIONS)]
    """The transitions. Of two clocks that run out together, the earlier here fires first."""


class Static(Section):
    """Random numbers with no time. The event is that `target` holds of them."""

    kind: Literal["static"]
    draws: Annotated[dict[Name, Text], _VARIABLES]
    """Named distributions. Arguments may use earlier draws."""


class RealValued(Section):
    """The base of the models whose variables are real numbers."""

    state: Annotated[dict[Name, RealStart], _VARIABLES]
    """Each real variable with its value or distribution at time 0. An array is as in a chain."""


class Recursion(RealValued):
    """A random recursion in discrete time."""

    kind: Literal["recursion"]
    draws: dict[Name, Text] = Field(default_factory=dict, max_length=MAX_DRAWS)
    """Named distributions, drawn afresh each step. Arguments may use state and earlier draws."""
    next: dict[AssignmentKey, Text]
    """The variables' next values, assigned simultaneously."""


class Sde(RealValued):
    """A stochastic differential equation, integrated by Euler's scheme."""

    kind: Literal["sde"]
    drift: dict[AssignmentKey, Text] = Field(default_factory=dict)
    """Each variable's drift."""
    diffusion: dict[AssignmentKey, Text | tuple[Text, ...]] = Field(default_factory=dict)
    """An expression for the variable's own noise, or a list with one for each shared noise."""
    dt: Positive
    """The time between two observations, which is one step."""
    substeps: Annotated[Count, Field(le=10**5)] = 1
    """The Euler steps in each `dt`."""
    # It changes no path, so it is no part of the question that a checkpoint answers.
    scheme: Literal["euler"] | None = Field(default=None, exclude=True)
    """`euler` says that the scheme is itself the model. Without it, the equation is, and a row
    checks that the step is short enough."""

    @property
    def step(self) -> float:
        """The length of one Euler step, in model time."""
        return self.dt / self.substeps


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


class FileModel(Section):
    """The base of the models that are read from a file in another tool's format."""

    kind: str
    source: Text
    """The file, relative to the config. `parameters` give its constants, or override them."""


class Prism(FileModel):
    """A `dtmc` or a `ctmc` in the PRISM language."""

    kind: Literal["prism"]
    properties: Text | None = None
    """The file of properties; by default the `.props` of the same name beside the model."""


class Jani(FileModel):
    """A `dtmc` or a `ctmc` in the JANI format."""

    kind: Literal["jani"]


class Sbml(FileModel):
    """A network of reactions in SBML, level 2 or 3. It needs the extra `sbml`."""

    kind: Literal["sbml"]


FileModels = Prism | Jani | Sbml
"""Any kind of `model` section that names a model file."""
KIND_OF_SUFFIX = {
    **dict.fromkeys((".prism", ".pm", ".sm", ".nm"), "prism"),
    ".jani": "jani",
    **dict.fromkeys((".sbml", ".xml"), "sbml"),
}
"""The kind of model for each suffix of a file that can stand in place of a config."""
ModelSection = (
    Tandem | Jackson | Ctmc | Dtmc | Gsmp | Recursion | Sde | Ou | Static | Python | FileModels
)
"""Any kind of `model` section."""


def names_a_file(document: Mapping[str, Any]) -> bool:
    """Return whether a config's model is a file, which has names and constants of its own."""
    model = document.get("model")
    return isinstance(model, dict) and as_keyword(model.get("kind")) in kinds_of(FileModels)
