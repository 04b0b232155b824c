"""The 95 % interval of a mean of replications.

Splitting's estimates are skewed to the right: a sample that lacks its rare large values has both a
low mean and a low spread. Hall's (1992) cubic transformation of the t statistic corrects for that.
The interval here is the union of his and Student's, so it only ever widens.
"""

import math

from rarecli.stats.summary import Summary


def relative_interval(summary: Summary) -> tuple[float, float]:
    """The ends, as multiples of the estimate."""
    from scipy.special import stdtrit

    error = summary.relative_error
    if math.isinf(error):
        return 0.0, math.inf
    quantile = float(stdtrit(summary.count - 1, 0.975))
    bend = summary.skewness / (3 * math.sqrt(summary.count))

    def untransformed(value: float) -> float:
        if abs(bend) < 1e-9:
            return value
        return (math.cbrt(1 + 3 * bend * (value - bend / 2)) - 1) / bend

    below, above = max(quantile, untransformed(quantile)), max(quantile, -untransformed(-quantile))
    return max(1 - error * below, 0.0), 1 + error * above
