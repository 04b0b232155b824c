"""The 95 % interval of a mean of replications.

Splitting's estimates are skewed to the right: a sample that lacks its rare large values has both a
low mean and a low spread. Hall's (1992) cubic transformation of the t statistic corrects for that.
The interval here is the union of his and Student's, so it only ever widens.
"""

import math


def interval_multipliers(count: int, skewness: float) -> tuple[float, float]:
    """Return how many standard errors the interval extends below the estimate, and above it.

    For n = `count` replications and b = skewness / (3√n), Hall's transformation of the t statistic
    is t + b·t² + b²·t³/3 + b/2. It is inverted at Student's quantiles.
    """
    from scipy.special import stdtrit

    quantile = float(stdtrit(count - 1, 0.975))
    bend = skewness / (3 * math.sqrt(count))

    def untransformed(value: float) -> float:
        if abs(bend) < 1e-9:
            return value
        return (math.cbrt(1 + 3 * bend * (value - bend / 2)) - 1) / bend

    return max(quantile, untransformed(quantile)), max(quantile, -untransformed(-quantile))
