"""Put a model's step, an event and an importance function together as Programs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from rarecli.compiler import layout
from rarecli.compiler.choice import is_large
from rarecli.compiler.program import (
    HIGH,
    INSIDE,
    LOG_WEIGHT,
    LOW,
    STATUS,
    STEPS_LEFT,
    TIME_IN_TARGET,
    VALUE,
    Program,
    Stage,
)
from rarecli.compiler.step import exponential_tilting
from rarecli.compiler.step.defensive_mixture import LEAP, DefensiveMixture, mixture_draws
from rarecli.compiler.step.jumps import StepLaw, Tilt, jump, steady_checks
from rarecli.expressions import tree as ex
from rarecli.expressions.operators import OPERATORS
from rarecli.expressions.tree import TIME, Expr
from rarecli.models.families import JumpModel, RecursionModel, RuntimeCheck
from rarecli.models.problem import Problem
from rarecli.models.scope import nan_condition

# The temporary registers of a recursion's step.
_FAULT = ex.variable("fault")
"""The negative status of the first check that failed in a substep, or 0."""
_CLOCK = ex.variable("clock")
"""The time at the current substep."""
_LOG_RATIO = ex.variable("ratio")
"""The log likelihood ratio of the substeps so far, under a defensive mixture."""
_ELAPSED = ex.variable("elapsed")
"""The time that the step takes, in a recursion in continuous time."""
_STRENGTH = ex.variable("strength")
"""The fraction of the exponential tilt that this step takes."""


@dataclass(frozen=True)
class KernelOptions:
    """What a kernel needs beside the problem: the importance function and the sampling law."""

    importance: Expr = ex.ZERO
    tilt: Tilt | None = None
    window: tuple[float, float] | None = None
    """The weight window: a path also pauses when its log weight plus its importance leaves it."""
    defensive_mixture: DefensiveMixture | None = None
    """The mixture that steps are drawn from. Unless there is a window, a path then also pauses
    after a step whose log likelihood ratio is below `LEAP`."""
    cycle_reward: Expr | None = None
    """A reward rate. If it is given, a path hits at the end of its cycle and not in the target, and
    its clock holds the integral of this expression over time."""


def importance_program(problem: Problem, importance: Expr) -> Program:
    """Return the program that fills in VALUE and INSIDE for the present state, with no step."""
    checks = _event_checks(problem, importance)
    assignments = {
        VALUE: ex.where(problem.target, math.inf, _clamped(importance, problem)),
        INSIDE: problem.stop,
        STATUS: _first_fault([check.failed for check in checks], ex.number(layout.PAUSED)),
    }
    return Program([Stage(assignments)], [[check] for check in checks], is_large(problem.model))


def path_program(problem: Problem, options: KernelOptions) -> Program:
    """Return the program of one step of a path towards the target.

    A hit sets VALUE to +inf. The lane stops if, without a hit, it enters the stop set, comes to
    rest or reaches the horizon. It pauses when VALUE leaves [LOW, HIGH), or as the options say.
    """
    if options.cycle_reward is not None:
        return _to_end_of_cycle(problem, options, options.cycle_reward)
    read = ex.keys(options.importance, problem.value or ex.ZERO, *problem.observe.values())
    timed = math.isfinite(problem.horizon) or problem.reads_time or "t" in read
    step = _Step(problem, timed, options)
    hit = step.after_step(problem.target) & (~step.entered if problem.steady else ex.TRUE)
    ended = step.entered | step.law.at_rest
    if math.isfinite(problem.horizon):
        horizon, slack = ex.number(problem.horizon, "event.horizon"), problem.dt / 2
        if problem.continuous_time:
            late = last = step.law.time > horizon
        else:
            late = ex.FALSE if problem.horizon > 0 else ex.TRUE
            last = step.law.time > horizon - ex.number(slack, "event.slack")
        hit, ended = hit & ~late, ended | last
    value = ex.where(hit, math.inf, step.after_step(_clamped(options.importance, problem)))
    log_weight = LOG_WEIGHT + step.law.log_likelihood
    paused = (value < LOW) | (value >= HIGH)
    if options.window:
        low, high = (ex.number(edge, f"window.{i}") for i, edge in enumerate(options.window))
        paused |= (log_weight + value < low) | (log_weight + value > high)
    elif options.defensive_mixture:
        paused |= step.law.log_likelihood < LEAP
    updates = {VALUE: value, LOG_WEIGHT: log_weight, TIME: step.law.time}
    return step.program(updates, ended & ~hit, paused)


def _to_end_of_cycle(problem: Problem, options: KernelOptions, reward: Expr) -> Program:
    """Return the program of a step that adds up a reward in TIME, and hits when the cycle ends."""
    step = _Step(problem, False, options)
    updates = {
        VALUE: ex.where(step.entered, math.inf, 0),
        LOG_WEIGHT: LOG_WEIGHT + step.law.log_likelihood,
        TIME: TIME + step.law.mean_holding * reward,
    }
    return step.program(updates, ex.FALSE, step.entered | (step.law.log_likelihood < LEAP))


def cycle_program(problem: Problem, importance: Expr | None) -> Program:
    """Return the program of one step of a steady-state cycle, which ends in the recurrence set.

    TIME adds up the mean holding times, and TIME_IN_TARGET those in the target. VALUE holds the
    highest importance so far or, if `importance` is None, the integral of the event's value over
    the time in the target.
    """
    step = _Step(problem, False, KernelOptions(importance or ex.ZERO))
    holding = step.law.mean_holding
    if importance is None:
        gain = ex.where(problem.target, holding * (problem.value or ex.ONE), 0)
        value = ex.where(ex.truth(VALUE > -layout.LARGEST), VALUE, 0) + gain
    else:
        value = ex.maximum(VALUE, step.after_step(_clamped(importance, problem)))
    updates = {
        VALUE: value,
        TIME_IN_TARGET: TIME_IN_TARGET + ex.where(problem.target, holding, 0),
        TIME: TIME + holding,
    }
    return step.program(updates, step.entered, ex.FALSE)


class _Step:
    """One step of a model of any family, from which a Program is put together."""

    def __init__(self, problem: Problem, timed: bool, options: KernelOptions) -> None:
        self.problem, self.importance = problem, options.importance
        self.mixture = options.defensive_mixture
        self.stages: list[Stage] = []
        """The stages that come before the final one, which `program` adds."""
        self.substep_checks: Sequence[RuntimeCheck] = ()
        """The checks that are made at each substep of a recursion."""
        model, size = problem.model, len(problem.variables)
        if isinstance(model, JumpModel):
            self.law = jump(problem, model, timed, options.importance, options.tilt, self.mixture)
        elif isinstance(model, RecursionModel):
            self.law = self._recursion(model, timed, options.tilt is not None)
        else:  # The caller has put the next state in the rows below the record.
            assert model.python_step is not None, f"no lowering of a {type(model).__name__}'s step"
            given = [ex.variable(size + index) for index in range(size)]
            self.law = StepLaw(given, TIME + 1 if timed else TIME, ())
        if problem.continuous_time and problem.after:
            self.law = _with_hit_while_waiting(self.law, problem)
        self.new_state = {ex.variable(i): value for i, value in enumerate(self.law.state)}
        self.entered = self.after_step(problem.stop) & (INSIDE <= 0)
        """Whether the step enters the stop set from outside it."""

    def after_step(self, node: Expr) -> Expr:
        """Return an expression's value after the step, in terms of the state before it."""
        return ex.substitute(node, {**self.new_state, TIME: self.law.time})

    def _recursion(self, model: RecursionModel, timed: bool, tilted: bool) -> StepLaw:
        """Return the law of a recursion's step, and set `stages` to those that run its substeps.

        The first stage copies the state to temporary registers. The second updates them, once for
        each substep.
        """
        scratch = {ex.variable(i): ex.variable(f"next{i}") for i in range(len(model.variables))}
        renamed = {**scratch, TIME: _CLOCK}
        dt = ex.number(model.dt, "model.dt")
        updates = {
            name: ex.substitute(update, renamed)
            for name, update in zip(scratch.values(), model.updates, strict=True)
        }
        if model.restart is not ex.FALSE:
            for index, law in model.random_start:
                updates[ex.variable(f"start{index}")] = law
        if model.elapsed:
            updates[_ELAPSED] = ex.substitute(model.elapsed, renamed)
        elif self.problem.reads_time:
            updates[_CLOCK] = _CLOCK + dt / model.substeps
        if model.checks:
            failures = [ex.substitute(check.failed, renamed) for check in model.checks]
            updates[_FAULT] = ex.where(_FAULT < 0, _FAULT, _first_fault(failures, ex.ZERO))
        setup = {new: old for old, new in renamed.items()}
        log_likelihood = ex.ZERO
        if tilted:
            root_gradients: dict[Expr, Expr] = {}
            for index, gradient in exponential_tilting.gradients(
                model, self.importance, dt
            ).items():
                register = ex.variable(f"pull{index}")
                setup[register] = gradient
                root = updates[scratch[ex.variable(index)]]
                root_gradients[root] = root_gradients.get(root, ex.ZERO) + register
            setup[_STRENGTH] = exponential_tilting.draw_strength()
            values, log_ratios = exponential_tilting.tilted_draws(
                list(updates.values()), root_gradients, _STRENGTH
            )
            sums = {ex.variable(f"gain{i}"): term for i, term in enumerate(log_ratios)}
            updates = dict(zip(updates, values, strict=True))
            updates |= {register: register + term for register, term in sums.items()}
            log_likelihood = exponential_tilting.mixture_log_ratio([*sums])
        elif self.mixture:
            chance, depth = self.mixture.chance * (1 / model.substeps), self.mixture.depth
            values, log_ratio = mixture_draws(list(updates.values()), chance, depth)
            updates = dict(zip(updates, values, strict=True)) | {_LOG_RATIO: _LOG_RATIO + log_ratio}
            log_likelihood = _LOG_RATIO
        self.substep_checks = model.checks
        self.stages = [Stage(setup), Stage(updates, model.substeps, fuse=True)]
        state = list(scratch.values())
        overflowed = ~(ex.total(map(abs, state)) < math.inf)
        advice = (
            "Use a smaller `dt`, or more `substeps`" if model.is_euler_scheme else "It is unstable"
        )
        check = RuntimeCheck(
            overflowed, model.place, f"the path overflowed or became NaN. {advice}"
        )
        time = TIME + dt if timed else TIME
        if self.problem.reads_time:  # Counted, so that no rounding builds up.
            time = ex.apply("floor", TIME * (1 / dt) + 1.5) * dt
        faulted = overflowed | (_FAULT < 0 if model.checks else ex.FALSE)
        state = [ex.where(faulted, old, new) for old, new in scratch.items()]
        if model.restart is not ex.FALSE:
            start = [ex.number(x, f"restart.{i}") for i, x in enumerate(model.start)]
            for index, _ in model.random_start:
                start[index] = ex.variable(f"start{index}")
            state = [ex.where(model.restart, *pair) for pair in zip(start, state, strict=True)]
            overflowed &= ~model.restart
        if not model.elapsed:
            return StepLaw(state, time, [check], overflowed, log_likelihood=log_likelihood)
        rest_checks = steady_checks(self.problem)
        faulted = ex.any_of([overflowed, *(rest.failed for rest in rest_checks)])
        time = TIME + _ELAPSED if timed else TIME
        return StepLaw(
            state,
            time,
            [*rest_checks, check],
            faulted,
            mean_holding=_ELAPSED,
            at_rest=model.at_rest,
            log_likelihood=log_likelihood,
            wait_log_ratio=log_likelihood,
        )

    def program(self, updates: dict[Expr, Expr], stopped: Expr, paused: Expr) -> Program:
        """Return the program that takes the step, makes these updates, and sets the lane's status.

        A fault takes precedence over `stopped`, and that over `paused`.
        """
        event_checks = _event_checks(self.problem, self.importance)
        # The importance of a path that has ended need not exist.
        exempt = [ex.FALSE] * len(self.problem.checks) + [stopped]
        failures = [
            self.after_step(c.failed) & ~ok for c, ok in zip(event_checks, exempt, strict=False)
        ]
        status = ex.where(stopped, layout.STOPPED, paused | (STEPS_LEFT <= 1))
        status = _first_fault([self.law.faulted, *failures], status, len(self.substep_checks))
        if self.substep_checks:
            status = ex.where(_FAULT < 0, _FAULT, status)
        if self.mixture:
            threshold = ex.number(self.mixture.negligible_log_weight, "stretch.negligible")
            is_negligible = (threshold > LOG_WEIGHT) | (threshold > updates[LOG_WEIGHT])
            status = ex.where((status < 0) & is_negligible, layout.STOPPED, status)
        updates = {**self.new_state, **updates, STEPS_LEFT: STEPS_LEFT - 1, STATUS: status}
        if self.problem.stop is not ex.FALSE:
            updates[INSIDE] = self.after_step(self.problem.stop)
        changed = {name: value for name, value in updates.items() if value is not name}
        checks = [
            *([c] for c in self.substep_checks),
            self.law.checks,
            *([c] for c in event_checks),
        ]
        return Program([*self.stages, Stage(changed)], checks, is_large(self.problem.model))


