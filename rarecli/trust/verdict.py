"""The list of all warnings, and a row's verdict."""

from dataclasses import replace
from typing import Any

from rarecli.stats.diagnostics import Notice
from rarecli.trust import (
    ending,
    means,
    model,
    options,
    replications,
    root_finding,
    routes,
    solutions,
    step,
)
from rarecli.trust.check import WarningCheck
from rarecli.trust.facts import Facts

_RUN_CHECKS = (
    *step.CHECKS,
    *model.CHECKS,
    *ending.CHECKS,
    *options.CHECKS,
    *routes.CHECKS,
    *replications.CHECKS,
    *means.CHECKS,
)
"""The checks that take a row's facts."""
CHECKS: tuple[WarningCheck[Any], ...] = (
    step.coarse_step,
    *_RUN_CHECKS,
    *root_finding.CHECKS,
    *solutions.CHECKS,
    model.units_ignored,
)
"""Every check, for the manual's table of warnings."""
UNTRUSTED = frozenset(check.code for check in CHECKS if check.fatal)
"""The codes that make a row untrusted."""
_PLAN_CHECKS = (
    routes.missed_route,
    routes.unseen_branch,
    replications.ancestry_collapse,
    replications.heavy_tail,
    replications.uneven_weights,
)
"""The checks whose faults a better plan could cure."""


def warnings_and_verdict(facts: Facts) -> tuple[list[Notice], bool]:
    """Return a run's warnings, the fatal ones first, and whether it is trusted."""
    notices = [notice for check in _RUN_CHECKS for notice in check(facts)]
    notices += step.coarse_step(facts.step_effect) + model.units_ignored(facts.problem)
    notices.sort(key=lambda notice: notice.code not in UNTRUSTED)
    return notices, not any(notice.code in UNTRUSTED for notice in notices)


def faults_of_the_plan(facts: Facts, growth: float) -> list[str]:
    """Return the codes of the faults that a better plan could cure, and that would still be there
    with `growth` times the roots."""
    facts = replace(facts, earlier_runs=())  # To outweigh those takes more work, not another plan.
    if evidence := facts.evidence:
        expected = evidence.expected_roots and evidence.expected_roots * growth
        roots = evidence.effective_roots * growth
        share = evidence.largest_share / growth**0.5
        grown = replace(
            evidence, effective_roots=roots, expected_roots=expected, largest_share=share
        )
        facts = replace(facts, evidence=grown)
    return [check.code for check in _PLAN_CHECKS if check(facts)]
