"""Warnings about how a row was run, as opposed to what its replications show."""

import math
from collections.abc import Iterator

import numpy as np

from rarecli.config.experiment import Case
from rarecli.expressions import tree as ex
from rarecli.expressions.printer import show
from rarecli.logs import log
from rarecli.models.branches import branches
from rarecli.models.families import JumpModel
from rarecli.models.stiffness import rarest_jump
from rarecli.stats.diagnostics import Notice
from rarecli.stats.summary import Summary
from rarecli.tuning.pilot import Tuning

_FEWEST_ON_BRANCH = 10
"""Effective replications."""
_FEWEST_JUMPS = 10


def about_the_ending(
    case: Case, summary: Summary, reason: str, pilot_cut: bool
) -> Iterator[Notice]:
    wanted = case.config.budget.or_default().relative_error
    if reason == "interrupted":
        yield Notice("partial", "The run was interrupted. `--resume` goes on from here.")
    elif reason == "replication_cut":
        yield Notice(
            "replication_cut",
            f"Replication {summary.count + 1} took too long and was abandoned. The slow ones are "
            "those with hits, so the estimate may be too low. Lower the splitting factors or the "
            "size of a replication, or raise `budget.seconds`.",
        )
    elif (
        wanted
        and reason != "relative_error"
        and summary.nonzero
        and summary.relative_error > wanted
    ):
        yield Notice(
            "budget_spent",
            f"The row ended on `{reason}` before its relative error came down to {wanted:g}. "
            "Raise the budget and `--resume`.",
        )
    if reason == "seconds" or pilot_cut:
        yield Notice(
            "clock_limited",
            f"The clock ended the {'pilot' if pilot_cut else 'run'}, so this seed may not give "
            "these numbers again. `config.resolved.yaml` does.",
        )
    if summary.cuts:
        yield Notice(
            "path_cut",
            f"{summary.cuts:,} paths neither hit nor stopped and were cut off, so the estimate is "
            "only a lower bound. Give the event a `stop` or a `horizon` that ends every path, or "
            "raise `budget.path_steps`.",
        )
    if summary.crowded:
        yield Notice(
            "population_capped",
            f"The population exploded in {summary.crowded} replications and was thinned by "
            "roulette. That is unbiased but slow. Lower `factor`, or leave it to the pilot.",
        )


def about_the_plan(case: Case, tuning: Tuning, summary: Summary) -> Iterator[Notice]:
    method, truncation = case.config.method, tuning.plan.method.truncation
    for key in ("truncation", "sampling"):
        if getattr(method, key) and key not in method.uses:
            yield Notice("unused_option", f"`{method.kind}` has no use for `{key}`. Remove it.")
    if truncation and truncation.kind == "deterministic":
        yield Notice(
            "biased_truncation",
            "Deterministic truncation kills paths that could still have hit, so the estimate is "
            "too low by an unknown amount. Use `probabilistic`, `periodic` or `tagged`.",
        )
    if summary.nonzero and tuning.plan.importance:
        yield from _about_branches(tuning, summary)
    if summary.count:
        yield from _about_unseen_routes(tuning, summary)


def _about_unseen_routes(tuning: Tuning, summary: Summary) -> Iterator[Notice]:
    plan, model = tuning.plan, tuning.plan.problem.model
    if tuning.log_exact is not None and summary.nonzero:
        gap = abs(math.expm1(min(tuning.log_exact - summary.log_estimate, 100)))
        if gap > max(6 * summary.relative_error, 1e-3):
            yield Notice(
                "contradicted",
                f"The pilot solved the model and found {math.exp(tuning.log_exact):.4g}, "
                "far outside the interval: the paths miss a route. Use `rarecli exact`.",
            )
    elif isinstance(model, JumpModel) and not plan.tilt:
        share, name = rarest_jump(model, np.array([model.start]))
        if share * summary.steps < _FEWEST_JUMPS and summary.log_estimate - 10 < log(share) < -9:
            yield Notice(
                "unseen_jump",
                f'At the start, "{name}" has a probability of {share:.2g}, too small for this run '
                "to see where it leads. If it leads towards the target, use `method: "
                "importance_sampling`.",
            )


def _about_branches(tuning: Tuning, summary: Summary) -> Iterator[Notice]:
    """A run cannot see a route that it never takes, so each must be guided or be seen often."""
    problem, importance = tuning.plan.problem, tuning.plan.importance
    assert importance
    for position, route in enumerate(branches(problem.target)):
        name = show(route, problem.variables)
        if position in tuning.unreached:
            yield Notice(
                "unreached_branch",
                f"No training run reached {name}, so the estimate counts only its chance hits. "
                "If it cannot be reached, take it out of the target; if it can, ask about it in "
                "a run of its own.",
            )
        weighted, _, square = summary.observed[:, len(problem.observe) + position]
        if importance.kind in ("exact", "learned") or summary.log_estimate > -1:
            continue
        ignored = not ex.keys(route) & ex.keys(importance.function) - {"t"}
        if ignored or weighted**2 <= _FEWEST_ON_BRANCH * square:
            why = "ignores" if ignored else "hardly ever led to"
            yield Notice(
                "unseen_branch",
                f"The importance function {why} the branch {name}, so its share "
                f"({weighted / summary.powers[0]:.2g}) may be far too low. Use `importance: "
                "learned`, which follows every branch.",
            )
