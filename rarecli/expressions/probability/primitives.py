"""The primitive draws, of which every distribution is a formula, with one class for each.

The machine code of each is the method of the same name in `compiler/llvm/draws.py`. The module that
tabulates quantiles is imported where it is used, since it imports SciPy.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rarecli.expressions import tree as ex
from rarecli.expressions.probability.wide_law import WideLaw, mean_exp
from rarecli.expressions.tree import Expr, exp, log

if TYPE_CHECKING:
    from numpy.random import Generator

_LARGEST_GAMMA_THETA = 0.9
"""The largest θ for an exponential or gamma draw. At θ = 1 the tilted law has no finite mass."""
_UNIFORM_UPPER_DEPTH = 30.0
"""The greatest depth of a uniform draw's upper tail, in nats, before rounding makes the draw 1."""
_MAX_TABULATED_MEAN = 1e7
"""The limit on the mean of a Poisson or binomial count whose quantiles are tabulated."""


@dataclass(frozen=True)
class TiltedFamily:
    """The laws p(z)·e^(θz), normalised, of one draw with the density p, as functions of θ."""

    draw: Callable[[Expr], Expr]
    cumulant: Callable[[Expr], Expr]
    """The cumulant generating function: the log of the mean of e^(θz) under the true law."""
    largest_theta: float = math.inf


@dataclass(frozen=True)
class Primitive(ABC):
    """The facts about one primitive draw. In each method, `args` are the draw's arguments."""

    name: str
    whole: bool
    """Whether its values are whole numbers."""
    cost: float
    """The work of one draw in a kernel, in additions."""

    @abstractmethod
    def mean(self, *args: Expr) -> Expr:
        """Return the mean."""

    @abstractmethod
    def sample(self, rng: "Generator", count: int, *args: Any) -> Any:
        """Return an array of `count` draws made by NumPy, given an array for each argument."""

    @abstractmethod
    def quantile_of_normal(self, z: Expr, *args: float) -> Expr | None:
        """Return F⁻¹(Φ(z)), where F is the distribution function, or None if that is too costly."""

    @abstractmethod
    def tilted(self, label: Hashable, *args: Expr) -> TiltedFamily | None:
        """Return the exponential family of the draw with this label, or None if it keeps its
        law."""

    @abstractmethod
    def widened(
        self, wide: WideLaw, is_picked: Expr, label: Hashable, *args: Expr
    ) -> tuple[Expr, Expr]:
        """Return the draw, which is from its wide law where `is_picked` holds and otherwise from
        the true one, and the ratio of the wide density to the true one at that draw."""


class _StandardNormal(Primitive):
    """A normal draw of mean 0 and variance 1. The depth of z is z² / 2."""

    def mean(self, *args: Expr) -> Expr:
        return ex.ZERO

    def sample(self, rng: "Generator", count: int, *args: Any) -> Any:
        return rng.standard_normal(count)

    def quantile_of_normal(self, z: Expr, *args: float) -> Expr:
        return z

    def tilted(self, label: Hashable, *args: Expr) -> TiltedFamily:
        z = ex.draw(self.name, label)
        return TiltedFamily(lambda theta: z + theta, lambda theta: theta * theta * 0.5)

    def widened(
        self, wide: WideLaw, is_picked: Expr, label: Hashable, *args: Expr
    ) -> tuple[Expr, Expr]:
        size = ex.apply("sqrt", 2 * wide.depth)
        z = ex.where(is_picked, ex.where(wide.upper, size, -size), ex.draw(self.name, label))
        depth = z * z * 0.5
        return z, wide.tail_ratio(depth, abs(z) * exp(depth) * math.sqrt(2 * math.pi))


class _StandardExponential(Primitive):
    """An exponential draw of mean 1. The depth of x is x above, and −log x below."""

    def mean(self, *args: Expr) -> Expr:
        return ex.ONE

    def sample(self, rng: "Generator", count: int, *args: Any) -> Any:
        return rng.exponential(size=count)

    def quantile_of_normal(self, z: Expr, *args: float) -> Expr:
        """Return −log Φ(−z), accurately in both tails."""
        tail = ex.maximum(ex.apply("normal_cdf", -abs(z)), 1e-305)
        small = (z < 0) & (tail < 1e-4)
        series = tail * (1 + tail * (1 / 2 + tail * (1 / 3)))
        return ex.where(small, series, -log(ex.where(z < 0, 1 - tail, tail)))

    def tilted(self, label: Hashable, *args: Expr) -> TiltedFamily:
        return _gamma_family(ex.draw(self.name, label), ex.ONE)

    def widened(
        self, wide: WideLaw, is_picked: Expr, label: Hashable, *args: Expr
    ) -> tuple[Expr, Expr]:
        far = ex.where(wide.upper, wide.depth + 1e-300, exp(-wide.depth))
        x = ex.where(is_picked, far, ex.draw(self.name, label))
        return x, wide.tail_ratio(x, exp(x)) + wide.tail_ratio(-log(x), exp(x) / x)


