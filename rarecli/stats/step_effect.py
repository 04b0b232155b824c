"""How far the step of Euler's scheme moves an answer, from the answer at half of the step.

The error of the scheme is of first order, so Richardson's extrapolation on the log scale gives

    log(answer at step h / answer of the equation) ≈ 2 log(answer at h / answer at h/2).
"""

import math
from dataclasses import dataclass

from rarecli.config.model_sections import Sde

LARGEST_FACTOR = 2.0
"""A step that moves the answer by more than this factor makes a row untrusted."""
SMALL_FACTOR = 1.2
"""The step that a warning recommends would move the answer by less than this factor."""
_STANDARD_ERRORS = 2.5
"""The standard errors by which the log of the factor must differ from a value to be told from
it."""


@dataclass(frozen=True)
class StepEffect:
    """The answer of the scheme, compared with that of the equation which it approximates."""

    step: float
    """The scheme's step, `dt` / `substeps`."""
    substeps: int
    """The steps in each `dt`."""
    factor: float
    """The row's answer divided by the equation's, extrapolated from a run at half of the step."""
    log_error: float
    """The standard error of the natural logarithm of that factor."""

    @classmethod
    def from_halving(cls, model: Sde, log_ratio: float, log_error: float) -> "StepEffect":
        """Extrapolate from the log of the answer at the model's step over that at half of it."""
        factor = math.exp(min(max(2 * log_ratio, -700), 700))
        return cls(model.step, model.substeps, factor, 2 * log_error)

    def is_decided(self) -> bool:
        """Return whether the error is small enough to tell on which side of the limit it lies."""
        distance = abs(self._size() - math.log(LARGEST_FACTOR))
        return distance > _STANDARD_ERRORS * self.log_error

    def is_too_large(self) -> bool:
        """Return whether the factor is beyond the limit, and too far from 1 to be chance."""
        return self._size() > max(math.log(LARGEST_FACTOR), _STANDARD_ERRORS * self.log_error)

    def refinement(self) -> int:
        """Return the first of 2, 5, 10, 20, … that divides the step into a small enough one."""
        needed = self._size() / math.log(SMALL_FACTOR)
        divisors = (digit * int(10**power) for power in range(6) for digit in (2, 5, 10))
        return next(divisor for divisor in divisors if divisor >= needed)

    def _size(self) -> float:
        return abs(math.log(self.factor))
