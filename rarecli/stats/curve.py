"""The probability of reaching each value of an importance function, as a pilot measured it.

By the Markov property, a state at value v reaches the target with probability about γ / P(reach v).
So this curve calibrates any increasing importance into an estimate g of the committor.
"""

from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Floats


@dataclass(frozen=True)
class Curve:
    """The log probability of reaching each of some values of the importance, and the target."""

    importance: Floats
    """Increasing values, the start's first."""
    log_probability: Floats
    log_target: float
    """The log of γ, the probability of reaching the target."""

    @property
    def start(self) -> float:
        """The importance at the start."""
        return float(self.importance[0])

    def at(self, values: Floats) -> Floats:
        """Return log P(reach each value), interpolated log-linearly. Above the last value that was
        measured, only the target is left."""
        return np.interp(values, self.importance, self.log_probability, 0.0, self.log_target)

    def stages(self, levels: Floats) -> Floats:
        """Return the conditional probability of each level, and then of the target."""
        logs = np.concatenate([[0.0], self.at(levels), [self.log_target]])
        stages: Floats = np.exp(np.clip(np.diff(logs), -700, 0))
        return stages

    def through(self, levels: Floats) -> "Curve":
        """Return the same curve, kept only at the start and the levels."""
        values = np.concatenate([[self.start], levels[levels > self.start]])
        return Curve(values, self.at(values), self.log_target)

    def knots(self, tolerance: float, most: int) -> tuple[Floats, Floats]:
        """Return the importances and log probabilities of up to `most` points, chosen greedily
        until the piecewise linear curve through them is within `tolerance` nats of all the
        others."""
        x, y = self.importance, self.log_probability
        kept = {0, len(x) - 1}
        while len(kept) < most:
            rows = sorted(kept)
            miss = np.abs(np.interp(x, x[rows], y[rows]) - y)
            if miss.max() <= tolerance:
                break
            kept.add(int(miss.argmax()))
        return x[sorted(kept)], y[sorted(kept)]
