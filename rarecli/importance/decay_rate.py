"""Minus the large-deviations exponent B·γ(x/B) of the probability from each state.

The user may write the exponent. It is built in for a stable two-node tandem and x2 ≥ B:

    H(a)      = λ(e^a1 − 1) + μ1(e^(a2 − a1) − 1) + μ2(e^−a2 − 1)
    D(x; cap) = max{ a2·(B − x2) − a1·x1 : H(a) ≤ 0, a1 ≥ 0, 0 ≤ a2 ≤ cap }
    B·γ(x/B)  = D(x; g) if μ2 ≤ μ1, else min(D(x; ∞), D((x1, 0); g)),   with g = log(μ2 / λ).

The second branch empties the second queue and starts afresh. Each D is a maximum of planes, and
up to 16 are kept, as many as give it to within a twentieth of a nat.
"""

import math

import numpy as np

from rarecli.arrays import Floats
from rarecli.config.importance_sections import DecayRate
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.importance.fit import Arrays
from rarecli.models.analysis.linear import half_space_of_gap
from rarecli.models.problem import Problem

_TOLERANCE = 0.05
"""The largest error in the exponent, in nats, that dropping planes may cause."""
_MOST_PLANES = 16
"""The most planes in one D. The kernel evaluates each of them at every step."""


def misfit(problem: Problem, section: DecayRate) -> str | None:
    """Return why this kind does not suit the problem, or None if it does."""
    if section.value is not None:
        return None
    rates = _tandem_rates(problem)
    if rates is None or _overflow_level(problem.target) is None:
        return "without a `value` it needs two queues in a row and a target such as x2 >= 30"
    if not 0 < rates[0] < min(rates[1:]):
        return "without a `value` it needs arrivals that are slower than both servers"
    return None


def express(problem: Problem, section: DecayRate, arrays: Arrays) -> Expr:
    """Return −B·γ(x/B), from the section's `value` or else from the tandem's rates."""
    if section.value is not None:
        return -problem.scope.parse(section.value, ("importance", "value"))
    rates, level = _tandem_rates(problem), _overflow_level(problem.target)
    if rates is None or level is None or misfit(problem, section):
        raise ValueError(f"The decay rate does not fit: {misfit(problem, section)}.")
    arrival, first, second = rates
    x1, x2 = ex.variable(0), ex.variable(1)
    cap = math.log(second / arrival)
    if second <= first:
        return _minus_exponent(_tilts(rates, cap), level, [x1, x2], "decay")
    return ex.maximum(
        _minus_exponent(_tilts(rates, _largest_tilt(rates)), level, [x1, x2], "decay"),
        _minus_exponent(_tilts(rates, cap), level, [x1], "decay.afresh"),
    )


def _tandem_rates(problem: Problem) -> tuple[float, float, float] | None:
    """Return λ, μ1 and μ2, or None if the model is not a two-node tandem."""
    network = problem.model.network
    if network is None or network.routing != ((0, 1), (0, 0)) or network.servers != (1, 1):
        return None
    first, second = network.service
    return None if network.arrival[1] else (network.arrival[0], first, second)


def _overflow_level(target: Expr) -> float | None:
    """Return B if the target is x2 ≥ B, x2 > B − 1 or x2 == B, and else None."""
    if target.op not in ("le", "lt", "eq"):
        return None
    space = half_space_of_gap(target.args[1] - target.args[0], 2)
    if space is None or space[0][0] or (space[0][1] < 0 and target.op != "eq"):
        return None
    edge = space[1] / space[0][1]
    level = math.floor(edge) + 1 if target.op == "lt" else math.ceil(edge)
    return float(level) if level > 0 else None


def _largest_tilt(rates: tuple[float, float, float]) -> float:
    """Return the largest a2 on the curve H = 0. With s = e^(a2/2), it solves a cubic in s."""
    arrival, first, second = rates
    roots = np.roots([2 * math.sqrt(arrival * first), -sum(rates), 0.0, second])
    return 2 * math.log(roots.real.max())


def _tilts(rates: tuple[float, float, float], cap: float) -> Floats:
    """Return rows (a1, a2) with the least a1 that H ≤ 0 allows, for a2 from 0 to the cap."""
    arrival, first, second = rates
    corner = min(cap, max(0.0, math.log(second / first)))  # Up to here a1 = 0 will do.
    a2 = np.append(0.0, cap - (cap - corner) * np.linspace(1, 0, 400) ** 2)
    # H = 0 is a quadratic in e^a1; this is its smaller root.
    middle, last = sum(rates) - second * np.exp(-a2), first * np.exp(a2)
    root = 2 * last / (middle + np.sqrt(np.maximum(middle**2 - 4 * arrival * last, 0)))
    return np.column_stack([np.log(np.maximum(root, 1)).round(14), a2])


def _minus_exponent(tilts: Floats, level: float, queues: list[Expr], label: str) -> Expr:
    """Return −D as a minimum of a few planes. If one queue is given, the second is empty."""
    x1, x2 = np.meshgrid(np.linspace(0, 3, 91), np.linspace(0, 1, 31) if queues[1:] else 0.0)
    heights = level * (tilts @ np.array([-x1.ravel(), 1 - x2.ravel()]))
    best, chosen = heights.max(axis=0), [0, int(heights[:, 0].argmax())]
    while len(chosen) < _MOST_PLANES:
        errors = best - heights[chosen].max(axis=0)
        if errors.max() < _TOLERANCE:
            break
        chosen.append(int(heights[:, errors.argmax()].argmax()))
    planes = [
        ex.linear(
            tilt[: len(queues)], queues, ex.number(-tilt[1] * level, f"{label}.{k}"), f"{label}.{k}"
        )
        for k, tilt in enumerate(tilts[chosen])
    ]
    return ex.minimum(*planes)
