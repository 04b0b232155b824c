"""The variance of splitting, after L'Ecuyer, Le Gland, Lezaud and Tuffin (2008), §1.3 and §1.4.2.

`p` holds the conditional probability of each stage, the target's last. `nu` holds, for each
level, the relative variance of the chance of success among its entrance states. The coin-flip
model is the case nu = 0. A variance here is relative to γ², and per root or per unit of effort.
"""

import math
from typing import Literal

import numpy as np

from rarecli.arrays import Floats


def _best_probability() -> float:
    """Return the p that minimises (1 − p) / (p ln² p): it solves ln p = 2 (p − 1)."""
    p = 0.2
    for _ in range(60):
        p = math.exp(2 * (p - 1))
    return p


BEST_PROBABILITY = _best_probability()
"""The conditional probability of a stage that minimises variance × work: about 0.2032."""


def best_stage_count(log_target: float, probability: float = BEST_PROBABILITY) -> int:
    """Return the number of stages of this conditional probability that reach log γ."""
    return max(1, round(log_target / math.log(probability)))


def best_work_normalized_variance(log_target: float) -> float:
    """Return the least variance × work, (1 − p)/p · (ln γ / ln p)² at the best p. One path through
    one stage is one unit of work."""
    p = BEST_PROBABILITY
    return (1 - p) / p * (log_target / math.log(p)) ** 2


def best_factors(p: Floats) -> Floats:
    """Return the splitting factor at each level that gives stage k paths in proportion to √(1/pₖ −
    1).

    A stage that is nearly sure is treated as an even chance, since the formula's population there,
    which tends to 0, would die out.
    """
    paths = np.sqrt(np.maximum(1 / p - 1, 1))
    factors: Floats = paths[1:] / (paths[:-1] * p[:-1])
    return factors


def best_dwell_factor(spread: float) -> float:
    """Return the best number of paths from each hit to time the stay in the target, whose relative
    deviation is `spread`: n_m in (B.2) of Bisewski, Crommelin and Mandjes (2019)."""
    c = -1 / math.log(BEST_PROBABILITY)
    return spread * 2 * c / math.sqrt(2 * c - 1)


def coin_flip_effort_variance(p: Floats, effort: int) -> float:
    """Return the relative variance of one fixed-effort run in the coin-flip model, which is Π (1 +
    (1 − pₖ) / (pₖ · effort)) − 1 for any effort."""
    return math.expm1(np.log1p((1 - p) / (p * effort)).sum())


def fixed_splitting_variance(p: Floats, factors: Floats, nu: Floats | float = 0.0) -> float:
    """Return the paper's V_n, the relative variance of fixed splitting for one root.

        V_n = Σ (1 − pₖ) / mₖ + Σ νₖ (1 − 1/Rₖ) / mₖ

    mₖ is the mean number of arrivals at level k, and Rₖ the factor there. A factor that is no
    integer adds the variance of its random rounding.
    """
    arrivals = np.cumprod(p * np.concatenate([[1.0], factors]))  # m_k, for each root
    fraction = factors % 1
    rounding = (1 + nu) * fraction * (1 - fraction) / factors**2
    between = (nu * (1 - 1 / factors) + rounding) / arrivals[:-1]
    return float(((1 - p) / arrivals).sum() + between.sum())


def fixed_effort_variance(
    p: Floats, nu: Floats | float = 0.0, assignment: Literal["random", "fixed"] = "fixed"
) -> float:
    """Return the paper's V_n, the effort × relative variance of fixed effort, for a large effort.

        V_n = Σ (1/pₖ − 1) + Σ νₖ (1/pₖ − 1 + sₖ)

    sₖ is 1 under random assignment, and pₖ·fₖ·(1 − fₖ) under fixed assignment, for fₖ = frac(1/pₖ).
    There the remainder goes to distinct states, which takes a factor 1 − fₖ off the paper's r_k,
    for a remainder drawn with replacement.
    """
    reached = p[:-1]
    fraction = 1 / reached % 1
    sharing = 1.0 if assignment == "random" else reached * fraction * (1 - fraction)
    return float((1 / p - 1).sum() + (nu * (1 / reached - 1 + sharing)).sum())
