"""Stretched steps: now and then one draw of a step is taken from a far wider law.

With chance ε, one of the d draws is picked and replaced. The step then weighs
1 / (1 − ε + ε/d · Σ r), where r is the ratio of the wide density to the true one at each draw,
stretched or not. That is at most 1 / (1 − ε), so stretching can do little harm.

The wide law picks a depth D, about −log of a tail's probability, evenly in log(D + 6). Every
scale of rarity thus gets the same share, and none need be known beforehand.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

from rarecli.compiler.layout import LARGEST
from rarecli.compiler.program import FUEL
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr

DEEPEST = 680.0
"""Nats. A little more, and the densities' ratio would overflow."""
USUAL_SHARE = 0.01
LEAP = -5.0
"""A step whose log likelihood ratio is below this is a leap: plain paths hardly take it."""
_SHALLOW = 6.0
_BEFORE_A_PAUSE = 0.1
_ROUNDING = 1.001
"""A stretched draw must count as one, also where rounding has put it a little too deep."""
_NEAR_ONE = 30.0
"""How deep the upper tail of a uniform draw goes, before rounding makes it 1."""


@dataclass(frozen=True)
class DefensiveMixture:
    share: float = 0.0
    """The least ε. A path that is about to run out of fuel gets more: 0.1 / its steps left."""
    depth: float = DEEPEST
    negligible: float = LARGEST
    """A fault of the model ends a path whose log weight is below this, and not the run. Such a
    path has been pushed where the model was never meant to go."""

    @staticmethod
    def for_answer(
        log_answer: float, share: float = 0.0, negligible: float = LARGEST
    ) -> "DefensiveMixture":
        """No deeper than a step could matter to such an answer."""
        return DefensiveMixture(
            share, min(10.0 * math.ceil(1.5 - log_answer / 10), DEEPEST), negligible
        )

    @property
    def chance(self) -> Expr:
        return ex.maximum(ex.number(self.share, "stretch.share"), _BEFORE_A_PAUSE / FUEL)


def stretched_rates(rates: Sequence[Expr], chance: Expr) -> list[Expr]:
    """With that chance, any enabled transition alike."""
    enabled = [ex.truth(rate > 0) for rate in rates]
    even = chance * ex.total(rates) / ex.maximum(ex.total(enabled), 1)
    kept = 1 - chance
    return [ex.where(on, kept * rate + even, rate) for rate, on in zip(rates, enabled, strict=True)]


def stretched_draws(roots: Sequence[Expr], chance: Expr, depth: float) -> tuple[list[Expr], Expr]:
    """The roots with their draws stretched, and the log likelihood ratio."""
    nodes = ex.walk(roots)
    if not (count := sum(node.op == "draw" for node in nodes)):
        return list(roots), ex.ZERO
    point = ex.draw("uniform", ("stretch",)) * (count / chance)
    picked = ex.apply("floor", point)
    wide = _Wide(point - picked, depth)
    comparisons = coins(nodes, roots)
    tossed = set(comparisons.values())
    done: dict[Expr, Expr] = {}
    ratios: list[Expr] = []
    for node in nodes:
        args = tuple(done[arg] for arg in node.args)
        mine = ex.apply("eq", picked, len(ratios))
        if node in comparisons:
            done[node], ratio = wide.coin(mine, ex.Expr(node.op, args, node.data), *args)
            ratios.append(ratio)
        elif node.op == "draw" and node not in tossed:
            done[node], ratio = _LAWS[node.data[0]](wide, mine, node.data[1], *args)
            ratios.append(ratio)
        else:
            done[node] = ex.Expr(node.op, args, node.data)
    mixture = 1 - chance + chance * ex.total(ratios) * (1 / count)
    return [done[root] for root in roots], -ex.apply("log", mixture)


def coins(nodes: Sequence[Expr], roots: Sequence[Expr]) -> dict[Expr, Expr]:
    """The comparisons that are the only use of a uniform draw, each with that draw."""
    uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
    return {
        node: arg
        for node in nodes
        if node.op in ("lt", "le")
        for arg in node.args
        if arg.op == "draw" and arg.data[0] == "uniform" and uses[arg] == 1
        if sum(each.op == "draw" for each in node.args) == 1
    }


