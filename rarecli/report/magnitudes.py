"""A row's reference and interval as logarithms, which hold beyond the range of floats."""

import math
import sys

from rarecli.runner.results import Row

NORMAL_QUANTILE = 1.96
"""The half-width of a normal 95 % interval, in standard errors."""
_UNDERFLOW_LIMIT = 1e-300
"""The estimate below which the stored ends of its interval may have underflowed."""


def log10_reference(row: Row) -> float | None:
    """Return log10 of the reference's absolute value. Return None if the reference is unknown or 0,
    or if it and the estimate differ in sign."""
    if row.reference:
        return math.log10(abs(row.reference)) if (row.reference < 0) == row.is_negative() else None
    if row.z is None or row.log10_estimate is None or not row.relative_error:
        return None
    ratio = 1 - row.z * row.relative_error  # An exact answer out of range survives in z.
    return row.log10_estimate + math.log10(ratio) if ratio > 1e-9 else None


def log10_interval(row: Row) -> tuple[float, float] | None:
    """Return the logs of the interval's ends: −inf for 0, and inf for no upper bound. Where the
    stored ends are beyond the range of floats, this is the normal interval, which ignores skew."""
    if row.log10_estimate is None or not row.relative_error or not row.replications:
        return None
    relative_half_width = NORMAL_QUANTILE * row.relative_error
    if row.ci_low is None or row.ci_high is None:
        # A mean time varies as the reciprocal of the probability that has this error.
        low, high = (
            row.log10_estimate - _log10(1 + side)
            for side in (relative_half_width, -relative_half_width)
        )
        overflowed = high > math.log10(sys.float_info.max)
        return low if row.ci_low is None else _log10(row.ci_low), high if overflowed else math.inf
    if row.is_negative():
        return _log10(-row.ci_high), _log10(-row.ci_low)
    if row.estimate is not None and row.estimate > _UNDERFLOW_LIMIT:
        return _log10(row.ci_low), _log10(row.ci_high)
    return row.log10_estimate + _log10(1 - relative_half_width), row.log10_estimate + _log10(
        1 + relative_half_width
    )


def _log10(value: float) -> float:
    return math.log10(value) if value > 0 else -math.inf
