"""What a method is told of a problem, so that it can say whether it suits it."""

from dataclasses import dataclass
from enum import IntEnum

from rarecli.config.method_sections import MethodKinds
from rarecli.methods.plan import Importance
from rarecli.models.problem import Problem


@dataclass(frozen=True)
class PathStatistics:
    """What the pilot knows of the paths that reach the target, under one importance function."""

    problem: Problem
    importance: Importance
    log_probability: float
    """A rough value of the log of the probability of a hit."""
    plain_paths_suffice: bool
    """Whether paths under the model's own law, if they are split, see every route that matters."""
    has_leaps: bool
    """Whether the paths take single steps so unlikely that another law may do better."""
    steps: int
    """About how many steps such a path has."""


class Rank(IntEnum):
    """The order in which the pilot tries suggestions: the cheapest where it works comes first."""

    PLAIN = 1
    TILTED = 2
    SPLITTING = 3
    ENSEMBLE = 4
    FALLBACK = 5


@dataclass(frozen=True)
class Suggestion:
    """A method, with its options, that `method: auto` should try."""

    rank: Rank
    method: MethodKinds
