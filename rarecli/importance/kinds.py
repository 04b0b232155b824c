"""The table of importance kinds: whether each fits a problem, how it is fitted, and its formula."""

import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarecli.config.fields import kinds_of
from rarecli.config.importance_sections import ExpressionImportance, Fitted, ImportanceKinds, Margin
from rarecli.config.source import KeyPath
from rarecli.errors import listing
from rarecli.exploration.exploration import Exploration
from rarecli.expressions.tree import Expr
from rarecli.importance import decay_rate, exact, lagged, learned, margin, reverse_time
from rarecli.importance.fit import Arrays, Fit
from rarecli.methods.plan import Importance
from rarecli.models.analysis.collective_variables import is_one_dimensional
from rarecli.models.problem import Problem

FITTED_FORMAT = 1
"""The version of the format of the files that hold a fitted importance function."""
PATH: KeyPath = ("importance",)
"""The config key that errors about an importance function point to by default."""


@dataclass(frozen=True)
class Kind:
    """The functions and properties of one kind of importance function."""

    express: Callable[[Problem, Any, Arrays], Expr]
    """The function that returns its expression, from its config section and its fitted arrays."""
    misfit: Callable[[Problem, Any], str | None] = lambda problem, section: None
    """The function that returns why it does not suit a problem, or None if it does."""
    fit: Callable[[Exploration, Any, int], Fit | None] | None = None
    """The function that fits it, given the most states to enumerate, and returns None if it cannot.
    None for a kind that needs no fit."""
    covers_all_routes: Callable[[Problem], bool] = lambda problem: True
    """The function that says whether it leads along every route to a problem's target."""
    logarithmic: bool = True
    """Whether its values are log probabilities, in nats."""
    is_exact: bool = False
    """Whether it is the exact committor, whose fit gives the answer too."""
    is_learned: bool = False
    """Whether it is an estimate of the committor, which each further fit improves."""


def _enumerating(fit: Callable[..., Fit]) -> Callable[[Exploration, Any, int], Fit]:
    """Return a `Kind.fit` from a fit that enumerates the states, and so needs no exploration."""

    def fit_without_exploring(exploration: Exploration, section: Any, max_states: int) -> Fit:
        return fit(exploration.context.problem, section, exploration.context.rng, max_states)

    return fit_without_exploring


KINDS = {
    "lagged": Kind(lagged.express, lagged.misfit, logarithmic=False),
    "exact": Kind(exact.express, exact.misfit, _enumerating(exact.fit), is_exact=True),
    "margin": Kind(
        margin.express, fit=margin.fit, covers_all_routes=is_one_dimensional, logarithmic=False
    ),
    "learned": Kind(learned.express, fit=learned.fit, is_learned=True),
    "decay_rate": Kind(decay_rate.express, decay_rate.misfit),
    "reverse_time": Kind(reverse_time.express, reverse_time.misfit, _enumerating(reverse_time.fit)),
}
"""Every built-in kind, by its name in a config."""
AUTO = ("lagged", "exact", "margin", "learned")
"""The kinds that `importance: auto` tries, the cheapest first."""


def is_committor(kind: str) -> bool:
    """Return whether the kind is the committor or an estimate of it, and so follows every route."""
    return is_exact(kind) or is_learned(kind)


def is_exact(kind: str) -> bool:
    """Return whether the kind is the exact committor."""
    return kind in KINDS and KINDS[kind].is_exact


def is_learned(kind: str) -> bool:
    """Return whether the kind is an estimate of the committor, which each further fit improves."""
    return kind in KINDS and KINDS[kind].is_learned


def section_for(kind: str) -> ImportanceKinds:
    """Return the config section that names this kind and sets none of its options."""
    member = next(member for member in ImportanceKinds.__args__ if kinds_of(member) == [kind])
    section: ImportanceKinds = member(kind=kind)
    return section


def fitting_kinds(problem: Problem) -> list[str]:
    """Return the names of the kinds that suit the problem with their default options."""
    return [name for name, kind in KINDS.items() if not kind.misfit(problem, section_for(name))]


def misfit_error(problem: Problem, kind: str, reason: str, path: KeyPath = PATH) -> Exception:
    """Return the error that says why the kind does not suit the problem, and which kinds do."""
    others = listing([name for name in fitting_kinds(problem) if name != kind] + ["auto"], "or")
    message = f"`{kind}` does not fit here: {reason.rstrip('.')}. Use an expression, {others}."
    return problem.scope.source.error(path, message)


def is_stored(section: ImportanceKinds) -> bool:
    """Return whether the section has the result of a fit, under `fitted`."""
    return isinstance(section, Fitted | Margin) and section.fitted is not None


def needs_fit(section: ImportanceKinds) -> bool:
    """Return whether the section's kind cannot be used without a fit, and it has none yet."""
    return isinstance(section, Fitted) and section.fitted is None


def check_fits(problem: Problem, section: ImportanceKinds, path: KeyPath = PATH) -> None:
    """Raise an error at the config key `path` if the section's kind does not suit the problem."""
    if section.kind in KINDS and (reason := KINDS[section.kind].misfit(problem, section)):
        raise misfit_error(problem, section.kind, reason, path)


def build(problem: Problem, section: ImportanceKinds, path: KeyPath = PATH) -> Importance:
    """Return the importance function of a section that needs no fit, or has had it."""
    if isinstance(section, ExpressionImportance):
        return Importance("expression", problem.scope.importance(section.value, path))
    check_fits(problem, section, path)
    kind = KINDS[section.kind]
    try:
        function = kind.express(problem, section, stored_arrays(problem, section, path))
    except ValueError as error:
        message = f"{str(error).rstrip('.')}. Delete `fitted` to have it fitted anew."
        raise problem.scope.source.error((*path, "fitted"), message) from None
    return Importance(section.kind, function, kind.logarithmic)


def stored_arrays(problem: Problem, section: ImportanceKinds, path: KeyPath = PATH) -> Arrays:
    """Return the arrays that the section's `fitted` holds or names the file of, if any.

    Raise ValueError if they cannot be read as numbers.
    """
    stored = section.fitted if isinstance(section, Fitted | Margin) else None
    if isinstance(stored, str):
        file = problem.scope.source.folder / stored
        try:
            with np.load(file, allow_pickle=False) as archive:
                stored = dict(archive)
        except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile):
            raise ValueError(f"{file} is missing or damaged") from None
        if stored.pop("format", None) != FITTED_FORMAT:
            raise ValueError(f"{file} is not in a format that this rarecli reads")
    try:
        arrays = {
            name: np.asarray(value, dtype=np.float64) for name, value in (stored or {}).items()
        }
    except (TypeError, ValueError, OverflowError):
        raise ValueError("expected arrays of numbers") from None
    if any(np.isnan(array).any() for array in arrays.values()):
        raise ValueError("the arrays hold something that is not a number")
    return arrays
