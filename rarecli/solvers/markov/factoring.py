"""Solve x = P·x + b for a substochastic P and b ≥ 0, by sparse LU or by summing the series.

With pivots on the diagonal only, elimination in I − P subtracts nowhere but in the pivots, so even
the tiniest entries of x keep their digits. The series Σ P^k·b subtracts nowhere at all. It is the
cheaper way in many dimensions, where the factors fill in.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csgraph, csr_array, eye_array
from scipy.sparse.linalg import splu

from rarecli.arrays import Floats, Indices
from rarecli.solvers.refusal import SolverBudget

LinearSolver = Callable[[Floats, bool], Floats]
"""A function from b to the x with x = P·x + b; or x = x·P + b, if its second argument is true."""
_SWEEPS = 16
"""The number of terms of the series that are added between two tests of convergence."""


def acyclic_order(jumps: csr_array) -> Indices | None:
    """Return an order of the states that makes the matrix triangular, or None if none is found.

    A triangular matrix is factored with no fill-in.
    """
    count, labels = csgraph.connected_components(jumps, connection="strong")
    moves = jumps.tocoo()
    if count < len(labels) or (labels[moves.row] < labels[moves.col]).any():
        return None
    return np.argsort(labels)


def factoring_cost(jumps: csr_array) -> float:
    """Return the predicted nominal nanoseconds of an LU factorisation, as by nested dissection.

    The front of a breadth-first search, halfway through, is a separator. Eliminating one costs the
    cube of its size. One half is dissected further, and stands for both.
    """
    size = jumps.shape[0]
    cost = 3e5 + 900.0 * size + 100.0 * jumps.nnz
    if size < 500 or acyclic_order(jumps) is not None:
        return cost
    graph = (jumps + jumps.T).tocsr()
    labels = csgraph.connected_components(graph, directed=False)[1]
    root = int(np.argmax(labels == np.bincount(labels).argmax()))
    while True:
        corner = csgraph.breadth_first_order(graph, root, return_predecessors=False)[-1]
        order, parents = csgraph.breadth_first_order(graph, corner)
        if len(order) < 250:
            return cost
        near, far = np.split(order, [len(order) // 2])
        front = float(np.isin(parents[far], near).sum())
        cost += size / len(order) * (1.0 * front**3 + 100 * front**2)
        graph, root = graph[near][:, near], 0


def factor(jumps: csr_array, shift: float = 0.0) -> LinearSolver | None:
    """Return an LU solver for (1 + shift)·I − P, or None if rounding made that singular."""
    order = acyclic_order(jumps)
    matrix = jumps if order is None else jumps[order][:, order]
    try:
        factors = splu(
            ((1 + shift) * eye_array(jumps.shape[0], format="csr") - matrix).tocsc(),
            permc_spec="MMD_AT_PLUS_A" if order is None else "NATURAL",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return None
    substitute: Callable[..., Floats] = factors.solve  # Its stub lacks the argument `trans`.
    places = slice(None) if order is None else order

    def solve(given: Floats, left: bool) -> Floats:
        result = np.empty_like(given)
        result[places] = substitute(given[places], "T" if left else "N")
        return result

    return solve


def sweep_cost(matrix: csr_array) -> float:
    """Return the work of one product of the matrix with a vector, in nominal nanoseconds."""
    return float(6000 + 1.5 * matrix.nnz + 3 * matrix.shape[0])


def sum_series(
    matrix: csr_array, given: Floats, allowance: float, work: SolverBudget
) -> Floats | None:
    """Return Σ_k matrix^k · given, or None if some entry will not converge in time.

    `allowance` is the most work to spend, in nominal nanoseconds.
    """
    cost = (_SWEEPS + 4) * sweep_cost(matrix)
    rounds = int(min(allowance, work.remaining) / cost)
    total, term, before = given.copy(), given, np.inf
    for done in range(rounds):
        work.spend(cost, "summing the series")
        added = np.zeros_like(total)
        for _ in range(_SWEEPS):
            term = matrix @ term
            added += term
        total += added
        term[term < 1e-290] = 0  # Arithmetic on subnormal numbers is slow.
        change = float((added / (total + 1e-270)).max())
        if change < 1e-11:
            return total
        if change < min(before, 0.1) and change * (change / before) ** (rounds - done) > 1e-7:
            return None
        before = change
    return None
