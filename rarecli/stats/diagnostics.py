"""Decide from a run's own evidence whether its interval can be trusted.

A reference never takes part. The thresholds were chosen on the calibration half of the coverage
study (docs/background/coverage.md), and are reported on the other half.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rarecli.stats.evidence import CycleEvidence, Evidence, LevelEvidence
from rarecli.stats.summary import Summary

FEWEST_REPLICATIONS = 10
FEWEST_ROOTS = 30
LARGEST_INFLATION, ROOTS_PER_INFLATION = 4.0, 20.0
"""Ancestry this many times thinner than the theory's is suspect, unless there are so many
effective roots, for each unit of that ratio, that the rare ancestors have been seen too."""
HEAVIEST_TAIL, HEAVIEST_WEIGHTS, LARGEST_SHARE = 0.7, 0.55, 0.3
_THIN_LEVEL, _FEWEST_ARRIVALS = 1e-3, 30
_LARGEST_SHIFT = 0.4
_BETTER = "Use `importance: learned`, or leave `importance` out."

UNTRUSTED = frozenset(
    {
        "no_hits",
        "few_replications",
        "path_cut",
        "replication_cut",
        "biased_truncation",
        "few_ancestors",
        "ancestry_collapse",
        "uneven_weights",
        "heavy_tail",
        "unseen_branch",
        "unreached_branch",
        "contradicted",
    }
)
"""The warnings that make a row untrusted."""


@dataclass(frozen=True)
class Notice:
    code: str
    message: str


def diagnose(
    summary: Summary,
    evidence: Evidence | None,
    levels: Sequence[LevelEvidence],
    cycles: CycleEvidence | None,
    tilted: bool,
    informed: bool,
) -> Iterator[Notice]:
    """`informed` says that the importance was fitted, so that fitting one is no remedy."""
    remedy = "Give it a larger budget, or write an `importance` by hand." if informed else _BETTER
    if summary.count < FEWEST_REPLICATIONS:
        yield Notice(
            "few_replications",
            f"Only {summary.count} replications finished, too few to measure the error by; "
            f"{FEWEST_REPLICATIONS} are needed. Raise the budget, or make a replication smaller.",
        )
    if evidence is None:
        if summary.count:
            yield _no_hits(summary, levels)
        return
    yield from _ancestry(evidence, levels, tilted, remedy)
    heavy = (
        evidence.tail_index or 0
    ) > HEAVIEST_TAIL and evidence.largest_share > LARGEST_SHARE / 3
    if heavy or (summary.count >= FEWEST_REPLICATIONS and evidence.largest_share > LARGEST_SHARE):
        index = f" (Pareto tail index {evidence.tail_index:.2f})" if evidence.tail_index else ""
        yield Notice(
            "heavy_tail",
            f"One replication holds {evidence.largest_share:.0%} of the estimate{index}, so larger "
            f"ones have probably not been seen, and the estimate is likely too low. {remedy}",
        )
    if len(levels) > 1 and not tilted:
        yield from _thin_levels(summary, evidence, levels)
    if cycles and (evidence.spread or 0) > 2:
        yield from _origins(cycles)


def _name(level: LevelEvidence) -> str:
    return "the target" if level.level is None else f"level {level.level:.6g}"


def _no_hits(summary: Summary, levels: Sequence[LevelEvidence]) -> Notice:
    reached = [level for level in levels if level.arrivals]
    where = f" The highest that any reached was {_name(reached[-1])}." if reached else ""
    return Notice(
        "no_hits",
        f"No path hit the target in {summary.steps:,} steps, so there is no estimate.{where} "
        "Check that the target can be reached; if it can, leave `importance`, `levels` and "
        "`method` to the pilot.",
    )


def _ancestry(
    evidence: Evidence, levels: Sequence[LevelEvidence], tilted: bool, remedy: str
) -> Iterator[Notice]:
    roots, tail = evidence.effective_roots, evidence.weight_tail_index or 0
    inflation = (evidence.expected_roots or 0) / roots
    if inflation > LARGEST_INFLATION and roots < ROOTS_PER_INFLATION * inflation:
        worst = max(levels, key=lambda level: level.spread or 0)
        where = f" It is worst at {_name(worst)} (ν = {worst.spread:.3g})." if worst.spread else ""
        yield Notice(
            "ancestry_collapse",
            f"The hits descend from {roots:.3g} effective roots, where a good importance function "
            f"would have {evidence.expected_roots:.3g}.{where} The levels do not follow the likely "
            f"paths, and the estimate may be far too low. {remedy}",
        )
    elif tilted and (roots < 2 * FEWEST_ROOTS or tail > HEAVIEST_WEIGHTS):
        yield Notice(
            "uneven_weights",
            f"The likelihood ratios have an effective sample size of {roots:.3g} and a Pareto tail "
            f"index of {tail:.2f}; from 0.5 their variance is infinite. Choose other "
            "`sampling` rates, put them under `weight_windows`, or use a splitting method.",
        )
    elif roots < FEWEST_ROOTS:
        yield Notice(
            "few_ancestors",
            f"The estimate rests on {roots:.3g} effective roots; {FEWEST_ROOTS} are needed. "
            "Raise the budget.",
        )


def _thin_levels(
    summary: Summary, evidence: Evidence, levels: Sequence[LevelEvidence]
) -> Iterator[Notice]:
    hardest = min(levels, key=lambda level: level.conditional or 1)
    if (hardest.conditional or 1) < _THIN_LEVEL or hardest.arrivals < _FEWEST_ARRIVALS:
        yield Notice(
            "thin_level",
            f"Only {hardest.arrivals:,} paths reached {_name(hardest)}, a share of "
            f"{hardest.conditional:.2g} of those that tried. Put more levels below it; if it is "
            "one unlikely step, use `method: importance_sampling`.",
        )
    if evidence.died_out > summary.count / 2:
        yield Notice(
            "died_out",
            f"{evidence.died_out} of {summary.count} replications died out. They count as zeros, "
            "which is right but wasteful. Raise the effort or the factors, or add levels.",
        )


def _origins(cycles: CycleEvidence) -> Iterator[Notice]:
    name, shift = max(cycles.origin_shift.items(), key=lambda item: item[1])
    if shift > _LARGEST_SHIFT:
        yield Notice(
            "uneven_origins",
            f"The cycles that climb highest start from other values of {name} than the rest (by "
            f"{shift:.2g} standard deviations), so few origins matter. Leave `recurrence` and "
            "`importance` to the pilot, or choose a smaller recurrence set.",
        )
