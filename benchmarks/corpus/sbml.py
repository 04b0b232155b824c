"""The cases of the Discrete Stochastic Models Test Suite: each species' mean at three times."""

import csv
import math
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import rarecli
from benchmarks.corpus.lines import MOST_ERRORS, Line, Options, Verdict
from rarecli.errors import InputError
from rarecli.report.wording import number, percent, score

HEADING = ["case", "species", "time", "published", "estimate", "error", "z"]
_TIMES = (10, 25, 50)
_ERROR, _STEPS = 0.003, 1e8
_DIGITS = 1e-6
"""The published means have seven digits or so."""


def lines(options: Options) -> Iterator[Line]:
    seeds = count(1000 * options.seed)  # Many cases are one process, written in other ways.
    for model in sorted(options.corpus.glob("sbml/*/*-sbml-l3v1.xml")):
        case = model.parent.name
        with model.with_name(f"{case}-results.csv").open(encoding="utf-8", newline="") as file:
            rows = [row for row in csv.DictReader(file) if float(row["time"]) in _TIMES]
        for row in rows:
            for column in (column for column in row if column.endswith("-mean")):
                seed, species = next(seeds), column.removesuffix("-mean")
                if options.wants(case):
                    yield _line(model, species, row["time"], float(row[column]), seed, options)


def _line(model: Path, species: str, time: str, mean: float, seed: int, options: Options) -> Line:
    head = [model.parent.name, species, time, number(mean, 6)]
    settings = {
        "event": {"value": species, "at": float(time)},
        "budget": options.budget(relative_error=_ERROR, steps=_STEPS),
        "seed": seed,
    }
    try:
        (row,) = rarecli.run(rarecli.load(model, settings), workers=options.workers).rows
    except InputError as error:
        return Line([*head, str(error), "", ""], "refused")
    estimate = row.estimate
    assert estimate is not None
    spread = abs(estimate) * (row.relative_error or 0)
    varies = spread > _DIGITS * abs(mean)
    z = (estimate - mean) / spread if varies else None
    right = math.isclose(estimate, mean, rel_tol=_DIGITS) if z is None else abs(z) <= MOST_ERRORS
    verdict: Verdict = "WRONG" if not right else "right" if row.trusted else "short"
    return Line([*head, number(estimate, 6), percent(row.relative_error), score(z)], verdict)
