"""The stationary probability of any target in an open Jackson network.

The queues are independent, so the law of an expression follows from those of its arguments when
they read different queues. Where they share one, condition on its length. Each queue's law is cut
where the rest weighs under 1e-10 of the answer.
"""

import math
from typing import NamedTuple

import numpy as np

from rarecli.arrays import Floats
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate_with
from rarecli.expressions.tree import Expr, Key
from rarecli.logs import log_sum
from rarecli.solvers.closed_form.traffic import log_queue_weights
from rarecli.solvers.markov.log_sums import log_sums
from rarecli.solvers.refusal import SolverBudget

_TASK = "summing the product form over the target"
"""The name that a refusal gives to this module's work."""


class _DiscreteDistribution(NamedTuple):
    """A distribution on finitely many distinct values."""

    values: Floats
    log_probabilities: Floats


def log_product_probability(
    target: Expr, loads: Floats, servers: tuple[float, ...], work: SolverBudget
) -> float:
    """Return the natural log of the target's stationary probability.

    `loads` holds each queue's offered load λ_i / μ_i, and `servers` its number of servers.
    """
    depth = 50.0
    while True:
        queues: dict[Key, Floats] = {
            key: _marginal(loads[int(key)], servers[int(key)], depth, work)
            for key in ex.keys(target)
        }
        values, log_probabilities = _distribution_of(target, queues, work)
        answer = log_sum(log_probabilities[values != 0])
        if depth >= 23 - answer or not any(loads[int(key)] for key in queues):
            return min(answer, 0.0)
        depth = 24 - answer if answer > -math.inf else 2 * depth
        if answer == -math.inf:
            work.context = f"the target has no state likelier than exp(−{depth / 2:g}), and "


def _marginal(load: float, servers: float, depth: float, work: SolverBudget) -> Floats:
    """Return one queue's log π(n), for n from 0 to where the rest weighs under exp(−depth)."""
    max_jobs = 2 * math.ceil(load) + 16
    while True:
        work.spend(500 * max_jobs, _TASK)
        weights = log_queue_weights(load, servers, max_jobs)
        weights -= log_sum(weights)
        cut = -depth + math.log1p(-load / min(max_jobs, servers))
        if weights[-1] < cut:
            return weights[: np.flatnonzero(weights >= cut)[-1] + 2]
        max_jobs *= 2


def _distribution_of(
    root: Expr, queues: dict[Key, Floats], work: SolverBudget
) -> _DiscreteDistribution:
    """Return the distribution of an expression, given log π(n) for each queue that it reads."""
    order = ex.walk([root])
    work.spend(30_000 * len(order), _TASK)
    reads: dict[Expr, frozenset[Key]] = {}
    for node in order:
        own = [node.data] if node.op == "variable" else []
        reads[node] = frozenset(own).union(*(reads[arg] for arg in node.args))
    if len(reads[root]) <= 1:
        log_marginal = next((queues[key] for key in reads[root]), np.zeros(1))
        values = evaluate_with(
            root, dict.fromkeys(reads[root], np.arange(float(len(log_marginal))))
        )
        return _merged(np.broadcast_to(values, len(log_marginal)), log_marginal, work)
    shared = [key for key in reads[root] if sum(key in reads[arg] for arg in root.args) > 1]
    if shared:
        key = min(shared)
        parts = [
            (
                _distribution_of(
                    ex.substitute(root, {ex.variable(key): ex.number(jobs)}), queues, work
                ),
                log_probability,
            )
            for jobs, log_probability in enumerate(queues[key])
        ]
        values = np.concatenate([law.values for law, _ in parts])
        joint = np.concatenate(
            [law.log_probabilities + log_probability for law, log_probability in parts]
        )
        return _merged(values, joint, work)
    laws = [_distribution_of(arg, queues, work) for arg in root.args]
    work.spend(200 * math.prod(len(law.values) for law in laws), _TASK)
    grids = np.meshgrid(*(law.values for law in laws), sparse=True)
    operation = Expr(root.op, tuple(map(ex.variable, range(len(laws)))), root.data)
    values = evaluate_with(operation, dict(enumerate(grids)))
    joint = sum(np.meshgrid(*(law.log_probabilities for law in laws), sparse=True), np.zeros(1))
    return _merged(values.ravel(), joint.ravel(), work)


def _merged(values: Floats, log_probabilities: Floats, work: SolverBudget) -> _DiscreteDistribution:
    """Return the distribution in which the probabilities of equal values are added up."""
    work.spend(100 * len(values), _TASK)
    distinct, groups = np.unique(values, return_inverse=True)
    return _DiscreteDistribution(distinct, log_sums(groups, log_probabilities, len(distinct)))
