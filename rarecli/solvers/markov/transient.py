"""A chain up to a horizon T.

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
from rarecli.solvers.markov.chain import HIT, Chain, log_product
from rarecli.solvers.markov.factoring import sweep_cost
from rarecli.solvers.markov.log_sums import SMALLEST, log
from rarecli.solvers.refusal import Work

LEAST_STAY = 1e-15
"""Probabilities that fall short of 1 by no more than this leave no chance to stay put."""
_CHUNK = 32
_TERMS = 18
_LOGS_DEARER = 10


class Uniformized:
    def __init__(
        self, chain: Chain, discrete: bool, work: Work, log_start: Floats | None = None
    ) -> None:
        self.discrete, self.work = discrete, work
        self.start = chain.log_start() if log_start is None else log_start
        self.rate = 1.0 if discrete else float(chain.total_rate.max()) or 1.0
        stay: Floats = 1 - chain.total_rate / self.rate
        stay[stay <= (LEAST_STAY if discrete else 0.0)] = 0.0
        self.step: csr_array = csr_array(chain.rates / self.rate + diags_array(stay))
        self.hit = chain.exit_rate(HIT) / self.rate

    def log_occupation(self, horizon: float) -> Floats:
        """The mean time spent in each state before the horizon, from the start."""
        return self._summed(self.rate * horizon, self.hit, False) - math.log(self.rate)

    def log_law(self, time: float, wanted: Flags) -> Floats:
        """The chance of each state at a time, accurate relative to that of the wanted states."""
        return self._summed(self.rate * time, wanted.astype(float), True)

    def _summed(self, mean: float, worth: Floats, at_end: bool) -> Floats:
        if self._squaring_cost(mean) < mean * sweep_cost(self.step):
            visits = log(np.exp(self.start) @ self._squared(mean)[0 if at_end else 1])
        else:
            visits = self._forward(mean, log(worth), at_end, in_logs=False)
        if worth.any() and log_sum(visits + log(worth)) < math.log(SMALLEST):
            visits = self._forward(mean, log(worth), at_end, in_logs=True)
        return visits

    def log_success(self, times: Floats) -> Floats:
        """The probability of a hit within each of the increasing times (rows), from each state."""
        means = self.rate * times
        gaps = np.diff(means, prepend=0.0)
        result, now = np.empty((len(times), len(self.hit))), np.full(len(self.hit), -np.inf)
        log_hit = log(self.hit)
        in_logs = _LOGS_DEARER * sweep_cost(self.step) * (means[-1] + _CHUNK * len(times)) < 2e8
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
        """log P(N = count)."""
        return log(1.0 * (counts == int(mean))) if self.discrete else _log_poisson(counts, mean)

    def _log_tail(self, counts: Floats, mean: float) -> Floats:
        """log P(N > count)."""
        if self.discrete:
            return np.where(counts < mean, 0.0, -np.inf)
        tail = log(np.asarray(special.gammainc(counts + 1, mean), dtype=float))
        far = tail < math.log(SMALLEST)
        series = special.hyp1f1(1.0, counts[far] + 2, mean)
        tail[far] = _log_poisson(counts[far] + 1, mean) + np.log(series)
        return tail

    def _forward(self, mean: float, log_worth: Floats, at_end: bool, in_logs: bool) -> Floats:
        matrix = self.step.T.tocsr()
        cost = sweep_cost(matrix) * (_LOGS_DEARER if in_logs else 1.3)
        # A path that ends early needs only some of the steps, so a long horizon gets a short try.
        hopeless, patience = mean * cost > self.work.left, self.work.left / 8
        now = self.start if in_logs else np.exp(self.start)
        visits, done = np.full(len(now), -np.inf), 0
        while True:
            given_up = hopeless and done * cost > patience
            self.work.spend(math.inf if given_up else 1e5 + _CHUNK * cost, self._task(mean))
            counts = np.arange(done, done + _CHUNK + 1.0)
            tails = self._log_tail(counts, mean)
            if at_end:
                tails = np.append(self._log_mass(counts[:-1], mean), tails[-2])
            if in_logs:
                for tail in tails[:-1]:
                    visits, now = np.logaddexp(visits, now + tail), log_product(matrix, now)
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
            if to_come <= max(log_sum(visits + log_worth), floor) - 25:
                return visits

    def _backward(self, success: Floats, log_hit: Floats, mean: float, in_logs: bool) -> Floats:
        """Allow `mean` more steps. The Poisson sum is cut where it no longer counts."""
        count = int(mean if self.discrete else mean + 8 * math.sqrt(mean) + _CHUNK)
        cost = sweep_cost(self.step) * (_LOGS_DEARER if in_logs else 1.3)
        self.work.spend(count * cost, self._task(mean))
        weights = self._log_mass(np.arange(count + 1.0), mean)
        if in_logs:
            total = success + float(weights[0])
            for weight in weights[1:]:
                success = np.logaddexp(log_product(self.step, success), log_hit)
                total = np.logaddexp(total, success + weight)
            return total
        now = np.exp(success)
        total = now * math.exp(weights[0])
        for weight in np.exp(weights[1:]):
            now = self.step @ now + self.hit
            total += weight * now
        return log(np.where(total > 1e-290, total, 0.0))

    def _squaring_cost(self, mean: float) -> float:
        size = len(self.hit)
        if mean > 1e11:  # Rounding errors grow in step with Λ·T.
            return math.inf
        return (_TERMS + 3 * math.log2(mean + size)) * (1e4 + 0.08 * size**3 + 10 * size**2)

    def _squared(self, mean: float) -> tuple[Floats, Floats]:
        """The transition matrix over `mean` steps, and the mean visits on the way."""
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
