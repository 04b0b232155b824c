"""The Green's function G = (I − P)⁻¹ of an absorbing chain, applied in logs to relative accuracy.

Two things would spoil a plain solve.
- Entries far below the largest underflow. They are solved again on their own, rescaled, with the
  others as their boundary.
- A chain that lingers in a well for N steps loses log N digits in a pivot. The well's busiest
  state a is then cut out, and put back by the renewal formula G(a, a) = 1 / P(no return to a).
  That probability is a sum of positive terms, as in Grassmann, Taksar and Heyman's elimination.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from rarecli.arrays import Floats
from rarecli.logs import log_sum
from rarecli.solvers.markov.chain import ESCAPE, HIT, MISS, Chain, log_product, reaching, scaled
from rarecli.solvers.markov.factoring import Solver, factor, factoring_cost, sum_series, sweep_cost
from rarecli.solvers.markov.log_sums import SMALLEST, log
from rarecli.solvers.refusal import Work

_MOST_STEPS = 1e9
_MOST_WELLS = 150


@dataclass(frozen=True)
class _Renewal:
    """A chain with one state cut out."""

    state: int
    rest: "Green"
    log_row: Floats
    """The jumps from the state."""
    log_reach: Floats
    """The chance to reach the state from each state."""
    log_no_return: float

    def apply(self, given: Floats, left: bool) -> Floats:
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
    """`jumps` has no diagonal, `leak` is what its rows lack of 1, and all states lead to a leak."""

    def __init__(self, jumps: csr_array, leak: Floats, work: Work, wells: int = 0) -> None:
        self._jumps, self._leak, self._work, self._wells = jumps, leak, work, wells
        self._task = f"solving the equations of {len(leak):,} states"
        self._method: Solver | _Renewal | None = None

    def apply(self, given: Floats, left: bool) -> Floats:
        """log(G·b) from log b, or log(b·G) with `left`."""
        result = np.full(len(given), -np.inf)
        part, pending, boundary = self, np.arange(len(given)), given
        while boundary.max(initial=-np.inf) > -np.inf:
            if len(pending) < len(given):
                rows = self._jumps[pending]
                leak = self._leak[pending] + rows @ (result > -np.inf).astype(float)
                part = Green(rows[:, pending], leak, self._work, self._wells)
            result[pending] = part._largest(boundary, left)
            pending = np.flatnonzero(result == -np.inf)
            self._work.spend(10 * sweep_cost(self._jumps), self._task)
            inflow = (self._jumps.T.tocsr() if left else self._jumps)[pending]
            boundary = np.logaddexp(given[pending], log_product(inflow, result))
        return result

    def _largest(self, given: Floats, left: bool) -> Floats:
        """The entries of the solution that do not underflow, and −inf for the others."""
        top, result = given.max(), None
        values = np.exp(given - top)
        if self._method is None and not self._cut_hub():
            self._work.spend(100 * self._jumps.nnz, self._task)
            cost = factoring_cost(self._jumps)
            if cost > min(self._work.left, 3000 * sweep_cost(self._jumps)):
                allowance = cost / 3 if cost < 0.75 * self._work.left else self._work.left / 3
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

    def _cut_hub(self) -> bool:
        """Cut out a state that very many lead to, as ordering the matrix would take n² steps."""
        arrivals = np.bincount(self._jumps.indices, minlength=1)
        if arrivals.max() > 1000 + 10 * np.sqrt(len(self._leak)):
            self._cut(int(arrivals.argmax()))
        return self._method is not None

    def _factor(self, cost: float) -> None:
        ones = np.ones(len(self._leak))
        self._work.spend(cost, self._task)
        solver = factor(self._jumps)
        if solver is not None:
            steps = solver(ones, False)
            if steps.min() > 0.5 and steps.max() < _MOST_STEPS:
                self._method = solver
                return
        if solver is None or not np.isfinite(visits := solver(ones, True)).all():
            self._work.spend(cost, self._task)
            solver = factor(self._jumps, shift=1e-12)
            assert solver is not None
            visits = solver(ones, True)
        del solver
        # Rounding may have ruined the size and the sign of the visits, but not where they peak.
        self._cut(int(np.abs(visits).argmax()))

    def _cut(self, state: int) -> None:
        if self._wells == _MOST_WELLS:
            raise self._work.refuse("the chain is too stiff, with too many places where it lingers")
        others = np.arange(len(self._leak)) != state
        into = self._jumps @ (~others).astype(float)
        leak = np.where(others, self._leak + into, 1.0)
        rest = Green(scaled(self._jumps, others, others), leak, self._work, self._wells + 1)
        reach = rest.apply(log(into), left=False)
        leaves = rest.apply(log(self._leak * others), left=False)
        reach[state] = 0.0
        row = log(self._jumps[[state]].toarray().ravel())
        no_return = log_sum(np.append(row + leaves, log(self._leak)[state]))
        self._method = _Renewal(state, rest, row, reach, no_return)


class Absorption:
    """A chain's way to its exits. A state that leads to none ends the path as a miss."""

    def __init__(self, chain: Chain, work: Work) -> None:
        work.spend(3e5 + 40 * sweep_cost(chain.rates), "preparing the equations")
        self.chain = chain
        out = chain.exit_rate(HIT, MISS, ESCAPE)
        free = reaching(chain.rates, out > 0)
        self._holding = free / np.where(free, chain.total_rate, 1.0)
        leak = np.where(free, out * self._holding, 1.0)
        self._green = Green(scaled(chain.rates, self._holding), leak, work)

    def log_occupation(self, log_start: Floats) -> Floats:
        """The mean time in each state that leads to an exit."""
        return self._green.apply(log_start, left=True) + log(self._holding)

    def log_success(self) -> Floats:
        """The probability of a hit from each state."""
        direct = log(self.chain.exit_rate(HIT)) + log(self._holding)
        return np.minimum(self._green.apply(direct, left=False), 0.0)
