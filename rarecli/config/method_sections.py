"""The `method` section. A size that is left out is tuned by the pilot.

Each class also declares what its method needs, so that other code asks, and does not test its type.
"""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field

from rarecli.config.fields import (
    Count,
    Factor,
    Fraction,
    Number,
    Population,
    Section,
    Text,
    Word,
    kind_validator,
    one_or_many,
)


class Truncation(Section):
    """What happens to a path that sinks far below the level that it started from."""

    kind: Literal["none", "deterministic", "probabilistic", "periodic", "tagged", "auto"]
    """Which of the sinking paths survive. `deterministic` keeps none, and is biased."""
    depth: Count | None = None
    """How many levels a path may sink unharmed."""
    resplit: bool | None = None
    """Whether a survivor of the roulette splits again on its way back up; no by default."""
    factor: Factor | None = None
    """One path in this many survives each further level; tuned for each level by default."""


class Sampling(Section):
    """The law that the model is simulated under. `rates` and `balanced` need a jump model."""

    kind: Literal["rates", "importance", "balanced", "stretched"]
    """`rates` uses the given rates. `importance` tilts each step by the estimated committor g.
    `balanced` gives transitions even chances half of the time. `stretched` is a defensive
    mixture, which now and then draws from a far wider law."""
    rates: dict[str, Text] | None = None
    """For `rates`: the sampling rate of each named transition. The others keep theirs."""
    share: Fraction | None = None
    """For `stretched`: the chance that a step is stretched; 0.01 by default. For `importance`, in
    a jump model: the share of the true law; 0.03 by default, or 0 with the `exact` importance."""


def _sampling_shorthand(value: Any) -> Any:
    """Return the kind `rates` for a mapping that has that key, and any other value unchanged."""
    return {"kind": "rates"} if isinstance(value, dict) and "rates" in value else value


class Method(Section):
    """The base of the `method` sections, with the options that several methods share."""

    uses: ClassVar[tuple[str, ...]] = ()
    """The options, of `truncation` and `sampling`, that this method makes use of."""
    size_key: ClassVar[str]
    """The option that sets the size of a replication."""
    has_independent_roots: ClassVar[bool] = False
    """Whether the paths that a replication starts with never interact."""
    splits_at_levels: ClassVar[bool] = True
    """Whether it estimates a product of the levels' conditional probabilities."""
    uses_levels: ClassVar[bool] = True
    """Whether it needs levels, to split at or to count the passages of."""
    is_plain: ClassVar[bool] = False
    """Whether it simulates the model as it is, with no importance function and no weights."""
    paths_per_unit: ClassVar[int] = 1
    """About how many paths it runs on a level for each unit of its size."""
    truncation: Annotated[Truncation, kind_validator(Truncation)] | None = None
    """What happens to paths that fall far below their level. For `fixed_splitting`,
    `fixed_effort` and `fixed_success`."""
    sampling: (
        Annotated[Sampling, kind_validator(Sampling, shorthand=_sampling_shorthand)] | None
    ) = None
    """The change of measure. For `importance_sampling` and `weight_windows`."""

    @property
    def tilts(self) -> bool:
        """Whether the method tilts its steps by the estimated committor g, or may do so."""
        return self.sampling is not None and self.sampling.kind == "importance"

    @property
    def needs_importance(self) -> bool:
        """Whether the method needs an importance function."""
        return not self.is_plain

    @property
    def needs_committor(self) -> bool:
        """Whether the method needs the importance function calibrated into a committor g."""
        truncates = self.truncation is not None and self.truncation.kind != "none"
        return truncates or self.tilts or self.resamples_by_committor or self.window is not None

    @property
    def resamples_by_committor(self) -> bool:
        """Whether entrance states are resampled in proportion to weight × g."""
        return False

    @property
    def window(self) -> tuple[float, float] | None:
        """The range in which each path's log(weight × g / γ) is kept, if there is one."""
        return None

    @property
    def is_stretched(self) -> bool:
        """Whether steps are drawn from a defensive mixture."""
        return self.sampling is not None and self.sampling.kind == "stretched"

    @property
    def size(self) -> int | None:
        """The size of a replication, or None if that is left to the pilot."""
        size: int | None = getattr(self, self.size_key)
        return size

    def with_size(self, size: int) -> Self:
        """Return the same options at this size."""
        return self.model_copy(update={self.size_key: size})


class AutoMethod(Method):
    """The pilot chooses the method and all of its options."""

    uses = ("truncation", "sampling")
    kind: Literal["auto"]


class Unsplit(Method):
    """The base of the methods that simulate independent paths and never split them."""

    size_key = "paths"
    has_independent_roots = True
    splits_at_levels = False
    paths: Population | None = None
    """The paths in one replication."""


