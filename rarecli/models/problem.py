"""A Problem: a lowered model and the event that is asked about it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.monotonicity import may_yet_hold
from rarecli.expressions.tree import Expr
from rarecli.formats.chain import Claim
from rarecli.models.families import BlackBoxModel, Check, JumpModel, Model, RecursionModel
from rarecli.models.restarts import restarting
from rarecli.models.scope import Scope, guards_a_part, nan_safe
from rarecli.models.thinning import END_OF_TIME


@dataclass(frozen=True)
class Problem:
    model: Model
    target: Expr
    stop: Expr
    """The set whose entry ends a path. In steady state it is the recurrence set, and then it
    wins over the target, as the entry belongs to the next cycle. FALSE where there is none."""
    horizon: float
    """Infinite where there is none. In discrete time, a whole number of steps."""
    steady: bool
    checks: tuple[Check, ...]
    """For target and stop. The model has its own."""
    scope: Scope = field(compare=False, repr=False)
    """The names that an importance function may use."""
    observe: Mapping[str, Expr] = field(default_factory=dict, hash=False)
    after: float = 0.0
    """Hits count from this time on. That condition is part of `target`."""
    sought: Expr | None = None
    """The target without that condition, where there is one."""
    value: Expr | None = None
    """What a hit is worth, where a mean is asked for in place of the probability."""
    mean_time: bool = False
    holding: float = 0.0
    """For a mean time that was lowered to a steady state, the mean stay in the target."""
    claim: Claim | None = None
    """The property that the event stands for, if one was asked."""
    units_warning: str | None = field(default=None, compare=False, repr=False)
    """For a model file that declares another unit of amounts than the molecules they count."""

    @property
    def goal(self) -> Expr:
        return self.sought or self.target

    @property
    def quantity(self) -> str:
        if self.mean_time:
            return "mean time"
        return "probability" if self.value is None else "mean value"

    @property
    def is_certain(self) -> bool:
        """Whether the event rules nothing out, as for a plain mean."""
        return self.goal is ex.TRUE and (self.steady or self.stop is ex.FALSE)

    def anytime(self, quantity: Expr) -> Expr:
        """One of the target's quantities, made safe to read before hits count, and unguarded."""
        return nan_safe(quantity, saturate=True) if self.after else self.unguarded(quantity)

    def unguarded(self, quantity: Expr) -> Expr:
        """A quantity of some condition, made safe to read without the tests that come before it."""
        return nan_safe(quantity, saturate=False) if self._has_guards else quantity

    @cached_property
    def _has_guards(self) -> bool:
        """Only a target's `if` is taken apart into quantities."""
        in_target = guards_a_part([self.goal], ("and", "or", "where"))
        return in_target or guards_a_part(self.dynamics(), ("and", "or"))

    def restarted(self) -> "Problem":
        """The steady state from which a mean time follows."""
        model, holding = restarting(self.model, self.target)
        scope = replace(self.scope, no_time="the cycles of a mean time have no `t`.")
        return replace(self, model=model, steady=True, value=None, holding=holding, scope=scope)

    @property
    def variables(self) -> tuple[str, ...]:
        return self.model.variables

    @property
    def continuous_time(self) -> bool:
        if isinstance(self.model, RecursionModel):
            return self.model.elapsed is not None
        return isinstance(self.model, JumpModel) and not self.model.discrete

    @property
    def has_holding_times(self) -> bool:
        """Whether a simulated step of a steady state can stand for more time in one state than in
        another. That holds in discrete time too, where a chain skips the steps that stay put."""
        return self.continuous_time or isinstance(self.model, JumpModel)

    @property
    def is_static(self) -> bool:
        return isinstance(self.model, RecursionModel) and self.model.static

    @property
    def is_thinned(self) -> bool:
        """Whether it is a chain in continuous time whose transitions change with `t`."""
        return self.continuous_time and isinstance(self.model, JumpModel) and self.model.reads_time

    @property
    def dt(self) -> float:
        """The length of a step, in discrete time."""
        return self.model.dt if isinstance(self.model, RecursionModel) else 1.0

    def dynamics(self) -> list[Expr]:
        """Every expression that moves the state."""
        if isinstance(self.model, JumpModel):
            moves = self.model.transitions
            return [m.enabled_rate for m in moves] + [v for m in moves for _, v in m.updates]
        return list(self.model.updates) if isinstance(self.model, RecursionModel) else []

    @cached_property
    def relevant_variables(self) -> list[int]:
        """Those that the event depends on, however indirectly. A mere counter is not one."""
        model = self.model
        inputs: dict[ex.Key, set[ex.Key]] = {}
        if isinstance(model, RecursionModel):
            inputs = {index: ex.keys(update) for index, update in enumerate(model.updates)}
        elif isinstance(model, JumpModel):
            for move in model.transitions:
                for index, value in move.updates:
                    inputs.setdefault(index, set()).update(ex.keys(value, move.enabled_rate))
        else:
            return list(range(len(self.variables)))
        averaged = [self.value] if self.steady and self.value else []
        found = ex.keys(self.target, self.stop, *averaged)
        while more := set().union(*(inputs.get(key, ()) for key in found)) - found:
            found |= more
        return sorted(key for key in found if isinstance(key, int)) or [0]

    @property
    def reads_time(self) -> bool:
        """Whether the dynamics, the target or the stop set change with `t`."""
        return "t" in ex.keys(*self.dynamics(), self.target, self.stop)

    @property
    def may_drift_away(self) -> bool:
        """Whether a path can take any number of steps without coming back."""
        return not self.steady and (self.continuous_time or math.isinf(self.horizon))

    @property
    def at_rest(self) -> Expr:
        """Where the model will never move again, and waiting cannot bring the target either."""
        if isinstance(self.model, RecursionModel):
            return self.model.at_rest
        assert isinstance(self.model, JumpModel)
        moves = self.model.transitions
        if not self.reads_time:
            return ex.truth(ex.total(move.enabled_rate for move in moves) <= 0)
        if math.isfinite(self.horizon):  # That ends every path anyway.
            return ex.FALSE
        hopes = [self.target, *(move.when & ex.truth(move.rate > 0) for move in moves)]
        over = ex.TIME > END_OF_TIME if self.is_thinned else ex.FALSE
        return ~ex.any_of(map(may_yet_hold, hopes)) | over

    @property
    def starts_in_target(self) -> bool:
        """Whether the event is sure to have happened at time 0."""
        if self.steady or isinstance(self.model, BlackBoxModel):
            return False
        start = {ex.variable(i): ex.number(value) for i, value in enumerate(self.model.start)}
        for index, _ in self.model.random_start if isinstance(self.model, RecursionModel) else ():
            del start[ex.variable(index)]
        return bool(ex.substitute(self.target, {**start, ex.TIME: ex.ZERO}).constant)

    def show_state(self, state: "list[float]") -> str:
        pairs = zip(self.variables, state, strict=True)
        return ", ".join(f"{name} = {value:.10g}" for name, value in pairs)
