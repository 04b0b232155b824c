"""What an exploration has found, in forms that a checkpoint can hold."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EnsembleRun:
    """The result of one run. If the run was cut short, its estimates are lower bounds."""

    log_hit: float
    """The log of the probability of a hit; in steady state, of a hit in one cycle."""
    log_answer: float
    """The same as `log_hit`, but in steady state the log of the time in the target per chain
    step."""
    age: int
    """The number of steps of a path by which nearly all of the hits' weight had arrived."""
    guided: bool
    """Whether the run shared out some of its paths by the fitted committor."""
    paths: int
    cost: float
    """The work of the run, in nominal nanoseconds."""
    branches: list[float]
    """The share of the hits' weight that meets each branch of the target."""


@dataclass(frozen=True)
class ExplorationRecord:
    """The state of an `Exploration`, in a form that a checkpoint can hold."""

    findings: list[EnsembleRun]
    """The exploration's `runs`. The next four fields are its attributes of the same names."""
    log_expected: float
    origin_error: float
    leaps: float
    unseen_leaps: float
    formulas: list[list[float]]
    """The packed margin, followed by the network's other inputs if there is a network."""
    net: list[list[float]] | None
    """The weights of the network, or None if it has not been fitted."""
