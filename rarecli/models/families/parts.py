"""What the families are made of: their traits, run-time checks and transitions."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from rarecli.expressions.tree import ZERO, Expr, where

LANES = 256
"""The number of paths that are simulated side by side, if the kernel takes their steps."""


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What holds for every model of a family. No field has a default, so a family states each."""

    sampling_kinds: tuple[Literal["importance", "stretched", "rates", "balanced"], ...]
    """The changes of measure that its steps allow, as `sampling.kind` names them."""
    tilt_takes_leaps: bool
    """Whether a tilt weighs each outcome of a step by g where it lands, however unlikely it is.
    A tilt of draws follows only the slope of g."""
    enumerable: bool
    """Whether a step has a few outcomes, which `transitions` lists, so that the states can be
    enumerated and the Markov chain solvers apply."""
    integer_valued: bool
    """Whether every variable must hold a whole number."""
    allows_fixed_delays: bool
    """Whether a step in continuous time may take a fixed time, and so end just at the horizon."""
    lanes: int
    """The number of paths that are simulated side by side."""


@dataclass(frozen=True)
class RuntimeCheck:
    """A fault that ends the run in any state where `failed` holds."""

    failed: Expr
    place: str
    """The file, line and key that the message names."""
    complaint: str
    """What is wrong, with `{}` where `value` goes."""
    value: Expr = ZERO
    """The quantity that the message shows."""
    is_rate_check: bool = False
    """Whether this checks the range of a rate. A kernel tests all rates at once, and uses such a
    check only to say which one is wrong.
    """


def checks_unless(condition: Expr, checks: Iterable[RuntimeCheck]) -> tuple[RuntimeCheck, ...]:
    """Return the checks, changed so that none fails where the condition holds."""
    return tuple(replace(check, failed=~condition & check.failed) for check in checks)


@dataclass(frozen=True)
class Transition:
    """One kind of change of the state: its guard `when`, its rate and its effect."""

    name: str
    when: Expr
    rate: Expr
    """The rate per unit of model time. In discrete time, the probability per step."""
    updates: tuple[tuple[int, Expr], ...]
    """The variables that change, by position, with their new values."""

    @property
    def enabled_rate(self) -> Expr:
        """The rate where the guard holds, and 0 elsewhere."""
        return where(self.when, self.rate, ZERO)
