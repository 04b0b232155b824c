"""Tell whether the parameter of a `find` stands for a whole number."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from rarecli.config.experiment import Case
from rarecli.errors import InputError
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.rounding import Accuracy, each_without_snaps
from rarecli.expressions.tree import Expr
from rarecli.models.problem import Problem
from rarecli.questions.building import build_problem

_TRIAL_FRACTIONS = (0.0137, 0.9871)
"""The fractional parts at which the parameter is tried. They are near each end of a unit interval,
and no small multiple of either is whole.
"""


def has_whole_ends(case: Case) -> bool:
    """Return whether both ends of the `find` are whole, and written without a decimal point."""
    assert case.config.find
    written = case.document["find"]["between"]
    decimal = any(isinstance(end, float) or "." in str(end) for end in written)
    return not decimal and all(end.is_integer() for end in case.config.find.between)


def is_whole_parameter(case: Case, starts: Iterable[float]) -> bool:
    """Return whether the model needs a whole number for the parameter, or is the same throughout
    the unit interval above each of `starts`."""
    fraction_ignored = True
    for start in starts:
        if (start + _TRIAL_FRACTIONS[0]).is_integer():  # Floats this large hold no such fraction.
            return False
        try:
            at_start = build_problem(case.at(start))
        except InputError:
            continue  # A run that gets there reports it.
        try:
            low, high = (build_problem(case.at(start + part)) for part in _TRIAL_FRACTIONS)
        except InputError:
            return True
        if _fractional_counts(low) > _fractional_counts(at_start):
            return True
        fraction_ignored = fraction_ignored and _canonical(low) == _canonical(high)
    return fraction_ignored


def _fractional_counts(problem: Problem) -> int:
    """Return how often a number that may be fractional is assigned to a chain's variable, or is
    tested for equality with a whole quantity, or is the count of a binomial draw."""
    formulas = each_without_snaps([leaf for leaf in _leaves(problem) if isinstance(leaf, Expr)])
    counts: list[Expr] = []
    if problem.model.traits.integer_valued:
        updates = [value for move in problem.model.moves or () for _, value in move.updates]
        counts += each_without_snaps(updates)
    accuracy = problem.scope.grid.accuracies([*formulas, *counts])
    for node in accuracy:
        if node.op in ("eq", "ne") and Accuracy.WHOLE in (accuracy[arg] for arg in node.args):
            counts += node.args
        elif node.op == "draw" and node.data[0] == "binomial":
            counts.append(node.args[0])
    return sum(accuracy[count] is not Accuracy.WHOLE for count in counts)


def _canonical(problem: Problem) -> list[Any]:
    """Return the problem's parts. A comparison of a whole quantity plus a fractional constant with
    0 has that constant moved to the middle of its unit interval, which changes no outcome."""
    leaves = list(_leaves(problem))
    formulas = each_without_snaps([leaf for leaf in leaves if isinstance(leaf, Expr)])
    accuracy, done = problem.scope.grid.accuracies(formulas), dict[Expr, Expr]()
    sums: dict[Expr, tuple[Expr, float]] = {}  # Each node that is a whole quantity plus a constant.
    for node in accuracy:
        done[node] = ex.rebuilt(node, [done[arg] for arg in node.args])
        if node.op in ("add", "sub", *ex.COMPARISONS) and all(arg in sums for arg in node.args):
            (first, a), (second, b) = (sums[arg] for arg in node.args)
            if node.op == "add":
                whole, constant = first + second, a + b
            else:
                whole, constant = first - second, a - b
            if node.op not in ex.COMPARISONS:
                sums[node] = whole, constant
                continue
            if constant % 1 > 0:
                done[node] = ex.apply(node.op, whole + (math.floor(constant) + 0.5), 0)
        if node.constant is not None:
            sums[node] = ex.ZERO, node.constant
        elif accuracy[node] is Accuracy.WHOLE:
            sums[node] = done[node], 0.0
    others = [leaf for leaf in leaves if not isinstance(leaf, Expr)]
    return [*others, *(done[formula] for formula in formulas)]


def _leaves(value: Any) -> Iterator[Any]:
    """Yield the formulas and plain values that decide whether two problems are equal."""
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value) if field.compare]
    elif isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple):
        for item in value:
            yield from _leaves(item)
    else:
        yield value
