"""The family of recursions: real vectors that formulas of random draws carry forward."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.rounding import Accuracy, Grid
from rarecli.expressions.probability.primitives import with_mean_draws
from rarecli.expressions.tree import FALSE, ZERO, Expr, Key
from rarecli.models.families.parts import LANES, RuntimeCheck, Traits, Transition, checks_unless
from rarecli.models.grids import denominators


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

    traits = Traits(
        sampling_kinds=("importance", "stretched"),
        tilt_takes_leaps=False,
        enumerable=False,
        integer_valued=False,
        allows_fixed_delays=True,
        lanes=LANES,
    )
    is_thinned = False
    transitions = ()
    network = None
    user_class = python_start = python_step = None

    @property
    def continuous_time(self) -> bool:
        """Whether the steps take a random time, not a fixed `dt`."""
        return self.elapsed is not None

    @property
    def has_holding_times(self) -> bool:
        """Whether a step can stand for more time in one state than in another."""
        return self.continuous_time

    @property
    def time_unit(self) -> str:
        """The unit of a time, in words."""
        return "units of time" if self.is_euler_scheme or self.continuous_time else "steps"

    @property
    def moves(self) -> tuple[Transition, ...]:
        """The formulas that change the state: each update, at the rate of the substeps."""
        rate = ex.number(self.substeps / self.dt)
        return tuple(
            Transition(self.variables[index], ex.TRUE, rate, ((index, update),))
            for index, update in enumerate(self.updates)
        )

    @property
    def mean_holding_time(self) -> Expr:
        """The duration of a step with each draw at its mean, or 1 in discrete time."""
        return with_mean_draws(self.elapsed) if self.elapsed else ex.ONE

    def dynamics(self, variables: Collection[int] | None = None) -> list[Expr]:
        """Return the updates: all, or those of these variables."""
        return list(self.updates) if variables is None else [self.updates[i] for i in variables]

    def grid(self, substeps: int = 1) -> Grid:
        """Return the grid that the state and `t` lie on after a step, or each of its `substeps`."""
        found: dict[Key, Accuracy] = {i: Accuracy.of(1 / d) for i, d in self._denominators.items()}
        if self.elapsed:
            return Grid(found)
        clock = Accuracy.of(self.dt / substeps)
        return Grid({**found, "t": Accuracy.ROUNDED if clock > Accuracy.EXACT else clock}, substeps)

    def rounded_to_grid(self) -> "RecursionModel":
        """Return the model with each update rounded to its grid, so that no error builds up."""
        accuracy = self.grid(self.substeps).accuracies(self.updates)
        updates = list(self.updates)
        for index, denominator in self._denominators.items():
            if accuracy[updates[index]] is Accuracy.ROUNDED:
                scale = ex.number(denominator, f"grid.{index}")
                updates[index] = ex.apply("floor", updates[index] * scale + 0.5) / scale
        return replace(self, updates=tuple(updates))

    @property
    def _denominators(self) -> dict[int, int]:
        return denominators(self.start, self.random_start, self.updates, self.dt / self.substeps)

    def rest_condition(self, target: Expr, horizon: float, reads_time: bool) -> Expr:
        """Return the condition that nothing will ever happen again, whatever the event."""
        return self.at_rest

    def restarted(self, target: Expr) -> tuple["RecursionModel", float]:
        """Return the model that steps from the target to its start, and its mean stay there."""
        model = replace(self, checks=checks_unless(target, self.checks), restart=target)
        if not self.elapsed:
            return model, self.dt
        from rarecli.expressions.interpreter import evaluate_with  # `check` avoids NumPy.

        first_step = float(evaluate_with(self.mean_holding_time, dict(enumerate(self.start))))
        stay = first_step if 0 < first_step < math.inf else 1.0
        elapsed = ex.where(target, ex.number(stay, "restart.stay"), self.elapsed)
        return replace(model, elapsed=elapsed, at_rest=self.at_rest & ~target), stay
