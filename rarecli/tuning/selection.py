"""The pilot's loop.

For each importance function that fits, cheapest first, and each method that suits it, run a trial.
Drop the trials that are unsound, or that fall short of the best lower bound. Stop when the best
one's run would cost less than the pilot has spent. Return the lowest variance × cost, or the
ensemble if none is sound.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from rarecli.config.experiment import Case
from rarecli.config.method_sections import Ensemble
from rarecli.engine.meter import clock
from rarecli.exploration.context import PilotContext
from rarecli.tuning import thresholds
from rarecli.tuning.allowance import Allowance
from rarecli.tuning.candidates import Candidate, make_candidate
from rarecli.tuning.fitted_importance import FittedImportance
from rarecli.tuning.method_variants import methods_for
from rarecli.tuning.trials import TrialTask, run_trial


@dataclass
class Selection:
    """The candidates that were tried on one problem, and the rules for choosing among them."""

    case: Case
    context: PilotContext
    tried: list[Candidate] = field(default_factory=list)
    latest: FittedImportance | None = None
    """The last importance function that was fitted, which rests on the longest exploration."""

    def run(self, importance_functions: Iterable[FittedImportance | None]) -> None:
        """Try candidates until one is good enough to stop. A budget may end this at any point."""
        for fitted in importance_functions:
            self.latest = fitted
            methods = methods_for(self.case.config.method, fitted, self.context.problem)
            for method in methods:
                self.context.meter.charge(0, 0)  # Nothing is compiled once the budget is spent.
                self.try_out(make_candidate(self.case, self.context, fitted, method))
                best = self.best_sound()
                if not best or self.expected_run_cost(best) > self.spent():
                    continue
                if method is methods[-1] or not self._is_uneven_tilt(best):  # Else try the rest.
                    return

    def choice(self) -> Candidate:
        """Return the sound candidate with the lowest variance × cost, or else the ensemble. If the
        config restricts the method, the best of its unsound candidates takes that place."""
        if best := self.best_sound():
            return best
        method = self.case.config.method
        if method.kind == "auto" and not (method.sampling or method.truncation):
            method = Ensemble(kind="ensemble")
            done = [
                each for each in self.tried if each.fitted is self.latest and each.method == method
            ]
        else:
            method = methods_for(method, self.latest, self.context.problem)[0]
            done = self.tried
        if done:
            return min(done, key=self.variance_times_cost)
        return make_candidate(self.case, self.context, self.latest, method)

    def try_out(self, candidate: Candidate) -> Candidate:
        """Run the candidate's trial on a random stream of its own, record it, and return it."""
        context, meter = self.context, self.context.meter
        context.say(f"trying {candidate.name}")
        origins = context.origins().particles if context.origins else None
        task = TrialTask(
            candidate.plan,
            origins,
            context.new_seed(),
            self._trial_work(),
            meter.path_steps,
            meter.longest_path,
        )
        deadline = clock() + thresholds.SUBTASK_SHARE_OF_TIME * (meter.deadline - clock())
        trial, used = run_trial(task, deadline, meter.tick)
        meter.add(used)
        self.tried.append(replace(candidate, trial=trial))
        return self.tried[-1]

    def best_sound(self) -> Candidate | None:
        """Return the sound candidate with the lowest variance × cost, or None if none is sound.
        The less certain ones count with a penalty."""
        return min(filter(self.is_sound, self.tried), key=self._penalised_cost, default=None)

    def best_importance(self) -> FittedImportance | None:
        """Return the importance function of the best sound candidate, or else the latest."""
        best = self.best_sound()
        return best.fitted if best else self.latest

    def is_sound(self, candidate: Candidate) -> bool:
        """Return whether the candidate had a sound trial that reaches the best lower bound."""
        return candidate.trial is not None and candidate.trial.is_sound(self.log_lower_bound())

    def log_lower_bound(self) -> float:
        """Return the highest log probability of a hit that a trial or the exploration shows the
        truth to be above, by two standard errors."""
        trials = [each.trial for each in self.tried if each.trial]
        bounds = [trial.log_estimate - trial.log_margin for trial in trials]
        if self.latest and not self.latest.is_from_other_cycles:
            runs = self.latest.exploration.runs_with_hits[-thresholds.EXPLORATION_RUNS :]
            if logs := [run.log_hit for run in runs]:
                spread = max(float(np.std(logs)), thresholds.LEAST_EXPLORATION_SPREAD)
                bounds.append(float(np.mean(logs)) - 2 * spread / math.sqrt(len(logs)))
        return max(bounds, default=-math.inf)

    def variance_times_cost(self, candidate: Candidate) -> float:
        """Return the nominal nanoseconds that the candidate needs for a relative error of 1."""
        trial = candidate.trial
        return trial.variance_times_cost(self.log_lower_bound()) if trial else math.inf

    def expected_run_cost(self, candidate: Candidate) -> float:
        """Return the nominal nanoseconds of a run of a candidate that has had its trial."""
        trial, allowance = candidate.trial, Allowance(self.case.config.budget.or_default())
        assert trial
        return allowance.expected_run_cost(self._penalised_cost(candidate), trial.step_cost)

    def spent(self) -> float:
        """Return what the pilot has cost so far, in nominal nanoseconds of a run."""
        work = self.context.meter.cost + thresholds.TRIAL_SETUP * len(self.tried)
        return thresholds.WAIT_PER_WORK * work

    def _penalised_cost(self, candidate: Candidate) -> float:
        """Return variance × cost, raised for a trial that rests on few roots, and for a tilt that
        may be missing small routes."""
        trial, penalty = candidate.trial, 0.0
        assert trial
        if self._is_uneven_tilt(candidate):
            error = self.case.config.budget.or_default().relative_error or 0
            penalty = thresholds.UNEVEN_TILT_PENALTY * error**2
        inflation = 1 + thresholds.VARIANCE_INFLATION * trial.variance
        return self.variance_times_cost(candidate) * inflation + penalty

    def _is_uneven_tilt(self, candidate: Candidate) -> bool:
        """Return whether it tilts the jumps of a chain by a committor that is far from exact."""
        trial, fitted = candidate.trial, candidate.fitted
        if not trial or not fitted or fitted.log_exact is not None:
            return False
        return (
            trial.tail > thresholds.UNEVEN_TAIL
            and self.context.problem.model.traits.tilt_takes_leaps
        )

    def _trial_work(self) -> float:
        work = thresholds.SUBTASK_SHARE * self.context.meter.left
        if self.case.config.method.kind != "auto" or not self.latest:
            return work
        halves = [run.cost / 2 for run in self.latest.exploration.runs[-1:]]
        return min(work, max([thresholds.TRIAL_WORK, *halves]))
