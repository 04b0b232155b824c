"""Collective variables for a static target that counts conditions, as a loss counts defaults.

While the draws are only partly revealed, such a count says little: what matters is how many of the
conditions are close to holding. So each is replaced by a smooth guess at its probability.
"""

import math

import numpy as np

from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.rounding import without_snaps
from rarecli.expressions.interpreter import evaluate_with
from rarecli.expressions.probability.primitives import with_mean_draws
from rarecli.expressions.tree import Expr
from rarecli.models.families import RecursionModel

_SLOPES = (0.6, 1.5)
"""The slopes of the logistic curve, per standard deviation that is still to be revealed."""
_SAMPLE_SIZE = 200
"""The number of final states from which the spread of each condition's gap is estimated."""


def soft_counts(model: RecursionModel, quantity: Expr) -> list[Expr]:
    """Return a smoothed `quantity` for each slope, or nothing if it counts no conditions.

    A condition whose gap d has the standard deviation σ at the end is replaced by

        1 / (1 + exp(−slope · d / (σ · √(1 + dt/2 − t)))).
    """
    current = {ex.variable(i): update for i, update in enumerate(model.updates)}
    held = {update: variable for variable, update in current.items()}
    flags = {v: ex.Expr(u.op, tuple(ex.substitute(a, held) for a in u.args))
             for v, u in current.items() if u.op == "lt"}  # fmt: skip
    quantity = ex.substitute(without_snaps(quantity), flags)
    tests = [node for node in ex.walk([quantity]) if node.op in ("lt", "le")]
    if not tests:
        return []
    final_states = _sample_final_states(model)
    remaining_sd = ex.apply("sqrt", 1 + model.dt / 2 - ex.TIME)
    scores = {}
    for test in tests:
        gaps = np.nan_to_num(evaluate_with(_gap(test), final_states))
        spread = float(np.std(np.clip(gaps, -1e99, 1e99)))
        scores[test] = _gap(test) * (1 / (spread or 1)) * (1 / remaining_sd)
    return [
        _softened(quantity, {t: 1 / (1 + ex.apply("exp", -slope * z)) for t, z in scores.items()})
        for slope in _SLOPES
    ]


def _gap(test: Expr) -> Expr:
    """Return the margin by which a comparison holds. For Φ(z) < p, it is on the scale of z."""
    small, large = test.args
    if small.op != "normal_cdf":
        return large - small
    p = ex.minimum(ex.maximum(large, 1e-300), 1 - 1e-15)
    above, below = (ex.apply("sqrt", -2 * ex.apply("log", side)) for side in (1 - p, p))
    return 0.82 * (above - below) - small.args[0]  # That is near the normal quantile of p.


def _softened(root: Expr, probabilities: dict[Expr, Expr]) -> Expr:
    """Return the expression with probabilities for its conditions, taken to be independent."""
    done: dict[Expr, Expr] = {}
    for node in ex.walk([root]):
        args = [done[arg] for arg in node.args]
        if node.op == "where" and node.args[0].boolean and node.args[0].op != "isnan":
            done[node] = args[0] * args[1] + (1 - args[0]) * args[2]
        elif node.op == "not" and node.args[0].boolean:
            done[node] = 1 - args[0]
        elif node.op in ("and", "or") and node.boolean:
            both = args[0] * args[1]
            done[node] = both if node.op == "and" else args[0] + args[1] - both
        else:
            done[node] = probabilities.get(node) or ex.rebuilt(node, args)
    return done[root]


def _sample_final_states(model: RecursionModel) -> dict[ex.Key, object]:
    """Return a sample of each variable at t = 1, made in one long step from a fixed seed."""
    size, rng = len(model.variables), np.random.default_rng(0)
    draws = [n for n in ex.walk(model.updates) if n.op == "draw" and n.data[0] == "normal"]
    named = {node: ex.variable(size + index) for index, node in enumerate(draws)}
    noise = rng.standard_normal((len(draws), _SAMPLE_SIZE)) / math.sqrt(model.dt)
    known: dict[ex.Key, object] = {**dict(enumerate([*model.start, *noise])), "t": 1.0}
    updates = (with_mean_draws(ex.substitute(update, named)) for update in model.updates)
    return {index: evaluate_with(update, known) for index, update in enumerate(updates)}
