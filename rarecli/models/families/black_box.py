"""The family of black boxes: models that a user's Python class starts and steps."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from rarecli.expressions.analysis.rounding import Accuracy, Grid
from rarecli.expressions.tree import FALSE, ONE, Expr
from rarecli.models.families.parts import RuntimeCheck, Traits, checks_unless

if TYPE_CHECKING:  # They import NumPy, which `check` avoids.
    from numpy.random import Generator

    from rarecli.arrays import Floats
    from rarecli.usercode.user_class import UserClass


@dataclass(frozen=True)
class BlackBoxModel:
    """A model whose start and step are methods of a user's Python class."""

    variables: tuple[str, ...]
    user_class: "UserClass"
    checks: tuple[RuntimeCheck, ...] = ()
    restart: Expr = FALSE
    """The condition on a state under which the next step leads to a fresh start."""

    traits = Traits(
        sampling_kinds=(),
        tilt_takes_leaps=False,
        enumerable=False,
        integer_valued=False,
        allows_fixed_delays=False,
        lanes=4096,  # Many, to spread the cost of calling NumPy.
    )
    continuous_time = has_holding_times = is_thinned = static = False
    dt = 1.0
    time_unit = "steps"
    mean_holding_time = ONE
    start = None
    random_start = ()
    moves = None
    transitions = ()
    network = None

    def python_start(self, count: int, rng: "Generator") -> "Floats":
        """Return `count` starting states, one in each row."""
        return self.user_class.start(count, len(self.variables), rng)

    def python_step(self, states: "Floats", rng: "Generator") -> "Floats":
        """Return the state that follows each row of `states`, which may be overwritten."""
        if self.restart.constant != 0:  # To evaluate a constant costs as much as a step.
            from rarecli.expressions.interpreter import evaluate

            if (ending := evaluate(self.restart, states) != 0).any():
                states[ending] = self.python_start(int(ending.sum()), rng)
                if not ending.all():
                    states[~ending] = self.user_class.step(states[~ending], rng)
                return states
        return self.user_class.step(states, rng)

    def dynamics(self, variables: Collection[int] | None = None) -> list[Expr]:
        """Return no formulas, as the step has none."""
        return []

    def grid(self) -> Grid:
        """Return a grid for a state that may well count. Nothing is lost if it does not."""
        state = range(len(self.variables))
        return Grid({**dict.fromkeys(state, Accuracy.NEAREST), "t": Accuracy.WHOLE})

    def rest_condition(self, target: Expr, horizon: float, reads_time: bool) -> Expr:
        """Return FALSE, as nothing tells that the model has come to rest."""
        return FALSE

    def restarted(self, target: Expr) -> tuple["BlackBoxModel", float]:
        """Return the model that steps from the target to a fresh start, and its stay there."""
        return replace(self, checks=checks_unless(target, self.checks), restart=target), self.dt
