"""The list of all warnings, and a row's verdict."""

from typing import Any

from rarecli.stats.diagnostics import Notice
from rarecli.trust import ending, model, options, replications, routes, solutions
from rarecli.trust.check import Check
from rarecli.trust.facts import Facts

_OF_A_RUN = (*model.CHECKS, *ending.CHECKS, *options.CHECKS, *routes.CHECKS, *replications.CHECKS)
CHECKS: tuple[Check[Any], ...] = (*_OF_A_RUN, *solutions.CHECKS)
UNTRUSTED = frozenset(check.code for check in CHECKS if check.fatal)
"""The codes that make a row untrusted."""


def judge(facts: Facts) -> tuple[list[Notice], bool]:
    """A run's warnings, the fatal ones first, and whether it is trusted."""
    notices = [notice for check in _OF_A_RUN for notice in check(facts)]
    notices.sort(key=lambda notice: notice.code not in UNTRUSTED)
    return notices, not any(notice.code in UNTRUSTED for notice in notices)
