"""Exact draws from the stationary law of the chain that is simulated.

For a network that is the jump chain, whose law is π(x) × the total rate in x. As
π(x)·μ_i(x_i) = λ_i·π(x − e_i), it is a mixture: a draw from π as it is, with the weight of the
arrivals, or with one more job at queue i, with the weight of the departures from i.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from rarecli.arrays import Floats, Indices
from rarecli.models.analysis.linear import linear_gaussian
from rarecli.models.families import Model
from rarecli.models.problem import Problem
from rarecli.solvers.closed_form.gaussian import stationary_law
from rarecli.solvers.closed_form.traffic import log_queue_weights, product_form_loads

Sampler = Callable[[int, np.random.Generator], Floats]
"""A function from a count and a generator to that many independent states, one in each row."""


def stationary_sampler(problem: Problem) -> Sampler | None:
    """Return a sampler of the model's stationary law, or None if that law has no closed form."""
    return _sampler(problem.model)


@lru_cache(maxsize=32)
def _sampler(model: Model) -> Sampler | None:
    if (network := model.network) is not None:
        loads = product_form_loads(model)
        if loads is None or not loads.any():
            return None
        departures = loads * network.service * (1 - np.diag(network.routing))
        shares = np.append(departures, sum(network.arrival))
        return partial(_draw_network, loads, network.servers, shares / shares.sum())
    step = linear_gaussian(model)
    if step is None or (law := stationary_law(step)) is None:
        return None
    mean, covariance = law
    # The covariance may be singular, and its variables on very different scales.
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    unit = np.where(scale > 0, scale, 1)
    variances, axes = np.linalg.eigh(covariance / np.outer(unit, unit))
    return partial(_draw_gaussian, mean, scale[:, None] * axes * np.sqrt(np.maximum(variances, 0)))


def _draw_gaussian(mean: Floats, root: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Draw `count` normal vectors with this mean and the covariance root·rootᵀ."""
    return mean + rng.standard_normal((count, len(mean))) @ root.T


def _draw_network(
    loads: Floats, servers: tuple[float, ...], shares: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Draw `count` states of a network's jump chain.

    `shares` holds the mixture's weights: one for an extra job at each queue, then one for none.
    """
    jobs = np.column_stack(
        [_draw_queue_lengths(*pair, count, rng) for pair in zip(loads, servers, strict=True)]
    )
    joined = rng.choice(len(shares), count, p=shares)
    states: Floats = jobs.astype(float) + (joined[:, None] == np.arange(len(loads)))
    return states


def _draw_queue_lengths(
    load: float, servers: float, count: int, rng: np.random.Generator
) -> Indices:
    """Draw `count` lengths from the stationary law of an M/M/c queue with this offered load."""
    if servers > load + 40 * math.sqrt(load) + 200:  # All are busy less often than 1e-300.
        return rng.poisson(load, count)
    idle = 1 - load / servers
    weights = log_queue_weights(load, servers, int(servers))
    weights[-1] -= math.log(idle)  # The last entry stands for the whole geometric tail.
    probabilities = np.exp(weights - weights.max())
    jobs = rng.choice(len(probabilities), count, p=probabilities / probabilities.sum())
    return np.where(jobs == servers, jobs + rng.geometric(idle, count) - 1, jobs)