class _Wide:
    """The wide laws, all from one uniform number. Each returns the draw and its ratio r."""

    def __init__(self, uniform: Expr, deepest: float) -> None:
        self.point, self.deepest = uniform, deepest
        self.upper = uniform < 0.5
        self.span = ex.number(math.log1p(deepest / _SHALLOW), "stretch.span")
        within = 2 * ex.where(self.upper, uniform, uniform - 0.5)
        self.depth = _SHALLOW * (ex.apply("exp", within * self.span) - 1)

    def _on_one_side(self, depth: Expr, per_nat: Expr) -> Expr:
        """The wide density of a depth, over the true one, which is 1 / `per_nat`."""
        within = (depth >= 0) & (depth <= ex.number(self.deepest * _ROUNDING, "stretch.deepest"))
        return ex.where(within, per_nat / (2 * self.span * (depth + _SHALLOW)), 0)

    def normal(self, mine: Expr, name: Hashable) -> tuple[Expr, Expr]:
        size = ex.apply("sqrt", 2 * self.depth)
        z = ex.where(mine, ex.where(self.upper, size, -size), ex.draw("normal", name))
        depth = z * z * 0.5
        return z, self._on_one_side(depth, abs(z) * ex.apply("exp", depth) * math.sqrt(2 * math.pi))

    def exponential(self, mine: Expr, name: Hashable) -> tuple[Expr, Expr]:
        far = ex.where(self.upper, self.depth + 1e-300, ex.apply("exp", -self.depth))
        x = ex.where(mine, far, ex.draw("exponential", name))
        grown = ex.apply("exp", x)
        return x, self._on_one_side(x, grown) + self._on_one_side(-ex.apply("log", x), grown / x)

    def uniform(self, mine: Expr, name: Hashable) -> tuple[Expr, Expr]:
        squeeze = ex.number(min(_NEAR_ONE / self.deepest, 1), "stretch.squeeze")
        gap = 0.5 * ex.apply("exp", -self.depth * ex.where(self.upper, squeeze, 1))
        u = ex.where(mine, ex.where(self.upper, 1 - gap, gap), ex.draw("uniform", name))
        gap, scale = ex.minimum(u, 1 - u), ex.where(u > 0.5, squeeze, 1)
        return u, self._on_one_side(-ex.apply("log", 2 * gap) / scale, 1 / (gap * scale))

    def coin(self, mine: Expr, plain: Expr, low: Expr, high: Expr) -> tuple[Expr, Expr]:
        """Whether `low` is under `high`, of which one is a uniform draw. It becomes a fair coin."""
        chance, against = (high, 1 - high) if low.op == "draw" else (1 - low, low)
        tossed = ex.truth(chance > 0) & ex.truth(against > 0)
        heads = ex.where(mine & tossed, self.upper, plain)
        return heads, ex.where(
            tossed, 0.5 / ex.maximum(ex.where(heads, chance, against), 1e-295), 1
        )

    def gamma(self, mine: Expr, name: Hashable, shape: Expr) -> tuple[Expr, Expr]:
        """The same law, at one of four other scales."""
        logs = []
        for depth in self._two_depths():
            reach = ex.apply("sqrt", 2 * depth / shape)
            logs.append(ex.apply("log", 1 + reach + reach * reach * (1 / 3)))
            logs.append(ex.maximum(-reach - reach * reach * (1 / 3), -300))
        scale = ex.apply("exp", ex.where(mine, self._one_of(logs), 0))
        x = scale * ex.draw("gamma", name, shape)
        return x, _mean_exp([x * (1 - ex.apply("exp", -log)) - shape * log for log in logs])

    def poisson(self, mine: Expr, name: Hashable, mean: Expr) -> tuple[Expr, Expr]:
        """The same law, at one of four other means."""
        logs = []
        for depth in self._two_depths():
            reach = ex.where(mean > 0, ex.apply("sqrt", 2 * depth / mean), 0)
            logs += [ex.apply("log", 1 + reach + reach * reach * (1 / 12)), ex.maximum(-reach, -30)]
        means = [mean * ex.apply("exp", log) for log in logs]
        x = ex.draw("poisson", name, ex.where(mine, self._one_of(means), mean))
        return x, _mean_exp([x * log + mean - m for log, m in zip(logs, means, strict=True)])

    def binomial(self, mine: Expr, name: Hashable, n: Expr, p: Expr) -> tuple[Expr, Expr]:
        """The same law, at one of four other odds."""
        logs, variance, side = [], n * p * (1 - p), ex.where(p > 0.5, -1, 1)
        for depth in self._two_depths():
            reach = ex.where(variance > 0, ex.apply("sqrt", 2 * depth / variance), 0)
            away = ex.apply("log", 1 + reach + reach * reach * (1 / 12))
            logs += [side * away, -side * ex.minimum(reach, 30)]
        grown = [p * ex.apply("exp", log) for log in logs]
        chances = [odds / (1 - p + odds) for odds in grown]
        x = ex.draw("binomial", name, n, ex.where(mine, self._one_of(chances), p))
        pairs = zip(logs, grown, strict=True)
        return x, _mean_exp([x * log - n * ex.apply("log", 1 - p + odds) for log, odds in pairs])

    def _two_depths(self) -> list[Expr]:
        reach = min(self.deepest, 60.0)
        return [ex.number(share * reach, f"stretch.depth.{share}") for share in (0.15, 0.6)]

    def _one_of(self, four: Sequence[Expr]) -> Expr:
        first = ex.where(self.point < 0.25, four[0], four[1])
        return ex.where(self.upper, first, ex.where(self.point < 0.75, four[2], four[3]))


def _mean_exp(logs: Sequence[Expr]) -> Expr:
    return ex.total(ex.apply("exp", ex.minimum(log, DEEPEST)) for log in logs) * (1 / len(logs))


_LAWS: dict[str, Callable[..., tuple[Expr, Expr]]] = {
    "normal": _Wide.normal,
    "exponential": _Wide.exponential,
    "uniform": _Wide.uniform,
    "gamma": _Wide.gamma,
    "poisson": _Wide.poisson,
    "binomial": _Wide.binomial,
}
