"""The importance functions that the pilot tries, in order."""

from collections.abc import Iterator
from functools import partial

from rarecli.config.experiment import Case
from rarecli.config.importance_sections import ImportanceKinds
from rarecli.exploration.exploration import Exploration
from rarecli.importance import kinds
from rarecli.solvers.refusal import Unsolvable
from rarecli.tuning import levels, thresholds
from rarecli.tuning.allowance import Allowance
from rarecli.tuning.fitted_importance import FittedImportance
from rarecli.tuning.settings import stored_curve


def is_a_choice(case: Case) -> bool:
    """Return whether the config leaves more than one importance function to try."""
    section = case.config.importance
    if section.kind == "auto":
        return not levels.are_numbers(case.config.levels)
    return kinds.needs_fit(section) and kinds.is_learned(section.kind)


def importance_functions(case: Case, exploration: Exploration) -> Iterator[FittedImportance]:
    """Fit and yield each importance function that fits the problem, the cheapest first.

    A learned one comes again and again, each time from a longer exploration. Nothing comes after
    an exact one. If none can be fitted, the margin stands in.
    """
    any_fitted = False
    for section in _sections(case, exploration):
        for fitted in _fits(case, exploration, section):
            if _can_follow_the_paths(case, fitted):
                any_fitted = True
                yield fitted
            if fitted.log_exact is not None:
                return
    if not any_fitted:
        yield stand_in(case, exploration)


def stand_in(case: Case, exploration: Exploration) -> FittedImportance:
    """Return the margin: with its terms scaled if the budget allows, and otherwise as written."""
    margin = kinds.section_for("margin")
    fitted = _fit(case, exploration, margin) or _ready(case, exploration, margin)
    fitted.is_stand_in = True
    return fitted


def _sections(case: Case, exploration: Exploration) -> Iterator[ImportanceKinds]:
    """Yield the config's own section, or for `auto` those of the kinds that apply."""
    config, problem = case.config, exploration.context.problem
    if config.importance.kind != "auto":
        yield config.importance
        return
    if levels.are_numbers(config.levels):
        yield kinds.section_for("margin")
        return
    # To tilt by a solved committor would be the exact solve, under the name of a method.
    may_solve = _max_states(case) and not config.method.tilts
    for name in levels.kinds_for(config.levels):
        kind, section = kinds.KINDS[name], kinds.section_for(name)
        applies = not kind.misfit(problem, section) and kind.covers_all_routes(problem)
        if applies and (may_solve or not kind.is_exact):
            yield section


def _fits(
    case: Case, exploration: Exploration, section: ImportanceKinds
) -> Iterator[FittedImportance]:
    """Yield the section's fit, and for a learned kind each further fit that the budget allows."""
    # Levels that are numbers refer to the margin as it is written.
    scales = section.kind == "margin" and not levels.are_numbers(case.config.levels)
    if kinds.is_stored(section) or not (scales or kinds.needs_fit(section)):
        yield _ready(case, exploration, section)
        return
    last = None
    for _ in range(thresholds.MOST_FITS if kinds.is_learned(section.kind) else 1):
        fitted = _fit(case, exploration, section)
        if fitted is None:
            return
        if not last or fitted.importance != last.importance:  # Runs with no hit change nothing.
            yield (last := fitted)


def _fit(case: Case, exploration: Exploration, section: ImportanceKinds) -> FittedImportance | None:
    """Return the section with a new fit, or None if it has none. A kind that the config names, and
    that needs too many states, is an error."""
    context, fit = exploration.context, kinds.KINDS[section.kind].fit
    assert fit
    kinds.check_fits(context.problem, section)
    context.say(f"fitting the importance `{section.kind}`")
    pilot_work = Allowance(case.config.budget.or_default()).pilot
    work = thresholds.FITTING_SHARE * pilot_work - context.meter.cost
    try:
        task = partial(fit, exploration, section, _max_states(case))
        found = context.meter.within(task, work, thresholds.FITTING_SHARE)
    except Unsolvable as error:
        if case.config.importance.kind == "auto":
            return None
        reason = error.reason or str(error)
        raise kinds.misfit_error(context.problem, section.kind, reason) from None
    if found is None:
        return None
    context.meter.steps += found.steps
    section = section.model_copy(update={"fitted": found.arrays})
    return _ready(case, exploration, section, found.log_exact)


def _ready(
    case: Case, exploration: Exploration, section: ImportanceKinds, log_exact: float | None = None
) -> FittedImportance:
    """Return the function of a section that needs no fit, or has had it."""
    problem = exploration.context.problem
    importance, curve = kinds.build(problem, section), stored_curve(case, section, problem)
    return FittedImportance(section, importance, exploration, curve, log_exact)


def _can_follow_the_paths(case: Case, fitted: FittedImportance) -> bool:
    """Return whether it is worth a trial. Only a log probability says what a leap is worth."""
    if fitted.importance.logarithmic or not is_a_choice(case):
        return True
    return fitted.path_statistics().plain_paths_suffice


def _max_states(case: Case) -> int:
    allowance = Allowance(case.config.budget.or_default())
    return allowance.max_states(named=case.config.importance.kind != "auto")
