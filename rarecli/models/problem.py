"""A Problem: a lowered model and the event that is asked about it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from rarecli.config.experiment import Case
from rarecli.config.model_sections import (
    Ctmc,
    Dtmc,
    Jackson,
    ModelSection,
    Ou,
    Recursion,
    Sde,
    Tandem,
)
from rarecli.config.schema import Hit
from rarecli.config.validation import read_parameters
from rarecli.expressions import tree as ex
from rarecli.expressions.prospects import may_yet_hold
from rarecli.expressions.tree import Expr
from rarecli.models.chains import NO_TIME, lower_chain, without_loops
from rarecli.models.families import BlackBoxModel, Check, JumpModel, Model, RecursionModel
from rarecli.models.grids import grid_of
from rarecli.models.queues import lower_queues
from rarecli.models.recursions import lower_formulas, lower_ou
from rarecli.models.scope import Scope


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

    @property
    def variables(self) -> tuple[str, ...]:
        return self.model.variables

    @property
    def continuous_time(self) -> bool:
        return isinstance(self.model, JumpModel) and not self.model.discrete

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
        found = ex.keys(self.target, self.stop)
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
        """Where a jump model will never move again, and waiting cannot bring the target either."""
        assert isinstance(self.model, JumpModel)
        moves = self.model.transitions
        if not self.reads_time:
            return ex.truth(ex.total(move.enabled_rate for move in moves) <= 0)
        if math.isfinite(self.horizon):  # That ends every path anyway.
            return ex.FALSE
        hopes = [self.target, *(move.when & ex.truth(move.rate > 0) for move in moves)]
        return ~ex.any_of(map(may_yet_hold, hopes))

    @property
    def starts_in_target(self) -> bool:
        """Whether the event is sure to have happened at time 0."""
        if self.steady or isinstance(self.model, BlackBoxModel):
            return False
        start = {ex.variable(i): ex.number(value) for i, value in enumerate(self.model.start)}
        return bool(ex.substitute(self.target, {**start, ex.TIME: ex.ZERO}).constant)

    def show_state(self, state: "list[float]") -> str:
        pairs = zip(self.variables, state, strict=True)
        return ", ".join(f"{name} = {value:.10g}" for name, value in pairs)


def build_problem(case: Case) -> Problem:
    event = case.config.event
    parameters = read_parameters(case.document, case.source)
    scope = Scope(case.source, {name: value.meant for name, value in parameters.items()})
    if not isinstance(event, Hit):
        scope = replace(scope, no_time="nothing may depend on `t` in a steady state.")
    model = _lower(case.config.model, scope)
    if isinstance(model, JumpModel) and model.network is None and isinstance(event, Hit):
        model = without_loops(model)  # In steady state nothing ends, and a chain may stay put.
    scope = replace(scope, variables=model.variables, grid=grid_of(model))
    continuous = isinstance(model, JumpModel) and not model.discrete
    sets = replace(scope, no_time=scope.no_time or NO_TIME) if continuous else scope
    key, text = ("stop", event.stop) if isinstance(event, Hit) else ("recurrence", event.recurrence)
    target = sets.condition(event.target, ("event", "target"))
    stop = sets.condition(text, ("event", key)) if isinstance(text, str) else ex.FALSE
    checks = sets.defined(target, ("event", "target")) + sets.defined(stop, ("event", key))
    problem = Problem(model, target, stop, math.inf, not isinstance(event, Hit), checks, scope)
    if not isinstance(event, Hit):
        return problem
    horizon = math.inf if event.horizon is None else event.horizon
    if not continuous and math.isfinite(horizon / problem.dt):
        horizon = math.floor(horizon / problem.dt * (1 + 1e-12)) * problem.dt
    observe = {
        name: scope.formula(formula, ("event", "observe", name))
        for name, formula in event.observe.items()
    }
    return replace(problem, horizon=horizon, observe=observe)


def _lower(section: ModelSection, scope: Scope) -> Model:
    if isinstance(section, Tandem | Jackson):
        return lower_queues(section, scope)
    if isinstance(section, Ctmc | Dtmc):
        return lower_chain(section, scope)
    if isinstance(section, Recursion | Sde):
        return lower_formulas(section, scope)
    if isinstance(section, Ou):
        return lower_ou(section, scope)
    from rarecli.models.black_box import lower_black_box  # It imports NumPy, which `check` avoids.

    return lower_black_box(section, scope)
