"""All that a row is judged by. A reference is not among it."""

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
    case: Case
    problem: Problem
    tuning: Tuning | None
    """None where the pilot was ended before it had a plan."""
    summary: Summary
    reason: str
    """What ended the row."""
    pilot_cut: bool
    audit: Audit | None
    """None until it has been made."""
    witness: float | None
    """The log of a value that an earlier run on this row showed the answer to be above."""
    earlier_runs: Sequence[EarlierRun] = ()
    step_effect: StepEffect | None = None
    evidence: Evidence | None = None
    levels: Sequence[LevelEvidence] = ()
    cycles: CycleEvidence | None = None

    @property
    def tilted(self) -> bool:
        return self.tuning is not None and self.tuning.plan.tilt is not None

    @property
    def informed(self) -> bool:
        return self.tuning is not None and self.tuning.informed
