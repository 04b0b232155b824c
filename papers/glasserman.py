"""Glasserman, Heidelberger, Shahabuddin and Zajic: Table I, the same rows by `auto`, and Fig. 3."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import xlogy

from papers.bench import Bench
from papers.findings import Finding, Findings, Picture, is_far, ratio, span
from papers.published import published
from papers.tables import Line, Table
from rarecli.arrays import Floats
from rarecli.errors import RunError
from rarecli.report.canvas import GREY, panels
from rarecli.report.wording import number
from rarecli.runner.results import Row

CASES = {"I": {"mu1": 2, "mu2": 3}, "II": {"mu1": 3, "mu2": 2}}
_SMALLER = (10, 20, 30)
_QUANTILE_99 = 2.576
_TOO_LOW = 0.5
"""An estimate below this share of the exact value counts as showing the apparent bias."""
_CORNERS = ((0.1, 0.6), (0.1, 0.7))
_ARRIVAL_RATES = np.linspace(0.005, 0.33, 200)


def regenerate(bench: Bench) -> Findings:
    split = []
    for case, rates in CASES.items():
        (run,) = bench.run("glasserman-splitting", {"steps": 4e8}, **rates).rows
        for row in [*(row_at_level(bench, run, k) for k in _SMALLER), run]:
            k = row.parameters["k"]
            derived = {
                "share of exact": ratio(row.estimate, row.reference),
                "99% half-width": row.relative_error and _QUANTILE_99 * row.relative_error,
            }
            printed = published("glasserman-table1", case=case, k=k)
            split.append(Line({"case": case, "k": k}, row, printed, derived))
    automatic = [
        Line(line.labels | {"chosen": f"{row.method}, {row.importance}"}, row)
        for line, row in zip(
            split, bench.run("glasserman-auto", {"relative_error": 0.05}).rows, strict=True
        )
    ]
    tables = [
        Table(
            "table1",
            "Table I: fixed splitting on min(x1, x2), with R = 6",
            "Each case is one run. A row's wnv and rtv count the work up to its own level.",
            split,
        ),
        Table(
            "table1-auto",
            "The questions of Table I, by `auto`",
            "These rows are ours alone. `chosen` gives the method and the importance that the "
            "pilot chose. An `exact` importance means that it solved the model on its way, which "
            "wnv and rtv do not count.",
            automatic,
        ),
    ]
    return Findings(tables, [_counterexample()], list(_sentences(split, automatic)))


def row_at_level(bench: Bench, run: Row, k: int) -> Row:
    """The estimate that a run made on its way through level k, with a verdict of its own.

    The verdict needs the ancestry of the paths at that level, which a run keeps for its target
    alone. So the same replications are replayed with level k as the target.
    """
    level = run.levels[k - 1]
    budget = {"replications": run.replications, "give_up_steps": 2 * run.steps}
    settings: dict[str, Any] = run.parameters | {"k": k, "budget": budget}
    (replay,) = bench.run("glasserman-splitting", **settings).rows
    if not math.isclose(replay.estimate or 0, level.cumulative, rel_tol=1e-9):
        raise RunError(
            f"the replay up to level {k} took other paths than the run, so cannot judge it."
        )
    return replace(replay, estimate=level.cumulative, log10_estimate=level.log10_cumulative)


def _sentences(split: list[Line], automatic: list[Line]) -> Iterator[Finding]:
    for case in CASES:
        last = [line for line in split if line.labels["case"] == case][-1]
        ours = f"{number(last.derived['share of exact'], 2)} times the exact value"
        theirs = ratio(last.published["estimate"], last.row.reference)
        yield Finding(
            f"In case {case} at k = {last.labels['k']}, splitting gives "
            f"{ours if last.row.estimate else 'no hit'} and is "
            f"{'trusted' if last.row.trusted else 'flagged as untrusted'}. The published estimate "
            f"is {number(theirs, 2)} times the exact value.",
            ((last.derived["share of exact"] or 0) < 1) == ((theirs or 0) < 1),
        )
    low = [
        line for line in split if (line.row.estimate or 0) < _TOO_LOW * (line.row.reference or 0)
    ]
    unflagged = "; ".join(line.name for line in low if line.row.trusted)
    if not low:
        text = "**The apparent bias does not show:** no estimate is below half of the exact value."
        yield Finding(text, agrees=False)
    else:
        yield Finding(
            f"The apparent bias shows in {len(low)} of {len(split)} rows, whose estimates are "
            "below half of the exact value. "
            + (
                f"**It is not flagged at {unflagged}.**"
                if unflagged
                else "Each of them is flagged."
            ),
            agrees=True,
        )
    right = [line for line in automatic if line.row.trusted and not is_far(line)]
    yield Finding(
        f"`auto` gives a trusted and right answer in {len(right)} of {len(automatic)} rows, in "
        f"{span(line.row.cpu_seconds + line.row.pilot_seconds for line in automatic)} seconds "
        "a row with its pilot."
    )
    highest = max(float(slack(a, b, _ARRIVAL_RATES).max()) for a, b in _CORNERS)
    verdict = "negative throughout, as published" if highest < 0 else "**not negative throughout**"
    yield Finding(f"In Fig. 3, H is {verdict}: its largest value is {highest:.2g}.", highest < 0)


def slack(a: float, b: float, arrival: Floats) -> Floats:
    """H, the slack in the necessary condition (44) along (0, 0), (a, a), (b, ½), (1, 1)."""
    log_rho = np.log(arrival / (2 / 3 - arrival) * 3 * arrival)
    second, third = _log_rate(b - a, 0.5 - a, arrival), _log_rate(1 - b, 0.5, arrival)
    margin: Floats = 1.5 * log_rho - (a * log_rho + second + 2 * third)
    return margin


def _log_rate(across: float, up: float, arrival: Floats) -> Floats:
    """(47) for a straight path, with μ2′ = λ and the other two rates set by its slope (46)."""
    transfer = ((1 - arrival) * up + arrival * across) / (across + 2 * up)
    twisted = np.array([1 - arrival - transfer, transfer, arrival])
    rates = np.array([arrival, 2 / 3 - arrival, np.full_like(arrival, 1 / 3)])
    rate: Floats = -up / (transfer - arrival) * xlogy(twisted, twisted / rates).sum(axis=0)
    return rate


def _counterexample() -> Picture:
    figure, (axes,) = panels(1, 5.2, 3.4)
    for a, b in _CORNERS:
        axes.plot(3 * _ARRIVAL_RATES, slack(a, b, _ARRIVAL_RATES), label=f"a = {a}, b = {b}")
    axes.axhline(0, color=GREY, lw=0.6)
    axes.set(xlabel="load of the second queue, ρ2 = 3λ", ylabel="H(a, b, λ)", xlim=(0, 1))
    axes.legend(loc="lower right")
    caption = "Fig. 3: where H is negative, splitting cannot be asymptotically optimal."
    return Picture("fig3", caption, figure)
