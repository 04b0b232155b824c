"""How often do the intervals cover the truth, and are the bad rows the untrusted ones? This
is of a run's own evidence, with no audit.

`python -m tests.coverage.study` prints the tables of docs/background/coverage.md.
"""

from dataclasses import dataclass
from pathlib import Path

from loky import ProcessPoolExecutor

import rarecli
from benchmarks.tandems import garvels, glasserman, queues
from tests.answers import batch_walk, estimate, horizon, ruin, tandem

SEEDS = 200
CONFIGS = Path(__file__).parents[2] / "configs"
BUDGET = {"relative_error": 0.1, "steps": 1e7}


@dataclass(frozen=True)
class Pair:
    name: str
    good: bool
    """Whether the importance function, or the change of measure, suits the problem."""
    config: object
    settings: dict


def swapped(rate):
    """The classic change of measure: arrivals and the second server trade rates."""
    return {"kind": "importance_sampling", "sampling": {"rates": {"arrival": rate, "service2": 1}}}


def by(method, importance=None, **more):
    return {"method": method, **({"importance": importance} if importance else {}), **more}


OU = {
    "model": {"kind": "ou", "matrix": [[1]], "dt": 0.01},
    "event": {"kind": "steady_state", "target": "x1 >= 3"},
}
THREE = queues([2, 2, 4], "x3 >= 15", "x3 == 0", capacity=[40, 20, "inf"], start=[1, 1, 0])
EITHER = {
    "model": {"kind": "jackson", "arrival": [0.2, 0.8], "service": [1, 1]},
    "event": {"target": "x1 >= 12 or x2 >= 42", "horizon": 50},
}
TILTED = {"kind": "importance_sampling", "sampling": "importance"}
SIX = {"kind": "fixed_splitting", "factor": 6, "roots": 2000}

# The thresholds of the diagnostics were chosen by looking at these pairs only.
CALIBRATION = [
    Pair("tandem, h3, fixed_effort", True, tandem(30).config, by("fixed_effort")),
    Pair("birth and death, n, restart", True, horizon(22).config, by("restart")),
    Pair("ruin, x, fixed_splitting", True, ruin(30).config, by("fixed_splitting")),
    Pair("1-d OU, x1, fixed_splitting", True, OU, by("fixed_splitting", "x1")),
    Pair("tandem, x2, fixed_effort", False, tandem(30).config, by("fixed_effort", "x2")),
    Pair(
        "Glasserman I, k = 15, min, fixed_effort",
        False,
        glasserman([2, 3], 15),
        by("fixed_effort", "min(x1, x2)"),
    ),
    Pair(
        "Garvels μ1 = 2, L = 25, x2, fixed_splitting",
        False,
        garvels(2, 25),
        by("fixed_splitting", "x2"),
    ),
    Pair("spiral, x1, weight_windows", False, CONFIGS / "spiral.yaml", by("weight_windows", "x1")),
    Pair("tandem, swapped rates", True, tandem(30).config, by(swapped(2))),
    Pair(
        "tandem .3, .33, .37, tilted by decay_rate",
        False,
        queues([0.33, 0.37], "x2 >= 20", "x1 + x2 == 0", arrival=0.3),
        by(TILTED, "decay_rate"),
    ),
]
VALIDATION = [
    Pair(
        "finite_buffers, learned, auto",
        True,
        CONFIGS / "finite_buffers.yaml",
        by("auto", "learned", c=12),
    ),
    Pair(
        "Glasserman I, k = 20, exact, weight_windows",
        True,
        glasserman([2, 3], 20),
        by("weight_windows", "exact"),
    ),
    Pair("batch walk, x, adaptive", True, batch_walk(25).config, by("adaptive")),
    Pair("ar1, auto, auto", True, CONFIGS / "ar1.yaml", {}),
    Pair("birth and death, n, fixed_success", True, horizon(19).config, by("fixed_success")),
    Pair(
        "repairable, balanced importance_sampling",
        True,
        CONFIGS / "repairable.yaml",
        by({"kind": "importance_sampling", "sampling": "balanced"}),
    ),
    Pair(
        "Glasserman I, k = 30, min, fixed_splitting",
        False,
        glasserman([2, 3], 30),
        by(SIX, "min(x1, x2)", levels=list(range(1, 30))),
    ),
    Pair(
        "Glasserman II, k = 25, min, fixed_effort",
        False,
        glasserman([3, 2], 25),
        by("fixed_effort", "min(x1, x2)"),
    ),
    Pair("Garvels, three nodes, L = 15, x3, restart", False, THREE, by("restart", "x3")),
    Pair("Garvels μ1 = 3, L = 40, x2, adaptive", False, garvels(3, 40), by("adaptive", "x2")),
    Pair("Garvels μ1 = 2, L = 25, swapped rates", False, garvels(2, 25), by(swapped(3))),
    Pair("either of two queues, margin, fixed_effort", True, EITHER, by("fixed_effort", "margin")),
    Pair("network, x3, fixed_effort", False, CONFIGS / "network.yaml", by("fixed_effort", "x3")),
]


@dataclass(frozen=True)
class Count:
    rows: int = 0
    trusted: int = 0
    covered: int = 0
    """Of the trusted."""
    far: int = 0
    """Off by more than a factor of 2."""
    far_untrusted: int = 0

    def __add__(self, other):
        return Count(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def rows_of(pair, seeds=SEEDS):
    """The exact answer, and a row for each seed."""
    answer = rarecli.exact(rarecli.load(pair.config, pair.settings)).rows[0].estimate
    settings = {"budget": BUDGET, "reference": None, "audit": False, **pair.settings}
    return answer, [estimate(pair.config, seed, **settings) for seed in range(seeds)]


def count(pair):
    answer, rows = rows_of(pair)
    total = Count()
    for row in rows:
        far, covered = not 0.5 <= row.estimate / answer <= 2, row.ci_low <= answer <= row.ci_high
        total += Count(1, row.trusted, row.trusted and covered, far, far and not row.trusted)
    return total


def counts(pairs):
    with ProcessPoolExecutor() as executor:
        return list(executor.map(count, pairs))


def table(pairs, found):
    def share(part, whole):
        return f"{part} of {whole} ({part / whole:.1%})" if whole else "–"

    lines = [
        "| Case | Suits | Trusted | Covered, of the trusted | Untrusted, of those off by 2× |",
        "|---|---|---|---|---|",
    ]
    named = [
        (pair.name, "yes" if pair.good else "no", c) for pair, c in zip(pairs, found, strict=True)
    ]
    for name, good, c in [*named, ("**All**", "", sum(found, Count()))]:
        cells = (
            name,
            good,
            share(c.trusted, c.rows),
            share(c.covered, c.trusted),
            share(c.far_untrusted, c.far),
        )
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    for pairs in (CALIBRATION, VALIDATION):
        print(table(pairs, counts(pairs)), end="\n\n")
