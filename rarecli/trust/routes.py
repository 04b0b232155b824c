"""Warnings about routes to the target that the run may have missed."""

import math
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from rarecli.expressions import tree as ex
from rarecli.expressions.syntax.printer import show
from rarecli.logs import log
from rarecli.models.analysis.branches import branches
from rarecli.models.analysis.stiffness import rarest_jump
from rarecli.stats.audit import MUST_RULE_OUT, NeglectedBranches
from rarecli.stats.earlier_runs import work_to_outweigh
from rarecli.stats.evidence import Evidence, branch_shares
from rarecli.trust import remedies
from rarecli.trust.check import check
from rarecli.trust.facts import Facts

_FEWEST_ON_BRANCH = 10
"""The number of effective replications that a branch needs for its share to be believed."""
_LOG_SIGNIFICANCE = math.log(0.05)
"""Branches count as lost if the bound on their being neglected by chance is below this."""
_FEWEST_JUMPS = 10
"""The number of times that a run must expect to take a transition to see where it leads."""


@check(
    "the [audit](#the-audit), or a [run that was given up](#giving-up-a-run), found probability "
    "that the estimate lacks",
    "leave `importance` and `method` out, or make the importance follow the route in the message",
    fatal=True,
)
def missed_route(facts: Facts) -> Iterator[str]:
    """Warn if the audit or an earlier run found more than the row's error can explain."""
    audit, summary = facts.audit, facts.summary
    if audit and audit.excess(summary) > 1:
        assert audit.log10_typical is not None
        source = "An exact solve gives" if audit.by == "exact" else "An independent search found"
        log10 = math.log10(audit.estimate) if audit.estimate else audit.log10_typical
        route = f" On one of the missed paths, {audit.route}." if audit.route else ""
    elif (
        facts.earlier_log_lower_bound
        and facts.earlier_log_lower_bound > summary.log_estimate + 4 * summary.relative_error
    ):
        log10 = facts.earlier_log_lower_bound / math.log(10)
        source, route = "An earlier run found at least", ""
    elif _outweighed_by_earlier_runs(facts):
        log10 = max(run.log10_estimate or -math.inf for run in facts.earlier_runs)
        source, route = "An earlier run found", " This one is too short to show that that was luck."
    else:
        return
    remedy = remedies.sentence(remedies.for_unreached_target(facts, "importance", "method"))
    value = f"{Decimal(10) ** Decimal(log10):.2e}"  # It may be far below 1e-308.
    yield f"{source} {value}, which is more than the error can explain.{route} {remedy}"


def _outweighed_by_earlier_runs(facts: Facts) -> bool:
    if facts.audit and facts.audit.by == "exact":
        return False
    wanted = facts.case.config.budget.or_default().relative_error
    return facts.summary.cost < work_to_outweigh(facts.earlier_runs, facts.summary, wanted)


@check(
    f"the audit's search cannot rule out that the answer is {MUST_RULE_OUT:g} times the estimate",
    "raise `budget.seconds`; compare with another importance, or solve a smaller case",
)
def weak_audit(facts: Facts) -> Iterator[str]:
    """Warn if the audit's runs can neither show nor rule out that half of the answer is missing."""
    if (audit := facts.audit) and audit.runs > 1 and audit.is_weak(facts.summary):
        share = math.exp(min(log(audit.estimate or 0) - facts.summary.log_estimate, 5))
        factor = max(audit.blind_factor(facts.summary), MUST_RULE_OUT)
        limit = f"at up to {factor:.2g} times" if factor < 100 else "far above"
        yield (
            f"The audit found {share:.0%} of the estimate in {audit.runs} search runs. "
            f"It cannot rule out a missed route that puts the answer {limit} the estimate."
        )


@check(
    "the row ended before the audit could look for missed routes",
    "`--resume`, with more `budget.seconds` if those ran out",
    fatal=True,
)
def audit_pending(facts: Facts) -> Iterator[str]:
    """Warn if a row with hits has had no audit yet, or one with fewer than two runs."""
    audit, summary = facts.audit, facts.summary
    if audit is None and facts.case.config.audit and summary.nonzero:
        yield "The row was not audited yet, so it may have missed a route. `--resume` audits it."
    elif audit and audit.runs < 2 and audit.is_weak(summary):
        yield "The audit had no time to look for missed routes. Raise `seconds`, and `--resume`."


