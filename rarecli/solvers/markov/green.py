"""The Green's function G = (I − P)⁻¹ of an absorbing chain, applied in logs to relative accuracy.

Two things would spoil a plain solve.
- Entries far below the largest underflow. They are solved again on their own, rescaled, with the
  others as their boundary.
- A chain that stays in a metastable set for N steps loses log N digits in a pivot. The set's most
  visited state a is then eliminated, and put back by the renewal formula G(a, a) = 1 / P(no return
  to a). That probability is a sum of positive terms, as in Grassmann, Taksar and Heyman's
  elimination.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from rarecli.arrays import Floats
from rarecli.logs import log_sum
from rarecli.solvers.markov.chain import (
    ESCAPE,
    HIT,
    MISS,
    FiniteChain,
    log_matrix_product,
    reaching,
    scaled,
)
from rarecli.solvers.markov.factoring import (
    LinearSolver,
    factor,
    factoring_cost,
    sum_series,
    sweep_cost,
)
from rarecli.solvers.markov.log_sums import SMALLEST, log
from rarecli.solvers.refusal import SolverBudget

_MAX_ABSORPTION_STEPS = 1e9
"""The mean number of steps to absorption from which an LU factorisation loses too many digits."""
_MAX_ELIMINATED = 150
"""The most states that the renewal formula may eliminate before the chain is refused as stiff."""


@dataclass(frozen=True)
class _Renewal:
    """The Green's function in terms of that of the chain with one state, a, eliminated.

    With G' for the chain that is killed at a, and h(x) for the probability of reaching a from x,

        G(x, y) = G'(x, y) + h(x)·(1{y = a} + Σ_z P(a, z)·G'(z, y)) / P(no return to a).
    """

    state: int
    """The index of the eliminated state a."""
    rest: "Green"
    """The Green's function G' of the chain that is killed at a."""
    log_row: Floats
    """The log of the probability P(a, z) of a jump to each state z."""
    log_reach: Floats
    """The log of the probability h(x) of reaching a from each state x."""
    log_no_return: float
    """The log of the probability that a path from a is absorbed before it returns to a."""

    def apply(self, given: Floats, left: bool) -> Floats:
        """Return log(G·b) for `given` = log b, or log(b·G) if `left` is true."""
        others = given.copy()
        others[self.state] = -np.inf
        if left:
            own = log_sum(given + self.log_reach) - self.log_no_return
            result = self.rest.apply(np.logaddexp(others, own + self.log_row), left)
            result[self.state] = own
            return result
        result = self.rest.apply(others, left)
        own = np.logaddexp(given[self.state], log_sum(self.log_row + result)) - self.log_no_return
        return np.logaddexp(result, self.log_reach + float(own))


class Green:
    """The Green's function G = (I − P)⁻¹ of a substochastic matrix P, prepared on first use.

    `jumps` is P, and has no diagonal. `leak` is the probability of absorption in one step, which is
    what each row lacks of 1. Every state must lead to absorption. `eliminated` counts the states
    that the renewal formula has already taken out.
    """

    def __init__(
        self, jumps: csr_array, leak: Floats, work: SolverBudget, eliminated: int = 0
    ) -> None:
        self._jumps, self._leak, self._work, self._eliminated = jumps, leak, work, eliminated
        self._task = f"solving the equations of {len(leak):,} states"
        self._method: LinearSolver | _Renewal | None = None

    def apply(self, given: Floats, left: bool) -> Floats:
        """Return log(G·b) for `given` = log b, or log(b·G) if `left` is true."""
        result = np.full(len(given), -np.inf)
        part, pending, boundary = self, np.arange(len(given)), given
        while boundary.max(initial=-np.inf) > -np.inf:
            if len(pending) < len(given):
                rows = self._jumps[pending]
                leak = self._leak[pending] + rows @ (result > -np.inf).astype(float)
                part = Green(rows[:, pending], leak, self._work, self._eliminated)
            result[pending] = part._solve_largest_entries(boundary, left)
            pending = np.flatnonzero(result == -np.inf)
            self._work.spend(10 * sweep_cost(self._jumps), self._task)
            inflow = (self._jumps.T.tocsr() if left else self._jumps)[pending]
            boundary = np.logaddexp(given[pending], log_matrix_product(inflow, result))
        return result

    def _solve_largest_entries(self, given: Floats, left: bool) -> Floats:
        """Return what `apply` does, but with −inf for the entries that underflow in one solve."""
        top, result = given.max(), None
        values = np.exp(given - top)
        if self._method is None and not self._eliminate_hub():
            self._work.spend(100 * self._jumps.nnz, self._task)
            cost = factoring_cost(self._jumps)
            if cost > min(self._work.remaining, 3000 * sweep_cost(self._jumps)):
                allowance = (
                    cost / 3 if cost < 0.75 * self._work.remaining else self._work.remaining / 3
                )
                matrix = self._jumps.T.tocsr() if left else self._jumps
                result = sum_series(matrix, values, allowance, self._work)
            if result is None:
                self._factor(cost)
        if isinstance(self._method, _Renewal):
            return self._method.apply(given, left)
        if result is None:
            assert self._method is not None
            result = self._method(values, left)
        return log(np.where(result > SMALLEST, result, 0.0)) + float(top)

    def _eliminate_hub(self) -> bool:
        """Eliminate a state of very high in-degree, if there is one, and return whether there was.

        With such a state in it, ordering the matrix would take n² steps.
        """
        arrivals = np.bincount(self._jumps.indices, minlength=1)
        if arrivals.max() > 1000 + 10 * np.sqrt(len(self._leak)):
            self._eliminate(int(arrivals.argmax()))
        return self._method is not None

    def _factor(self, cost: float) -> None:
        """Factor I − P, or eliminate the most visited state if the factors would be inaccurate."""
        ones = np.ones(len(self._leak))
        self._work.spend(cost, self._task)
        solver = factor(self._jumps)
        if solver is not None:
            steps = solver(ones, False)
            if steps.min() > 0.5 and steps.max() < _MAX_ABSORPTION_STEPS:
                self._method = solver
                return
        if solver is None or not np.isfinite(visits := solver(ones, True)).all():
            self._work.spend(cost, self._task)
            solver = factor(self._jumps, shift=1e-12)
            assert solver is not None
            visits = solver(ones, True)
        del solver
        # Rounding may have ruined the size and the sign of the visits, but not where they peak.
        self._eliminate(int(np.abs(visits).argmax()))

    def _eliminate(self, state: int) -> None:
        """Set up the renewal formula for this state as the method of solution."""
        if self._eliminated == _MAX_ELIMINATED:
            raise self._work.refuse("the chain is too stiff, with too many places where it lingers")
        others = np.arange(len(self._leak)) != state
        into = self._jumps @ (~others).astype(float)
        leak = np.where(others, self._leak + into, 1.0)
        rest = Green(scaled(self._jumps, others, others), leak, self._work, self._eliminated + 1)
        reach = rest.apply(log(into), left=False)
        leaves = rest.apply(log(self._leak * others), left=False)
        reach[state] = 0.0
        row = log(self._jumps[[state]].toarray().ravel())
        no_return = log_sum(np.append(row + leaves, log(self._leak)[state]))
        self._method = _Renewal(state, rest, row, reach, no_return)


class Absorption:
    """The solver of an absorbing chain with no horizon. A state that leads to no exit is a miss."""

    def __init__(self, chain: FiniteChain, work: SolverBudget) -> None:
        work.spend(3e5 + 40 * sweep_cost(chain.rates), "preparing the equations")
        self.chain = chain
        out = chain.exit_rate(HIT, MISS, ESCAPE)
        can_exit = reaching(chain.rates, out > 0)
        self._holding_time = can_exit / np.where(can_exit, chain.total_rate, 1.0)
        leak = np.where(can_exit, out * self._holding_time, 1.0)
        self._green = Green(scaled(chain.rates, self._holding_time), leak, work)

    def log_occupation(self, log_start: Floats) -> Floats:
        """Return the log of the mean time in each state, from the log of an initial distribution.

        A state that leads to no exit is given no time.
        """
        return self._green.apply(log_start, left=True) + log(self._holding_time)

    def log_committor(self) -> Floats:
        """Return the log of the committor: the probability of a hit from each state."""
        direct = log(self.chain.exit_rate(HIT)) + log(self._holding_time)
        return np.minimum(self._green.apply(direct, left=False), 0.0)
