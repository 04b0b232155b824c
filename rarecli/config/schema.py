"""The top level of a config, with its `event` and `budget` sections."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from rarecli.config.fields import (
    Count,
    Fraction,
    GrownSection,
    KeyedError,
    Limit,
    Name,
    Natural,
    NonNegative,
    Number,
    Population,
    Positive,
    Section,
    Text,
    as_keyword,
    kind_validator,
    read_number,
)
from rarecli.config.importance_sections import (
    AutoImportance,
    Calibration,
    ImportanceSection,
    LevelsSection,
    PilotLevels,
)
from rarecli.config.method_sections import AutoMethod, MethodSection
from rarecli.config.model_sections import ModelSection
from rarecli.expressions.syntax.tokens import canonical

FORMAT = 1
"""The newest version of the config format that this release reads."""
MAX_DEFINITIONS = 1000
"""The most entries under `define`."""
MAX_OBSERVED = 1000
"""The most entries under `event.observe`."""
NOT_CHOSEN = "?"
"""The placeholder for `event.property` when a config names a model file and has no `event`."""
_IMPLIED_KINDS = (
    "Hit",
    "PropertyEvent",
    "AutoMethod",
    "ExpressionImportance",
    "ListedLevels",
    "UniformLevels",
    "PilotLevels",
    "Sampling",
)
"""The section classes whose `kind` may be left out, as it is the default or other keys imply it."""


class Question(Section):
    """The base of the events that are stated by a target condition."""

    target: Text | None = None
    """The rare condition. With a `value` it may be left out."""

    @model_validator(mode="after")
    def _has_target_or_value(self) -> Self:
        if self.target is None and getattr(self, "value", None) is None:
            raise KeyedError("target", "this key is missing.")
        return self

    def chance_keys(self) -> dict[str, Any]:
        """Return the keys that decide the probability of a hit, for a calibration's fingerprint."""
        keys = self.model_dump(exclude={"recurrence", "cycles", "observe", "value"})
        return {k: v for k, v in keys.items() if v is not None or k not in ("at", "after")}


class Hit(Question):
    """The probability that `target` holds before `stop` fires and no later than `horizon`."""

    kind: Literal["hit"]
    stop: Text | None = None
    """A path ends on entering this set. One that starts inside must first leave it."""
    horizon: Limit | None = None
    """The time limit."""
    at: NonNegative | None = None
    """The one time at which `target` must hold, in place of `after` and `horizon`."""
    after: NonNegative | None = None
    """A hit counts only from this time on."""
    value: Text | None = None
    """Asks for the mean of this at the hit, with 0 for a miss, in place of the probability."""
    observe: dict[str, Text] = Field(default_factory=dict, max_length=MAX_OBSERVED)
    """Named expressions whose means at the moment of the hit are wanted."""

    @model_validator(mode="after")
    def _times_agree(self) -> Self:
        for key in ("after", "horizon"):
            if self.at is not None and getattr(self, key) is not None:
                raise KeyedError(key, f"`at` is the only time that counts, so drop it or `{key}`.")
        if self.after is not None and self.horizon is not None and self.after > self.horizon:
            raise KeyedError("after", f"this is later than the horizon, {self.horizon:g}.")
        return self


class Recurrence(Section):
    """The recurrence set {importance ≤ at_most}. A bare condition may be given instead."""

    importance: ImportanceSection | None = None
    """An expression or a kind; by default `lagged` where that fits, else a `margin`."""
    at_most: Number | None = None
    """By default the value that is crossed most often."""


class Cycles(Section):
    """The sizes of a steady-state replication. The pilot tunes those that are left out."""

    warm_up: Natural | None = None
    """The steps that each path discards; 0 where the stationary law can be sampled."""
    chains: Population | None = None
    """The steady-state paths, which count entries into the recurrence set."""
    steps: Count | None = None
    """The steps that each path counts for."""
    factor: Positive | None = None
    """The paths, for each hit, that measure the time spent in the target."""


class Cycled(Section):
    """The base of the events that may be estimated from cycles between entries to a recurrence
    set."""

    recurrence: Recurrence | Text | None = None
    """The set whose entries cut the path into cycles. The pilot chooses it by default."""
    cycles: Cycles = Cycles()
    """The sizes of a replication."""


class SteadyState(Cycled, Question):
    """The long-run fraction of time in `target`."""

    kind: Literal["steady_state"]
    value: Text | None = None
    """Asks for the long-run mean of this, with 0 outside the target, in place of the fraction."""


class MeanTime(Cycled, Question):
    """The mean time until `target` first holds."""

    kind: Literal["mean_time"]
    target: Text
    """The rare condition."""


class PropertyEvent(Cycled):
    """A property of a model file. `recurrence` and `cycles` are for a long run or a mean time."""

    kind: Literal["property"]
    property: Text
    """PRISM's text, or the name or the number of one of the file's own."""
    complement: bool | None = None
    """Whether to estimate 1 less the property. By default, the side that is rare."""

    def chance_keys(self) -> dict[str, Any]:
        """Return the keys that decide the probability of a hit, for a calibration's fingerprint."""
        return self.model_dump(exclude={"recurrence", "cycles"})


Event = Hit | SteadyState | MeanTime | PropertyEvent
"""Any kind of `event` section."""


def _implied_kind(event: Any) -> str:
    return "property" if "property" in event else "hit"


