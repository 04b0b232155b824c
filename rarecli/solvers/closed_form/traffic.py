"""The traffic equations of a network, and the product form that follows from them.

The flows solve λ = arrival + λ·routing. With no finite buffer the queues are independent in
steady state, and π_i(n) ∝ Π_{k ≤ n} λ_i / (μ_i · min(k, servers_i)) (Jackson's theorem).
"""

import numpy as np

from rarecli.arrays import Floats
from rarecli.models.families import Model, QueueingNetwork


def offered_loads(network: QueueingNetwork) -> Floats | None:
    """Return each queue's load λ_i / μ_i as if no buffer were finite.

    The result is None unless every job leaves the network in the end.
    """
    routing, service = np.array(network.routing), np.array(network.service)
    if not service.all() or np.abs(np.linalg.eigvals(routing)).max() > 1 - 1e-12:
        return None
    # Summing the series by doubling keeps tiny flows accurate, and absent ones exactly 0.
    flows = np.array(network.arrival, dtype=float)
    while routing.max() > 1e-100:
        flows, routing = flows + flows @ routing, routing @ routing
    loads: Floats = flows / service
    return loads


def product_form_loads(model: Model) -> Floats | None:
    """Return the offered loads of a stable open network with no finite buffer, or else None."""
    network = model.network
    if network is None or np.isfinite(network.capacity).any():
        return None
    loads = offered_loads(network)
    return loads if loads is not None and (loads < network.servers).all() else None


def log_queue_weights(load: float, servers: float, max_jobs: int) -> Floats:
    """Return log(π(n) / π(0)) of an M/M/c queue with this load, for n from 0 to `max_jobs`."""
    with np.errstate(divide="ignore"):
        ratios = np.log(load / np.minimum(np.arange(1, max_jobs + 1), servers))
    return np.concatenate([[0.0], np.cumsum(ratios)])