class _StandardUniform(Primitive):
    """A uniform draw from [0, 1). At a distance δ from 0 or 1, the depth is −log 2δ."""

    def mean(self, *args: Expr) -> Expr:
        return ex.number(0.5)

    def sample(self, rng: "Generator", count: int, *args: Any) -> Any:
        return rng.random(count)

    def quantile_of_normal(self, z: Expr, *args: float) -> Expr:
        return ex.apply("normal_cdf", z)

    def tilted(self, label: Hashable, *args: Expr) -> None:
        return None

    def widened(
        self, wide: WideLaw, is_picked: Expr, label: Hashable, *args: Expr
    ) -> tuple[Expr, Expr]:
        # The depths of the upper tail are scaled down, so that the draw does not round to 1.
        squeeze = ex.number(min(_UNIFORM_UPPER_DEPTH / wide.greatest_depth, 1), "stretch.squeeze")
        gap = 0.5 * exp(-wide.depth * ex.where(wide.upper, squeeze, 1))
        u = ex.where(is_picked, ex.where(wide.upper, 1 - gap, gap), ex.draw(self.name, label))
        gap, scale = ex.minimum(u, 1 - u), ex.where(u > 0.5, squeeze, 1)
        return u, wide.tail_ratio(-log(2 * gap) / scale, 1 / (gap * scale))


class _StandardGamma(Primitive):
    """A gamma draw of unit scale, given its shape. Its wide law has one of four other scales."""

    def mean(self, *args: Expr) -> Expr:
        (shape,) = args
        return shape

    def sample(self, rng: "Generator", count: int, *args: Any) -> Any:
        (shape,) = args
        return rng.standard_gamma(shape, count)

    def quantile_of_normal(self, z: Expr, *args: float) -> Expr:
        from rarecli.expressions.probability.tabulated_functions import log_gamma_of_normal

        return exp(log_gamma_of_normal(*args)(z))

    def tilted(self, label: Hashable, *args: Expr) -> TiltedFamily:
        (shape,) = args
        return _gamma_family(ex.draw(self.name, label, shape), shape)

    def widened(
        self, wide: WideLaw, is_picked: Expr, label: Hashable, *args: Expr
    ) -> tuple[Expr, Expr]:
        (shape,) = args
        shifts = []  # The logs of the four scales.
        for depth in wide.two_depths():
            reach = ex.apply("sqrt", 2 * depth / shape)
            shifts.append(log(1 + reach + reach * reach * (1 / 3)))
            shifts.append(ex.maximum(-reach - reach * reach * (1 / 3), -300))
        x = exp(ex.where(is_picked, wide.one_of(shifts), 0)) * ex.draw(self.name, label, shape)
        return x, mean_exp([x * (1 - exp(-shift)) - shape * shift for shift in shifts])


class _PoissonCount(Primitive):
    """A Poisson draw, given its mean. Its wide law has one of four other means."""

    def mean(self, *args: Expr) -> Expr:
        (mean,) = args
        return mean

    def sample(self, rng: "Generator", count: int, *args: Any) -> Any:
        (mean,) = args
        return rng.poisson(mean, count)

    def quantile_of_normal(self, z: Expr, *args: float) -> Expr | None:
        from rarecli.expressions.probability.tabulated_functions import count_of_normal

        (mean,) = args
        return count_of_normal("poisson", args, z) if mean < _MAX_TABULATED_MEAN else None

    def tilted(self, label: Hashable, *args: Expr) -> TiltedFamily:
        (mean,) = args
        return TiltedFamily(
            lambda theta: ex.draw(self.name, label, mean * exp(theta)),
            lambda theta: mean * (exp(theta) - 1),
        )

    def widened(
        self, wide: WideLaw, is_picked: Expr, label: Hashable, *args: Expr
    ) -> tuple[Expr, Expr]:
        (mean,) = args
        shifts = []  # The logs of the four factors on the mean.
        for depth in wide.two_depths():
            reach = ex.where(mean > 0, ex.apply("sqrt", 2 * depth / mean), 0)
            shifts += [log(1 + reach + reach * reach * (1 / 12)), ex.maximum(-reach, -30)]
        means = [mean * exp(shift) for shift in shifts]
        x = ex.draw(self.name, label, ex.where(is_picked, wide.one_of(means), mean))
        return x, mean_exp([x * shift + mean - m for shift, m in zip(shifts, means, strict=True)])


