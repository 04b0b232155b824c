"""Check that a row's importance, levels and method suit its model, without simulating."""

from itertools import pairwise

from rarecli.config.experiment import Case
from rarecli.config.importance_sections import (
    MAX_LEVELS,
    DecayRate,
    DecayRateLevels,
    ExpressionImportance,
    ImportanceKinds,
    Learned,
    ListedLevels,
    UniformLevels,
)
from rarecli.config.method_sections import Factored
from rarecli.config.schema import Config, Cycled, Recurrence
from rarecli.config.source import KeyPath
from rarecli.errors import InputError, suggestion
from rarecli.expressions.syntax.printer import show_exactly
from rarecli.models.problem import Problem
from rarecli.models.sampling import sampling_rates
from rarecli.questions.building import build_problem


def check_consistency(config: Config, problem: Problem) -> None:
    """Raise `InputError` if the importance function, levels or sampling do not suit the model."""
    _check_formulas(config.importance, problem, ("importance",))
    if isinstance(config.event, Cycled) and isinstance(config.event.recurrence, Recurrence):
        section = config.event.recurrence.importance
        _check_formulas(section, problem, ("event", "recurrence", "importance"))
    _check_levels(config, problem)
    error, method = problem.scope.source.error, config.method
    if (sampling := method.sampling) and (sampling.kind == "rates") != (sampling.rates is not None):
        raise error(("method", "sampling"), "`rates` goes with the kind `rates`, and only it.")
    stretched = sampling is not None and sampling.kind == "stretched"
    if sampling and sampling.share and not (stretched or method.tilts):
        message = "`share` goes with the kinds `stretched` and `importance`."
        raise error(("method", "sampling", "share"), message)
    used = "sampling" in method.uses and (sampling or method.tilts)
    kind = sampling.kind if sampling else "importance"
    allowed = problem.model.traits.sampling_kinds
    if (used or stretched) and kind not in allowed:
        model = f"a `{config.model.kind}` model"
        if not allowed:
            message = f"{model} makes its own draws, so they cannot be stretched or tilted."
            raise error(("method", "sampling") if sampling else ("method",), message)
        fault = f"{model} does not allow `sampling: {kind}`"
        if kind in ("rates", "balanced"):
            fault = f"`{kind}` changes transition rates, and {model} has none"
        choices = " or ".join(f"`sampling: {each}`" for each in allowed)
        raise error(("method",), f"{fault}. Use {choices}.")
    if sampling and sampling.rates and "rates" in allowed:
        sampling_rates(problem, sampling.rates)


def check_find(case: Case) -> None:
    """Raise `InputError` unless the parameter of a `find` is one unswept number that matters.

    The problem must be valid at both ends of `find.between`, and differ between them.
    """
    if (find := case.config.find) is None:
        return
    name, error, path = find.parameter, case.source.error, ("find", "parameter")
    if name not in case.parameters:
        if name in (case.document.get("parameters") or ()):
            raise error(path, f'"{name}" is a list, and only a single number can be found.')
        hint = suggestion(name, case.parameters) or " Add it to `parameters`, with any value."
        raise error(path, f'there is no parameter "{name}".{hint}')
    if any(case.parameter_of(key) == name for key in case.swept):
        raise error(path, f"the sweep sets {name} too. Sweep another key, or find another.")
    problems = []
    for end in find.between:
        try:
            problems.append(build_problem(case.at(end)))
        except InputError as fault:
            shown = show_exactly(end)
            fault.args = (f"{fault} This is at {name} = {shown}, an end of `find.between`.",)
            raise
    if problems[0] == problems[1]:
        raise error(path, f"neither the model nor the event depends on {name}.")


def _check_formulas(section: ImportanceKinds | None, problem: Problem, path: KeyPath) -> None:
    """Parse the formulas of an importance section, to raise any error that they hold."""
    if isinstance(section, ExpressionImportance):
        problem.scope.importance(section.value, path)
    elif isinstance(section, DecayRate) and section.value:
        problem.scope.parse(section.value, (*path, "value"))
    elif isinstance(section, Learned):
        for index, text in enumerate(section.regions or ()):
            problem.scope.parse(text, (*path, "regions", index))


def _check_levels(config: Config, problem: Problem) -> None:
    error, levels = problem.scope.source.error, config.levels
    if isinstance(levels, ListedLevels):
        for low, high in pairwise(levels.values):
            if high <= low:
                raise error(("levels",), f"levels must increase, but {high:g} follows {low:g}.")
        if isinstance(config.method, Factored):
            check_factors(config.method, len(levels.values), problem)
    elif isinstance(levels, UniformLevels):
        if levels.count and levels.step and levels.to is not None:
            raise error(("levels",), "give at most two of `count`, `step` and `to`.")
        if levels.from_ is not None and levels.to is not None:
            if levels.to <= levels.from_:
                raise error(("levels", "to"), "`to` must be above `from`.")
            if levels.step:
                check_level_count((levels.to - levels.from_) / levels.step, problem)
    elif isinstance(levels, DecayRateLevels) and config.importance.kind in ("margin", "lagged"):
        message = "`decay_rate` levels need an importance on the scale of log probability."
        raise error(("levels",), message)


def check_factors(method: Factored, levels: int, problem: Problem) -> None:
    """Raise `InputError` unless the splitting factors given are one in all, or one a level."""
    if method.factor is not None and len(method.factor) not in (1, levels):
        message = (
            f"there are {len(method.factor)} factors for {levels} levels. Give one, or one each."
        )
        raise problem.scope.source.error(("method", "factor"), message)


def check_level_count(count: float, problem: Problem) -> None:
    """Raise `InputError` if `count` is more levels than are allowed."""
    if count > MAX_LEVELS:
        message = f"this makes {count:,.0f} levels; the limit is {MAX_LEVELS:,}."
        raise problem.scope.source.error(("levels",), message)
