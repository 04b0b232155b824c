"""Restate a row's model and event in plain words."""

import math
from dataclasses import replace

from rarecli.config.experiment import Case
from rarecli.expressions import tree as ex
from rarecli.expressions.syntax.printer import show_number
from rarecli.models.problem import Problem
from rarecli.questions.model_description import describe_model


def describe(case: Case, problem: Problem) -> str:
    """Return the model and the question about it as a paragraph for the user."""
    text = f"{describe_model(case.config.model, problem)} {_describe_event(problem)}"
    if (claim := problem.claim) and claim.complement:
        text += f" That is the complement of {claim.text}."
    if find := case.config.find:
        name, (low, high) = find.parameter, map(show_number, find.between)
        text += (
            f" That is for {name} = {show_number(case.parameters[name])}. Which {name} from {low} "
            f"to {high} brings it to {show_number(find.figure)}?"
        )
    return text


def is_described_by(question: str, case: Case, problem: Problem) -> bool:
    """Return whether a stored question is this problem's, with or without short forms.

    The short forms are those that `Scope.shortens_reductions` allows.
    """
    if question == describe(case, problem):
        return True
    nested = replace(problem, scope=replace(problem.scope, shortens_reductions=False))
    return question == describe(case, nested)


def unit_of(problem: Problem) -> str | None:
    """Return the unit of the answer in words, or None for a probability."""
    if not problem.mean_time:
        return f"units of {problem.scope.show(problem.value)}" if problem.value else None
    return problem.model.time_unit


def _describe_event(problem: Problem) -> str:
    target = problem.scope.show(problem.goal)
    if problem.claim and problem.goal is ex.FALSE and not problem.mean_time:
        return "The start, or the ranges of the variables, rule the event out."
    if problem.is_static and problem.value is not None:
        where = "" if problem.is_certain else f" where {target}, with 0 elsewhere"
        return f"What is the mean of {problem.scope.show(problem.value)}{where}?"
    if problem.is_static:
        return f"What is the probability that {target}?"
    if problem.mean_time:
        return f"What is the mean time, in {unit_of(problem)}, until {target} first holds?"
    if problem.value is not None:
        return _describe_mean(problem, problem.scope.show(problem.value), target)
    if problem.steady:
        return f"What fraction of the time does {target} hold, in the long run?"
    question = f"What is the probability that {_describe_hit(problem, target)}?"
    if problem.starts_in_target:
        return f"{question} It is 1, as the start is already inside the target."
    return question


def _describe_mean(problem: Problem, value: str, target: str) -> str:
    if problem.steady:
        where = "" if problem.is_certain else f" where {target} holds, with 0 elsewhere"
        return f"What is the long-run mean of {value}{where}?"
    if problem.goal is not ex.TRUE:
        hit = _describe_hit(problem, target)
        return f"What is the mean of {value} when {hit}, with 0 if it does not?"
    stop = problem.scope.show(problem.stop)
    unless = "" if problem.is_certain else f", with 0 if it has entered {stop}"
    return f"What is the mean of {value} at time {show_number(problem.after)}{unless}?"


def _describe_hit(problem: Problem, target: str) -> str:
    """Return the clause that says what a hit is, such as "it reaches x > 5 by time 10"."""
    limits = []
    if problem.stop is not ex.FALSE:
        limits.append(f" before it next enters {problem.scope.show(problem.stop)}")
    if problem.after and problem.after == problem.horizon:
        return f"it has {target} at time {show_number(problem.after)}{''.join(limits)}"
    if problem.after:
        limits.append(f" at time {show_number(problem.after)} or later")
    if math.isfinite(problem.horizon):
        limits.append(f" by time {show_number(problem.horizon)}")
    return f"it {'' if limits else 'ever '}reaches {target}{', and'.join(limits)}"