class _BinomialCount(Primitive):
    """A binomial draw, given n and p. Its wide law has one of four other odds."""

    def mean(self, *args: Expr) -> Expr:
        n, p = args
        return n * p

    def sample(self, rng: "Generator", count: int, *args: Any) -> Any:
        n, p = args
        return rng.binomial(n.astype(int), p, count)

    def quantile_of_normal(self, z: Expr, *args: float) -> Expr | None:
        from rarecli.expressions.probability.tabulated_functions import count_of_normal

        n, p = args
        return count_of_normal("binom", args, z) if n * p < _MAX_TABULATED_MEAN else None

    def tilted(self, label: Hashable, *args: Expr) -> TiltedFamily:
        n, p = args
        return binomial_family(lambda chance: ex.draw(self.name, label, n, chance), n, p)

    def widened(
        self, wide: WideLaw, is_picked: Expr, label: Hashable, *args: Expr
    ) -> tuple[Expr, Expr]:
        n, p = args
        variance, side = n * p * (1 - p), ex.where(p > 0.5, -1, 1)
        shifts = []  # The logs of the four factors on the odds.
        for depth in wide.two_depths():
            reach = ex.where(variance > 0, ex.apply("sqrt", 2 * depth / variance), 0)
            away = log(1 + reach + reach * reach * (1 / 12))
            shifts += [side * away, -side * ex.minimum(reach, 30)]
        grown = [p * exp(shift) for shift in shifts]
        chances = [odds / (1 - p + odds) for odds in grown]
        x = ex.draw(self.name, label, n, ex.where(is_picked, wide.one_of(chances), p))
        pairs = zip(shifts, grown, strict=True)
        return x, mean_exp([x * shift - n * log(1 - p + odds) for shift, odds in pairs])


PRIMITIVES = {
    primitive.name: primitive
    for primitive in (
        _StandardNormal("normal", whole=False, cost=55),
        _StandardExponential("exponential", whole=False, cost=45),
        _StandardUniform("uniform", whole=False, cost=12),
        _StandardGamma("gamma", whole=False, cost=450),
        _PoissonCount("poisson", whole=True, cost=500),
        _BinomialCount("binomial", whole=True, cost=700),
    )
}
"""Every primitive draw, by name."""


def primitive_of(draw: Expr) -> Primitive:
    """Return the facts about the node of a draw."""
    name, _ = draw.data
    return PRIMITIVES[name]


def with_mean_draws(root: Expr) -> Expr:
    """Return the expression with each primitive draw replaced by its mean."""
    done: dict[Expr, Expr] = {}
    for node in ex.walk([root]):
        args = [done[arg] for arg in node.args]
        done[node] = primitive_of(node).mean(*args) if node.op == "draw" else ex.rebuilt(node, args)
    return done[root]


def _gamma_family(plain: Expr, shape: Expr) -> TiltedFamily:
    """Return the family of a gamma draw of unit scale. The tilt divides it by 1 − θ."""
    return TiltedFamily(
        lambda theta: plain / (1 - theta),
        lambda theta: -shape * log(1 - theta),
        _LARGEST_GAMMA_THETA,
    )


def binomial_family(draw: Callable[[Expr], Expr], n: Expr, p: Expr) -> TiltedFamily:
    """Return the family of the successes in `n` trials of probability `p`.

    `draw` makes the draw for a given probability. The tilt multiplies the odds by e^θ.
    """

    def scale(theta: Expr) -> Expr:
        return 1 - p + p * exp(theta)

    return TiltedFamily(
        lambda theta: draw(p * exp(theta) / scale(theta)), lambda theta: n * log(scale(theta))
    )
