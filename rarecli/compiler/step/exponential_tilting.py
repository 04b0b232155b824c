"""Exponential tilting of a recursion's draws, guided by the estimated committor g.

A draw z with density p is taken from p(z)·e^(θz), normalised, where θ is the derivative of log g
with respect to that draw after a typical step. Were log g linear in z, that would be the
zero-variance law. θ depends on the state alone, so the likelihood ratio is exact however poor g is.

Where log g is curved, θ overshoots, and the paths that barely hit would never be seen. So a few
steps take half of the tilt, or none, and every step is weighted against that mixture.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass

from rarecli.compiler.step.defensive_mixture import bernoulli_comparisons
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.derivatives import reverse_derivatives
from rarecli.expressions.tree import TIME, Expr
from rarecli.models.distributions import with_mean_draws
from rarecli.models.families import RecursionModel

_SHARES = {1.0: 0.9, 0.5: 0.07, 0.0: 0.03}
"""For each strength, which is a factor on θ, the share of the steps that take it."""
STRENGTHS = (1.0, 0.5)
"""The strengths other than 0, in the order of the log ratios that `tilted_draws` returns."""
_LARGEST_THETA = 8.0
"""The largest absolute value of θ."""
_LARGEST_GAMMA_THETA = 0.9
"""The largest θ for an exponential or gamma draw. At θ = 1 the tilted law has no finite mass."""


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
        if node in derivatives and (
            node in comparisons or (node.op == "draw" and node.data[0] in _LAWS)
        ):
            law = (
                _bernoulli(*args)
                if node in comparisons
                else _LAWS[node.data[0]](node.data[1], *args)
            )
            theta = with_mean_draws(derivatives[node])
            theta = ex.where(abs(theta) < 1e100, theta, 0)  # NaN fails this test too.
            theta = ex.minimum(ex.maximum(theta, -_LARGEST_THETA), law.largest_theta)
            rewritten[node] = x = law.draw(strength * theta)
            for index, part in enumerate(theta * each for each in STRENGTHS):
                log_ratios[index] += part * x - law.cumulant(part)
    return [rewritten[root] for root in roots], log_ratios


@dataclass(frozen=True)
class _TiltedFamily:
    """The exponential family of one draw, as functions of θ."""

    draw: Callable[[Expr], Expr]
    cumulant: Callable[[Expr], Expr]
    """The cumulant generating function: the log of the mean of e^(θz) under the true law."""
    largest_theta: float = _LARGEST_THETA


def _normal(name: Hashable) -> _TiltedFamily:
    return _TiltedFamily(
        lambda theta: ex.draw("normal", name) + theta, lambda theta: theta * theta * 0.5
    )


def _gamma(plain: Expr, shape: Expr) -> _TiltedFamily:
    """Return the family of a gamma draw of unit scale. The tilt divides it by 1 − θ."""
    return _TiltedFamily(
        lambda theta: plain / (1 - theta),
        lambda theta: -shape * ex.apply("log", 1 - theta),
        _LARGEST_GAMMA_THETA,
    )


def _poisson(name: Hashable, mean: Expr) -> _TiltedFamily:
    return _TiltedFamily(
        lambda theta: ex.draw("poisson", name, mean * ex.apply("exp", theta)),
        lambda theta: mean * (ex.apply("exp", theta) - 1),
    )


def _binomial(draw: Callable[[Expr], Expr], n: Expr, p: Expr) -> _TiltedFamily:
    """Return the family of the successes in `n` trials of probability `p`.

    `draw` makes the draw for a given probability. The tilt multiplies the odds by e^θ.
    """

    def scale(theta: Expr) -> Expr:
        return 1 - p + p * ex.apply("exp", theta)

    return _TiltedFamily(
        lambda theta: draw(p * ex.apply("exp", theta) / scale(theta)),
        lambda theta: n * ex.apply("log", scale(theta)),
    )


def _bernoulli(low: Expr, high: Expr) -> _TiltedFamily:
    """Return the family of the comparison `low` < `high`, of which one is a uniform draw."""
    uniform, p = (low, high) if low.op == "draw" else (high, 1 - low)
    return _binomial(lambda chance: uniform < chance, ex.ONE, ex.minimum(ex.maximum(p, 0), 1))


_LAWS: dict[str, Callable[..., _TiltedFamily]] = {
    "normal": _normal,
    "exponential": lambda name: _gamma(ex.draw("exponential", name), ex.ONE),
    "gamma": lambda name, shape: _gamma(ex.draw("gamma", name, shape), shape),
    "poisson": _poisson,
    "binomial": lambda name, n, p: _binomial(lambda q: ex.draw("binomial", name, n, q), n, p),
}
"""For each distribution that can be tilted, its family, given the draw's name and arguments."""
