"""A defensive mixture: now and then, one draw of a step is taken from a far wider law.

With probability ε, one of the d draws is picked and replaced. The step's likelihood ratio is then 1
/ (1 − ε + ε/d · Σ r), where r is the ratio of the wide density to the true one at each draw,
replaced or not. That is at most 1 / (1 − ε), so the mixture can do little harm.

Each primitive draw defines its own wide law, which reaches far into both of its tails.

A config asks for this with `sampling: stretched`.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from rarecli.compiler.layout import LARGEST
from rarecli.compiler.program import STEPS_LEFT
from rarecli.expressions import tree as ex
from rarecli.expressions.probability.primitives import primitive_of
from rarecli.expressions.probability.wide_law import GREATEST_DEPTH, WideLaw
from rarecli.expressions.tree import Expr

DEFAULT_SHARE = 0.01
"""The default of ε, the probability that a step has a draw from the wide law."""
LEAP = -5.0
"""The log likelihood ratio below which a step counts as a leap: one that the true law hardly
takes."""
_LAST_STEP_SHARE = 0.1
"""The least ε at a lane's last step before it pauses. With n steps left, it is this over n."""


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
        return ex.maximum(ex.number(self.share, "stretch.share"), _LAST_STEP_SHARE / STEPS_LEFT)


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
    wide = WideLaw(point - picked, depth)
    comparisons = bernoulli_comparisons(nodes, roots)
    compared_uniforms = set(comparisons.values())
    rewritten: dict[Expr, Expr] = {}
    ratios: list[Expr] = []
    for node in nodes:
        args = tuple(rewritten[arg] for arg in node.args)
        is_picked = ex.apply("eq", picked, len(ratios))
        if node in comparisons:
            rewritten[node], ratio = _widened_bernoulli(
                wide, is_picked, ex.Expr(node.op, args, node.data), *args
            )
            ratios.append(ratio)
        elif node.op == "draw" and node not in compared_uniforms:
            rewritten[node], ratio = primitive_of(node).widened(
                wide, is_picked, node.data[1], *args
            )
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


def _widened_bernoulli(
    wide: WideLaw, is_picked: Expr, plain: Expr, low: Expr, high: Expr
) -> tuple[Expr, Expr]:
    """Return whether `low` is under `high`, of which one is a uniform draw, and its ratio r.

    The wide law is a fair coin.
    """
    chance, against = (high, 1 - high) if low.op == "draw" else (1 - low, low)
    is_uncertain = ex.truth(chance > 0) & ex.truth(against > 0)
    heads = ex.where(is_picked & is_uncertain, wide.upper, plain)
    true_chance = ex.maximum(ex.where(heads, chance, against), 1e-295)
    return heads, ex.where(is_uncertain, 0.5 / true_chance, 1)
