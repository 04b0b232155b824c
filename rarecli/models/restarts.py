"""Lower a mean time to a steady state, by sending the model back to its start after each hit.

If it stays in the target for a mean time h, then by the renewal theorem it spends the fraction
γ = h / (T + h) of its time there, where T is the mean time from the start to the target.
"""

import math
from dataclasses import replace

from rarecli.expressions import tree as ex
from rarecli.expressions.probability.primitives import with_mean_draws
from rarecli.expressions.tree import Expr
from rarecli.models.families import JumpModel, Model, RecursionModel, Transition


def with_restart(model: Model, target: Expr) -> tuple[Model, float]:
    """Return the model that goes back to its start from the target, and its mean stay h there.

    h is in model time. It is as long as the first step, so γ ≤ 1/2.
    """
    checks = tuple(replace(check, failed=~target & check.failed) for check in model.checks)
    if isinstance(model, RecursionModel) and model.elapsed:
        from rarecli.expressions.interpreter import evaluate_with  # `check` avoids NumPy.

        first_step = float(
            evaluate_with(with_mean_draws(model.elapsed), dict(enumerate(model.start)))
        )
        stay = first_step if 0 < first_step < math.inf else 1.0
        elapsed = ex.where(target, ex.number(stay, "restart.stay"), model.elapsed)
        rest = model.at_rest & ~target
        return replace(model, checks=checks, restart=target, elapsed=elapsed, at_rest=rest), stay
    if not isinstance(model, JumpModel):
        step = model.dt if isinstance(model, RecursionModel) else 1.0
        return replace(model, checks=checks, restart=target), step
    start = {ex.variable(i): ex.number(x, f"restart.{i}") for i, x in enumerate(model.start)}
    total_rate = ex.substitute(ex.total(move.enabled_rate for move in model.transitions), start)
    rate = (
        total_rate.constant
        if total_rate.constant and total_rate.constant > 0 and not model.discrete
        else 1.0
    )
    moves = [replace(move, when=~target & move.when) for move in model.transitions]
    updates = tuple(enumerate(start.values()))
    moves.append(Transition("starting again", target, ex.number(rate, "restart.rate"), updates))
    return replace(model, transitions=tuple(moves), checks=checks, network=None), 1 / rate
