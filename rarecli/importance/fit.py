"""What fitting an importance function yields."""

from dataclasses import dataclass

from rarecli.arrays import Floats

Arrays = dict[str, Floats]
"""A fitted function as it is stored: arrays whose names are identifiers."""


@dataclass(frozen=True)
class Fit:
    arrays: Arrays
    steps: int = 0
    """Steps simulated outside the lane kernel."""
    log_exact: float | None = None
    """The log of the answer, where the model was solved on the way."""


class NotFittedError(Exception):
    """A kind could not be fitted to this problem. The message says why."""
