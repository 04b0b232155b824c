"""How the work grows with the rarity of the event and the size of the problem."""

import math

from benchmarks.importance import METHOD
from benchmarks.kernels import bare
from benchmarks.measuring import CONFIGS, Table, nanoseconds, row_of
from benchmarks.methods import TANDEM, whole
from benchmarks.tandems import queues


def with_depth() -> Table:
    yield ["L in the tandem example, `exact` importance", "log10 γ", "wnv", "wnv / (ln γ)²", "z"]
    for top in (34, 83, 166, 333):
        row = row_of(
            TANDEM,
            L=top,
            importance="exact",
            levels="pilot",
            method=METHOD,
            budget={"replications": 200},
        )
        assert row.wnv and row.log10_estimate
        ratio = row.wnv / (row.log10_estimate * math.log(10)) ** 2
        yield [
            str(top),
            f"{row.log10_estimate:.1f}",
            f"{row.wnv:.3g}",
            f"{ratio:.1f}",
            f"{row.z:+.1f}",
        ]


def with_size() -> Table:
    yield ["Case", "ns a step", "ns a step and queue"]
    counts = (2, 5, 10, 20)
    models = [
        queues([2] * n, f"x{n} >= 60", f"x{n} == 0", start=[1] * (n - 1) + [20]) for n in counts
    ]
    times = nanoseconds(
        *(bare(model, f"x{n}", 40_000 // n) for model, n in zip(models, counts, strict=True))
    )
    for count, time in zip(counts, times, strict=True):
        yield [f"bare kernel, {count} queues", f"{time:.3g}", f"{time / count:.2f}"]
    efforts = (1000, 10_000, 100_000)
    runs = [whole(CONFIGS / "tandem.yaml", **{"method.effort": effort}) for effort in efforts]
    for effort, time in zip(efforts, nanoseconds(*runs), strict=True):
        yield [f"whole run of the tandem example, effort {effort:,}", f"{time:.3g}", ""]
