"""What a budget is worth in nominal time, by which the pilot sizes its own work and the run's."""

import math
from dataclasses import dataclass

from rarecli.config.schema import Budget
from rarecli.engine.meter import SECOND
from rarecli.solvers.refusal import MAX_STATES
from rarecli.tuning import thresholds


@dataclass(frozen=True)
class Allowance:
    """A row's budget, expressed in nominal nanoseconds."""

    budget: Budget

    @property
    def pilot(self) -> float:
        """The work that the pilot plans with. A warm-up and the final sizing may add to it."""
        if self.budget.seconds is None:
            return thresholds.USUAL_PILOT
        return min(self.budget.seconds * SECOND * thresholds.PILOT_SHARE, thresholds.LONGEST_PILOT)

    def max_states(self, named: bool) -> int:
        """Return the most states that an importance may enumerate, `named` in the config or not."""
        if named:
            return MAX_STATES
        if self.budget.states is not None:
            return self.budget.states
        return int(thresholds.SMALL_MODEL * min(self.pilot / thresholds.SMALL_MODEL_WORK, 1))

    def hard_limit(self, step_cost: float) -> float:
        """Return the most that the run can cost, whatever its error, if a step costs so much."""
        seconds, steps = self.budget.seconds or math.inf, self.budget.steps or math.inf
        return min(seconds * SECOND * (1 - thresholds.PILOT_SHARE), steps * step_cost)

    def expected_run_cost(self, variance_times_cost: float, step_cost: float) -> float:
        """Return what the run of a plan will cost until the first of the budget's limits."""
        error, replications = self.budget.relative_error, self.budget.replications or math.inf
        to_error = variance_times_cost / error**2 if error else math.inf
        return min(
            self.hard_limit(step_cost), to_error, replications * thresholds.USUAL_REPLICATION
        )
