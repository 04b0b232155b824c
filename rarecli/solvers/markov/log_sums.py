"""Sums of non-negative numbers that are held as their logs, with −inf for 0."""

import numpy as np

from rarecli.arrays import Floats, Indices

SMALLEST = 1e-250
"""A result above this has lost no digits to terms that underflowed."""


def log(values: Floats) -> Floats:
    """Return the natural log of each value: −inf for 0, without a warning."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def log_sums(groups: Indices, terms: Floats, count: int) -> Floats:
    """Return log Σ exp(term) for each of `count` groups; `groups` gives each term's group."""
    top = np.full(count, -np.finfo(float).max)
    np.maximum.at(top, groups, terms)
    return top + log(np.bincount(groups, np.exp(terms - top[groups]), count).astype(float))
