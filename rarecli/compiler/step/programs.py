"""Put a model's step, an event and an importance function together as Programs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from rarecli.compiler import layout
from rarecli.compiler.choice import is_large
from rarecli.compiler.program import (
    DWELT,
    FUEL,
    HIGH,
    INSIDE,
    LOG_WEIGHT,
    LOW,
    STATUS,
    VALUE,
    Program,
    Stage,
)
from rarecli.compiler.step import exponential_tilting
from rarecli.compiler.step.defensive_mixture import LEAP, DefensiveMixture, stretched_draws
from rarecli.compiler.step.jumps import Move, Tilt, jump, steady_checks
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import TIME, Expr
from rarecli.models.families import Check, JumpModel, RecursionModel
from rarecli.models.problem import Problem
from rarecli.models.scope import undefined

_FAULT, _CLOCK, _RATIO, _ELAPSED = map(ex.variable, ("fault", "clock", "ratio", "elapsed"))
_STRENGTH = ex.variable("strength")


@dataclass(frozen=True)
class KernelOptions:
    """How paths are steered."""

    importance: Expr = ex.ZERO
    tilt: Tilt | None = None
    window: tuple[float, float] | None = None
    """A path also pauses when its log weight plus its importance leaves this interval."""
    defensive_mixture: DefensiveMixture | None = None
    """Unless there is a window, a path also pauses after a leap."""
    cycle_reward: Expr | None = None
    """If given, a path hits at the end of its cycle and not in the target, and its clock adds up
    this expression over time."""


def judging(problem: Problem, importance: Expr) -> Program:
    """No step: fill in VALUE and INSIDE for the state as it is."""
    checks = _event_checks(problem, importance)
    assignments = {
        VALUE: ex.where(problem.target, math.inf, _clamped(importance, problem)),
        INSIDE: problem.stop,
        STATUS: _first_fault([check.failed for check in checks], ex.number(layout.PAUSED)),
    }
    return Program([Stage(assignments)], [[check] for check in checks], is_large(problem.model))


def climbing(problem: Problem, guidance: KernelOptions) -> Program:
    """A step towards the target."""
    if guidance.cycle_reward is not None:
        return _to_end_of_cycle(problem, guidance, guidance.cycle_reward)
    read = ex.keys(guidance.importance, problem.value or ex.ZERO, *problem.observe.values())
    timed = math.isfinite(problem.horizon) or problem.reads_time or "t" in read
    step = _Step(problem, timed, guidance)
    hit = step.then(problem.target) & (~step.entered if problem.steady else ex.TRUE)
    ended = step.entered | step.move.stuck
    if math.isfinite(problem.horizon):
        horizon, slack = ex.number(problem.horizon, "event.horizon"), problem.dt / 2
        if problem.continuous_time:
            late = last = step.move.time > horizon
        else:
            late = ex.FALSE if problem.horizon > 0 else ex.TRUE
            last = step.move.time > horizon - ex.number(slack, "event.slack")
        hit, ended = hit & ~late, ended | last
    value = ex.where(hit, math.inf, step.then(_clamped(guidance.importance, problem)))
    log_weight = LOG_WEIGHT + step.move.log_likelihood
    paused = (value < LOW) | (value >= HIGH)
    if guidance.window:
        low, high = (ex.number(edge, f"window.{i}") for i, edge in enumerate(guidance.window))
        paused |= (log_weight + value < low) | (log_weight + value > high)
    elif guidance.defensive_mixture:
        paused |= step.move.log_likelihood < LEAP
    updates = {VALUE: value, LOG_WEIGHT: log_weight, TIME: step.move.time}
    return step.program(updates, ended & ~hit, paused)


def _to_end_of_cycle(problem: Problem, guidance: KernelOptions, reward: Expr) -> Program:
    step = _Step(problem, False, guidance)
    updates = {
        VALUE: ex.where(step.entered, math.inf, 0),
        LOG_WEIGHT: LOG_WEIGHT + step.move.log_likelihood,
        TIME: TIME + step.move.mean_holding * reward,
    }
    return step.program(updates, ex.FALSE, step.entered | (step.move.log_likelihood < LEAP))


def dwelling(problem: Problem, importance: Expr | None) -> Program:
    """A step of a steady-state cycle. It adds up the time, the time in the target, and the peak
    of the importance; or with no importance, the event's value over the time in the target."""
    step = _Step(problem, False, KernelOptions(importance or ex.ZERO))
    holding = step.move.mean_holding
    if importance is None:
        gain = ex.where(problem.target, holding * (problem.value or ex.ONE), 0)
        value = ex.where(ex.truth(VALUE > -layout.LARGEST), VALUE, 0) + gain
    else:
        value = ex.maximum(VALUE, step.then(_clamped(importance, problem)))
    updates = {
        VALUE: value,
        DWELT: DWELT + ex.where(problem.target, holding, 0),
        TIME: TIME + holding,
    }
    return step.program(updates, step.entered, ex.FALSE)


