"""An importance function that is ready for use, and what the pilot measures about it."""

from dataclasses import dataclass, field, replace

import numpy as np

from rarecli.compiler.step.programs import KernelOptions
from rarecli.config.importance_sections import ImportanceKinds
from rarecli.exploration.context import PilotContext
from rarecli.exploration.exploration import ENSEMBLE_PATHS, Exploration
from rarecli.importance import kinds
from rarecli.logs import log_sum
from rarecli.methods.plan import Importance
from rarecli.methods.suitability import PathStatistics
from rarecli.stats.curve import Curve
from rarecli.tuning import thresholds
from rarecli.tuning.level_probabilities import LOG_SMALLEST, LevelMeasurement, measure_levels

_POINTS_PER_NAT = 4
"""The resolution of the curve of a committor."""
_STEPS_IF_UNKNOWN = 10
"""The length that a path to the target is taken to have where no exploration has measured it."""


@dataclass
class FittedImportance:
    """An importance function with the section that gives it again. Its methods may simulate."""

    section: ImportanceKinds
    importance: Importance
    exploration: Exploration
    """The exploration of the problem, which may not have started yet."""
    stored_curve: Curve | None = None
    """The calibration of a tuned config, which spares any measurement."""
    log_exact: float | None = None
    """The log of the answer, if the fit solved the model."""
    is_stand_in: bool = False
    """Whether it is the margin in place of kinds that could not be fitted."""
    is_from_other_cycles: bool = False
    """Whether it was fitted, and the exploration was run, under another recurrence set. Their
    routes hold for the present one, but not their probabilities."""
    _measurement: LevelMeasurement | None = field(default=None, init=False)

    @property
    def context(self) -> PilotContext:
        """The context that it is measured in."""
        return self.exploration.context

    @property
    def steps_to_target(self) -> int | None:
        """The steps by which the exploration's paths had hit, or None if none has."""
        return max((run.age for run in self.exploration.runs_with_hits), default=None)

    def on_cycles_of(self, context: PilotContext) -> "FittedImportance":
        """Return the same function for a context with another recurrence set."""
        exploration = self.exploration.with_context(context)
        return replace(self, exploration=exploration, is_from_other_cycles=bool(exploration.runs))

    def curve(self, trust_the_fit: bool) -> Curve:
        """Return the probability of reaching each of the function's values.

        With `trust_the_fit`, a learned committor is taken at its word, and nothing is measured.
        """
        if self.stored_curve:
            return self.stored_curve
        kind = self.section.kind
        if trust_the_fit and kinds.is_learned(kind) and not self.is_from_other_cycles:
            return self.committor_curve()
        measured = self._measure()
        if not measured.reached and kinds.is_committor(kind):
            return self.committor_curve()
        return measured.curve

    def committor_curve(self) -> Curve:
        """Return the curve that the function has if it is exactly the log of the committor g.

        A path then reaches the value v with the probability γ / exp(v), for γ the mean of g over
        the starts.
        """
        simulator = self.context.simulator(KernelOptions(self.importance.function))
        start = self.context.start(simulator)(ENSEMBLE_PATHS).singly()
        logs = np.minimum(start.particles.values, 0) + start.log_weights
        log_target = min(max(log_sum(logs), LOG_SMALLEST), -1e-9)
        values = np.linspace(log_target, 0, 2 - int(_POINTS_PER_NAT * log_target))
        return Curve(values, log_target - values, log_target)

    def answer_curve(self) -> Curve:
        """Return a curve that says only about how small the probability of a hit is."""
        if self.stored_curve or self.is_from_other_cycles:
            return self.curve(trust_the_fit=False)
        self.context.meter.within(self.exploration.ensure_started)
        return Curve(np.zeros(1), np.zeros(1), min(self.exploration.log_expected, 0.0))

    def path_statistics(self) -> PathStatistics:
        """Return what the paths to the target are like, by the exploration. A model that was solved
        needs none, as measuring the levels of its committor shows enough."""
        problem, exploration = self.context.problem, self.exploration
        if self.log_exact is not None:
            measured = self._measure()
            log_probability, steps = measured.curve.log_target, _STEPS_IF_UNKNOWN
            leaps = measured.has_leaps
            return PathStatistics(
                problem, self.importance, log_probability, not leaps, leaps, steps
            )
        self.context.meter.within(exploration.ensure_started)
        hits = exploration.runs_with_hits
        if not hits or "stretched" not in problem.model.traits.sampling_kinds:
            return PathStatistics(
                problem, self.importance, exploration.log_expected, True, False, 1
            )
        plain = exploration.unseen_leaps < thresholds.UNSEEN_LEAPS
        leaps = not plain or exploration.leaps > thresholds.FREQUENT_LEAPS
        steps = max(hits[-1].age, 1)
        return PathStatistics(
            problem, self.importance, exploration.log_expected, plain, leaps, steps
        )

    def _measure(self) -> LevelMeasurement:
        if self._measurement is None:
            self.context.say(f"measuring the levels of `{self.section.kind}`")
            leaps = self.exploration.unseen_leaps > thresholds.UNSEEN_LEAPS_FOR_LEVELS
            function = self.importance.function
            self._measurement = measure_levels(self.context, function, self.steps_to_target, leaps)
        return self._measurement
