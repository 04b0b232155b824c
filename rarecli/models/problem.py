"""A Problem: a lowered model and the event that is asked about it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.formats.chain import Claim
from rarecli.models.families import JumpModel, Model, RuntimeCheck
from rarecli.models.scope import Scope, guards_partial_operation, nan_safe


@dataclass(frozen=True)
class Problem:
    """A lowered model with the question about it: a probability, a mean value or a mean time."""

    model: Model
    target: Expr
    """The condition on the state, and perhaps on `t`, under which a path has hit."""
    stop: Expr
    """The set whose entry ends a path. In steady state it is the recurrence set, and then it
    wins over the target, as the entry belongs to the next cycle. FALSE where there is none."""
    horizon: float
    """The model time at which a path ends, or infinity. In discrete time, the end of a step."""
    steady: bool
    """Whether the question is about the steady state."""
    checks: tuple[RuntimeCheck, ...]
    """The run-time checks on the event's formulas. The model has its own."""
    scope: Scope = field(compare=False, repr=False)
    """The names that an importance function may use."""
    observe: Mapping[str, Expr] = field(default_factory=dict, hash=False)
    """The quantities to read when a path hits, by name."""
    after: float = 0.0
    """The model time from which hits count. That condition is part of `target`."""
    sought: Expr | None = None
    """The target without the condition on `after`, or None if there is no such condition."""
    value: Expr | None = None
    """The quantity whose mean is asked for, counted as 0 without a hit. None for a probability."""
    mean_time: bool = False
    """Whether the question is the mean time until the target first holds."""
    holding: float = 0.0
    """For a mean time that was lowered to a steady state, the mean stay in the target, in model
    time. Otherwise 0.
    """
    claim: Claim | None = None
    """The property that the event stands for, if one was asked."""
    units_warning: str | None = field(default=None, compare=False, repr=False)
    """The warning for a model file that declares amounts in another unit than molecules."""

    @property
    def goal(self) -> Expr:
        """The target as the user gave it, without the condition on `after`."""
        return self.sought or self.target

    @property
    def quantity(self) -> str:
        """The name of what is estimated: "probability", "mean value" or "mean time"."""
        if self.mean_time:
            return "mean time"
        return "probability" if self.value is None else "mean value"

    @property
    def is_certain(self) -> bool:
        """Whether the event rules nothing out, as for a plain mean."""
        return self.goal is ex.TRUE and (self.steady or self.stop is ex.FALSE)

    def anytime(self, quantity: Expr) -> Expr:
        """Return a quantity of the target, made safe from NaN even before hits count.

        Like the result of `unguarded`, it may also be read without the tests that guard it.
        """
        return nan_safe(quantity, saturate=True) if self.after else self.unguarded(quantity)

    def unguarded(self, quantity: Expr) -> Expr:
        """Return a quantity of a condition, made safe to read without the tests that guard it."""
        return nan_safe(quantity, saturate=False) if self._has_guards else quantity

    @cached_property
    def _has_guards(self) -> bool:
        """Whether a test in the target or the dynamics guards an operation that may give NaN.

        An `if` counts only in the target, as no other is taken apart into quantities.
        """
        in_target = guards_partial_operation([self.goal], ("and", "or", "where"))
        return in_target or guards_partial_operation(self.dynamics(), ("and", "or"))

    def restarted(self) -> "Problem":
        """Return the steady-state problem, restarted at each hit, that gives this mean time.

        If the model stays in the target for a mean time h, then by the renewal theorem it spends
        the fraction γ = h / (T + h) of its time there, where T is the mean time from the start to
        the target. The stay is as long as the first step, so γ ≤ 1/2.
        """
        model, holding = self.model.restarted(self.target)
        scope = replace(self.scope, no_time_reason="the cycles of a mean time have no `t`.")
        return replace(self, model=model, steady=True, value=None, holding=holding, scope=scope)

    @property
    def jump_model(self) -> JumpModel:
        """The model, for the parts that work on jump models alone. Any other raises TypeError."""
        if not isinstance(self.model, JumpModel):
            raise TypeError(f"a jump model is needed, not a {type(self.model).__name__}")
        return self.model

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the state's variables, including any that a lowering added."""
        return self.model.variables

    @property
    def continuous_time(self) -> bool:
        """Whether the model's steps take a random time, not a fixed `dt`."""
        return self.model.continuous_time

    @property
    def has_holding_times(self) -> bool:
        """Whether a simulated step of a steady state can stand for more time in one state than in
        another. That holds in discrete time too, where a chain skips the steps that stay put."""
        return self.model.has_holding_times

    @property
    def is_static(self) -> bool:
        """Whether the model has no time, and its steps only reveal its draws."""
        return self.model.static

    @property
    def is_thinned(self) -> bool:
        """Whether it is a chain in continuous time whose transitions change with `t`."""
        return self.model.is_thinned

    @property
    def dt(self) -> float:
        """The model time that a step takes, in discrete time."""
        return self.model.dt

    def dynamics(self) -> list[Expr]:
        """Return every rate and update of the model. A black box has none."""
        return self.model.dynamics()

    @cached_property
    def relevant_variables(self) -> list[int]:
        """The positions of the variables that the event depends on, however indirectly.

        A counter that nothing reads is not one. If there are none, the first variable stands in.
        """
        if (moves := self.model.moves) is None:
            return list(range(len(self.variables)))
        inputs: dict[ex.Key, set[ex.Key]] = {}
        for move in moves:
            for index, value in move.updates:
                inputs.setdefault(index, set()).update(ex.keys(value, move.enabled_rate))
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
        """The condition that the model will never move again, and no wait can bring the target."""
        return self.model.rest_condition(self.target, self.horizon, self.reads_time)

    @property
    def starts_in_target(self) -> bool:
        """Whether the event is sure to have happened at time 0."""
        if self.steady or self.model.start is None:
            return False
        start = {ex.variable(i): ex.number(value) for i, value in enumerate(self.model.start)}
        for index, _ in self.model.random_start:
            del start[ex.variable(index)]
        return bool(ex.substitute(self.target, {**start, ex.TIME: ex.ZERO}).constant)

    def show_state(self, state: "list[float]") -> str:
        """Return a state as text for a message, such as `x = 1, y = 2.5`."""
        pairs = zip(self.variables, state, strict=True)
        return ", ".join(f"{name} = {value:.10g}" for name, value in pairs)
