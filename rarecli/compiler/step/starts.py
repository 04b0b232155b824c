"""Draw a random start. That happens once for a path, so NumPy does it."""

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler.step.defensive_mixture import DefensiveMixture, stretched_draws
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate_with
from rarecli.models.families import RecursionModel

_STRETCHED_SHARE = 0.5
_SAMPLERS = {"normal": "standard_normal", "uniform": "random", "gamma": "standard_gamma"}


def random_states(
    model: RecursionModel, count: int, rng: np.random.Generator, stretch: DefensiveMixture | None
) -> tuple[Floats, Floats]:
    """The states, and their log likelihood ratios. Where steps are stretched, so is the start."""
    columns, laws = map(list, zip(*model.random_start, strict=True))
    log_ratio = ex.ZERO
    if stretch:
        laws, log_ratio = stretched_draws(laws, ex.number(_STRETCHED_SHARE), stretch.depth)
    known: dict[ex.Key, Floats] = {}
    named: dict[ex.Expr, ex.Expr] = {}

    def value(node: ex.Expr) -> Floats:
        return evaluate_with(ex.substitute(node, named), known)

    for node in ex.walk([*laws, log_ratio]):
        if node.op == "draw":
            kind, args = node.data[0], [*map(value, node.args)]
            if kind == "binomial":
                args[0] = args[0].astype(int)
            known[len(named)] = getattr(rng, _SAMPLERS.get(kind, kind))(*args, size=count)
            named[node] = ex.variable(len(named))
    states = np.tile(model.start, (count, 1))
    for column, law in zip(columns, laws, strict=True):
        states[:, column] = value(law)
    return states, value(log_ratio) + np.zeros(count)
