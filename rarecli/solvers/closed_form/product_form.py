"""The stationary probability of any target in an open Jackson network.

The queues are independent, so the law of an expression follows from those of its arguments when
they read different queues. Where they share one, condition on its length. Each queue's law is cut
where the rest weighs under 1e-10 of the answer.
"""

import math

import numpy as np

from rarecli.arrays import Floats
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate_with
from rarecli.expressions.tree import Expr, Key
from rarecli.logs import log_sum
from rarecli.solvers.closed_form.traffic import log_weights
from rarecli.solvers.markov.log_sums import log_sums
from rarecli.solvers.refusal import Work

_Law = tuple[Floats, Floats]
"""Values, and the logs of their probabilities."""
_TASK = "summing the product form over the target"


def log_product_probability(
    target: Expr, loads: Floats, servers: tuple[float, ...], work: Work
) -> float:
    depth = 50.0
    while True:
        queues: dict[Key, Floats] = {
            key: _marginal(loads[int(key)], servers[int(key)], depth, work)
            for key in ex.keys(target)
        }
        values, chances = _law(target, queues, work)
        answer = log_sum(chances[values != 0])
        if depth >= 23 - answer or not any(loads[int(key)] for key in queues):
            return min(answer, 0.0)
        depth = 24 - answer if answer > -math.inf else 2 * depth
        if answer == -math.inf:
            work.context = f"the target has no state likelier than exp(−{depth / 2:g}), and "


def _marginal(load: float, servers: float, depth: float, work: Work) -> Floats:
    """log π(n) for n from 0 to where the rest of the tail is below exp(−depth)."""
    most = 2 * math.ceil(load) + 16
    while True:
        work.spend(500 * most, _TASK)
        weights = log_weights(load, servers, most)
        weights -= log_sum(weights)
        cut = -depth + math.log1p(-load / min(most, servers))
        if weights[-1] < cut:
            return weights[: np.flatnonzero(weights >= cut)[-1] + 2]
        most *= 2


def _law(root: Expr, queues: dict[Key, Floats], work: Work) -> _Law:
    order = ex.walk([root])
    work.spend(30_000 * len(order), _TASK)
    reads: dict[Expr, frozenset[Key]] = {}
    for node in order:
        own = [node.data] if node.op == "variable" else []
        reads[node] = frozenset(own).union(*(reads[arg] for arg in node.args))
    if len(reads[root]) <= 1:
        chances = next((queues[key] for key in reads[root]), np.zeros(1))
        values = evaluate_with(root, dict.fromkeys(reads[root], np.arange(float(len(chances)))))
        return _merged(np.broadcast_to(values, len(chances)), chances, work)
    shared = [key for key in reads[root] if sum(key in reads[arg] for arg in root.args) > 1]
    if shared:
        key = min(shared)
        parts = [
            (_law(ex.substitute(root, {ex.variable(key): ex.number(jobs)}), queues, work), chance)
            for jobs, chance in enumerate(queues[key])
        ]
        values = np.concatenate([law[0] for law, _ in parts])
        return _merged(values, np.concatenate([law[1] + chance for law, chance in parts]), work)
    laws = [_law(arg, queues, work) for arg in root.args]
    work.spend(200 * math.prod(len(law[0]) for law in laws), _TASK)
    grids = np.meshgrid(*(law[0] for law in laws), sparse=True)
    operation = Expr(root.op, tuple(map(ex.variable, range(len(laws)))), root.data)
    values = evaluate_with(operation, dict(enumerate(grids)))
    joint = sum(np.meshgrid(*(law[1] for law in laws), sparse=True), np.zeros(1))
    return _merged(values.ravel(), joint.ravel(), work)


def _merged(values: Floats, chances: Floats, work: Work) -> _Law:
    work.spend(100 * len(values), _TASK)
    distinct, groups = np.unique(values, return_inverse=True)
    return distinct, log_sums(groups, chances, len(distinct))
