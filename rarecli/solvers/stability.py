"""Tell, without simulating, that a model has no steady state.

A queue with no limit is overloaded when its inflow is at least what its servers can do. Inflows
solve λ = arrival + min(λ, top speed)·routing. Finite buffers are taken to pass nothing on, which
makes λ a lower bound. A linear recursion is unstable when its spectral radius is 1 or more.
"""

import numpy as np

from rarecli.models.analysis.linear import linear_substep
from rarecli.models.families import QueueingNetwork, RecursionModel
from rarecli.models.problem import Problem

_STABILITY_LIMIT = 1 - 1e-12
"""The utilisation or spectral radius that counts as unstable: 1, less a margin for rounding."""


def instability_reason(problem: Problem) -> str | None:
    """Return a message that says why the model has no steady state, or None if none is proved."""
    model = problem.model
    if problem.holding:  # Starting again can hold a model that would drift away.
        return None
    if model.network is not None:
        return _overload(model.network)
    return unstable_matrix(model) if isinstance(model, RecursionModel) else None


def _overload(network: QueueingNetwork) -> str | None:
    """Return a message that names the first overloaded queue, or None if none is found."""
    arrival, routing = np.array(network.arrival), np.array(network.routing)
    pairs = zip(network.service, network.servers, strict=True)
    speed = np.array([rate and rate * servers for rate, servers in pairs])
    unbounded = np.isinf(network.capacity)
    inflow = arrival
    for _ in range(5000):
        before, inflow = inflow, arrival + (np.minimum(inflow, speed) * unbounded) @ routing
        if np.array_equal(before, inflow):
            break
    overloaded = np.flatnonzero(unbounded & (inflow > 0) & (inflow >= speed * _STABILITY_LIMIT))
    if not len(overloaded):
        return None
    queue = overloaded[0]
    bound = "" if unbounded.all() else " or more"
    return (
        f"The model has no steady state: queue {queue + 1} is overloaded, as jobs reach it at "
        f"rate {inflow[queue]:.6g}{bound} and it serves at most {speed[queue]:.6g}. "
        "Lower the load, or give it a finite `capacity`."
    )


def unstable_matrix(model: RecursionModel) -> str | None:
    """Return a message if the recursion is linear with a spectral radius ≥ 1, or else None."""
    substep = linear_substep(model)
    if substep is None:
        return None
    eigenvalues = np.linalg.eigvals(substep.matrix)
    radius = np.abs(eigenvalues).max()
    if radius < _STABILITY_LIMIT:
        return None
    found = (
        "The model has no steady state: the matrix of its step is unstable, with an eigenvalue "
        f"of modulus {radius:.6g} where all must be below 1."
    )
    drift = eigenvalues - 1
    if not model.is_euler_scheme or (drift.real > _STABILITY_LIMIT - 1).any():
        return found
    # Scaling the step by s moves an eigenvalue to 1 + s·z, inside the circle for s < −2 Re z/|z|².
    limit = model.dt * (-2 * drift.real / np.abs(drift) ** 2).min()
    return (
        f"{found} The drift is stable and Euler's step is the cause: take `dt` below {limit:.3g}."
    )