class _Step:
    def __init__(self, problem: Problem, timed: bool, guidance: KernelOptions) -> None:
        self.problem, self.importance = problem, guidance.importance
        self.stretch = guidance.defensive_mixture
        self.stages: list[Stage] = []
        self.early_checks: Sequence[Check] = ()
        model, size = problem.model, len(problem.variables)
        if isinstance(model, JumpModel):
            self.move = jump(problem, timed, guidance.importance, guidance.tilt, self.stretch)
        elif isinstance(model, RecursionModel):
            self.move = self._recursion(model, timed, guidance.tilt is not None)
        else:  # The caller has put a black box's next state in the rows below the record.
            given = [ex.variable(size + index) for index in range(size)]
            self.move = Move(given, TIME + 1 if timed else TIME, ())
        if problem.continuous_time and problem.after:
            self.move = _caught_waiting(self.move, problem)
        self.moved = {ex.variable(i): value for i, value in enumerate(self.move.state)}
        self.entered = self.then(problem.stop) & (INSIDE <= 0)

    def then(self, node: Expr) -> Expr:
        """The expression, after the step."""
        return ex.substitute(node, {**self.moved, TIME: self.move.time})

    def _recursion(self, model: RecursionModel, timed: bool, tilted: bool) -> Move:
        scratch = {ex.variable(i): ex.variable(f"next{i}") for i in range(len(model.variables))}
        renamed = {**scratch, TIME: _CLOCK}
        dt = ex.number(model.dt, "model.dt")
        updates = {
            name: ex.substitute(update, renamed)
            for name, update in zip(scratch.values(), model.updates, strict=True)
        }
        for index, law in model.random_start if model.restart is not ex.FALSE else ():
            updates[ex.variable(f"start{index}")] = law
        if model.elapsed:
            updates[_ELAPSED] = ex.substitute(model.elapsed, renamed)
        elif self.problem.reads_time:
            updates[_CLOCK] = _CLOCK + dt / model.substeps
        if model.checks:
            failures = [ex.substitute(check.failed, renamed) for check in model.checks]
            updates[_FAULT] = ex.where(_FAULT < 0, _FAULT, _first_fault(failures, ex.ZERO))
        first, log_likelihood = {new: old for old, new in renamed.items()}, ex.ZERO
        if tilted:
            seeds: dict[Expr, Expr] = {}
            for index, pull in exponential_tilting.pulls(model, self.importance, dt).items():
                register, root = ex.variable(f"pull{index}"), updates[scratch[ex.variable(index)]]
                first[register], seeds[root] = pull, seeds.get(root, ex.ZERO) + register
            first[_STRENGTH] = exponential_tilting.strength()
            values, gains = exponential_tilting.leaning_draws(
                list(updates.values()), seeds, _STRENGTH
            )
            sums = {ex.variable(f"gain{i}"): gain for i, gain in enumerate(gains)}
            updates = dict(zip(updates, values, strict=True))
            updates |= {register: register + gain for register, gain in sums.items()}
            log_likelihood = exponential_tilting.log_ratio([*sums])
        elif self.stretch:
            chance, depth = self.stretch.chance * (1 / model.substeps), self.stretch.depth
            values, log_ratio = stretched_draws(list(updates.values()), chance, depth)
            updates = dict(zip(updates, values, strict=True)) | {_RATIO: _RATIO + log_ratio}
            log_likelihood = _RATIO
        self.early_checks = model.checks
        self.stages = [Stage(first), Stage(updates, model.substeps, fuse=True)]
        state = list(scratch.values())
        overflowed = ~(ex.total(map(abs, state)) < math.inf)
        advice = "Use a smaller `dt`, or more `substeps`" if model.integrated else "It is unstable"
        check = Check(overflowed, model.place, f"the path overflowed or became NaN. {advice}")
        time = TIME + dt if timed else TIME
        if self.problem.reads_time:  # Counted, so that no rounding builds up.
            time = ex.apply("floor", TIME * (1 / dt) + 1.5) * dt
        broken = overflowed | (_FAULT < 0 if model.checks else ex.FALSE)
        state = [ex.where(broken, old, new) for old, new in scratch.items()]
        if model.restart is not ex.FALSE:
            start = [ex.number(x, f"restart.{i}") for i, x in enumerate(model.start)]
            for index, _ in model.random_start:
                start[index] = ex.variable(f"start{index}")
            state = [ex.where(model.restart, *pair) for pair in zip(start, state, strict=True)]
            overflowed &= ~model.restart
        if not model.elapsed:
            return Move(state, time, [check], overflowed, log_likelihood=log_likelihood)
        rests = steady_checks(self.problem)
        broken = ex.any_of([overflowed, *(rest.failed for rest in rests)])
        time = TIME + _ELAPSED if timed else TIME
        move = Move(state, time, [*rests, check], broken, _ELAPSED, model.at_rest, log_likelihood)
        return replace(move, of_draws=log_likelihood)

    def program(self, updates: dict[Expr, Expr], stopped: Expr, paused: Expr) -> Program:
        after = _event_checks(self.problem, self.importance)
        # The importance of a path that has ended need not exist.
        excused = [ex.FALSE] * len(self.problem.checks) + [stopped]
        failures = [self.then(c.failed) & ~ok for c, ok in zip(after, excused, strict=False)]
        status = ex.where(stopped, layout.STOPPED, paused | (FUEL <= 1))
        status = _first_fault([self.move.broken, *failures], status, len(self.early_checks))
        if self.early_checks:
            status = ex.where(_FAULT < 0, _FAULT, status)
        if self.stretch:
            bar = ex.number(self.stretch.negligible, "stretch.negligible")
            light = (bar > LOG_WEIGHT) | (bar > updates[LOG_WEIGHT])
            status = ex.where((status < 0) & light, layout.STOPPED, status)
        updates = {**self.moved, **updates, FUEL: FUEL - 1, STATUS: status}
        if self.problem.stop is not ex.FALSE:
            updates[INSIDE] = self.then(self.problem.stop)
        changed = {name: value for name, value in updates.items() if value is not name}
        checks = [*([c] for c in self.early_checks), self.move.checks, *([c] for c in after)]
        return Program([*self.stages, Stage(changed)], checks, is_large(self.problem.model))


