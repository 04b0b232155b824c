"""Warnings about a `find`, beyond those of the run at its answer."""

from collections.abc import Iterator
from dataclasses import dataclass

from rarecli.errors import listing
from rarecli.stats.crossing import Crossing, Search, Step
from rarecli.trust.check import check


@dataclass(frozen=True)
class Ending:
    parameter: str
    search: Search
    advice: Step | Crossing | None


@check(
    "the estimate is on one side of `find`'s figure at both ends, or starts under it and falls",
    "move or widen `between`",
    fatal=True,
)
def not_bracketed(ending: Ending) -> Iterator[str]:
    if ending.advice is None:
        search = ending.search
        low, high = search.latest[0].value, search.latest[-1].value
        falling = ", and falls" * (high < search.ends[1])
        side = "above" if search.nearest.above else "below"
        yield (
            f"The estimate is {side} {search.figure:g} at both {ending.parameter} = {low:g} and "
            f"{high:g}{falling}. This row is the run that came nearest. Move `between`."
        )


@check(
    "`find`'s runs show the estimate both rising and falling, so it may cross more than once",
    "narrow `between` to one side of the turn",
    fatal=True,
)
def not_monotone(ending: Ending) -> Iterator[str]:
    if runs := ending.search.reversal():
        a, b, c, d = (f"{run.value:g}" for run in runs)
        yield (
            f"The estimate rises from {ending.parameter} = {a} to {b}, and falls from {c} to {d}, "
            "so it may cross the figure more than once. Narrow `between`."
        )


@check(
    "`find` ran out of budget, or of runs, before it reached the figure",
    "raise the budget, and `--resume`; or narrow `between`",
    fatal=True,
)
def not_found(ending: Ending) -> Iterator[str]:
    if isinstance(ending.advice, Step):
        yield (
            f"The search ended after {len(ending.search.probes)} runs, with no answer at "
            f"{ending.parameter} = {ending.advice.value:g}. This row is the run that came nearest. "
            "Raise the budget and `--resume`, or narrow `between`."
        )


@check(
    "the found value rests on another run, which was untrusted",
    "run at that value without `find`, and see to its warnings",
    fatal=True,
)
def untrusted_run(ending: Ending) -> Iterator[str]:
    if isinstance(crossing := ending.advice, Crossing):
        others = {run.value for run in crossing.rests_on if not run.trusted} - {crossing.run.value}
        if others:
            yield (
                f"The answer rests on the untrusted run at {ending.parameter} = "
                f"{listing(f'{value:g}' for value in sorted(others))}. Run that without `find` to "
                "see why."
            )


@check(
    "the evidence cannot tell the whole number that was found from its neighbour",
    "take the safe end of the interval, or lower `relative_error`",
)
def close_call(ending: Ending) -> Iterator[str]:
    crossing = ending.advice
    if isinstance(crossing, Crossing) and ending.search.whole and crossing.low < crossing.high:
        yield (
            f"The runs cannot tell which {ending.parameter} from {crossing.low:.0f} to "
            f"{crossing.high:.0f} is the first. Take the safe end, or lower `relative_error`."
        )


CHECKS = (not_bracketed, not_monotone, not_found, untrusted_run, close_call)
