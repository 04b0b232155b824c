"""Turn a `levels` section into numbers."""

import math

import numpy as np

from rarecli.arrays import Floats
from rarecli.config.importance_sections import (
    MAX_LEVELS,
    DecayRateLevels,
    LevelKinds,
    ListedLevels,
    PilotLevels,
    UniformLevels,
)
from rarecli.importance.kinds import AUTO, KINDS
from rarecli.models.problem import Problem
from rarecli.questions.consistency import check_level_count
from rarecli.stats import theory
from rarecli.stats.curve import Curve


def are_numbers(section: LevelKinds) -> bool:
    """Return whether the levels are given as numbers, on a scale that the user must know."""
    scaled = isinstance(section, UniformLevels) and {*section.written()} - {"kind", "count"}
    return bool(scaled) or isinstance(section, ListedLevels)


def kinds_for(section: LevelKinds) -> list[str]:
    """Return the kinds of importance that `auto` may try under these levels, the cheapest first."""
    if isinstance(section, DecayRateLevels):
        return ["decay_rate", *(name for name in AUTO if KINDS[name].logarithmic)]
    return list(AUTO)


def needs_curve(section: LevelKinds) -> bool:
    """Return whether placing the levels needs the probability of reaching each importance."""
    if isinstance(section, UniformLevels):
        given = [section.count, section.step, section.to]
        return section.from_ is None or sum(value is not None for value in given) < 2
    return not isinstance(section, ListedLevels)


def place(section: LevelKinds, curve: Curve | None, problem: Problem) -> Floats:
    """Return the levels as increasing values of the importance, without the target."""
    if isinstance(section, ListedLevels):
        return np.array(section.values, dtype=float)
    if isinstance(section, UniformLevels):
        return _uniform(section, curve, problem)
    assert curve
    if isinstance(section, PilotLevels):
        return by_probability(curve, section.probability or theory.BEST_PROBABILITY)
    count = len(decay_rate_factors(section, curve, problem))
    return curve.start + math.log(section.factor) * np.arange(1, count + 1)


def by_probability(curve: Curve, probability: float) -> Floats:
    """Return levels that are each reached from the last with about this probability.

    Only values that paths really took are used, so ties and whole numbers make no empty stages.
    """
    stages = min(theory.best_stage_count(curve.log_target, probability), MAX_LEVELS)
    wanted = curve.log_target * np.arange(1, stages) / stages
    depths = -np.append(curve.log_probability, curve.log_target)
    nearest = np.unique(np.searchsorted((depths[1:] + depths[:-1]) / 2, -wanted))
    return curve.importance[nearest[(nearest > 0) & (nearest < len(curve.importance))]]


def decay_rate_factors(section: DecayRateLevels, curve: Curve, problem: Problem) -> list[float]:
    """Return the splitting factors of the decay-rate scheme.

    With the exponent E at the start and the factor R, there are n = ⌊E / log R⌋ levels. The last
    has the factor ⌊exp(E − n log R)⌋, and the others R.
    """
    exponent, gap = max(-curve.start, 0), math.log(section.factor)
    check_level_count(exponent / gap, problem)
    count = math.floor(exponent / gap + 1e-9)
    last = max(math.floor(math.exp(exponent - count * gap) + 1e-9), 1)
    return [*[float(section.factor)] * (count - 1), float(last)][:count]


def _uniform(section: UniformLevels, curve: Curve | None, problem: Problem) -> Floats:
    low, high, count, step = section.from_, section.to, section.count, section.step
    if curve:
        low = curve.start if low is None else low
        if high is None and not (count and step):
            high = max(_edge(curve), low)
        count = count if count or step else theory.best_stage_count(curve.log_target)
    assert low is not None
    if step and not count:
        assert high is not None
        check_level_count((high - low) / step, problem)
        count = max(math.floor((high - low) / step + 1e-9), 0)
    elif not step:
        assert high is not None and count
        step, count = (high - low) / count, count * (high > low)
    values = low + step * np.arange(1, (count or 0) + 1)
    return np.array([float(f"{value:.14g}") for value in values])  # So that 0.1 × 30 is 3.


def _edge(curve: Curve) -> float:
    """Return the importance at which the curve, continued, would meet the target's probability."""
    values, logs = curve.importance, curve.log_probability
    back = max(int(np.searchsorted(-logs, -logs[-1] - 1)) - 1, 0)
    if logs[back] <= logs[-1]:
        return float(values[-1])
    slope = (values[-1] - values[back]) / (logs[back] - logs[-1])
    edge = float(values[-1] + slope * (logs[-1] - curve.log_target))
    return round(edge) if (values % 1 == 0).all() else edge
