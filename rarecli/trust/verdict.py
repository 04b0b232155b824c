"""The list of all warnings, and a row's verdict."""

from dataclasses import replace
from typing import Any

from rarecli.stats.diagnostics import Notice
from rarecli.trust import ending, finding, means, model, options, replications, routes, solutions
from rarecli.trust.check import Check
from rarecli.trust.facts import Facts

_OF_A_RUN = (
    *model.CHECKS,
    *ending.CHECKS,
    *options.CHECKS,
    *routes.CHECKS,
    *replications.CHECKS,
    *means.CHECKS,
)
CHECKS: tuple[Check[Any], ...] = (
    *_OF_A_RUN,
    *finding.CHECKS,
    *solutions.CHECKS,
    model.units_ignored,
)
UNTRUSTED = frozenset(check.code for check in CHECKS if check.fatal)
"""The codes that make a row untrusted."""
_OF_THE_PLAN = (
    routes.missed_route,
    replications.ancestry_collapse,
    replications.heavy_tail,
    replications.uneven_weights,
)


def judge(facts: Facts) -> tuple[list[Notice], bool]:
    """A run's warnings, the fatal ones first, and whether it is trusted."""
    notices = [notice for check in _OF_A_RUN for notice in check(facts)]
    notices += model.units_ignored(facts.problem)
    notices.sort(key=lambda notice: notice.code not in UNTRUSTED)
    return notices, not any(notice.code in UNTRUSTED for notice in notices)


def blames_the_plan(facts: Facts, growth: float) -> bool:
    """Whether there is a fault that a better plan could cure, and that would still be there with
    `growth` times the roots."""
    if evidence := facts.evidence:
        expected = evidence.expected_roots and evidence.expected_roots * growth
        roots = evidence.effective_roots * growth
        share = evidence.largest_share / growth**0.5
        grown = replace(
            evidence, effective_roots=roots, expected_roots=expected, largest_share=share
        )
        facts = replace(facts, evidence=grown)
    return any(check(facts) for check in _OF_THE_PLAN)