def _is_probability(event: Event | None) -> bool:
    """Return whether the answer must lie in [0, 1]. An event that failed validation counts so."""
    if isinstance(event, PropertyEvent):  # Only the file can tell.
        return False
    return event is None or (not isinstance(event, MeanTime) and event.value is None)


class Find(Section):
    """Asks for the value of a parameter at which the estimate crosses a figure."""

    parameter: Annotated[Text, AfterValidator(canonical)]
    """One of `parameters`."""
    probability: Fraction | None = None
    """The probability that the estimate is to reach."""
    estimate: Positive | None = None
    """The figure, in place of `probability`, for a `value` or a mean time."""
    between: Annotated[tuple[Number, ...], Field(min_length=2, max_length=2)]
    """The ends of the range. If both are written as whole numbers, the answer is the first
    whole value at which the estimate is at most the figure. With a decimal point, as in
    `[0.0, 1.0]`, the range is of reals, unless the model takes only whole numbers there."""

    @model_validator(mode="after")
    def _has_figure_and_range(self) -> Self:
        if (self.probability is None) == (self.estimate is None):
            raise KeyedError(
                "probability", "give either this or `estimate`, as the figure to reach."
            )
        if self.between[0] >= self.between[1]:
            raise KeyedError("between", "the second end must be above the first.")
        return self

    @property
    def figure(self) -> float:
        """The value that the estimate is to reach, whichever of the two keys gave it."""
        return self.probability or self.estimate or 0.0


class Budget(Section):
    """A row stops at the first limit met. With none of the first four: 2 % or 60 seconds."""

    relative_error: Fraction | None = None
    """The standard error divided by the estimate."""
    seconds: Positive | None = None
    """Wall time for each row, with the pilot and without compilation."""
    steps: Count | None = None
    """Simulated steps, without the pilot."""
    replications: Count | None = None
    """Independent replications."""
    path_steps: Count | None = None
    """The steps after which a path is cut off, which makes the row untrusted."""
    give_up_steps: Count | None = None
    """The steps without a hit after which a row gives up."""
    states: Natural | None = None
    """The most states that `auto` and the audit may enumerate. With 0 they solve nothing."""

    @property
    def longest_path(self) -> float:
        """The most steps for one path, such that ten replications of one path fit in `steps`."""
        return (self.steps or math.inf) / 10

    def or_default(self) -> "Budget":
        """Return this budget, with the limits 2 % and 60 seconds if it has no rule for stopping."""
        if self.relative_error or self.seconds or self.steps or self.replications:
            return self
        return self.model_copy(update={"relative_error": 0.02, "seconds": 60.0})


def _reference(value: Any, info: ValidationInfo) -> Any:
    """Read `reference`: the word `exact`, or a number, which for a probability is in [0, 1]."""
    if as_keyword(value) == "exact":
        return "exact"
    answer = read_number(value, info.context or {})
    if _is_probability((info.data or {}).get("event")) and not 0 <= answer <= 1:
        raise ValueError(f"expected a probability, found {answer:g}.")
    return answer


class Config(GrownSection):
    """One rarecli experiment."""

    newer = ("define",)
    format: Literal[1] = 1
    """The version of the file format."""
    name: Text | None = None
    """A label, and the folder under `results/`; the file's stem by default."""
    description: Text | None = None
    """Free text for the report."""
    parameters: dict[str, float | str | tuple[Any, ...]] = Field(default_factory=dict)
    """Named numbers or lists, or expressions of earlier ones, usable wherever a number is."""
    define: Annotated[dict[Name, Text], Field(max_length=MAX_DEFINITIONS)] = Field(
        default_factory=dict
    )
    """Named expressions, usable wherever an expression is. Each may use those above it."""
    model: Annotated[ModelSection, Field(discriminator="kind"), kind_validator(ModelSection)]
    """The process."""
    event: Annotated[Event, Field(discriminator="kind"), kind_validator(Event, _implied_kind)]
    """What to estimate."""
    find: Find | None = None
    """Find the value of a parameter that gives a wanted answer."""
    importance: ImportanceSection = AutoImportance(kind="auto")
    """An expression, or a kind."""
    levels: LevelsSection = PilotLevels(kind="pilot")
    """A list of importance values, or a kind."""
    method: MethodSection = AutoMethod(kind="auto")
    """The estimator."""
    calibration: Calibration | None = None
    """The pilot's measurements, in a tuned config."""
    budget: Budget = Budget()
    """When to stop."""
    audit: bool = True
    """Whether an independent search checks each row for routes that it missed."""
    seed: Natural | None = None
    """Drawn, and recorded, by default."""
    reference: (
        Annotated[
            Number | Literal["exact"],
            BeforeValidator(_reference, json_schema_input_type=float | str),
        ]
        | None
    ) = None
    """A known answer, or `exact`, shown with the z-score. It never feeds the estimate."""
    sweep: dict[str, list[Any]] | list[dict[str, Any]] | None = None
    """A mapping of lists (their product) or a list of mappings (those cases): a row each."""


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema of a config, for editors.

    A section's `kind` may be left out wherever it has a default or is implied.
    """
    schema = Config.model_json_schema()
    for name, section in schema["$defs"].items():
        if name in _IMPLIED_KINDS:
            section["required"] = [key for key in section["required"] if key != "kind"]
        if name in ("Hit", "SteadyState"):
            section["anyOf"] = [{"required": ["target"]}, {"required": ["value"]}]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
