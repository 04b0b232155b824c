"""The family of jump models: Markov chains on integer vectors."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.intervals import may_yet_hold
from rarecli.expressions.analysis.rounding import Grid
from rarecli.expressions.tree import Expr
from rarecli.models.families.parts import LANES, RuntimeCheck, Traits, Transition, checks_unless
from rarecli.models.grids import integer_grid
from rarecli.models.thinning import END_OF_TIME


@dataclass(frozen=True)
class QueueingNetwork:
    """The queueing network that a jump model came from, kept for the closed forms it allows."""

    arrival: tuple[float, ...]
    """The rate of arrivals from outside, at each queue."""
    service: tuple[float, ...]
    """The service rate of one server, at each queue."""
    routing: tuple[tuple[float, ...], ...]
    """`routing[i][j]` is the probability that a job goes to queue j after service at queue i."""
    servers: tuple[float, ...]
    """The number of servers at each queue, which may be infinite."""
    capacity: tuple[float, ...]
    """The most jobs that each queue holds, which may be infinite."""


@dataclass(frozen=True)
class JumpModel:
    """A Markov chain on integer vectors."""

    variables: tuple[str, ...]
    start: tuple[float, ...]
    transitions: tuple[Transition, ...]
    checks: tuple[RuntimeCheck, ...] = ()
    discrete: bool = False
    """Whether time is discrete. The chain then stays put with the probability that is left of 1."""
    network: QueueingNetwork | None = None

    traits = Traits(
        sampling_kinds=("importance", "stretched", "rates", "balanced"),
        tilt_takes_leaps=True,
        enumerable=True,
        integer_valued=True,
        allows_fixed_delays=False,
        lanes=LANES,
    )
    dt = 1.0
    static = False
    has_holding_times = True  # In discrete time too, where a chain skips the steps that stay put.
    random_start = ()
    user_class = python_start = python_step = None

    @property
    def continuous_time(self) -> bool:
        """Whether the steps take a random time."""
        return not self.discrete

    @property
    def time_unit(self) -> str:
        """The unit of a time, in words."""
        return "steps" if self.discrete else "units of time"

    @cached_property
    def reads_time(self) -> bool:
        """Whether any guard, rate or update depends on `t`."""
        return "t" in ex.keys(*self.dynamics())

    @property
    def is_thinned(self) -> bool:
        """Whether time is continuous and the transitions change with `t`."""
        return self.continuous_time and self.reads_time

    @property
    def moves(self) -> tuple[Transition, ...]:
        """The formulas that change the state, which are the transitions."""
        return self.transitions

    @property
    def total_rate(self) -> Expr:
        """The sum of the rates of the enabled transitions."""
        return ex.total(move.enabled_rate for move in self.transitions)

    @property
    def mean_holding_time(self) -> Expr:
        """The mean time until the next transition."""
        return 1 / self.total_rate

    def dynamics(self, variables: Collection[int] | None = None) -> list[Expr]:
        """Return the rates and then the updates: all, or those that change these variables."""
        moves = self.transitions
        if variables is None:
            variables = range(len(self.variables))
        else:
            moves = tuple(m for m in moves if any(i in variables for i, _ in m.updates))
        updates = [value for move in moves for i, value in move.updates if i in variables]
        return [move.enabled_rate for move in moves] + updates

    def grid(self) -> Grid:
        """Return the grid of whole numbers, with `t` on it in discrete time."""
        return integer_grid(len(self.variables), self.discrete)

    def rest_condition(self, target: Expr, horizon: float, reads_time: bool) -> Expr:
        """Return the condition that no transition will ever fire, and no wait can bring the target.

        `reads_time` says whether the model or its event changes with `t`.
        """
        if not reads_time:
            return ex.truth(self.total_rate <= 0)
        if math.isfinite(horizon):  # That ends every path anyway.
            return ex.FALSE
        ways_to_change = [target, *(m.when & ex.truth(m.rate > 0) for m in self.transitions)]
        past_end_of_time = ex.TIME > END_OF_TIME if self.is_thinned else ex.FALSE
        return ~ex.any_of(map(may_yet_hold, ways_to_change)) | past_end_of_time

    def restarted(self, target: Expr) -> tuple["JumpModel", float]:
        """Return the chain that jumps from the target to its start, and its mean stay there."""
        start = {ex.variable(i): ex.number(x, f"restart.{i}") for i, x in enumerate(self.start)}
        at_start = ex.substitute(self.total_rate, start).constant
        rate = at_start if at_start and at_start > 0 and not self.discrete else 1.0
        moves = [replace(move, when=~target & move.when) for move in self.transitions]
        updates = tuple(enumerate(start.values()))
        moves.append(Transition("starting again", target, ex.number(rate, "restart.rate"), updates))
        checks = checks_unless(target, self.checks)
        return replace(self, transitions=tuple(moves), checks=checks, network=None), 1 / rate