@check(
    "the importance ignores, or hardly ever led to, one branch of the target",
    "use `importance: learned`, or run each branch alone",
    fatal=True,
)
def unseen_branch(facts: Facts) -> Iterator[str]:
    """Warn of each branch of the target that the importance function ignores or seldom led to."""
    problem, summary = facts.problem, facts.summary
    importance = facts.tuning.plan.importance if facts.tuning else None
    if not importance or not summary.nonzero or summary.log_estimate > -1:
        return
    if facts.audit and facts.audit.by == "exact":
        return
    if facts.informed:
        yield from _lost_branches(facts)
        return
    found = facts.audit.branches if facts.audit else []
    for position, route in enumerate(branches(problem.target)):
        if found and found[position] < summary.relative_error / 4:
            continue  # The audit shows that it is negligible.
        weighted, _, square = summary.observed[:, len(problem.observe) + position]
        ignored = not ex.keys(route) & ex.keys(importance.function) - {"t"}
        if ignored or weighted**2 <= _FEWEST_ON_BRANCH * square:
            yield (
                f"The importance function {'ignores' if ignored else 'hardly ever led to'} the "
                f"branch {show(route, problem.variables)}, so its share "
                f"({weighted / summary.powers[0]:.2g}) may be far too low. "
                + remedies.better_importance(facts)
            )


def _lost_branches(facts: Facts) -> Iterator[str]:
    """Yield a message if a learned importance function lost branches that matter.

    It is meant to skip the unlikely branches. So it is at fault only where the audit shows that
    those it skipped matter, and that the run had the roots to reach each.
    """
    neglected = facts.audit.neglected if facts.audit else None
    if not neglected or not facts.evidence:
        return
    shares = branch_shares(facts.summary, len(facts.problem.observe))
    own = sum(shares[position] for position in neglected.positions)
    least = neglected.share * math.exp(-2 * neglected.relative_error)
    # Where some branches are lost, others tend to be partly lost, so half an error is enough.
    if least <= max(2 * own, own + facts.summary.relative_error / 2):
        return
    if _log_chance_of_neglect(neglected, own, len(shares), facts.evidence) < _LOG_SIGNIFICANCE:
        routes = branches(facts.problem.target)
        first, more = routes[neglected.positions[0]], len(neglected.positions) - 1
        others = f" and {more} more" if more else ""
        yield (
            f"The importance function hardly ever led to the branch "
            f"{show(first, facts.problem.variables)}{others}. A search puts that at "
            f"{neglected.share:.0%} of the estimate, where the run has {own:.1%}. "
            + remedies.sentence([*remedies.use_method(facts, "ensemble"), "run each branch alone"])
        )


def _log_chance_of_neglect(
    neglected: NeglectedBranches, own: float, branch_count: int, evidence: Evidence
) -> float:
    """Return a bound on the log probability that a sound run neglects some such branches as much.

    They should have had k effective roots, and had r × k. For a Poisson count, that has at most the
    log probability −k (1 − r + r log r). They are the m lowest of n, which adds log C(n, m).
    """
    expected, ratio = neglected.share * evidence.effective_roots, own / neglected.share
    n, m = branch_count, min(neglected.effective_count, branch_count)
    log_choices = math.lgamma(n + 1) - math.lgamma(m + 1) - math.lgamma(n - m + 1)
    return log_choices - expected * (1 - ratio + (ratio * math.log(ratio) if ratio else 0))


@check(
    "the model was solved on the way, and that answer is over 6 standard errors from the estimate",
    "use `rarecli exact`",
    fatal=True,
)
def contradicted(facts: Facts) -> Iterator[str]:
    """Warn if an exact solve lies more than 6 standard errors from the estimate."""
    audit, summary = facts.audit, facts.summary
    log_exact = facts.tuning.log_exact if facts.tuning else None
    if audit and audit.by == "exact" and audit.log10_typical and audit.excess(summary) < 0:
        log_exact = audit.log10_typical * math.log(10)
    if log_exact is None or not summary.nonzero:
        return
    gap = abs(math.expm1(min(log_exact - summary.log_estimate, 100)))
    if gap > max(6 * summary.relative_error, 1e-3):
        yield (
            f"An exact solve gives {math.exp(log_exact):.4g}, "
            "far outside the interval. Use `rarecli exact`."
        )


@check(
    "there is no audit, and a transition at the start is too unlikely to see where it leads",
    "if it leads towards the target, use `importance_sampling`",
)
def unseen_jump(facts: Facts) -> Iterator[str]:
    """Warn if the audit has no estimate, and a transition at the start is too rare for the run."""
    model, summary = facts.problem.model, facts.summary
    if not facts.tuning or not summary.count or facts.tilted or not model.transitions:
        return
    if facts.audit and facts.audit.estimate is not None:
        return
    share, name = rarest_jump(model, np.array([model.start]))
    if share * summary.steps < _FEWEST_JUMPS and summary.log_estimate - 10 < log(share) < -9:
        yield (
            f'At the start, "{name}" has a probability of {share:.2g}, too small for this run '
            "to see where it leads. If it leads towards the target, use `method: "
            "importance_sampling`."
        )


CHECKS = (missed_route, weak_audit, audit_pending, unseen_branch, contradicted, unseen_jump)
