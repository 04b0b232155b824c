"""Restate a model in plain words."""

import math
from collections.abc import Iterable

from rarecli.config.model_sections import (
    FileModel,
    Gsmp,
    Jackson,
    ModelSection,
    Ou,
    Recursion,
    Sbml,
    Sde,
    Static,
    Tandem,
)
from rarecli.errors import listing
from rarecli.expressions.syntax.printer import show_number
from rarecli.models.families import BlackBoxModel, JumpModel
from rarecli.models.problem import Problem
from rarecli.models.scope import flatten_arrays

_MOST_SHOWN = 12
"""The most starting values, or transitions of a model file, that are listed in full."""


def describe_model(section: ModelSection, problem: Problem) -> str:
    """Return a few sentences for the user that say what the model is and where it starts."""
    model, names = problem.model, listing(problem.scope.written_variables)
    if isinstance(model, BlackBoxModel):
        return f"The Python class {model.user_class.name} steps {names}."
    if isinstance(section, Static):
        draws = listing(f"{name} ~ {text}" for name, text in section.draws.items())
        return f"A static model, with {draws}."
    start = f"It starts from {_describe_start(section, problem, model.start)}."
    if isinstance(section, Tandem | Jackson):
        return f"{_describe_queues(section, names)} {start}"
    if isinstance(section, Sbml):
        return f"A network of reactions on {names}, with amounts read as molecules. {start}"
    if isinstance(model, JumpModel):
        time = "discrete" if model.discrete else "continuous"
        # The last transition of a restarted chain is the restart, which the user did not write.
        written = model.transitions[:-1] if problem.holding else model.transitions
        moves = listing(move.name for move in written)
        if isinstance(section, FileModel) and len(model.transitions) > _MOST_SHOWN:
            count = len(written)
            return f"A {time}-time Markov chain on {names}, with {count:,} transitions. {start}"
        return f"A {time}-time Markov chain on {names}, with the transitions {moves}. {start}"
    if isinstance(section, Gsmp):
        return f"A generalised semi-Markov process on {names}. {start}"
    if isinstance(section, Sde | Ou):
        what = (
            "A stochastic differential equation"
            if isinstance(section, Sde)
            else "An Ornstein–Uhlenbeck process"
        )
        step = show_number(section.dt)
        return f"{what} for {names}, observed every {step} units of time. {start}"
    assert isinstance(section, Recursion), f"no description of a `{section.kind}` model"
    return f"A random recursion for {names}. {start}"


def _describe_start(section: ModelSection, problem: Problem, start: tuple[float, ...]) -> str:
    written = flatten_arrays(section.state) if isinstance(section, Recursion | Sde) else {}
    parts = [
        f"{name} ~ {law}" if isinstance(law := written.get(name), str) else f"{name} = {value:.10g}"
        for name, value in zip(problem.scope.written_variables, start, strict=False)
    ]
    return ", ".join(parts if len(parts) <= _MOST_SHOWN else [*parts[:3], "…", parts[-1]])


def _numbers(values: Iterable[float]) -> str:
    return listing(map(show_number, values))


def _describe_queues(section: Tandem | Jackson, names: str) -> str:
    count, layout = len(section.service), "a row" if isinstance(section, Tandem) else "a network"
    arrival = (section.arrival,) if isinstance(section, Tandem) else section.arrival
    text = f"{count} queues in {layout}, with lengths {names}."
    if count == 1:
        text = "One queue, of length x1."
    text += f" Jobs arrive {_describe_timings(arrival, 'after gaps')}, and are served "
    text += f"{_describe_timings(section.service, 'in times')}."
    if section.servers and max(section.servers) > 1:
        counts = (show_number(n) if n < math.inf else "unlimited" for n in section.servers)
        text += f" There are {listing(counts)} servers, each that fast."
    if section.capacity and min(section.capacity) < math.inf:
        full = "blocks the one before it" if section.when_full == "block" else "drops jobs"
        text += f" There is room for {_numbers(section.capacity)} jobs; a full queue {full}."
    return text


def _describe_timings(values: tuple[float | str, ...], delay_phrase: str) -> str:
    """Return a phrase for rates and delays, with `delay_phrase` before each distribution."""
    rates = [value for value in values if not isinstance(value, str)]
    if len(rates) == len(values):
        return f"at {'rates' if len(values) > 1 else 'rate'} {_numbers(rates)}"
    return listing(
        f"{delay_phrase} of {value}" if isinstance(value, str) else f"at rate {show_number(value)}"
        for value in values
    )
