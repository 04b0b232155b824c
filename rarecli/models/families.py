"""The three families that every model lowers to: jump process, recursion and black box."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from rarecli.expressions.tree import FALSE, ZERO, Expr, keys, where

if TYPE_CHECKING:  # It imports NumPy, which `check` avoids.
    from rarecli.usercode.user_class import UserClass


@dataclass(frozen=True)
class RuntimeCheck:
    """A fault that ends the run in any state where `failed` holds."""

    failed: Expr
    place: str
    """The file, line and key that the message names."""
    complaint: str
    """What is wrong, with `{}` where `value` goes."""
    value: Expr = ZERO
    """The quantity that the message shows."""
    is_rate_check: bool = False
    """Whether this checks the range of a rate. A kernel tests all rates at once, and uses such a
    check only to say which one is wrong.
    """


@dataclass(frozen=True)
class Transition:
    """One kind of jump of a Markov chain: its guard `when`, its rate and its effect."""

    name: str
    when: Expr
    rate: Expr
    """The rate per unit of model time. In discrete time, the probability per step."""
    updates: tuple[tuple[int, Expr], ...]
    """The variables that change, by position, with their new values."""

    @property
    def enabled_rate(self) -> Expr:
        """The rate where the guard holds, and 0 elsewhere."""
        return where(self.when, self.rate, ZERO)


@dataclass(frozen=True)
class QueueingNetwork:
    """The queueing network that a jump model came from, kept for the closed forms it allows."""

    arrival: tuple[float, ...]
    """The rate of arrivals from outside, at each queue."""
    service: tuple[float, ...]
    """The service rate of one server, at each queue."""
    routing: tuple[tuple[float, ...], ...]
    """`routing[i][j]` is the probability that a job goes to queue j after service at queue i."""
    servers: tuple[float, ...]
    """The number of servers at each queue, which may be infinite."""
    capacity: tuple[float, ...]
    """The most jobs that each queue holds, which may be infinite."""


@dataclass(frozen=True)
class JumpModel:
    """A Markov chain on integer vectors."""

    variables: tuple[str, ...]
    start: tuple[float, ...]
    transitions: tuple[Transition, ...]
    checks: tuple[RuntimeCheck, ...] = ()
    discrete: bool = False
    """Whether time is discrete. The chain then stays put with the probability that is left of 1."""
    network: QueueingNetwork | None = None

    @cached_property
    def reads_time(self) -> bool:
        """Whether any guard, rate or update depends on `t`."""
        moves = self.transitions
        return "t" in keys(
            *(m.enabled_rate for m in moves), *(v for m in moves for _, v in m.updates)
        )


@dataclass(frozen=True)
class RecursionModel:
    """A real vector that `substeps` applications of `updates` carry forward by `dt`."""

    variables: tuple[str, ...]
    start: tuple[float, ...]
    updates: tuple[Expr, ...]
    """The next value of each variable, as a function of the state and of random draws."""
    place: str
    """The file, line and key that the message names if a path overflows."""
    checks: tuple[RuntimeCheck, ...] = ()
    dt: float = 1.0
    """The model time that a whole step takes, unless `elapsed` is given."""
    substeps: int = 1
    is_euler_scheme: bool = False
    """Whether it is an Euler scheme, which a smaller step may stabilise."""
    restart: Expr = FALSE
    """The condition on a state under which the next step leads back to the start."""
    random_start: tuple[tuple[int, Expr], ...] = ()
    """The variables that start from a draw, by position. `start` has a typical value for them."""
    static: bool = False
    """Whether it only reveals the draws of a model that has no time, from t = 0 to 1."""
    elapsed: Expr | None = None
    """In continuous time, the duration of a step. It shares its draws with the updates."""
    at_rest: Expr = ZERO
    """In continuous time, the condition that nothing will ever happen again."""


@dataclass(frozen=True)
class BlackBoxModel:
    """A model whose start and step are methods of a user's Python class."""

    variables: tuple[str, ...]
    user_class: "UserClass"
    checks: tuple[RuntimeCheck, ...] = ()
    restart: Expr = FALSE
    """The condition on a state under which the next step leads to a fresh start."""


Model = JumpModel | RecursionModel | BlackBoxModel
