"""Write a Plan as the config keys that give it again, and read back the pilot's calibration."""

import hashlib
from typing import Any

import numpy as np

from rarecli.config.experiment import Case
from rarecli.config.importance_sections import ImportanceKinds
from rarecli.config.schema import PropertyEvent, Recurrence
from rarecli.importance import kinds
from rarecli.methods.plan import Plan
from rarecli.models.problem import Problem
from rarecli.stats.curve import Curve
from rarecli.tuning.steady_state.recurrence import RecurrenceSet


def stored_curve(case: Case, section: ImportanceKinds, problem: Problem) -> Curve | None:
    """Return the config's calibration, unless the question or the importance has changed since."""
    stored = case.config.calibration
    if stored is None or stored.fingerprint != _fingerprint(case, section, problem):
        return None
    values, logs = np.array(stored.importance), np.array(stored.log_probability)
    falling = np.diff([0, *logs, stored.log_target]) <= 0
    if len(values) != len(logs) or (np.diff(values) <= 0).any() or not falling.all():
        message = "the importance must rise as the probability falls. Delete this section."
        raise problem.scope.source.error(("calibration",), message)
    return Curve(values, logs, stored.log_target)


def _fingerprint(case: Case, section: ImportanceKinds, problem: Problem) -> str:
    """Return a digest of all that a calibration depends on. Tuned configs store it."""
    config = case.config
    question = (
        problem.scope.file_digest or config.model.model_dump(exclude={"source"}),
        config.event.chance_keys(),
        {**config.parameters, **config.define},
        section.model_dump(exclude={"fitted"}),
    )
    digest = hashlib.sha256(repr(question).encode())
    for _, array in sorted(kinds.stored_arrays(problem, section).items()):
        digest.update(array.tobytes())
    return f"sha256:{digest.hexdigest()[:12]}"


def _written(section: ImportanceKinds, problem: Problem) -> dict[str, Any]:
    arrays = kinds.stored_arrays(problem, section)
    return section.model_dump(exclude={"fitted"}, exclude_none=True) | (
        {"fitted": arrays} if arrays else {}
    )


def settings_of(
    case: Case, plan: Plan, section: ImportanceKinds | None, cycles: RecurrenceSet | None
) -> dict[str, Any]:
    """Return the config keys that give the plan again, with its importance section and cycles."""
    settings: dict[str, Any] = {"method": plan.method.written()}
    if isinstance(event := case.config.event, PropertyEvent) and event.complement is not None:
        settings["event.complement"] = event.complement
    if section:
        settings["importance"] = _written(section, plan.problem)
        settings["levels"] = plan.levels.tolist()
    if section and plan.curve:
        settings["calibration"] = {
            "fingerprint": _fingerprint(case, section, plan.problem),
            "importance": plan.curve.importance.tolist(),
            "log_probability": plan.curve.log_probability.tolist(),
            "log_target": plan.curve.log_target,
        }
    if cycles and isinstance(chosen := cycles.section, Recurrence) and chosen.importance:
        importance = _written(chosen.importance, plan.problem)
        settings["event.recurrence"] = {"importance": importance, "at_most": chosen.at_most}
    if plan.cycles:
        settings["event.cycles"] = plan.cycles.written()
    return settings
