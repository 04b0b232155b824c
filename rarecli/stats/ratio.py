"""The ratio estimator R = Σx / Σd, for replications that each have a denominator d of their own.

The mean of the ratios x / d would keep its bias however many replications there were. The bias of
R falls as 1/n. By the delta method, R varies as the sum of the residuals x − R·d does, over Σd.
"""

Sums = tuple[float, ...]
"""Three running sums over the replications, or () before there are any."""


def with_cross_terms(cross: Sums, x: float, d: float, shrink: float = 1.0) -> Sums:
    """Return Σxd, Σx²d and Σxd² with one more pair. The earlier x are multiplied by `shrink`."""
    xd, xxd, xdd = cross or (0.0, 0.0, 0.0)
    return xd * shrink + x * d, xxd * shrink**2 + x * x * d, xdd * shrink + x * d * d


def residual_powers(powers: Sums, cross: Sums, denominators: Sums) -> Sums:
    """Return Σe, Σe² and Σe³ for the residuals e = x − R·d.

    `powers` has Σx, Σx² and Σx³; `denominators` has the same for d; `cross` has Σxd, Σx²d and Σxd².
    """
    (x, xx, xxx), (xd, xxd, xdd), (d, dd, ddd) = powers, cross, denominators
    ratio = x / d
    squares = xx - 2 * ratio * xd + ratio * ratio * dd
    cubes = xxx - 3 * ratio * (xxd - ratio * xdd) - ratio * ratio * ratio * ddd
    if squares <= 1e-12 * xx:  # Only rounding is left.
        return 0.0, 0.0, 0.0
    return 0.0, squares, cubes if squares > 1e-8 * xx else 0.0
