"""Warnings about how a row, a replication or a path came to its end."""

from collections.abc import Iterator

from rarecli.errors import listing
from rarecli.stats.answer import answer_of
from rarecli.trust import model, options, remedies, replications, routes, step
from rarecli.trust.check import check
from rarecli.trust.facts import Facts


@check("the run was interrupted", "`--resume`")
def partial(facts: Facts) -> Iterator[str]:
    """Warn if the run was interrupted."""
    if facts.reason == "interrupted":
        yield "The run was interrupted. `--resume` goes on from here."


@check(
    "a replication took too long and was abandoned; slow ones tend to hold the hits",
    "lower the factors or the size, or raise `budget.seconds`",
    fatal=True,
)
def replication_cut(facts: Facts) -> Iterator[str]:
    """Warn if the row ended because a replication was abandoned for taking too long."""
    if facts.reason == "replication_cut":
        yield (
            f"Replication {facts.summary.count + 1} took too long and was abandoned. The slow ones "
            "are those with hits, so the estimate may be too low. "
            + remedies.shorter_replications(facts)
        )


def _faults_beyond_budget(facts: Facts) -> list[str]:
    """Return the codes of the warnings that would leave the row untrusted however long it ran."""
    cured_by_budget = (replications.few_replications, replications.few_ancestors)
    of_model = (*step.CHECKS, *model.CHECKS)
    others = (*of_model, path_cut, *options.CHECKS, *routes.CHECKS, *replications.CHECKS)
    codes = [
        each.code for each in others if each.fatal and each not in cured_by_budget and each(facts)
    ]
    return [*codes, *(notice.code for notice in step.coarse_step(facts.step_effect))]


@check(
    "another limit came before the wanted `relative_error`",
    "see to any other warning that makes the row untrusted; then raise the budget, and `--resume`",
)
def budget_spent(facts: Facts) -> Iterator[str]:
    """Warn if a row with hits ended on another limit before it had the wanted relative error."""
    wanted, summary = facts.case.config.budget.or_default().relative_error, facts.summary
    limited = facts.reason not in ("relative_error", "interrupted", "replication_cut")
    if (
        wanted
        and limited
        and summary.nonzero
        and answer_of(summary, facts.problem).precision > wanted
    ):
        first = listing(f"`{code}`" for code in _faults_beyond_budget(facts))
        yield (
            f"The row ended on `{facts.reason}` before its relative error came down to {wanted:g}. "
            + (f"See to {first} first." if first else "Raise the budget and `--resume`.")
        )


@check(
    "`seconds` ended the pilot or the run, so the seed may not repeat it",
    "replay `config.resolved.yaml`",
)
def clock_limited(facts: Facts) -> Iterator[str]:
    """Warn if the wall clock, which no seed repeats, ended the pilot or the run."""
    if facts.reason == "seconds" or facts.pilot_cut:
        yield (
            f"The clock ended the {'pilot' if facts.pilot_cut else 'run'}, so this seed may not "
            "give these numbers again. `config.resolved.yaml` does."
        )


@check(
    "some paths neither hit nor stopped, so the estimate is a lower bound",
    "add a `stop` or a `horizon`, or raise `budget.path_steps`",
    fatal=True,
)
def path_cut(facts: Facts) -> Iterator[str]:
    """Warn if any path was cut off before it hit or stopped."""
    if facts.summary.cuts:
        yield (
            f"{facts.summary.cuts:,} paths neither hit nor stopped and were cut off, so the "
            f"estimate is only a lower bound. {remedies.ending_paths(facts)}"
        )


@check(
    "the population exploded and was reduced by roulette, without bias",
    "lower `factor`, or leave it out",
)
def population_capped(facts: Facts) -> Iterator[str]:
    """Warn if Russian roulette had to bound the population of any replication."""
    if facts.summary.crowded:
        yield (
            f"The population exploded in {facts.summary.crowded} replications and was reduced by "
            f"roulette. That is unbiased but slow. {remedies.smaller_population(facts)}"
        )


CHECKS = (partial, replication_cut, budget_spent, clock_limited, path_cut, population_capped)
