"""Transient analysis: the solution of a chain up to a horizon T.

Uniformization makes a continuous-time chain a discrete one, M = I + Q/Λ, that steps at the points
of a Poisson process N of rate Λ. The mean time in each state is then Σ_k P(N_T > k)·start·M^k / Λ.
In discrete time Λ = 1 and N_T = T. Every term is positive, so accuracy is relative. A small chain
with a large Λ·T squares its dense matrix instead, and an answer that underflows is redone in logs.
"""

import math

import numpy as np
from scipy import special
from scipy.sparse import csr_array, diags_array

from rarecli.arrays import Flags, Floats
from rarecli.logs import log_sum
from rarecli.solvers.markov.chain import HIT, FiniteChain, log_matrix_product
from rarecli.solvers.markov.factoring import sweep_cost
from rarecli.solvers.markov.log_sums import SMALLEST, log
from rarecli.solvers.refusal import SolverBudget

LEAST_STAY = 1e-15
"""Probabilities that fall short of 1 by no more than this leave no chance to stay put."""
_CHUNK = 32
"""The number of steps that are taken between two tests of convergence."""
_TERMS = 18
"""The number of terms of the Poisson series for the short interval from which squaring starts."""
_LOG_COST_FACTOR = 10
"""The cost of a matrix-vector product in logs, as a multiple of that of a plain one."""


