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
FEWEST_ROOTS = 30
LARGEST_INFLATION, ROOTS_PER_INFLATION = 4.0, 20.0
"""Ancestry this many times thinner than the theory's is suspect, unless there are so many
effective roots, for each unit of that ratio, that the rare ancestors have been seen too."""
HEAVIEST_TAIL, HEAVIEST_WEIGHTS, LARGEST_SHARE = 0.7, 0.55, 0.3
_THIN_LEVEL, _FEWEST_ARRIVALS = 1e-3, 30
_LARGEST_SHIFT = 0.4


def _name(level: LevelEvidence) -> str:
    return "the target" if level.level is None else f"level {level.level:.6g}"


def _collapsed(evidence: Evidence) -> bool:
    roots = evidence.effective_roots
    inflation = (evidence.expected_roots or 0) / roots
    return inflation > LARGEST_INFLATION and roots < ROOTS_PER_INFLATION * inflation


@check(
    f"fewer than {FEWEST_REPLICATIONS} replications finished",
    "raise the budget, or make a replication smaller",
    fatal=True,
)
def few_replications(facts: Facts) -> Iterator[str]:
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
    if facts.evidence or not facts.summary.count:
        return
    audit = facts.audit
    if audit and audit.by == "exact" and not audit.estimate and audit.log10_typical is None:
        yield "No path hit the target, and an exact solve shows that none can."
    else:
        reached = [level for level in facts.levels if level.arrivals]
        where = f" The highest that any reached was {_name(reached[-1])}." if reached else ""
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
    if (evidence := facts.evidence) and _collapsed(evidence):
        worst = max(facts.levels, key=lambda level: level.spread or 0)
        where = f" It is worst at {_name(worst)} (ν = {worst.spread:.3g})." if worst.spread else ""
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
    if not facts.evidence or len(facts.levels) < 2 or facts.tilted:
        return
    hardest = min(facts.levels, key=lambda level: level.conditional or 1)
    if (hardest.conditional or 1) < _THIN_LEVEL or hardest.arrivals < _FEWEST_ARRIVALS:
        yield (
            f"Only {hardest.arrivals:,} paths reached {_name(hardest)}, a share of "
            f"{hardest.conditional:.2g} of those that tried. Put more levels below it; if it is "
            "one unlikely step, use `method: importance_sampling`."
        )


@check(
    "over half of the replications ended with no hit, which is valid but wasteful",
    "raise the effort or the factors, or add levels",
)
def died_out(facts: Facts) -> Iterator[str]:
    if not facts.evidence or len(facts.levels) < 2 or facts.tilted:
        return
    if (dead := facts.evidence.died_out) > facts.summary.count / 2:
        yield (
            f"{dead} of {facts.summary.count} replications died out. They count as zeros, "
            f"which is right but wasteful. {remedies.surviving_replications(facts)}"
        )


@check(
    "in steady state, the cycles that climb highest start from unusual states",
    "leave `recurrence` and `importance` out, or shrink the set",
)
def uneven_origins(facts: Facts) -> Iterator[str]:
    if not facts.evidence or not facts.cycles or (facts.evidence.spread or 0) <= 2:
        return
    name, shift = max(facts.cycles.origin_shift.items(), key=lambda item: item[1])
    if shift > _LARGEST_SHIFT:
        options = remedies.leave_to_pilot(facts, "recurrence", "importance")
        yield (
            f"The cycles that climb highest start from other values of {name} than the rest (by "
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
