"""A row's reference and interval as logarithms, which hold where the numbers underflow."""

import math

from rarecli.runner.results import Row

NORMAL_QUANTILE = 1.96
_SMALLEST = 1e-300


def log10_reference(row: Row) -> float | None:
    """Of its size. None if it and the estimate differ in sign."""
    if row.reference:
        return math.log10(abs(row.reference)) if (row.reference < 0) == (row.estimate < 0) else None
    if row.z is None or row.log10_estimate is None or not row.relative_error:
        return None
    ratio = 1 - row.z * row.relative_error  # An exact answer that underflowed survives in z.
    return row.log10_estimate + math.log10(ratio) if ratio > 1e-9 else None


def log10_interval(row: Row) -> tuple[float, float] | None:
    """The lower end is −inf where it is 0. Where the stored ends have underflowed, this is the
    normal interval, with no allowance for skew."""
    if row.log10_estimate is None or not row.relative_error or not row.replications:
        return None
    if row.estimate < 0:
        return _log10(-row.ci_high), _log10(-row.ci_low)
    if row.estimate > _SMALLEST:
        return _log10(row.ci_low), _log10(row.ci_high)
    half = NORMAL_QUANTILE * row.relative_error
    return row.log10_estimate + _log10(1 - half), row.log10_estimate + _log10(1 + half)


def _log10(value: float) -> float:
    return math.log10(value) if value > 0 else -math.inf