class Uniformized:
    """The uniformized form of a chain, which solves it up to a finite time.

    `rate` is Λ, `step` is M, and `hit` is each state's probability of a hit in one step. `start` is
    the log of the initial distribution: `log_start`, or else the chain's own.
    """

    def __init__(
        self,
        chain: FiniteChain,
        discrete: bool,
        work: SolverBudget,
        log_start: Floats | None = None,
    ) -> None:
        self.discrete, self.work = discrete, work
        self.start = chain.log_start() if log_start is None else log_start
        self.rate = 1.0 if discrete else float(chain.total_rate.max()) or 1.0
        stay: Floats = 1 - chain.total_rate / self.rate
        stay[stay <= (LEAST_STAY if discrete else 0.0)] = 0.0
        self.step: csr_array = csr_array(chain.rates / self.rate + diags_array(stay))
        self.hit = chain.exit_rate(HIT) / self.rate

    def log_occupation(self, horizon: float) -> Floats:
        """Return the log of the mean time in each state before the horizon, from the start."""
        return self._summed(self.rate * horizon, self.hit, False) - math.log(self.rate)

    def log_law(self, time: float, wanted: Flags) -> Floats:
        """Return the log probability of each state at a time.

        The error is small relative to the total probability of the `wanted` states.
        """
        return self._summed(self.rate * time, wanted.astype(float), True)

    def _summed(self, mean: float, weights: Floats, at_end: bool) -> Floats:
        """Return log Σ_k c_k·start·M^k, where c_k is P(N = k) if `at_end`, and else P(N > k).

        N is the number of steps, with this mean. The error is small relative to the inner product
        of the sum with `weights`.
        """
        if self._squaring_cost(mean) < mean * sweep_cost(self.step):
            power, mean_visits = self._squared(mean)
            visits = log(np.exp(self.start) @ (power if at_end else mean_visits))
        else:
            visits = self._forward(mean, log(weights), at_end, in_logs=False)
        if weights.any() and log_sum(visits + log(weights)) < math.log(SMALLEST):
            visits = self._forward(mean, log(weights), at_end, in_logs=True)
        return visits

    def log_committor(self, times: Floats) -> Floats:
        """Return the log probability of a hit by each increasing time (rows), from each state."""
        means = self.rate * times
        gaps = np.diff(means, prepend=0.0)
        result, now = np.empty((len(times), len(self.hit))), np.full(len(self.hit), -np.inf)
        log_hit = log(self.hit)
        in_logs = _LOG_COST_FACTOR * sweep_cost(self.step) * (means[-1] + _CHUNK * len(times)) < 2e8
        for row, gap in enumerate(gaps):
            if self._squaring_cost(gap) < gap * sweep_cost(self.step):
                power, visits = self._squared(gap)
                after = log(visits @ self.hit + power @ np.exp(now))
            else:
                after = self._backward(now, log_hit, gap, in_logs)
            now = result[row] = after
        if not in_logs and self.hit.any() and now[0] < math.log(SMALLEST):
            now = np.full(len(self.hit), -np.inf)
            for row, gap in enumerate(gaps):
                now = result[row] = self._backward(now, log_hit, gap, in_logs=True)
        return np.minimum(result, 0.0)

    def _task(self, mean: float) -> str:
        return f"taking {len(self.hit):,} states through {mean:.3g} steps to the horizon"

    def _log_mass(self, counts: Floats, mean: float) -> Floats:
        """Return log P(N = count), for the number of steps N with this mean."""
        if self.discrete:
            return log(1.0 * (counts == int(mean)))
        return _log_poisson(counts, mean)

    def _log_tail(self, counts: Floats, mean: float) -> Floats:
        """Return log P(N > count), for the number of steps N with this mean."""
        if self.discrete:
            return np.where(counts < mean, 0.0, -np.inf)
        tail = log(np.asarray(special.gammainc(counts + 1, mean), dtype=float))
        far = tail < math.log(SMALLEST)
        series = special.hyp1f1(1.0, counts[far] + 2, mean)
        tail[far] = _log_poisson(counts[far] + 1, mean) + np.log(series)
        return tail

    def _forward(self, mean: float, log_weights: Floats, at_end: bool, in_logs: bool) -> Floats:
        """Return the sum of `_summed` term by term, until the rest is below exp(−25) of it."""
        matrix = self.step.T.tocsr()
        cost = sweep_cost(matrix) * (_LOG_COST_FACTOR if in_logs else 1.3)
        # A path that ends early needs only some of the steps, so a long horizon gets a short try.
        unaffordable, trial_work = mean * cost > self.work.remaining, self.work.remaining / 8
        now = self.start if in_logs else np.exp(self.start)
        visits, done = np.full(len(now), -np.inf), 0
        while True:
            given_up = unaffordable and done * cost > trial_work
            self.work.spend(math.inf if given_up else 1e5 + _CHUNK * cost, self._task(mean))
            counts = np.arange(done, done + _CHUNK + 1.0)
            tails = self._log_tail(counts, mean)
            if at_end:
                tails = np.append(self._log_mass(counts[:-1], mean), tails[-2])
            if in_logs:
                for tail in tails[:-1]:
                    visits, now = np.logaddexp(visits, now + tail), log_matrix_product(matrix, now)
            else:
                added = np.zeros(len(now))
                for weight in np.exp(tails[:-1]):
                    added += weight * now
                    now = matrix @ now
                now[now < 1e-290] = 0
                visits = np.logaddexp(visits, log(added))
            done += _CHUNK
            to_come = tails[-1] + log_sum(now if in_logs else log(now))
            floor = -math.inf if in_logs else math.log(SMALLEST)
            if to_come <= max(log_sum(visits + log_weights), floor) - 25:
                return visits

    def _backward(self, committor: Floats, log_hit: Floats, mean: float, in_logs: bool) -> Floats:
        """Return the log committor with `mean` more steps allowed than the given one has.

        That is Σ_k P(N = k)·u_k, with u_0 the given committor and u_(k+1) = M·u_k + hit. The sum is
        cut where it no longer counts.
        """
        count = int(mean if self.discrete else mean + 8 * math.sqrt(mean) + _CHUNK)
        cost = sweep_cost(self.step) * (_LOG_COST_FACTOR if in_logs else 1.3)
        self.work.spend(count * cost, self._task(mean))
        weights = self._log_mass(np.arange(count + 1.0), mean)
        if in_logs:
            total = committor + float(weights[0])
            for weight in weights[1:]:
                committor = np.logaddexp(log_matrix_product(self.step, committor), log_hit)
                total = np.logaddexp(total, committor + weight)
            return total
        now = np.exp(committor)
        total = now * math.exp(weights[0])
        for weight in np.exp(weights[1:]):
            now = self.step @ now + self.hit
            total += weight * now
        return log(np.where(total > 1e-290, total, 0.0))

    def _squaring_cost(self, mean: float) -> float:
        """Return the nominal nanoseconds that `_squared` takes; infinite if it is inaccurate."""
        size = len(self.hit)
        if mean > 1e11:  # Rounding errors grow in step with Λ·T.
            return math.inf
        return (_TERMS + 3 * math.log2(mean + size)) * (1e4 + 0.08 * size**3 + 10 * size**2)

    def _squared(self, mean: float) -> tuple[Floats, Floats]:
        """Return the transition matrix over `mean` steps, and the mean visits on the way."""
        self.work.spend(self._squaring_cost(mean), self._task(mean))
        step, identity = self.step.toarray(), np.eye(len(self.hit))
        power, visits = identity, np.zeros_like(step)
        if self.discrete:
            digits = f"{int(mean):b}"
        else:
            # With more pieces than states or steps, a few terms of the series suffice for each.
            digits = "0" * math.ceil(math.log2(max(mean, len(step), 2)))
            piece, counts = mean / 2 ** len(digits), np.arange(float(_TERMS))
            weights = np.exp([_log_poisson(counts, piece), self._log_tail(counts, piece)])
            term, power = identity, np.zeros_like(step)
            for exactly, more in weights.T:
                power, visits, term = power + exactly * term, visits + more * term, self.step @ term
        for digit in digits:
            power[power < 1e-290] = 0
            power, visits = power @ power, visits + power @ visits
            if digit == "1":
                power, visits = power @ step, visits + power
        return power, visits


def _log_poisson(counts: Floats, mean: float) -> Floats:
    result: Floats = special.xlogy(counts, mean) - mean - special.gammaln(counts + 1)
    return result
