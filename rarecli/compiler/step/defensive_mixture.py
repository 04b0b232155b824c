"""A defensive mixture: now and then, one draw of a step is taken from a far wider law.

With probability ε, one of the d draws is picked and replaced. The step's likelihood ratio is then 1
/ (1 − ε + ε/d · Σ r), where r is the ratio of the wide density to the true one at each draw,
replaced or not. That is at most 1 / (1 − ε), so the mixture can do little harm.

The wide law picks a depth D, about −log of a tail's probability, uniformly in log(D + 6). Every
scale of rarity thus gets the same share, and none need be known beforehand.

A config asks for this with `sampling: stretched`.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

from rarecli.compiler.layout import LARGEST
from rarecli.compiler.program import FUEL
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr

GREATEST_DEPTH = 680.0
"""The greatest depth, in nats. A little more, and the ratio of the densities would overflow."""
DEFAULT_SHARE = 0.01
"""The default of ε, the probability that a step has a draw from the wide law."""
LEAP = -5.0
"""The log likelihood ratio below which a step counts as a leap: one that the true law hardly
takes."""
_DEPTH_OFFSET = 6.0
"""The offset in log(D + 6), in nats. Depths well below it are drawn about uniformly."""
_LAST_STEP_SHARE = 0.1
"""The least ε at a lane's last step before it pauses. With n steps left, it is this over n."""
_DEPTH_TOLERANCE = 1.001
"""The factor of tolerance on the greatest depth. A draw from the wide law must count as one, also
where rounding has put it a little too deep."""
_UNIFORM_UPPER_DEPTH = 30.0
"""The greatest depth of a uniform draw's upper tail, in nats, before rounding makes the draw 1."""


@dataclass(frozen=True)
class DefensiveMixture:
    """The settings of a mixture of the true law of a step with a far wider one."""

    share: float = 0.0
    """The least ε. A path with n steps left before it pauses gets 0.1 / n, if that is more."""
    depth: float = GREATEST_DEPTH
    """The greatest depth of the wide law, in nats."""
    negligible_log_weight: float = LARGEST
    """The log weight below which a fault of the model ends only the path, and not the run. Such a
    path has been pushed where the model was never meant to go."""

    @staticmethod
    def for_answer(
        log_answer: float, share: float = 0.0, negligible: float = LARGEST
    ) -> "DefensiveMixture":
        """Return a mixture that goes no deeper than could matter to an answer of e^`log_answer`."""
        depth = min(10.0 * math.ceil(1.5 - log_answer / 10), GREATEST_DEPTH)
        return DefensiveMixture(share, depth, negligible)

    @property
    def chance(self) -> Expr:
        """The probability ε that a step uses the wide law, as an expression of its steps left."""
        return ex.maximum(ex.number(self.share, "stretch.share"), _LAST_STEP_SHARE / FUEL)


def mixture_rates(rates: Sequence[Expr], chance: Expr) -> list[Expr]:
    """Return the sampling rates under which, with probability `chance`, the transition is uniform
    among the enabled ones. The total rate is unchanged."""
    enabled = [ex.truth(rate > 0) for rate in rates]
    even = chance * ex.total(rates) / ex.maximum(ex.total(enabled), 1)
    kept = 1 - chance
    return [ex.where(on, kept * rate + even, rate) for rate, on in zip(rates, enabled, strict=True)]


def mixture_draws(roots: Sequence[Expr], chance: Expr, depth: float) -> tuple[list[Expr], Expr]:
    """Return the expressions with their draws taken from the mixture, and the log likelihood ratio.

    `chance` is ε, and `depth` is the greatest depth of the wide law, in nats.
    """
    nodes = ex.walk(roots)
    if not (count := sum(node.op == "draw" for node in nodes)):
        return list(roots), ex.ZERO
    point = ex.draw("uniform", ("stretch",)) * (count / chance)
    picked = ex.apply("floor", point)
    wide = _WideLaws(point - picked, depth)
    comparisons = bernoulli_comparisons(nodes, roots)
    compared_uniforms = set(comparisons.values())
    rewritten: dict[Expr, Expr] = {}
    ratios: list[Expr] = []
    for node in nodes:
        args = tuple(rewritten[arg] for arg in node.args)
        is_picked = ex.apply("eq", picked, len(ratios))
        if node in comparisons:
            rewritten[node], ratio = wide.bernoulli(
                is_picked, ex.Expr(node.op, args, node.data), *args
            )
            ratios.append(ratio)
        elif node.op == "draw" and node not in compared_uniforms:
            rewritten[node], ratio = _LAWS[node.data[0]](wide, is_picked, node.data[1], *args)
            ratios.append(ratio)
        else:
            rewritten[node] = ex.Expr(node.op, args, node.data)
    mixture = 1 - chance + chance * ex.total(ratios) * (1 / count)
    return [rewritten[root] for root in roots], -ex.apply("log", mixture)


