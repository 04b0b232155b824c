"""Count the work of a simulation, and end it when it has gone on too long."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from rarecli.compiler.llvm.cache import COMPILATION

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
    longest_path: float = math.inf
    """The most that the simulator may choose. No path is worth more than a whole budget."""
    steps: int = 0
    cost: float = 0.0
    launches: int = 0
    cuts: int = 0
    crowded: bool = False
    """Whether roulette had to bound a population."""
    hurried: bool = False
    """Whether the clock has ended anything."""

    @property
    def left(self) -> float:
        return self.limit - self.cost

    @contextmanager
    def allowing(self, cost: float, share_of_time: float = 1.0) -> Iterator[None]:
        """Tighten the limit, and the deadline, for a while."""
        limit, self.limit = self.limit, min(self.limit, self.cost + cost)
        deadline, now = self.deadline, clock()
        self.deadline = min(deadline, now + share_of_time * (deadline - now))
        try:
            yield
        finally:
            self.limit, self.deadline = limit, deadline

    def charge(self, steps: int, cost: float) -> None:
        self.steps += steps
        self.cost += cost
        if self.tick:
            self.tick()
        if self.cost > self.limit:
            raise OutOfWorkError
        if self.deadline < math.inf and clock() > self.deadline:
            self.hurried = True
            raise OutOfTimeError
