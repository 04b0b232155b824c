"""The facts that a row's warnings are decided from."""

from collections.abc import Sequence
from dataclasses import dataclass

from rarecli.config.experiment import Case
from rarecli.models.problem import Problem
from rarecli.stats.audit import Audit
from rarecli.stats.earlier_runs import EarlierRun
from rarecli.stats.evidence import CycleEvidence, Evidence, LevelEvidence
from rarecli.stats.step_effect import StepEffect
from rarecli.stats.summary import Summary
from rarecli.tuning.pilot import Tuning


@dataclass(frozen=True)
class Facts:
    """Everything that a row is judged by. The config's reference answer is not among it."""

    case: Case
    problem: Problem
    tuning: Tuning | None
    """What the pilot chose, or None if it was ended before it had a plan."""
    summary: Summary
    reason: str
    """What ended the row, such as `relative_error`, `seconds` or `interrupted`."""
    pilot_cut: bool
    """Whether the clock ended the pilot."""
    audit: Audit | None
    """The row's audit, or None until it has been made."""
    earlier_log_lower_bound: float | None
    """The log of a lower bound on the answer, from an earlier run of this row."""
    earlier_runs: Sequence[EarlierRun] = ()
    """What the runs of this row that were given up had found."""
    step_effect: StepEffect | None = None
    """For an `sde`, how the answer changes when Euler's step is halved."""
    evidence: Evidence | None = None
    """The diagnostics of the replications, or None if none had a hit."""
    levels: Sequence[LevelEvidence] = ()
    cycles: CycleEvidence | None = None

    @property
    def tilted(self) -> bool:
        """Whether the row ran under a change of measure."""
        return self.tuning is not None and self.tuning.plan.tilt is not None

    @property
    def informed(self) -> bool:
        """Whether the row's importance function is the committor, or an estimate of it."""
        return self.tuning is not None and self.tuning.informed