def bernoulli_comparisons(nodes: Sequence[Expr], roots: Sequence[Expr]) -> dict[Expr, Expr]:
    """Return the comparisons that are the only use of a uniform draw, each with that draw.

    Such a comparison is a Bernoulli draw, and a change of measure treats it as one.
    """
    uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
    return {
        node: arg
        for node in nodes
        if node.op in ("lt", "le")
        for arg in node.args
        if arg.op == "draw" and arg.data[0] == "uniform" and uses[arg] == 1
        if sum(each.op == "draw" for each in node.args) == 1
    }


class _WideLaws:
    """The wide law of each distribution, all driven by one uniform number.

    The method of a distribution returns the draw, which is from the wide law where `is_picked`
    holds and otherwise from the true one, and the ratio r of the wide density to the true one
    there.
    """

    def __init__(self, uniform: Expr, greatest_depth: float) -> None:
        self.point, self.greatest_depth = uniform, greatest_depth
        self.upper = uniform < 0.5
        self.span = ex.number(math.log1p(greatest_depth / _DEPTH_OFFSET), "stretch.span")
        within = 2 * ex.where(self.upper, uniform, uniform - 0.5)
        self.depth = _DEPTH_OFFSET * (ex.apply("exp", within * self.span) - 1)

    def _tail_ratio(self, depth: Expr, per_nat: Expr) -> Expr:
        """Return one tail's wide density at a depth, over the true one, which is 1 / `per_nat`."""
        within = (depth >= 0) & (
            depth <= ex.number(self.greatest_depth * _DEPTH_TOLERANCE, "stretch.deepest")
        )
        return ex.where(within, per_nat / (2 * self.span * (depth + _DEPTH_OFFSET)), 0)

    def normal(self, is_picked: Expr, name: Hashable) -> tuple[Expr, Expr]:
        """Return a standard normal draw and its r. The depth of z is z² / 2."""
        size = ex.apply("sqrt", 2 * self.depth)
        z = ex.where(is_picked, ex.where(self.upper, size, -size), ex.draw("normal", name))
        depth = z * z * 0.5
        return z, self._tail_ratio(depth, abs(z) * ex.apply("exp", depth) * math.sqrt(2 * math.pi))

    def exponential(self, is_picked: Expr, name: Hashable) -> tuple[Expr, Expr]:
        """Return a unit exponential draw and its r. The depth of x is x above, and −log x below."""
        far = ex.where(self.upper, self.depth + 1e-300, ex.apply("exp", -self.depth))
        x = ex.where(is_picked, far, ex.draw("exponential", name))
        grown = ex.apply("exp", x)
        return x, self._tail_ratio(x, grown) + self._tail_ratio(-ex.apply("log", x), grown / x)

    def uniform(self, is_picked: Expr, name: Hashable) -> tuple[Expr, Expr]:
        """Return a uniform draw and its r. At a distance δ from 0 or 1, the depth is −log 2δ.

        The depths of the upper tail are scaled down, so that the draw does not round to 1.
        """
        upper_scale = ex.number(
            min(_UNIFORM_UPPER_DEPTH / self.greatest_depth, 1), "stretch.squeeze"
        )
        gap = 0.5 * ex.apply("exp", -self.depth * ex.where(self.upper, upper_scale, 1))
        u = ex.where(is_picked, ex.where(self.upper, 1 - gap, gap), ex.draw("uniform", name))
        gap, scale = ex.minimum(u, 1 - u), ex.where(u > 0.5, upper_scale, 1)
        return u, self._tail_ratio(-ex.apply("log", 2 * gap) / scale, 1 / (gap * scale))

    def bernoulli(self, is_picked: Expr, plain: Expr, low: Expr, high: Expr) -> tuple[Expr, Expr]:
        """Return whether `low` is under `high`, of which one is a uniform draw, and its r.

        The wide law is a fair coin.
        """
        chance, against = (high, 1 - high) if low.op == "draw" else (1 - low, low)
        is_uncertain = ex.truth(chance > 0) & ex.truth(against > 0)
        heads = ex.where(is_picked & is_uncertain, self.upper, plain)
        true_chance = ex.maximum(ex.where(heads, chance, against), 1e-295)
        return heads, ex.where(is_uncertain, 0.5 / true_chance, 1)

    def gamma(self, is_picked: Expr, name: Hashable, shape: Expr) -> tuple[Expr, Expr]:
        """Return a gamma draw and its r. The wide law has one of four other scales."""
        logs = []
        for depth in self._two_depths():
            reach = ex.apply("sqrt", 2 * depth / shape)
            logs.append(ex.apply("log", 1 + reach + reach * reach * (1 / 3)))
            logs.append(ex.maximum(-reach - reach * reach * (1 / 3), -300))
        scale = ex.apply("exp", ex.where(is_picked, self._one_of(logs), 0))
        x = scale * ex.draw("gamma", name, shape)
        return x, _mean_exp([x * (1 - ex.apply("exp", -log)) - shape * log for log in logs])

    def poisson(self, is_picked: Expr, name: Hashable, mean: Expr) -> tuple[Expr, Expr]:
        """Return a Poisson draw and its r. The wide law has one of four other means."""
        logs = []
        for depth in self._two_depths():
            reach = ex.where(mean > 0, ex.apply("sqrt", 2 * depth / mean), 0)
            logs += [ex.apply("log", 1 + reach + reach * reach * (1 / 12)), ex.maximum(-reach, -30)]
        means = [mean * ex.apply("exp", log) for log in logs]
        x = ex.draw("poisson", name, ex.where(is_picked, self._one_of(means), mean))
        return x, _mean_exp([x * log + mean - m for log, m in zip(logs, means, strict=True)])

    def binomial(self, is_picked: Expr, name: Hashable, n: Expr, p: Expr) -> tuple[Expr, Expr]:
        """Return a binomial draw and its r. The wide law has one of four other odds."""
        logs = []
        variance = n * p * (1 - p)
        side = ex.where(p > 0.5, -1, 1)
        for depth in self._two_depths():
            reach = ex.where(variance > 0, ex.apply("sqrt", 2 * depth / variance), 0)
            away = ex.apply("log", 1 + reach + reach * reach * (1 / 12))
            logs += [side * away, -side * ex.minimum(reach, 30)]
        grown = [p * ex.apply("exp", log) for log in logs]
        chances = [odds / (1 - p + odds) for odds in grown]
        x = ex.draw("binomial", name, n, ex.where(is_picked, self._one_of(chances), p))
        pairs = zip(logs, grown, strict=True)
        return x, _mean_exp([x * log - n * ex.apply("log", 1 - p + odds) for log, odds in pairs])

    def _two_depths(self) -> list[Expr]:
        """Return the depths, in nats, at which those four alternatives aim: two in each tail."""
        reach = min(self.greatest_depth, 60.0)
        return [ex.number(share * reach, f"stretch.depth.{share}") for share in (0.15, 0.6)]

    def _one_of(self, four: Sequence[Expr]) -> Expr:
        """Return one of four values, each with probability 1/4."""
        first = ex.where(self.point < 0.25, four[0], four[1])
        return ex.where(self.upper, first, ex.where(self.point < 0.75, four[2], four[3]))


def _mean_exp(logs: Sequence[Expr]) -> Expr:
    """Return the mean of the exponentials, each capped so that it cannot overflow."""
    return ex.total(ex.apply("exp", ex.minimum(log, GREATEST_DEPTH)) for log in logs) * (
        1 / len(logs)
    )


_LAWS: dict[str, Callable[..., tuple[Expr, Expr]]] = {
    "normal": _WideLaws.normal,
    "exponential": _WideLaws.exponential,
    "uniform": _WideLaws.uniform,
    "gamma": _WideLaws.gamma,
    "poisson": _WideLaws.poisson,
    "binomial": _WideLaws.binomial,
}
