"""Is a row ever trusted and wrong where a route is hidden? No exact solve helps these runs.

`python -m tests.coverage.routes` prints the table of docs/background/coverage.md. The thresholds
were set on the even-numbered problems of each family, and the table is of the odd-numbered ones.
"""

import math
from dataclasses import astuple, dataclass

from loky import ProcessPoolExecutor

from tests.answers import codes, estimate, miss
from tests.coverage.families import FAMILIES, draw

LEFT_TO_PILOT, MISLED = range(1, 80, 2), range(1, 40, 2)
BUDGET = {"relative_error": 0.05, "states": 0}


@dataclass(frozen=True)
class Count:
    auto: int = 0
    trusted: int = 0
    wrong: int = 0
    """Trusted, yet off by over 4 standard errors."""
    covered: int = 0
    """Of the trusted."""
    halved: int = 0
    """Misled rows that miss half of the answer."""
    flagged: int = 0
    good: int = 0
    """Rows of either kind that are within 2 standard errors."""
    alarms: int = 0
    ratios: float = 0.0
    """The sum of the trusted estimates, each over its answer."""
    squares: float = 0.0
    """The sum of the squares of those ratios."""

    def mean_ratio(self):
        """Return the mean of the trusted estimates over their answers, and its standard error."""
        mean = self.ratios / self.trusted
        return mean, math.sqrt((self.squares / self.trusted - mean**2) / (self.trusted - 1))

    def __add__(self, other):
        return Count(*map(sum, zip(astuple(self), astuple(other), strict=True)))


def count(family, number):
    drawn = draw(family, number)
    rows = [row := estimate(drawn.config, number, budget=BUDGET)]
    wrong = row.trusted and abs(miss(row, drawn.answer)) > 4
    total = Count(1, row.trusted, wrong, row.trusted and row.ci_low <= drawn.answer <= row.ci_high)
    if row.trusted:
        total += Count(ratios=(ratio := row.estimate / drawn.answer), squares=ratio**2)
    if number in MISLED:
        named = {"importance": drawn.misleading, "method": "fixed_effort"}
        rows.append(row := estimate(drawn.config, number, budget=BUDGET | {"steps": 2e7}, **named))
        halved = row.estimate <= drawn.answer / 2
        total += Count(halved=halved, flagged=halved and not row.trusted)
    good = [row for row in rows if row.estimate and abs(miss(row, drawn.answer)) < 2]
    return total + Count(good=len(good), alarms=sum("missed_route" in codes(row) for row in good))


def counts():
    with ProcessPoolExecutor() as executor:
        futures = [[executor.submit(count, f, n) for n in LEFT_TO_PILOT] for f in FAMILIES]
        return [sum((future.result() for future in family), Count()) for family in futures]


def table(found):
    lines = [
        "| Family | Trusted, under `auto` | Trusted and wrong | Covered, of the trusted "
        "| Flagged, of the misled that miss half | False alarms | Trusted over exact, on average |",
        "|---|---|---|---|---|---|---|",
    ]
    names = [family.__name__.replace("_", " ") for family in FAMILIES]
    for name, c in zip([*names, "**All**"], [*found, sum(found, Count())], strict=True):
        pairs = [(c.trusted, c.auto), (c.wrong, c.auto), (c.covered, c.trusted)]
        pairs += [(c.flagged, c.halved), (c.alarms, c.good)]
        cells = [f"{part} of {whole}" if whole else "–" for part, whole in pairs]
        cells.append("{:.3f} ± {:.3f}".format(*c.mean_ratio()))
        lines.append(f"| {' | '.join([name, *cells])} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(table(counts()))
