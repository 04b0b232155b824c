"""What each method adds to the kernel, and what truncation saves."""

from collections.abc import Callable
from typing import Any

import rarecli
from benchmarks.kernels import OU, bare_ou, bare_tandem
from benchmarks.measuring import CONFIGS, SEEDS, Table, median, nanoseconds, row_of
from rarecli.execution.worker import Job, Task, run_task
from rarecli.runner.piloting import plan_of

TANDEM = CONFIGS / "tandem.yaml"
_RESPLIT = {"kind": "probabilistic", "depth": 1, "resplit": True}
_METHODS: dict[str, Any] = {
    **{
        kind: kind
        for kind in (
            "fixed_effort",
            "fixed_splitting",
            "restart",
            "fixed_success",
            "adaptive",
            "branching",
            "weight_windows",
            "monte_carlo",
            "auto",
        )
    },
    "importance_sampling": {
        "kind": "importance_sampling",
        "sampling": {"rates": {"arrival": 2, "service2": 1}},
    },
    "fixed_effort, truncation with resplit": {"kind": "fixed_effort", "truncation": _RESPLIT},
}


def whole(config: Any, **settings: Any) -> Callable[[], float]:
    """Two replications of the plan that the pilot makes for a long run."""
    experiment = rarecli.load(config, {"seed": 1, "budget": {"seconds": 30}, **settings})
    plan = plan_of(experiment.cases[0], 0)
    assert plan
    job = Job(plan, 1, 0, None)
    return lambda: sum(done.steps for done in run_task(job, Task(0, 2)).replications)


def against_the_bare_kernel() -> Table:
    yield ["Method", "Whole run, ns a step", "Bare kernel, ns a step", "Ratio"]
    steady = OU | {
        "event": {"kind": "steady_state", "target": "x1 >= 3.369613", "recurrence": "x1 <= 0"}
    }
    cases = {
        name: (whole(TANDEM, method=method, levels="pilot"), bare_tandem())
        for name, method in _METHODS.items()
    }
    cases["steady state (1-d OU, fixed_splitting)"] = (
        whole(steady, importance="x1", method="fixed_splitting"),
        bare_ou(),
    )
    for name, pair in cases.items():
        run, kernel = nanoseconds(*pair)
        yield [name, f"{run:.3g}", f"{kernel:.3g}", f"{run / kernel:.2f}"]


def truncation_gain() -> Table:
    yield ["Truncation on the tandem example", "wnv", "Gain in wnv"]
    plain = None
    for name, truncation in {"none": "none", "probabilistic, depth 1, resplit": _RESPLIT}.items():
        method = {"kind": "fixed_effort", "truncation": truncation}
        rows = [
            row_of(TANDEM, seed, method=method, budget={"relative_error": 0.015}) for seed in SEEDS
        ]
        plain = plain or median(rows, "wnv")
        yield [name, f"{median(rows, 'wnv'):.3g}", f"{plain / median(rows, 'wnv'):.1f}"]
