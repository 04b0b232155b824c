"""Restate a row's model and event in plain words."""

import math

from rarecli.config.experiment import Case
from rarecli.config.model_sections import Jackson, Ou, Sde, Tandem
from rarecli.errors import listing
from rarecli.expressions import tree as ex
from rarecli.expressions.printer import show, show_number
from rarecli.models.families import BlackBoxModel, JumpModel, RecursionModel
from rarecli.models.problem import Problem


def describe(case: Case, problem: Problem) -> str:
    text = f"{_model(case, problem)} {_event(problem)}"
    if find := case.config.find:
        name, (low, high) = find.parameter, map(show_number, find.between)
        text += (
            f" That is for {name} = {show_number(case.parameters[name])}. Which {name} from {low} "
            f"to {high} brings it to {show_number(find.figure)}?"
        )
    return text


def _numbers(values: tuple[float, ...]) -> str:
    return listing(map(show_number, values))


def _model(case: Case, problem: Problem) -> str:
    section, model, names = case.config.model, problem.model, listing(problem.variables)
    if isinstance(model, BlackBoxModel):
        return f"The Python class {model.class_name} steps {names}."
    start = f"It starts from {problem.show_state(list(model.start))}."
    if isinstance(section, Tandem | Jackson):
        return f"{_queues(section, names)} {start}"
    if isinstance(model, JumpModel):
        time = "discrete" if model.discrete else "continuous"
        moves = listing(move.name for move in model.transitions[: -1 if problem.holding else None])
        return f"A {time}-time Markov chain on {names}, with the transitions {moves}. {start}"
    if isinstance(section, Sde | Ou):
        what = (
            "A stochastic differential equation"
            if isinstance(section, Sde)
            else "An Ornstein–Uhlenbeck process"
        )
        step = show_number(section.dt)
        return f"{what} for {names}, observed every {step} units of time. {start}"
    return f"A random recursion for {names}. {start}"


def _queues(section: Tandem | Jackson, names: str) -> str:
    count, layout = len(section.service), "a row" if isinstance(section, Tandem) else "a network"
    arrival = (section.arrival,) if isinstance(section, Tandem) else section.arrival
    text = f"{count} queues in {layout}, with lengths {names}."
    if count == 1:
        text = "One queue, of length x1."
    text += f" Jobs arrive at {_rates(arrival)}, and are served at {_rates(section.service)}."
    if section.capacity and min(section.capacity) < math.inf:
        full = "blocks the one before it" if section.when_full == "block" else "drops jobs"
        text += f" There is room for {_numbers(section.capacity)} jobs; a full queue {full}."
    return text


def _rates(values: tuple[float, ...]) -> str:
    return f"{'rates' if len(values) > 1 else 'rate'} {_numbers(values)}"


def unit_of(problem: Problem) -> str | None:
    """Of the answer, in words. A probability has none."""
    if not problem.mean_time:
        return f"units of {show(problem.value, problem.variables)}" if problem.value else None
    clocked = isinstance(problem.model, RecursionModel) and problem.model.integrated
    return "units of time" if clocked or problem.continuous_time else "steps"


def _event(problem: Problem) -> str:
    target = show(problem.goal, problem.variables)
    if problem.mean_time:
        return f"What is the mean time, in {unit_of(problem)}, until {target} first holds?"
    if problem.value is not None:
        return _mean(problem, show(problem.value, problem.variables), target)
    if problem.steady:
        return f"What fraction of the time does {target} hold, in the long run?"
    question = f"What is the probability that {_hit(problem, target)}?"
    if problem.starts_in_target:
        return f"{question} It is 1, as the start is already inside the target."
    return question


def _mean(problem: Problem, value: str, target: str) -> str:
    if problem.steady:
        where = "" if problem.is_certain else f" where {target} holds, with 0 elsewhere"
        return f"What is the long-run mean of {value}{where}?"
    if problem.goal is not ex.TRUE:
        return f"What is the mean of {value} when {_hit(problem, target)}, with 0 if it does not?"
    stop = show(problem.stop, problem.variables)
    unless = "" if problem.is_certain else f", with 0 if it has entered {stop}"
    return f"What is the mean of {value} at time {show_number(problem.after)}{unless}?"


def _hit(problem: Problem, target: str) -> str:
    limits = []
    if problem.stop is not ex.FALSE:
        limits.append(f" before it next enters {show(problem.stop, problem.variables)}")
    if problem.after and problem.after == problem.horizon:
        return f"it has {target} at time {show_number(problem.after)}{''.join(limits)}"
    if problem.after:
        limits.append(f" at time {show_number(problem.after)} or later")
    if math.isfinite(problem.horizon):
        limits.append(f" by time {show_number(problem.horizon)}")
    return f"it {'' if limits else 'ever '}reaches {target}{', and'.join(limits)}"
