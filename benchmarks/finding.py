"""What a `find` costs, beside one run at its answer."""

import statistics
import time
from typing import Any

from benchmarks.measuring import SEEDS, Table, row_of
from rarecli.compiler.llvm.cache import COMPILATION
from rarecli.runner.results import Row


def _search(model: Any, event: Any, low: float, high: float) -> dict[str, Any]:
    find = {"parameter": "p", "probability": 1e-9, "between": [low, high]}
    return {"parameters": {"p": low}, "model": model, "event": event, "find": find}


def _recursion(update: str, **draws: str) -> dict[str, Any]:
    return {"kind": "recursion", "state": {"x": 0}, "draws": draws, "next": {"x": update}}


_BUSY = {"target": "x1 >= 20", "stop": "x1 == 0"}
_DM1K = _recursion("max(min(x + 1, p) - done, 0)", done="poisson(mean=1.25)")
_PRODUCT = {"a": "normal(mean=78064, sd=11710)", "b": "normal(mean=0.0104, sd=0.00156)"}
SEARCHES = {
    "whole: the buffer of D/M/1/K": _search(
        _DM1K, {"kind": "steady_state", "target": "x >= p"}, 1, 500
    ),
    "whole: a level of two queues": _search(
        {"kind": "tandem", "arrival": 1, "service": [4, 2]},
        {"target": "x2 >= p", "stop": "x1 + x2 == 0"},
        1,
        500,
    ),
    "real: the speed of a server": _search(
        {"kind": "tandem", "arrival": 1, "service": ["p"]}, _BUSY, 1.5, 10
    ),
    "real: a level of AR(1)": _search(
        _recursion("0.8 * x + z", z="normal()"), {"target": "x >= p", "horizon": 50}, 0.5, 50
    ),
    "real: a static load": _search(
        {"kind": "static", "draws": _PRODUCT}, {"target": "a * b <= p"}, 10.5, 800
    ),
}


def _timed(config: dict[str, Any], seed: int, **settings: Any) -> tuple[Row, float]:
    """Processor seconds, with pilots and audits and without compilation."""
    begun = time.process_time() - COMPILATION.cpu_seconds
    row = row_of(config, seed, budget={"relative_error": 0.05, "states": 0}, **settings)
    return row, time.process_time() - COMPILATION.cpu_seconds - begun


def against_one_run() -> Table:
    """To 5 %, with no exact solve."""
    yield ["parameter", "found", "runs", "search, s", "one run, s", "ratio", "trusted"]
    for name, config in SEARCHES.items():
        rows, searching = zip(*(_timed(config, seed) for seed in SEEDS), strict=True)
        found = [row.found for row in rows if row.found and row.found.value is not None]
        answer = statistics.median_low(each.value or 0 for each in found)
        search = statistics.mean(searching)
        once = statistics.mean(_timed(config, seed, find=None, p=answer)[1] for seed in SEEDS)
        runs = statistics.mean(len(each.runs) for each in found)
        figures = (f"{each:.1f}" for each in (runs, search, once, search / once))
        yield [name, f"{answer:.4g}", *figures, f"{sum(r.trusted for r in rows)} of {len(rows)}"]
