"""Draw a model's random initial state. That happens once for a path, so NumPy does it."""

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler.step.defensive_mixture import DefensiveMixture, mixture_draws
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate_with
from rarecli.expressions.probability.primitives import primitive_of
from rarecli.models.families import Model

_WIDE_SHARE = 0.5
"""Under a defensive mixture, the probability that one draw of the start is from the wide law."""


def random_states(
    model: Model, count: int, rng: np.random.Generator, mixture: DefensiveMixture | None
) -> tuple[Floats, Floats]:
    """Return `count` initial states, one in each row, and their log likelihood ratios.

    If the steps are drawn from a defensive mixture, so is the start.
    """
    assert model.start is not None
    columns, laws = map(list, zip(*model.random_start, strict=True))
    log_ratio = ex.ZERO
    if mixture:
        laws, log_ratio = mixture_draws(laws, ex.number(_WIDE_SHARE), mixture.depth)
    known: dict[ex.Key, Floats] = {}
    variable_of_draw: dict[ex.Expr, ex.Expr] = {}

    def value(node: ex.Expr) -> Floats:
        return evaluate_with(ex.substitute(node, variable_of_draw), known)

    for node in ex.walk([*laws, log_ratio]):
        if node.op == "draw":
            args = map(value, node.args)
            known[len(variable_of_draw)] = primitive_of(node).sample(rng, count, *args)
            variable_of_draw[node] = ex.variable(len(variable_of_draw))
    states = np.tile(model.start, (count, 1))
    for column, law in zip(columns, laws, strict=True):
        states[:, column] = value(law)
    return states, value(log_ratio) + np.zeros(count)
