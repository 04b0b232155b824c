"""Count the work of a simulation, and end it when it has gone on too long."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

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


Result = TypeVar("Result")


class OverrunError(Exception):
    """A simulation has passed its meter's limit or deadline.

    This only unwinds the simulation. `Meter.within` catches it, and returns None in its place.
    """


def clock() -> float:
    """Return the time in seconds, on a clock that stands still while this thread compiles."""
    return time.perf_counter() - COMPILATION.seconds


@dataclass
class Meter:
    """The work that simulations have done so far, and the limits at which they are ended."""

    limit: float = math.inf
    """The `cost` beyond which OverrunError is raised, in nominal nanoseconds. One seed always
    reaches it at the same point."""
    deadline: float = math.inf
    """The reading of `clock` beyond which OverrunError is raised, in seconds."""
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

    def within(
        self, task: Callable[[], Result], work: float = math.inf, share_of_time: float = 1.0
    ) -> Result | None:
        """Return what the task returns, or None if it runs out of budget first.

        It may take `work` more nominal nanoseconds, and this share of the time that remains until
        the deadline. The meter's own limits hold too.
        """
        return self._run(task, *self._tightened(work, share_of_time))

    def each_within(
        self, items: Iterable[Result], work: float = math.inf, share_of_time: float = 1.0
    ) -> Iterator[Result]:
        """Yield the items of a simulation until they end, or run out of budget as in `within`."""
        iterator, limits = iter(items), self._tightened(work, share_of_time)
        while (item := self._run(lambda: next(iterator, None), *limits)) is not None:
            yield item

    def _tightened(self, work: float, share_of_time: float) -> tuple[float, float]:
        now = clock()
        return min(self.limit, self.cost + work), now + share_of_time * (self.deadline - now)

    def _run(self, task: Callable[[], Result], limit: float, deadline: float) -> Result | None:
        outer = self.limit, self.deadline
        self.limit, self.deadline = limit, min(deadline, self.deadline)
        try:
            return task()
        except OverrunError:
            return None
        finally:
            self.limit, self.deadline = outer

    def add(self, other: "Meter") -> None:
        """Count the work that a task did on a meter of its own, and keep its limit on a path."""
        self.path_steps = other.path_steps
        self.steps += other.steps
        self.cost += other.cost
        self.deadline_passed |= other.deadline_passed

    def charge(self, steps: int, cost: float) -> None:
        """Add steps and nominal nanoseconds. Raise an OverrunError if a limit is then passed."""
        self.steps += steps
        self.cost += cost
        if self.tick:
            self.tick()
        if self.cost > self.limit:
            raise OverrunError
        if self.deadline < math.inf and clock() > self.deadline:
            self.deadline_passed = True
            raise OverrunError
