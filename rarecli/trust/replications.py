"""Warnings from what the replications themselves show.

The thresholds were chosen on the calibration half of the coverage study
(docs/background/coverage.md), and are reported on the other half.
"""

from collections.abc import Iterator

from rarecli.stats.evidence import Evidence, LevelEvidence
from rarecli.trust import remedies
from rarecli.trust.check import check
from rarecli.trust.facts import Facts

FEWEST_REPLICATIONS = 10
"""The number of replications that it takes to measure the error."""
FEWEST_ROOTS = 30
"""The number of effective roots that an estimate needs. A change of measure needs twice as many."""
LARGEST_INFLATION = 4.0
"""The ratio of the expected roots to the effective roots above which a row is suspect."""
ROOTS_PER_INFLATION = 20.0
"""The effective roots, for each unit of that ratio, with which the rare ancestors have been seen
too, so that the row is not suspect after all."""
HEAVIEST_TAIL = 0.7
"""The Pareto tail index of the replications' estimates above which their tail is heavy."""
HEAVIEST_WEIGHTS = 0.55
"""The largest Pareto tail index that the likelihood ratios may have."""
LARGEST_SHARE = 0.3
"""The largest share of the estimate that one replication may hold. A heavy tail allows a third."""
_THIN_LEVEL = 1e-3
"""The probability of reaching a level from the one before, under which the level is thin."""
_FEWEST_ARRIVALS = 30
"""The number of paths that reached a level, under which the level is thin."""
_LARGEST_SHIFT = 0.4
"""The standard deviations by which the origins of the highest cycles may differ from the rest."""


def _level_name(level: LevelEvidence) -> str:
    return "the target" if level.level is None else f"level {level.level:.6g}"


def _collapsed(evidence: Evidence) -> bool:
    """Return whether the hits descend from far fewer effective roots than theory expects."""
    roots = evidence.effective_roots
    inflation = (evidence.expected_roots or 0) / roots
    return inflation > LARGEST_INFLATION and roots < ROOTS_PER_INFLATION * inflation


@check(
    f"fewer than {FEWEST_REPLICATIONS} replications finished",
    "raise the budget, or make a replication smaller",
    fatal=True,
)
def few_replications(facts: Facts) -> Iterator[str]:
    """Warn if too few replications finished to measure the error by."""
    count = facts.summary.count
    if count < FEWEST_REPLICATIONS and not (count and facts.problem.starts_in_target):
        yield (
            f"Only {count} replications finished, too few to measure the error by; "
            f"{FEWEST_REPLICATIONS} are needed. Raise the budget, or make a replication smaller."
        )


@check(
    "no path reached the target",
    "check that it can be reached; leave importance, levels and method to the pilot, or else "
    "raise the budget",
    fatal=True,
)
def no_hits(facts: Facts) -> Iterator[str]:
    """Warn if replications finished and none of them reached the target."""
    if facts.evidence or not facts.summary.count:
        return
    audit = facts.audit
    if audit and audit.by == "exact" and not audit.estimate and audit.log10_typical is None:
        yield "No path hit the target, and an exact solve shows that none can."
    else:
        reached = [level for level in facts.levels if level.arrivals]
        where = f" The highest that any reached was {_level_name(reached[-1])}." if reached else ""
        options = remedies.for_unreached_target(facts, "importance", "levels", "method")
        yield (
            f"No path hit the target in {facts.summary.steps:,} steps, so there is no estimate."
            f"{where} Check that the target can be reached; if it can, {', or '.join(options)}."
        )


@check(
    "there are far fewer effective roots than a good importance would give; the estimate may be "
    "far too low",
    "use `importance: learned`, or a [better formula](importance.md)",
    fatal=True,
)
def ancestry_collapse(facts: Facts) -> Iterator[str]:
    """Warn if the hits descend from far fewer roots than a good importance function would give."""
    if (evidence := facts.evidence) and _collapsed(evidence):
        worst = max(facts.levels, key=lambda level: level.spread or 0)
        where = (
            f" It is worst at {_level_name(worst)} (ν = {worst.spread:.3g})."
            if worst.spread
            else ""
        )
        yield (
            f"The hits descend from {evidence.effective_roots:.3g} effective roots, where a good "
            f"importance function would have {evidence.expected_roots:.3g}.{where} The levels do "
            "not follow the likely paths, and the estimate may be far too low. "
            + remedies.better_importance(facts)
        )


