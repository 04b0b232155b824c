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
from rarecli.config.method_sections import FixedSuccess
from rarecli.exploration.context import PilotContext
from rarecli.importance.kinds import AUTO, KINDS
from rarecli.methods.plan import Importance, Plan
from rarecli.models.problem import Problem
from rarecli.questions.consistency import check_level_count
from rarecli.stats import theory
from rarecli.stats.curve import Curve

_THRESHOLDS, _SUCCESSES = 20, 2000


def are_numbers(section: LevelKinds) -> bool:
    """Whether they need an importance whose scale the user knows."""
    scaled = isinstance(section, UniformLevels) and {*section.written()} - {"kind", "count"}
    return bool(scaled) or isinstance(section, ListedLevels)


def kinds_for(section: LevelKinds) -> list[str]:
    """The kinds of importance that `auto` may put under these levels."""
    if isinstance(section, DecayRateLevels):
        return ["decay_rate", *(name for name in AUTO if KINDS[name].logarithmic)]
    return list(AUTO)


def needs_curve(section: LevelKinds) -> bool:
    if isinstance(section, UniformLevels):
        given = [section.count, section.step, section.to]
        return section.from_ is None or sum(value is not None for value in given) < 2
    return not isinstance(section, ListedLevels)


def place(section: LevelKinds, curve: Curve | None, problem: Problem) -> Floats:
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
    """The values whose probabilities come nearest to an even geometric series. Only values that
    paths really took are used, so that ties and whole numbers make no empty stages."""
    stages = min(theory.best_stage_count(curve.log_target, probability), MAX_LEVELS)
    wanted = curve.log_target * np.arange(1, stages) / stages
    depths = -np.append(curve.log_probability, curve.log_target)
    nearest = np.unique(np.searchsorted((depths[1:] + depths[:-1]) / 2, -wanted))
    return curve.importance[nearest[(nearest > 0) & (nearest < len(curve.importance))]]


def decay_rate_factors(section: DecayRateLevels, curve: Curve, problem: Problem) -> list[float]:
    """R on each of the ⌊Bγ(s) / log R⌋ levels but the last, and R′ there."""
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
    """Where the curve, continued, would meet the target's probability."""
    values, logs = curve.importance, curve.log_probability
    back = max(int(np.searchsorted(-logs, -logs[-1] - 1)) - 1, 0)
    if logs[back] <= logs[-1]:
        return float(values[-1])
    slope = (values[-1] - values[back]) / (logs[back] - logs[-1])
    edge = float(values[-1] + slope * (logs[-1] - curve.log_target))
    return round(edge) if (values % 1 == 0).all() else edge


def remeasure(context: PilotContext, importance: Importance, curve: Curve) -> Curve:
    """The pilot of Bisewski et al. (2019), §5.1: fixed success on 20 evenly spaced thresholds.
    The curve between them is log-linear."""
    thresholds = np.linspace(curve.start, curve.importance[-1], _THRESHOLDS + 1)[1:]
    if len(curve.importance) <= 2 * _THRESHOLDS and (curve.importance % 1 == 0).all():
        thresholds = curve.importance[1:]
    method = FixedSuccess(kind="fixed_success", successes=_SUCCESSES)
    if len(thresholds) == 0 or curve.stages(thresholds).min() < 0.01:
        return curve
    trial = context.trial(Plan(context.problem, method, importance, thresholds), 1)
    if trial is None or not trial.found:
        return curve
    logs = np.minimum.accumulate(np.append(0, trial.last.log_reach))
    measured = Curve(np.append(curve.start, thresholds), logs[:-1], float(logs[-1]))
    return Curve(curve.importance, measured.at(curve.importance), measured.log_target)
