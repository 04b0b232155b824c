"""Restate a row's model and event in plain words."""

import math

from rarecli.config.experiment import Case
from rarecli.config.model_sections import Jackson, Ou, Sde, Tandem
from rarecli.config.schema import Hit
from rarecli.errors import listing
from rarecli.expressions import tree as ex
from rarecli.expressions.printer import show, show_number
from rarecli.models.families import BlackBoxModel, JumpModel
from rarecli.models.problem import Problem


def describe(case: Case, problem: Problem) -> str:
    return f"{_model(case, problem)} {_event(case, problem)}"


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
        moves = listing(move.name for move in model.transitions)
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


def _event(case: Case, problem: Problem) -> str:
    target = show(problem.target, problem.variables)
    if not isinstance(case.config.event, Hit):
        return f"What fraction of the time does {target} hold, in the long run?"
    limits = []
    if problem.stop is not ex.FALSE:
        limits.append(f" before it next enters {show(problem.stop, problem.variables)}")
    if math.isfinite(problem.horizon):
        limits.append(f" by time {show_number(problem.horizon)}")
    ever = "" if limits else "ever "
    question = f"What is the probability that it {ever}reaches {target}{', and'.join(limits)}?"
    if problem.starts_in_target:
        return f"{question} It is 1, as the start is already inside the target."
    return question