@check(
    "a few likelihood ratios dominate",
    "choose other `sampling` rates, put them under `weight_windows`, or split",
    fatal=True,
)
def uneven_weights(facts: Facts) -> Iterator[str]:
    """Warn if a change of measure has a small effective sample size, or heavy-tailed weights."""
    if not facts.tilted or not (evidence := facts.evidence):
        return
    roots, tail = evidence.effective_roots, evidence.weight_tail_index or 0
    if roots < 2 * FEWEST_ROOTS or tail > HEAVIEST_WEIGHTS:
        yield (
            f"The likelihood ratios have an effective sample size of {roots:.3g} and a Pareto tail "
            f"index of {tail:.2f}; from 0.5 their variance is infinite. "
            + remedies.even_weights(facts)
        )


@check(f"there are fewer than {FEWEST_ROOTS} effective roots", "raise the budget", fatal=True)
def few_ancestors(facts: Facts) -> Iterator[str]:
    """Warn if a row has too few effective roots, unless it is tilted or its ancestry collapsed."""
    if facts.tilted or not (evidence := facts.evidence) or _collapsed(evidence):
        return
    if evidence.effective_roots < FEWEST_ROOTS:
        yield (
            f"The estimate rests on {evidence.effective_roots:.3g} effective roots; "
            f"{FEWEST_ROOTS} are needed. Raise the budget."
        )


@check(
    "one replication holds much of the estimate, so larger ones are probably unseen",
    "use `importance: learned`, or a [better formula](importance.md)",
    fatal=True,
)
def heavy_tail(facts: Facts) -> Iterator[str]:
    """Warn if one replication holds too large a share of the estimate."""
    if not (evidence := facts.evidence):
        return
    share, tail = evidence.largest_share, evidence.tail_index
    heavy = (tail or 0) > HEAVIEST_TAIL and share > LARGEST_SHARE / 3
    if heavy or (facts.summary.count >= FEWEST_REPLICATIONS and share > LARGEST_SHARE):
        index = f" (Pareto tail index {tail:.2f})" if tail else ""
        yield (
            f"One replication holds {share:.0%} of the estimate{index}, so larger ones have "
            "probably not been seen, and the estimate is likely too low. "
            + remedies.better_importance(facts)
        )


@check(
    f"a level had under {_FEWEST_ARRIVALS} arrivals, or a chance under {_THIN_LEVEL:g}",
    "add levels below it; for one unlikely step, use `importance_sampling`",
)
def thin_level(facts: Facts) -> Iterator[str]:
    """Warn if the hardest level of a splitting run was reached too seldom."""
    if not facts.evidence or len(facts.levels) < 2 or facts.tilted:
        return
    hardest = min(facts.levels, key=lambda level: level.conditional or 1)
    if (hardest.conditional or 1) < _THIN_LEVEL or hardest.arrivals < _FEWEST_ARRIVALS:
        yield (
            f"Only {hardest.arrivals:,} paths reached {_level_name(hardest)}, a share of "
            f"{hardest.conditional:.2g} of those that tried. Put more levels below it; if it is "
            "one unlikely step, use `method: importance_sampling`."
        )


@check(
    "over half of the replications ended with no hit, which is valid but wasteful",
    "raise the effort or the factors, or add levels",
)
def died_out(facts: Facts) -> Iterator[str]:
    """Warn if over half of the replications of a splitting run had no hit."""
    if not facts.evidence or len(facts.levels) < 2 or facts.tilted:
        return
    if (dead := facts.evidence.died_out) > facts.summary.count / 2:
        yield (
            f"{dead} of {facts.summary.count} replications died out. They count as zeros, "
            f"which is right but wasteful. {remedies.surviving_replications(facts)}"
        )


@check(
    "in steady state, the highest cycles start from unusual states",
    "leave `recurrence` and `importance` out, or shrink the set",
)
def uneven_origins(facts: Facts) -> Iterator[str]:
    """Warn if the cycles that climb highest start from other states than the rest do."""
    if not facts.evidence or not facts.cycles or (facts.evidence.spread or 0) <= 2:
        return
    name, shift = max(facts.cycles.origin_shift.items(), key=lambda item: item[1])
    if shift > _LARGEST_SHIFT:
        options = remedies.leave_to_pilot(facts, "recurrence", "importance")
        yield (
            f"The highest cycles start from other values of {name} than the rest (by "
            f"{shift:.2g} standard deviations), so few origins matter. "
            + remedies.sentence([*options, "choose a smaller recurrence set"])
        )


CHECKS = (
    few_replications,
    no_hits,
    ancestry_collapse,
    uneven_weights,
    few_ancestors,
    heavy_tail,
    thin_level,
    died_out,
    uneven_origins,
)
