"""Tilt the draws of a recursion by g.

A draw z with density p is taken from p(z)·e^(θz), normalised, where θ is the slope of log g by
that draw after a typical step. Were log g linear in z, that would be the law with no variance.
θ depends on the state alone, so the likelihood ratio is exact however poor g is.

Where log g bends, θ overshoots, and the paths that barely hit would never be seen. So a few steps
take half of the tilt, or none, and every step is weighted against that mixture.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass

from rarecli.compiler.step.defensive_mixture import coins
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.derivatives import slopes
from rarecli.expressions.tree import TIME, Expr
from rarecli.models.distributions import typical
from rarecli.models.families import RecursionModel

_SHARES = {1.0: 0.9, 0.5: 0.07, 0.0: 0.03}
"""Of the steps that take each strength of the tilt."""
STRENGTHS = (1.0, 0.5)
_STEEPEST = 8.0
_LONGEST = 0.9
"""At θ = 1 an exponential tail would never end."""


def pulls(model: RecursionModel, importance: Expr, dt: Expr) -> dict[int, Expr]:
    """The slope of the importance by each variable, one typical substep on."""
    found = slopes({importance: ex.ONE})
    ahead = {ex.variable(i): typical(update) for i, update in enumerate(model.updates)}
    ahead[TIME] = TIME if model.elapsed else TIME + dt
    return {
        index: ex.substitute(found[variable], ahead)
        for index in range(len(model.variables))
        if (variable := ex.variable(index)) in found
    }


def strength() -> Expr:
    """Drawn once for a step."""
    lot = ex.draw("uniform", ("strength",))
    return ex.where(lot < _SHARES[1], 1, ex.where(lot < 1 - _SHARES[0], 0.5, 0))


def log_ratio(gains: Sequence[Expr]) -> Expr:
    """Of the true law to the mixture, given the logs of each of the STRENGTHS to the true law."""
    parts = [
        _SHARES[strength] * ex.apply("exp", ex.minimum(gain, 700))
        for strength, gain in zip(STRENGTHS, gains, strict=True)
    ]
    return -ex.apply("log", ex.total(parts) + _SHARES[0])


def leaning_draws(
    roots: Sequence[Expr], seeds: Mapping[Expr, Expr], strength: Expr
) -> tuple[list[Expr], list[Expr]]:
    """The roots with their draws tilted at that strength, and the gains that `log_ratio` takes.
    `seeds` has the slope of log g by some of the roots."""
    nodes, found = ex.walk(roots), slopes(seeds)
    tossed = coins(nodes, roots)
    done: dict[Expr, Expr] = {}
    gains = [ex.ZERO] * len(STRENGTHS)
    for node in nodes:
        args = tuple(done[arg] for arg in node.args)
        done[node] = ex.Expr(node.op, args, node.data)
        if node in found and (node in tossed or (node.op == "draw" and node.data[0] in _LAWS)):
            law = _coin(*args) if node in tossed else _LAWS[node.data[0]](node.data[1], *args)
            theta = typical(found[node])
            theta = ex.where(abs(theta) < 1e100, theta, 0)  # NaN fails this test too.
            theta = ex.minimum(ex.maximum(theta, -_STEEPEST), law.steepest)
            done[node] = x = law.draw(strength * theta)
            for index, part in enumerate(theta * each for each in STRENGTHS):
                gains[index] += part * x - law.cumulant(part)
    return [done[root] for root in roots], gains


@dataclass(frozen=True)
class _Law:
    """As functions of θ."""

    draw: Callable[[Expr], Expr]
    cumulant: Callable[[Expr], Expr]
    """The log of the mean of e^(θz) under the true law."""
    steepest: float = _STEEPEST


def _normal(name: Hashable) -> _Law:
    return _Law(lambda theta: ex.draw("normal", name) + theta, lambda theta: theta * theta * 0.5)


def _rescaled(plain: Expr, shape: Expr) -> _Law:
    return _Law(
        lambda theta: plain / (1 - theta),
        lambda theta: -shape * ex.apply("log", 1 - theta),
        _LONGEST,
    )


def _poisson(name: Hashable, mean: Expr) -> _Law:
    return _Law(
        lambda theta: ex.draw("poisson", name, mean * ex.apply("exp", theta)),
        lambda theta: mean * (ex.apply("exp", theta) - 1),
    )


def _tosses(draw: Callable[[Expr], Expr], n: Expr, p: Expr) -> _Law:
    """`draw` takes the chance of each. The tilt multiplies its odds by e^θ."""

    def scale(theta: Expr) -> Expr:
        return 1 - p + p * ex.apply("exp", theta)

    return _Law(
        lambda theta: draw(p * ex.apply("exp", theta) / scale(theta)),
        lambda theta: n * ex.apply("log", scale(theta)),
    )


def _coin(low: Expr, high: Expr) -> _Law:
    """Whether `low` is under `high`, of which one is a uniform draw."""
    uniform, p = (low, high) if low.op == "draw" else (high, 1 - low)
    return _tosses(lambda chance: uniform < chance, ex.ONE, ex.minimum(ex.maximum(p, 0), 1))


_LAWS: dict[str, Callable[..., _Law]] = {
    "normal": _normal,
    "exponential": lambda name: _rescaled(ex.draw("exponential", name), ex.ONE),
    "gamma": lambda name, shape: _rescaled(ex.draw("gamma", name, shape), shape),
    "poisson": _poisson,
    "binomial": lambda name, n, p: _tosses(lambda q: ex.draw("binomial", name, n, q), n, p),
}
