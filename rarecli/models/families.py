"""What every model lowers to: a jump process, a recursion, or a black box."""

from dataclasses import dataclass, field
from functools import cached_property

from rarecli.expressions.arrays import Numbers
from rarecli.expressions.tree import FALSE, ZERO, Expr, keys, where
from rarecli.usercode.local_imports import Neighbour


@dataclass(frozen=True)
class Check:
    """A fault that ends the run in any state where `failed` holds."""

    failed: Expr
    place: str
    """File, line and key."""
    complaint: str
    """What is wrong, with `{}` where `value` goes."""
    value: Expr = ZERO
    of_rate: bool = False
    """A kernel tests all rates at once, and leaves it to this check to say which one is wrong."""


@dataclass(frozen=True)
class Transition:
    name: str
    when: Expr
    rate: Expr
    """A probability, in discrete time."""
    updates: tuple[tuple[int, Expr], ...]
    """The variables that change, by position, with their new values."""

    @property
    def enabled_rate(self) -> Expr:
        return where(self.when, self.rate, ZERO)


@dataclass(frozen=True)
class Network:
    """The queues that a jump model came from, for the closed forms that they allow."""

    arrival: tuple[float, ...]
    service: tuple[float, ...]
    routing: tuple[tuple[float, ...], ...]
    servers: tuple[float, ...]
    capacity: tuple[float, ...]


@dataclass(frozen=True)
class JumpModel:
    """A Markov chain on integer vectors."""

    variables: tuple[str, ...]
    start: tuple[float, ...]
    transitions: tuple[Transition, ...]
    checks: tuple[Check, ...] = ()
    discrete: bool = False
    """In discrete time, what the probabilities leave of 1 stays put."""
    network: Network | None = None

    @cached_property
    def reads_time(self) -> bool:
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
    place: str
    """File, line and key, for a path that overflows."""
    checks: tuple[Check, ...] = ()
    dt: float = 1.0
    substeps: int = 1
    integrated: bool = False
    """Whether it is an Euler scheme, which a smaller step may stabilise."""
    restart: Expr = FALSE
    """From a state where this holds, the next step leads to the start."""
    random_start: tuple[tuple[int, Expr], ...] = ()
    """The variables that start from a draw, by position. `start` has a typical value for them."""
    static: bool = False
    """Whether it only reveals the draws of a model that has no time, from t = 0 to 1."""
    elapsed: Expr | None = None
    """In continuous time, how long a step takes. It shares its draws with the updates."""
    at_rest: Expr = ZERO
    """In continuous time, where nothing will ever happen again."""


@dataclass(frozen=True)
class BlackBoxModel:
    """A user's class. It holds all of its code, so that it can travel to any worker."""

    variables: tuple[str, ...]
    file: str
    code: str
    class_name: str
    parameters: tuple[tuple[str, Numbers], ...]
    checks: tuple[Check, ...] = ()
    restart: Expr = FALSE
    """From a state where this holds, the next step leads to a fresh start."""
    neighbours: tuple[Neighbour, ...] = ()
    packed: bytes = field(default=b"", repr=False)
    """A class that was handed over. `file` is then its module's name, and `code` a digest."""


Model = JumpModel | RecursionModel | BlackBoxModel
