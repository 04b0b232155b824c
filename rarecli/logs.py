"""Sums of numbers that are kept as logs, since their squares underflow near 1e-162."""

import math

import numpy as np

from rarecli.arrays import Floats


def log_sum(logs: Floats) -> float:
    top = float(logs.max()) if len(logs) else -math.inf
    return top + math.log(np.exp(logs - top).sum()) if top > -math.inf else top


def normalise(logs: Floats) -> tuple[Floats, float]:
    """Each term's share of the sum, and the log of the sum."""
    if not len(logs):
        return logs, -math.inf
    top = logs.max()
    shares = np.exp(logs - top)
    total = shares.sum()
    return shares / total, float(top) + math.log(total)


def log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


def exp(logarithm: float) -> float:
    """Return e^logarithm, which is infinite beyond the range of floats."""
    try:
        return math.exp(logarithm)
    except OverflowError:
        return math.inf
