"""Warnings about a `find`, beyond those of the run at its answer."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from rarecli.errors import listing
from rarecli.expressions.syntax.printer import show_exactly
from rarecli.stats.crossing import Crossing, CrossingSearch, NextRun, Probe
from rarecli.trust.check import check


@dataclass(frozen=True)
class FindFacts:
    """How the root finding of a `find` ended, which its warnings are decided from."""

    parameter: str
    """The name of the parameter that was varied."""
    search: CrossingSearch
    advice: NextRun | Crossing | None
    """The crossing if one was found, the next run if one is due, or None if there is no bracket."""
    interrupted: bool = False
    fraction: float | None = None
    """The parameter's own value, if that is fractional and the ends are written as whole."""


@check(
    "the estimate is on one side of `find`'s figure at both ends, or starts under it and falls",
    "move or widen `between`",
    fatal=True,
)
def not_bracketed(ending: FindFacts) -> Iterator[str]:
    """Warn if the runs show no crossing of the figure between the two ends."""
    if ending.advice is None:
        search = ending.search
        low, high = show_exactly(search.latest[0].value), show_exactly(search.latest[-1].value)
        falling = ", and falls" if search.latest[-1].value < search.ends[1] else ""
        side = "above" if search.nearest.above else "below"
        yield (
            f"The estimate is {side} {search.figure:g} at both {ending.parameter} = {low} and "
            f"{high}{falling}. This row is the run that came nearest. Move `between`."
        )


@check(
    "`find`'s runs show the estimate both rising and falling, so it may cross more than once",
    "narrow `between` to one side of the turn",
    fatal=True,
)
def not_monotone(ending: FindFacts) -> Iterator[str]:
    """Warn if the estimate rises between one pair of runs and falls between another."""
    if runs := ending.search.reversal():
        a, b, c, d = (show_exactly(run.value) for run in runs)
        yield (
            f"The estimate rises from {ending.parameter} = {a} to {b}, and falls from {c} to {d}, "
            "so it may cross the figure more than once. Narrow `between`."
        )


@check(
    "`find` was interrupted, or ran out of budget or of runs, before it reached the figure",
    "raise the budget, and `--resume`; or narrow `between`",
    fatal=True,
)
def not_found(ending: FindFacts) -> Iterator[str]:
    """Warn if the root finding ended while another run was due."""
    if isinstance(ending.advice, NextRun):
        (low, high), count = ending.search.bracket(), len(ending.search.probes)
        known = f"no answer at {ending.parameter} = {show_exactly(ending.advice.value)}"
        if low and high:
            known = (
                f"the crossing between {ending.parameter} = {show_exactly(low.value)} and "
                f"{show_exactly(high.value)}"
            )
        ended, remedy = "ended", "Raise the budget and `--resume`, or narrow `between`."
        if ending.interrupted:
            ended, remedy = "was interrupted", "`--resume` goes on from here."
        yield (
            f"`find` {ended} after {count} {'run' if count == 1 else 'runs'}, with {known}. "
            f"This row is the run that came nearest. {remedy}"
        )


@check(
    "the found value rests on another run, which was untrusted",
    "run at that value without `find`, and see to its warnings",
    fatal=True,
)
def untrusted_run(ending: FindFacts) -> Iterator[str]:
    """Warn if the crossing rests on an untrusted run other than the one that the row shows."""
    if isinstance(crossing := ending.advice, Crossing):
        others = {run.value for run in crossing.rests_on if not run.trusted} - {crossing.run.value}
        if others:
            yield (
                f"The answer rests on the untrusted run at {ending.parameter} = "
                f"{listing(map(show_exactly, sorted(others)))}. Run that without `find` to "
                "see why."
            )


@check(
    "the evidence cannot tell the whole number that was found from its neighbour",
    "take the safe end of the interval, or lower `relative_error`",
)
def close_call(ending: FindFacts) -> Iterator[str]:
    """Warn if the interval of a whole-number crossing holds more than one number."""
    crossing = ending.advice
    if isinstance(crossing, Crossing) and ending.search.whole and crossing.low < crossing.high:
        yield (
            f"The runs cannot tell which {ending.parameter} from {crossing.low:.0f} to "
            f"{crossing.high:.0f} is the first. Take the safe end, or lower `relative_error`."
        )


@check(
    "the estimate jumps over `find`'s figure, so the row's estimate is not the figure",
    "take the found value as the place of the jump; if the model has none, narrow `between` to "
    "the interval",
)
def jump(ending: FindFacts) -> Iterator[str]:
    """Warn if the estimate jumps over the figure between two runs."""
    if isinstance(crossing := ending.advice, Crossing) and crossing.jump:
        before, after = (
            f"{_estimate(run)} at {ending.parameter} = {show_exactly(run.value)}"
            for run in crossing.jump
        )
        yield (
            f"The estimate jumps from {before} to {after}, and no run gave "
            f"{ending.search.figure:g}. This row is the run on the side under that figure. If the "
            "estimate should change smoothly, narrow `between` to these two values."
        )


def _estimate(run: Probe) -> str:
    if run.log10_estimate is None:
        return "infinity" if run.above else "0"
    return f"{Decimal(10) ** Decimal(run.log10_estimate):.2e}"  # It may be too small for a float.


@check(
    "`find` tried only whole numbers, as its ends are written so, for a parameter whose own value "
    "is fractional",
    "write the ends with a decimal point, as in `[0.0, 1.0]`",
)
def whole_ends(ending: FindFacts) -> Iterator[str]:
    """Warn if only whole numbers were tried for a parameter whose own value is fractional."""
    if ending.fraction is not None:
        low, high = ending.search.ends
        yield (
            f"Only whole numbers were tried, as the ends are written as whole numbers, but the "
            f"config has {ending.parameter} = {ending.fraction:.13g}. To try the reals, write "
            f"`between: [{low:.1f}, {high:.1f}]`."
        )


CHECKS = (not_bracketed, not_monotone, not_found, untrusted_run, close_call, jump, whole_ends)