class MonteCarlo(Unsplit):
    """Plain simulation."""

    is_plain = True
    kind: Literal["monte_carlo"]


class ImportanceSampling(Unsplit):
    """Simulation under other rates, corrected by the likelihood ratio."""

    uses = ("sampling",)
    kind: Literal["importance_sampling"]

    @property
    def tilts(self) -> bool:
        """Whether steps may be tilted by g. With no `sampling`, the pilot may choose that."""
        return self.sampling is None or super().tilts

    @property
    def needs_importance(self) -> bool:
        """Whether the change of measure is, or may be, a tilt by g."""
        return self.tilts


class Rooted(Method):
    """The base of the methods that grow a tree of paths from each of several independent roots."""

    size_key = "roots"
    has_independent_roots = True
    roots: Population | None = None
    """The independent paths that one replication starts with."""


class Factored(Rooted):
    """The base of the methods that split a path by a fixed factor at each level."""

    factor: Annotated[tuple[Factor, ...], one_or_many(Factor)] | None = None
    """The copies made at a level: one number, or one for each level. Fractions round randomly."""

    @property
    def needs_committor(self) -> bool:
        """Whether an option needs g, or the factors are left to be worked out from it."""
        return self.factor is None or super().needs_committor


class FixedSplitting(Factored):
    """Every path that reaches a level splits by that level's factor."""

    uses = ("truncation",)
    kind: Literal["fixed_splitting"]


class Restart(Factored):
    """Fixed splitting whose retrials die when they fall below the level that made them."""

    kind: Literal["restart"]


class Resampled(Method):
    """The base of the methods that start each level's paths from resampled entrance states."""

    resampling: Annotated[Literal["uniform", "weighted"], Word] = "uniform"
    """`weighted` favours entrance states in proportion to weight × g."""

    @property
    def resamples_by_committor(self) -> bool:
        """Whether `resampling` is `weighted`."""
        return self.resampling == "weighted"


class FixedEffort(Resampled):
    """The same number of paths on every level."""

    uses = ("truncation",)
    size_key = "effort"
    kind: Literal["fixed_effort"]
    effort: Population | None = None
    """The paths on each level."""
    assignment: Annotated[Literal["fixed", "random"], Word] = "fixed"
    """Share the paths evenly among the entrance states, or draw them independently."""


class FixedSuccess(Resampled):
    """As many paths on each level as it takes for a fixed number to succeed."""

    uses = ("truncation",)
    size_key = "successes"
    paths_per_unit = 5
    kind: Literal["fixed_success"]
    successes: Annotated[Population, Field(ge=2)] | None = None
    """The successes to wait for on each level."""


class Adaptive(Method):
    """Levels follow the paths, so that a fixed share of them survives each round."""

    size_key = "particles"
    kind: Literal["adaptive"]
    particles: Annotated[Population, Field(ge=2)] | None = None
    """The size of the population."""
    probability: Fraction = 0.5
    """The share that survives a round."""


class Branching(Rooted):
    """Splitting or roulette at each step, by the ratio of the importances."""

    splits_at_levels = False
    kind: Literal["branching"]

    @property
    def window(self) -> tuple[float, float]:
        """A window of no width, but for rounding."""
        return -1e-9, 1e-9


class WeightWindows(Rooted):
    """Splitting or roulette whenever weight × g leaves a window."""

    uses = ("sampling",)
    splits_at_levels = False
    kind: Literal["weight_windows"]
    width: Annotated[Number, Field(ge=2)] = 5.0
    """The ratio of the window's upper edge to its lower."""

    @property
    def window(self) -> tuple[float, float]:
        """The logs of the edges of a window whose middle is 1."""
        low = 2 / (1 + self.width)
        return math.log(low), math.log(low * self.width)


class Ensemble(Method):
    """A weighted ensemble with stretched steps (a defensive mixture), which keeps paths in every
    kind of state."""

    size_key = "paths"
    splits_at_levels = False
    uses_levels = False
    kind: Literal["ensemble"]
    paths: Population | None = None
    """The size of the ensemble."""
    cover: Annotated[Number, Field(gt=0, le=1)] = 0.3
    """The share of the paths that is allocated to bins without regard to g; all of them unless
    the importance is a log g."""

    @property
    def is_stretched(self) -> bool:
        """True, as an ensemble always steps by a defensive mixture."""
        return True


MethodKinds = (
    AutoMethod
    | MonteCarlo
    | FixedSplitting
    | FixedEffort
    | FixedSuccess
    | Adaptive
    | Restart
    | Branching
    | WeightWindows
    | ImportanceSampling
    | Ensemble
)
"""Any kind of `method` section."""
MethodSection = Annotated[
    MethodKinds, Field(discriminator="kind"), kind_validator(MethodKinds, "auto")
]
"""The type of the `method` key, which also accepts a kind alone. The default kind is `auto`."""