def _caught_waiting(move: Move, problem: Problem) -> Move:
    """A path that sits in the target when hits begin to count does not make its jump."""
    after = ex.number(problem.after, "event.after")
    caught = problem.goal & (after > TIME) & (move.time >= after)
    lagged = move.lag if move.lag is ex.ZERO else move.lag * (TIME - after)
    return replace(
        move,
        state=[ex.where(caught, ex.variable(i), new) for i, new in enumerate(move.state)],
        time=ex.where(caught, after, move.time),
        log_likelihood=ex.where(caught, move.of_draws + lagged, move.log_likelihood),
    )


def _clamped(importance: Expr, problem: Problem) -> Expr:
    """Only an importance that can reach infinity needs it."""
    risky = {"div", "pow", "exp", "log", "sqrt"}
    if not isinstance(problem.model, JumpModel):
        risky |= {"mul", "fma", "add", "sub"}  # A real state may itself be near overflow.
    nodes = ex.walk([importance])
    if not any(node.op in risky or math.isinf(node.constant or 0) for node in nodes):
        return importance
    capped = ex.minimum(importance, layout.LARGEST)
    return ex.where(ex.truth(capped > -layout.LARGEST), capped, -layout.LARGEST)


def _event_checks(problem: Problem, importance: Expr) -> list[Check]:
    place = problem.scope.source.place("importance")
    failed = undefined(importance) & ~problem.target
    own = [Check(failed, place, "the importance is not a number (NaN)")]
    return [*problem.checks, *own * (failed is not ex.FALSE)]


def _first_fault(failures: Sequence[Expr], otherwise: Expr, skipped: int = 0) -> Expr:
    for position, failed in reversed(list(enumerate(failures, skipped + 1))):
        otherwise = ex.where(failed, -position, otherwise)
    return otherwise
