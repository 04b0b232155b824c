"""Turn a `RuntimeCheck` that fails in some state into an error for the user."""

from collections.abc import Iterable

import numpy as np

from rarecli.arrays import Floats
from rarecli.errors import RunError, digits
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.models.families import RuntimeCheck
from rarecli.models.problem import Problem


def raise_first_fault(
    problem: Problem, checks: Iterable[RuntimeCheck], states: Floats, time: float = 0.0
) -> None:
    """Raise if a check fails in any of the states. Checks that need a random draw are skipped."""
    checks, random = list(checks), set[ex.Expr]()
    for node in ex.walk(check.failed for check in checks):
        if node.op == "draw" or random.intersection(node.args):
            random.add(node)
    checks = [check for check in checks if check.failed not in random]
    # Checks share most of their parts, so all are evaluated at once before each is alone.
    if not evaluate(ex.any_of(ex.truth(check.failed) for check in checks), states, time).any():
        return
    for check in checks:
        failed = np.flatnonzero(evaluate(check.failed, states, time))
        if len(failed):
            state = states[failed[:1]]
            raise fault_error(
                problem, check, state[0], digits(evaluate(check.value, state, time)[0])
            )


def fault_error(problem: Problem, check: RuntimeCheck, state: Floats, value: str) -> RunError:
    """Return the error for a check that failed in `state`, with `value` in its message."""
    complaint = check.complaint.replace("{}", value)
    return RunError(f"{check.place}: at {problem.show_state(state.tolist())}, {complaint}.")
