"""Arithmetic on numbers that are kept as logarithms, since their squares underflow near 1e-162."""

import math

import numpy as np

from rarecli.arrays import Floats


def log_sum(logs: Floats) -> float:
    """Return log Σ exp(logs), without overflow. It is −inf for an empty array."""
    largest = float(logs.max()) if len(logs) else -math.inf
    return largest + math.log(np.exp(logs - largest).sum()) if largest > -math.inf else largest


def normalise(logs: Floats) -> tuple[Floats, float]:
    """Return each term's share of Σ exp(logs), and the log of that sum."""
    if not len(logs):
        return logs, -math.inf
    largest = logs.max()
    shares = np.exp(logs - largest)
    total = shares.sum()
    return shares / total, float(largest) + math.log(total)


def log(value: float) -> float:
    """Return the natural logarithm, or −inf for a value that is not positive."""
    return math.log(value) if value > 0 else -math.inf


def exp(logarithm: float) -> float:
    """Return e^logarithm, which is infinite beyond the range of floats."""
    try:
        return math.exp(logarithm)
    except OverflowError:
        return math.inf
