"""The result of fitting an importance function."""

from dataclasses import dataclass

from rarecli.arrays import Floats

Arrays = dict[str, Floats]
"""A fitted function as it is stored: arrays whose names are identifiers."""


@dataclass(frozen=True)
class Fit:
    """A fitted importance function, with what else the fit yielded."""

    arrays: Arrays
    steps: int = 0
    """The number of steps that the fit simulated outside the kernel."""
    log_exact: float | None = None
    """The log of the answer, where the model was solved on the way."""
