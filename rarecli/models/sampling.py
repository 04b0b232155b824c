"""Lower `sampling: {rates: …}` to a sampling rate for each transition."""

from collections.abc import Mapping
from dataclasses import replace

from rarecli.errors import listing, suggestion
from rarecli.expressions.tree import Expr
from rarecli.models.families import RuntimeCheck
from rarecli.models.kinds.chains import rate_checks, sum_checks
from rarecli.models.problem import Problem

SAMPLING_RATES_PATH = ("method", "sampling", "rates")
"""The key of the config that holds the sampling rates."""


def sampling_rates(
    problem: Problem, formulas: Mapping[str, str]
) -> tuple[tuple[Expr, ...], tuple[RuntimeCheck, ...]]:
    """Return each transition's rate under the change of measure, and the checks on those rates.

    `formulas` is keyed by the name of the transition. One that it omits keeps the model's rate.
    """
    model, scope = problem.jump_model, problem.scope
    if not model.discrete and not model.reads_time:
        reason = "a sampling rate may read `t` only if the model's own rates do."
        scope = replace(scope, no_time_reason=scope.no_time_reason or reason)
    moves = {move.name: move for move in model.transitions}
    checks: list[RuntimeCheck] = []
    for name, formula in formulas.items():
        if name not in moves:
            message = (
                f"unknown transition.{suggestion(name, moves)} This model has {listing(moves)}."
            )
            raise scope.source.error((*SAMPLING_RATES_PATH, name), message)
        moves[name] = replace(moves[name], rate=scope.rate(formula, (*SAMPLING_RATES_PATH, name)))
        checks.extend(
            rate_checks(moves[name].rate, moves[name].when, scope, (*SAMPLING_RATES_PATH, name))
        )
    if model.discrete:
        checks.extend(sum_checks(list(moves.values()), scope, SAMPLING_RATES_PATH))
    return tuple(move.rate for move in moves.values()), tuple(checks)
