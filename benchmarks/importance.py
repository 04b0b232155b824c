"""How good the importance functions are that rarecli finds itself. Figures are medians of seeds."""

import statistics
from typing import Any

import rarecli
from benchmarks.kernels import yardstick
from benchmarks.measuring import CONFIGS, SEEDS, Table, median, nanoseconds, row_of, verdicts
from benchmarks.tandems import garvels, glasserman

BUFFERS = CONFIGS / "finite_buffers.yaml"
METHOD = {
    "kind": "fixed_effort",
    "resampling": "weighted",
    "truncation": {"kind": "probabilistic", "depth": 1},
}
BUDGET = {"relative_error": 0.03}


def against_fig() -> Table:
    """FIG's figures were measured separately, in steps of the scalar loop."""
    yield [
        "Case",
        "Scalar step, ns",
        "wnv",
        "rtv, in scalar steps",
        "FIG's",
        "Ratio",
        "Worst z",
        "Trusted",
    ]
    steady = {
        "c": 10,
        "event": {"kind": "steady_state", "target": "x2 == c"},
        "reference": 7.251137e-6,
    }
    cases: dict[str, tuple[dict[str, Any], float]] = {
        "finite_buffers, c = 12": ({"c": 12}, 7.3e4),
        "its steady state, c = 10": (steady, 1.8e5),
    }
    for name, (settings, theirs) in cases.items():
        rows, steps = [], []
        for seed in SEEDS:  # The yardstick is timed beside each run, as the machine's pace drifts.
            budget = {"relative_error": 0.005}
            rows.append(row_of(BUFFERS, seed, importance="learned", budget=budget, **settings))
            steps.append(nanoseconds(yardstick, repeats=1)[0])
        step = statistics.median(steps)
        ours = statistics.median((r.rtv or 1) / s * 1e9 for r, s in zip(rows, steps, strict=True))
        yield [
            name,
            f"{step:.3g}",
            f"{median(rows, 'wnv'):.3g}",
            f"{ours:.3g}",
            f"{theirs:.2g}",
            f"{theirs / ours:.0f}",
            *verdicts(rows),
        ]


def learned_against_exact() -> Table:
    yield [
        "Case",
        "wnv, exact",
        "wnv, learned",
        "Ratio",
        "Worst seed's ratio",
        "Worst z",
        "Trusted",
    ]
    cases: dict[str, tuple[Any, dict[str, Any]]] = {
        "Garvels, μ1 = 2, L = 50": (garvels(2, 50), {"reference": 1.031178e-26}),
        "Glasserman I, k = 30": (glasserman([2, 3], 30), {"reference": 2.637889e-23}),
        "finite_buffers, c = 14": (BUFFERS, {"c": 14}),
        "birth_death": (CONFIGS / "birth_death.yaml", {}),
    }
    for name, (config, settings) in cases.items():
        exact, learned = (
            [
                row_of(config, seed, importance=kind, method=METHOD, budget=BUDGET, **settings)
                for seed in SEEDS
            ]
            for kind in ("exact", "learned")
        )
        best, ours, worst = (
            median(exact, "wnv"),
            median(learned, "wnv"),
            max(row.wnv or 1e99 for row in learned),
        )
        yield [
            name,
            f"{best:.3g}",
            f"{ours:.3g}",
            f"{ours / best:.2f}",
            f"{worst / best:.2f}",
            *verdicts(learned),
        ]


def two_routes() -> Table:
    """Two independent queues with loads 0.2 and 0.8, either of which may overflow by time 50."""
    yield ["Target", "First queue's exact share", "Its share, learned", "Worst z", "Trusted"]
    model = {"kind": "jackson", "arrival": [0.2, 0.8], "service": [1, 1]}
    for first, second in ((12, 43), (12, 46), (13, 42)):
        event = {
            "target": f"x1 >= {first} or x2 >= {second}",
            "horizon": 50,
            "observe": {"first": f"x1 >= {first}"},
        }
        (solved,) = rarecli.exact({"model": model, "event": event}).rows
        config = {"model": model, "event": event, "reference": solved.estimate}
        rows = [row_of(config, seed, importance="learned") for seed in SEEDS]
        share = sum(row.observed["first"].mean or 0 for row in rows) / len(rows)
        yield [
            str(event["target"]),
            f"{solved.observed['first'].mean:.3f}",
            f"{share:.3f}",
            *verdicts(rows),
        ]


def other_kinds() -> Table:
    yield ["Case", "Importance", "wnv", "gain", "Worst z", "Trusted"]
    naive = {"method": "fixed_splitting", "reference": 1.031178e-26, "budget": {"steps": 4e8}}
    cases: list[tuple[str, Any, str, dict[str, Any]]] = [
        ("Garvels, μ1 = 2, L = 50, fixed_splitting", garvels(2, 50), "x2", naive),
        ("Garvels, μ1 = 2, L = 50, fixed_splitting", garvels(2, 50), "reverse_time", naive),
        ("spiral", CONFIGS / "spiral.yaml", "auto", {}),
        ("ou10", CONFIGS / "ou10.yaml", "auto", {}),
    ]
    for name, config, kind, settings in cases:
        rows = [row_of(config, seed, importance=kind, **settings) for seed in SEEDS]
        yield [
            name,
            kind,
            f"{median(rows, 'wnv'):.3g}",
            f"{median(rows, 'gain'):.3g}",
            *verdicts(rows),
        ]
    steady = {"kind": "steady_state", "target": "x1 >= 3.369613", "recurrence": "x1 <= 0"}
    paper = {
        "model": {"kind": "ou", "matrix": [[1]], "dt": 0.01},
        "event": steady,
        "reference": "exact",
    }
    rows = [row_of(paper, seed, importance="x1", method="fixed_splitting") for seed in SEEDS]
    yield [
        "1-d OU at 1e-6, fixed_splitting",
        "x1",
        f"{median(rows, 'wnv'):.3g}",
        f"{median(rows, 'gain'):.3g}",
        *verdicts(rows),
    ]
