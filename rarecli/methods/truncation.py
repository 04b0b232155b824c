"""Truncation: save the work of paths that sink far below their level.

A survivor of the roulette carries the weight of those that died, so every kind is unbiased but
`deterministic`, which kills them all. With `resplit` a survivor splits again on its way back up,
which keeps the weights equal. Source: L'Ecuyer et al. (2008), §1.2.2.
"""

from collections.abc import Iterator

import numpy as np

from rarecli.config.method_sections import Truncation
from rarecli.engine.ladder import Ladder, PauseRule
from rarecli.methods.plan import Plan

_RULES = {
    "probabilistic": PauseRule.ROULETTE,
    "periodic": PauseRule.PERIODIC,
    "tagged": PauseRule.TAGGED,
}
_GAP_BELOW_START = 1.5
"""The spacing of the roulette's levels below the start, in nats of the estimated committor."""
_WEIGHT_EXPONENT = 0.7
"""A survivor's weight grows as this power of the factor by which its estimated committor fell. It
is less than 1 in case the importance is wrong."""


def ladders(plan: Plan, truncation: Truncation | None) -> Iterator[Ladder]:
    """Yield the ladder that carries out the truncation on each stage, the target's last."""
    if truncation is None or truncation.kind == "none":
        yield from [Ladder()] * (len(plan.levels) + 1)
        return
    assert plan.curve and plan.importance and truncation.depth
    start = min(plan.curve.start, *plan.levels[:1], np.inf)
    below = plan.below_start(_GAP_BELOW_START) + (start - plan.curve.start)
    levels = np.concatenate([below, [start], plan.levels])
    factors = np.exp(_WEIGHT_EXPONENT * np.minimum(np.diff(plan.log_committor_ratio(levels)), 5))
    if truncation.factor:
        factors[:] = truncation.factor
    for own in range(len(below), len(levels)):
        count = max(own - truncation.depth + 1, 0)
        if truncation.kind == "deterministic":
            yield Ladder(floor=levels[count - 1] if count else -np.inf)
        else:
            rule, resplit = _RULES[truncation.kind], bool(truncation.resplit)
            yield Ladder(rule, levels[:count], factors[:count], resplit)
