"""The solvers' limits: a problem that is too large is refused by nominal time, not by the clock."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rarecli.errors import InputError

MAX_STATES = 2_000_000
"""The default limit on the number of states that a solver may enumerate."""
WORK_PER_STATE = 12_000
"""The work allowed for each allowed state. One unit is about a nanosecond of one core."""
LEAST_WORK = 2e8
"""The work allowed however low the limit on states is, in nominal nanoseconds."""


class Unsolvable(InputError):
    """The error raised when a problem has no numerical solution within the limits."""

    reason: str | None = None
    """The cause without the advice that the message adds; None if the two are not separate."""


def refuse(reason: str) -> Unsolvable:
    """Return the error, for the caller to raise, that says why there is no exact answer."""
    error = Unsolvable(f"No exact answer: {reason}. Estimate it with `rarecli run`.")
    error.reason = reason
    return error


class SolverBudget:
    """The work that a solver may still do, in nominal nanoseconds.

    Each operation is charged before it starts, so one that is too costly is never begun.
    """

    def __init__(self, max_states: int) -> None:
        self.max_states = max_states
        self.remaining = max(LEAST_WORK, float(max_states) * WORK_PER_STATE)
        self.context = ""
        """The text that opens the reason of a refusal, to say what was being attempted."""

    def spend(self, cost: float, task: str) -> None:
        """Charge `cost` nominal nanoseconds. If too few remain, raise Unsolvable for `task`."""
        if not cost <= self.remaining:
            raise self.refuse(f"{task} is more work than the limit allows")
        self.remaining -= cost

    @contextmanager
    def attempt(self, max_states: int, max_work: float) -> Iterator["SolverBudget"]:
        """Yield a budget of at most `max_work` for an optional computation, and charge what it
        uses.

        An Unsolvable raised in the `with` block ends the block and is suppressed.
        """
        sub_budget = SolverBudget(max_states)
        granted = sub_budget.remaining = min(max_work, self.remaining)
        with suppress(Unsolvable):
            yield sub_budget
        self.remaining -= granted - sub_budget.remaining

    def refuse(self, reason: str) -> Unsolvable:
        """Return the error, for the caller to raise, with `context` put before the reason."""
        return refuse(self.context + reason)
