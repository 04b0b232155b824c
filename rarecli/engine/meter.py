"""Count the work of a simulation, and end it when it has gone on too long."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from rarecli.compiler.llvm.cache import COMPILATION

# The fixed model of cost, which gives nominal time. A step's own cost comes from its Program.
PAUSE_COST = 20.0
"""The nominal nanoseconds that the driver spends on one paused lane."""
LAUNCH_COST = 100_000.0
"""The nominal nanoseconds of launching a population, whatever its size."""
BLACK_BOX_STEP_COST = 25.0
"""The nominal nanoseconds that a model written in Python adds to each step of a path."""
BLACK_BOX_CALL_COST = 30_000.0
"""The nominal nanoseconds of one call of such a model, whatever the number of paths."""
SECOND = 1e9
"""One second, in nanoseconds."""


class OverrunError(Exception):
    """A simulation was ended before it had finished."""


class OutOfWorkError(OverrunError):
    """The meter's limit on nominal time is reached. One seed always reaches it at the same
    point."""


class OutOfTimeError(OverrunError):
    """The meter's deadline has passed."""


def clock() -> float:
    """Return the time in seconds, on a clock that stands still while this thread compiles."""
    return time.perf_counter() - COMPILATION.seconds


@dataclass
class Meter:
    """The work that simulations have done so far, and the limits at which they are ended."""

    limit: float = math.inf
    """The `cost` beyond which OutOfWorkError is raised, in nominal nanoseconds."""
    deadline: float = math.inf
    """The reading of `clock` beyond which OutOfTimeError is raised, in seconds."""
    path_steps: int | None = None
    """The steps after which a path is cut off. By default the simulator chooses."""
    tick: Callable[[], None] | None = None
    """A callback that is called every fraction of a second, or more often."""
    longest_path: float = math.inf
    """The most steps that the simulator may choose to allow a path, so that no single path takes a
    whole budget."""
    steps: int = 0
    cost: float = 0.0
    """The nominal time used so far, in nanoseconds."""
    launches: int = 0
    cuts: int = 0
    """The number of paths that were cut off for their length."""
    crowded: bool = False
    """Whether roulette had to bound a population."""
    deadline_passed: bool = False
    """Whether the deadline has ended any simulation."""

    @property
    def left(self) -> float:
        """The nominal time that remains until the limit, in nanoseconds."""
        return self.limit - self.cost

    @contextmanager
    def allowing(self, cost: float, share_of_time: float = 1.0) -> Iterator[None]:
        """Within the block, allow at most `cost` more nominal nanoseconds, and this share of the
        time that remains until the deadline."""
        limit, self.limit = self.limit, min(self.limit, self.cost + cost)
        deadline, now = self.deadline, clock()
        self.deadline = min(deadline, now + share_of_time * (deadline - now))
        try:
            yield
        finally:
            self.limit, self.deadline = limit, deadline

    def charge(self, steps: int, cost: float) -> None:
        """Add steps and nominal nanoseconds. Raise an OverrunError if a limit is then passed."""
        self.steps += steps
        self.cost += cost
        if self.tick:
            self.tick()
        if self.cost > self.limit:
            raise OutOfWorkError
        if self.deadline < math.inf and clock() > self.deadline:
            self.deadline_passed = True
            raise OutOfTimeError