def _with_hit_while_waiting(law: StepLaw, problem: Problem) -> StepLaw:
    """Return the step, changed so that a path which is in the target when hits begin to count stays
    there, with its clock at that time, and does not make its jump."""
    after = ex.number(problem.after, "event.after")
    waits_in_target = problem.goal & (after > TIME) & (law.time >= after)
    waiting_log_ratio = (
        law.excess_rate if law.excess_rate is ex.ZERO else law.excess_rate * (TIME - after)
    )
    return replace(
        law,
        state=[ex.where(waits_in_target, ex.variable(i), new) for i, new in enumerate(law.state)],
        time=ex.where(waits_in_target, after, law.time),
        log_likelihood=ex.where(
            waits_in_target, law.wait_log_ratio + waiting_log_ratio, law.log_likelihood
        ),
    )


def _clamped(importance: Expr, problem: Problem) -> Expr:
    """Return the importance clamped to ±LARGEST, or unchanged if it cannot reach infinity."""
    risky = {name for name, entry in OPERATORS.items() if entry.may_be_infinite}
    if not problem.model.traits.integer_valued:
        risky |= {"mul", "fma", "add", "sub"}  # A real state may itself be near overflow.
    nodes = ex.walk([importance])
    if not any(node.op in risky or math.isinf(node.constant or 0) for node in nodes):
        return importance
    capped = ex.minimum(importance, layout.LARGEST)
    return ex.where(ex.truth(capped > -layout.LARGEST), capped, -layout.LARGEST)


def _event_checks(problem: Problem, importance: Expr) -> list[RuntimeCheck]:
    """Return the checks of the target and the stop set, and that the importance is not NaN."""
    place = problem.scope.source.place("importance")
    failed = nan_condition(importance) & ~problem.target
    checks = list(problem.checks)
    if failed is not ex.FALSE:
        checks.append(RuntimeCheck(failed, place, "the importance is not a number (NaN)"))
    return checks


def _first_fault(failures: Sequence[Expr], otherwise: Expr, skipped: int = 0) -> Expr:
    """Return the status of the first of the failures that holds, or else `otherwise`.

    The statuses count down from −1 − `skipped`.
    """
    for position, failed in reversed(list(enumerate(failures, skipped + 1))):
        otherwise = ex.where(failed, -position, otherwise)
    return otherwise
