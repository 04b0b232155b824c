"""Count the work of a simulation, and end it when it has gone on too long."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from rarecli.compiler.cache import COMPILATION

# The fixed model of cost, in nominal nanoseconds. A step's own cost comes from its Program.
PAUSE_COST = 20.0
LAUNCH_COST = 100_000.0
BLACK_BOX_STEP_COST = 25.0
BLACK_BOX_CALL_COST = 30_000.0
SECOND = 1e9


class OverrunError(Exception):
    """A simulation was ended before it had finished."""


class OutOfWorkError(OverrunError):
    """The meter's limit is reached. One seed always reaches it at the same point."""


class OutOfTimeError(OverrunError):
    """The meter's deadline has passed."""


def clock() -> float:
    """Seconds on a clock that stands still while this thread compiles."""
    return time.perf_counter() - COMPILATION.seconds


@dataclass
class Meter:
    limit: float = math.inf
    deadline: float = math.inf
    path_steps: int | None = None
    """The steps after which a path is cut off. By default the simulator chooses."""
    tick: Callable[[], None] | None = None
    """Called every fraction of a second, or more often."""
    steps: int = 0
    cost: float = 0.0
    launches: int = 0
    cuts: int = 0
    crowded: bool = False
    """Whether roulette had to bound a population."""

    @property
    def left(self) -> float:
        return self.limit - self.cost

    @contextmanager
    def allowing(self, cost: float) -> Iterator[None]:
        """Tighten the limit for a while."""
        limit, self.limit = self.limit, min(self.limit, self.cost + cost)
        try:
            yield
        finally:
            self.limit = limit

    def charge(self, steps: int, cost: float) -> None:
        self.steps += steps
        self.cost += cost
        if self.tick:
            self.tick()
        if self.cost > self.limit:
            raise OutOfWorkError
        if self.deadline < math.inf and clock() > self.deadline:
            raise OutOfTimeError
