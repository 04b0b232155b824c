"""What a budget is worth in nominal time, by which the pilot sizes its work and the run's."""

import math
from dataclasses import dataclass

from rarecli.config.schema import Budget
from rarecli.engine.meter import SECOND
from rarecli.solvers.refusal import MAX_STATES

_PILOT_SHARE, _LONGEST_PILOT, _USUAL_PILOT = 1 / 3, 600 * SECOND, 20 * SECOND
SMALL_MODEL = 100_000
"""The most states that the pilot enumerates of its own accord."""
_USUAL_REPLICATION = 0.03 * SECOND


@dataclass(frozen=True)
class Allowance:
    budget: Budget

    @property
    def pilot(self) -> float:
        if self.budget.seconds is None:
            return _USUAL_PILOT
        return min(self.budget.seconds * SECOND * _PILOT_SHARE, _LONGEST_PILOT)

    def states(self, asked: bool) -> int:
        """The most that an importance may enumerate, if the user has `asked` for it or not."""
        if asked:
            return MAX_STATES
        if self.budget.states is not None:
            return self.budget.states
        return int(SMALL_MODEL * min(self.pilot / (5 * SECOND), 1))

    def hard_limit(self, step_cost: float) -> float:
        """The most that the run can cost, whatever its error."""
        seconds, steps = self.budget.seconds or math.inf, self.budget.steps or math.inf
        return min(seconds * SECOND * (1 - _PILOT_SHARE), steps * step_cost)

    def stake(self, score: float, step_cost: float) -> float:
        """What the run will cost, for a plan with this variance × cost."""
        to_error = score / self.budget.relative_error**2 if self.budget.relative_error else math.inf
        to_count = (self.budget.replications or math.inf) * _USUAL_REPLICATION
        return min(self.hard_limit(step_cost), to_error, to_count)
