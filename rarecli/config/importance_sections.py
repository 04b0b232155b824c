"""The `importance` and `levels` sections."""

from typing import Annotated, Any, Literal

from pydantic import Field

from rarecli.config.fields import (
    Count,
    Fraction,
    Name,
    Number,
    Positive,
    Section,
    Text,
    kind_validator,
)

MAX_LEVELS = 10_000
"""The most levels that a config may list or ask for."""


class AutoImportance(Section):
    """The pilot takes the cheapest kind that covers the routes and passes its check."""

    kind: Literal["auto"]


class ExpressionImportance(Section):
    """The user's own formula, on any increasing scale. A bare expression means this."""

    kind: Literal["expression"]
    value: Text
    """The formula."""


class Margin(Section):
    """How far the target is from holding, as read off the model."""

    kind: Literal["margin"]
    fitted: str | dict[Name, Any] | None = None
    """The formula that the pilot read. Without it, listed levels refer to the target as spelt."""


class DecayRate(Section):
    """Minus the large-deviations exponent B·γ(x/B) of the probability from each state."""

    kind: Literal["decay_rate"]
    value: Text | None = None
    """The exponent, about −log P(target | state). Built in for a two-node tandem."""


class Lagged(Section):
    """For linear Gaussian models: the best standardised forecast of the target over many lags."""

    kind: Literal["lagged"]


class Fitted(Section):
    """The base of the importance functions that the pilot fits and stores as arrays."""

    fitted: str | dict[Name, Any] | None = None
    """What the pilot fitted: named arrays, or an `.npz` file of them beside the config."""


class ExactImportance(Fitted):
    """The log of the exact probability from each state, as a table."""

    kind: Literal["exact"]


class ReverseTime(Fitted):
    """The log probability from each state, estimated by running the chain backwards."""

    kind: Literal["reverse_time"]
    paths: Annotated[Count, Field(le=10**7)] = 20_000
    """The reversed paths to simulate."""


class Learned(Fitted):
    """The log probability from each state, learned from simulation alone."""

    kind: Literal["learned"]
    regions: Annotated[tuple[Text, ...], Field(min_length=1, max_length=500)] | None = None
    """Learn a constant for each region instead of a network. Either conditions, of which the first
    that holds is a state's region, or numbers, whose whole parts are the cells of a grid."""


ImportanceKinds = (
    AutoImportance
    | ExpressionImportance
    | Margin
    | ExactImportance
    | DecayRate
    | ReverseTime
    | Lagged
    | Learned
)
"""Any kind of `importance` section."""


def _importance_shorthand(value: Any) -> Any:
    """Expand a bare formula into an `expression` section, or return the kind that keys imply."""
    if isinstance(value, dict):
        return {"kind": "expression"} if "value" in value else {}
    return {"kind": "expression", "value": value}


ImportanceSection = Annotated[
    ImportanceKinds,
    Field(discriminator="kind"),
    kind_validator(ImportanceKinds, shorthand=_importance_shorthand),
]
"""The type of an `importance` key, which also accepts a kind alone or a bare formula."""


class ListedLevels(Section):
    """Levels as given. A bare list means this."""

    kind: Literal["list"]
    values: Annotated[tuple[Number, ...], Field(max_length=MAX_LEVELS)]
    """Increasing values of the importance."""


class UniformLevels(Section):
    """Evenly spaced levels."""

    kind: Literal["uniform"]
    count: Annotated[Count, Field(le=MAX_LEVELS)] | None = None
    """How many, the last at `to`. With neither this nor `step`, the pilot chooses."""
    step: Positive | None = None
    """The distance between levels."""
    from_: Number | None = Field(None, alias="from")
    """One `step` below the first level; the importance at the start by default."""
    to: Number | None = None
    """No level lies above this; the target's edge, found by the pilot, by default."""


class PilotLevels(Section):
    """Levels that the pilot places."""

    kind: Literal["pilot"]
    probability: Fraction | None = None
    """The chance of reaching the next level; 0.2032 by default, or 0.15 under `method: auto`."""


class DecayRateLevels(Section):
    """Levels log(factor) apart, for an importance on the scale of log probability."""

    kind: Literal["decay_rate"]
    factor: Annotated[Count, Field(ge=2)] = 4
    """The splitting factor R."""


LevelKinds = ListedLevels | UniformLevels | PilotLevels | DecayRateLevels
"""Any kind of `levels` section."""


def _levels_shorthand(value: Any) -> Any:
    """Expand a bare list into a `list` section, or return the kind that a mapping's keys imply."""
    if isinstance(value, dict):
        implied = {"values": "list", "count": "uniform", "step": "uniform", "probability": "pilot"}
        return next(({"kind": implied[key]} for key in value if key in implied), {})
    return {"kind": "list", "values": value} if isinstance(value, list | tuple) else value


LevelsSection = Annotated[
    LevelKinds, Field(discriminator="kind"), kind_validator(LevelKinds, shorthand=_levels_shorthand)
]
"""The type of the `levels` key, which also accepts a kind alone or a bare list."""


class Calibration(Section):
    """What the pilot measured. `rarecli pilot` writes this, so that a run need not."""

    fingerprint: Text
    """A digest of the question and the importance. If either changes, the pilot measures anew."""
    importance: Annotated[tuple[Number, ...], Field(min_length=1)]
    """Increasing values of the importance, the start's first."""
    log_probability: tuple[Number, ...]
    """The natural log of the probability of reaching each value."""
    log_target: Number
    """The natural log of the probability of reaching the target."""
