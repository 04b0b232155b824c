"""Word the fault that a Check found in a state."""

from collections.abc import Iterable

import numpy as np

from rarecli.arrays import Floats
from rarecli.errors import RunError, digits
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.tree import walk
from rarecli.models.families import Check
from rarecli.models.problem import Problem


def raise_first_fault(
    problem: Problem, checks: Iterable[Check], states: Floats, time: float = 0.0
) -> None:
    """Raise if a check fails in any of the states. Checks that need a random draw are skipped."""
    for check in checks:
        if any(node.op == "draw" for node in walk([check.failed])):
            continue
        failed = np.flatnonzero(evaluate(check.failed, states, time))
        if len(failed):
            state = states[failed[:1]]
            raise fault(problem, check, state[0], digits(evaluate(check.value, state, time)[0]))


def fault(problem: Problem, check: Check, state: Floats, value: str) -> RunError:
    complaint = check.complaint.replace("{}", value)
    return RunError(f"{check.place}: at {problem.show_state(state.tolist())}, {complaint}.")
