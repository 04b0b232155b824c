"""Exponential tilting of a recursion's draws, guided by the estimated committor g.

A draw z with density p is taken from p(z)·e^(θz), normalised, where θ is the derivative of log g
with respect to that draw after a typical step. Were log g linear in z, that would be the
zero-variance law. θ depends on the state alone, so the likelihood ratio is exact however poor g is.

Where log g is curved, θ overshoots, and the paths that barely hit would never be seen. So a few
steps take half of the tilt, or none, and every step is weighted against that mixture.
"""

from collections.abc import Mapping, Sequence

from rarecli.compiler.step.defensive_mixture import bernoulli_comparisons
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.derivatives import reverse_derivatives
from rarecli.expressions.probability.primitives import (
    TiltedFamily,
    binomial_family,
    primitive_of,
    with_mean_draws,
)
from rarecli.expressions.tree import TIME, Expr
from rarecli.models.families import RecursionModel

_SHARES = {1.0: 0.9, 0.5: 0.07, 0.0: 0.03}
"""For each strength, which is a factor on θ, the share of the steps that take it."""
STRENGTHS = (1.0, 0.5)
"""The strengths other than 0, in the order of the log ratios that `tilted_draws` returns."""
_LARGEST_THETA = 8.0
"""The largest absolute value of θ."""


def gradients(model: RecursionModel, importance: Expr, dt: Expr) -> dict[int, Expr]:
    """Return the derivative of the importance with respect to each variable that it depends on.

    The derivatives are taken at the state one substep ahead, with each draw at its mean.
    """
    derivatives = reverse_derivatives({importance: ex.ONE})
    ahead = {ex.variable(i): with_mean_draws(update) for i, update in enumerate(model.updates)}
    ahead[TIME] = TIME if model.elapsed else TIME + dt
    return {
        index: ex.substitute(derivatives[variable], ahead)
        for index in range(len(model.variables))
        if (variable := ex.variable(index)) in derivatives
    }


def draw_strength() -> Expr:
    """Return the random strength of the tilt, 1, 0.5 or 0, which is drawn once for a step."""
    uniform_draw = ex.draw("uniform", ("strength",))
    return ex.where(uniform_draw < _SHARES[1], 1, ex.where(uniform_draw < 1 - _SHARES[0], 0.5, 0))


def mixture_log_ratio(log_ratios: Sequence[Expr]) -> Expr:
    """Return the log likelihood ratio of the true law to the mixture of all strengths.

    `log_ratios` holds, for each s of STRENGTHS, the log ratio L_s of that tilted law to the true
    one. With the shares w, the result is −log(w_0 + Σ w_s · exp(L_s)).
    """
    parts = [
        _SHARES[strength] * ex.apply("exp", ex.minimum(log_tilted, 700))
        for strength, log_tilted in zip(STRENGTHS, log_ratios, strict=True)
    ]
    return -ex.apply("log", ex.total(parts) + _SHARES[0])


def tilted_draws(
    roots: Sequence[Expr], root_gradients: Mapping[Expr, Expr], strength: Expr
) -> tuple[list[Expr], list[Expr]]:
    """Return the expressions with their draws tilted at that strength, and the log ratios L_s.

    `root_gradients` holds the derivative of log g with respect to some of the expressions. For each
    s of STRENGTHS, L_s = Σ (sθz − K(sθ)), where the sum is over the draws z, and K is a draw's
    cumulant generating function.
    """
    nodes, derivatives = ex.walk(roots), reverse_derivatives(root_gradients)
    comparisons = bernoulli_comparisons(nodes, roots)
    rewritten: dict[Expr, Expr] = {}
    log_ratios = [ex.ZERO] * len(STRENGTHS)
    for node in nodes:
        args = tuple(rewritten[arg] for arg in node.args)
        rewritten[node] = ex.Expr(node.op, args, node.data)
        if node not in derivatives:
            continue
        family = _bernoulli_family(*args) if node in comparisons else None
        if node.op == "draw":
            family = primitive_of(node).tilted(node.data[1], *args)
        if family:
            theta = with_mean_draws(derivatives[node])
            theta = ex.where(abs(theta) < 1e100, theta, 0)  # NaN fails this test too.
            largest = min(family.largest_theta, _LARGEST_THETA)
            theta = ex.minimum(ex.maximum(theta, -_LARGEST_THETA), largest)
            rewritten[node] = x = family.draw(strength * theta)
            for index, part in enumerate(theta * each for each in STRENGTHS):
                log_ratios[index] += part * x - family.cumulant(part)
    return [rewritten[root] for root in roots], log_ratios


def _bernoulli_family(low: Expr, high: Expr) -> TiltedFamily:
    """Return the family of the comparison `low` < `high`, of which one is a uniform draw."""
    uniform, p = (low, high) if low.op == "draw" else (high, 1 - low)
    return binomial_family(lambda chance: uniform < chance, ex.ONE, ex.minimum(ex.maximum(p, 0), 1))
