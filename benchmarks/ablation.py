"""Whether each rule and threshold of the pilot, the exploration and the audit earns its place.

A variant switches off one rule or changes one constant. It runs the problems of `time_to_answer.py`
that get a right answer without it, as whole commands with the kernels cached. `VARIANTS=a,b` and
`PROBLEMS=a,b` keep only those whose names contain one of the words.

A change early in a pilot changes all later random numbers, so a ratio within two errors of 1 shows
nothing. A variant that changes no estimate at all shows a rule that these problems never need.
"""

import math
import os
import sys
import tempfile
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path

from benchmarks.measuring import Table
from benchmarks.release import CHECKOUT
from benchmarks.time_to_answer import (
    Attempt,
    attempt,
    is_selected,
    problems,
    time_ratio,
    verdict_counts,
)

_PILOT = "tuning.thresholds"
VARIANTS: list[tuple[str, str, float]] = [
    (_PILOT, "WAIT_PER_WORK", 1),
    (_PILOT, "WAIT_PER_WORK", 6),
    (_PILOT, "TRIAL_SETUP", 0),
    (_PILOT, "VARIANCE_INFLATION", 0),
    (_PILOT, "MOST_FITS", 3),
    (_PILOT, "TRIAL_WORK", math.inf),
    (_PILOT, "TRIAL_PATHS_PER_NAT", 0),
    (_PILOT, "TRIAL_GROWTH", math.inf),
    (_PILOT, "LARGEST_SPREAD", math.inf),
    (_PILOT, "HEAVY_TAIL", math.inf),
    (_PILOT, "UNEVEN_TILT_PENALTY", 0),
    (_PILOT, "LARGEST_ALLOWANCE_FOR_CHANCE", math.inf),
    (_PILOT, "LEAST_EXPLORATION_SPREAD", math.inf),
    (_PILOT, "UNSEEN_LEAPS", math.inf),
    (_PILOT, "FREQUENT_LEAPS", math.inf),
    (_PILOT, "UNSEEN_LEAPS_FOR_LEVELS", math.inf),
    (_PILOT, "LEVEL_PROBABILITY", 0.2032),
    (_PILOT, "UNEVEN_ORIGINS", math.inf),
    (_PILOT, "REPLICATIONS_IF_OVERHEAD_MATTERS", math.inf),
    (_PILOT, "REPLICATION_VARIANCE", 1),
    ("exploration.exploration", "_GROWTH", 1),
    ("exploration.exploration", "_POOLED_RUNS", 2),
    ("exploration.label_sampling", "_STRATIFIED_SHARE", 0),
    ("exploration.training", "_RELAXATION", 1),
    ("methods.bin_allocation", "_CORNER_SHARE", 0),
    ("methods.ensemble", "_TURNOVER_INCREASE", 0),
    ("methods.ensemble", "_TURNOVER_DECREASE", 0),
    ("trust.audit", "_HINTING_EXCESS", math.inf),
    ("trust.audit", "_HINTING_GAP", math.inf),
    ("runner.row_run", "_MAX_RESTARTS", 0),
]
"""The module, the constant and its value in each variant."""


def ablate() -> Table:
    """Compare each variant with the code as it is, on the problems whose estimate it changes."""
    yield ["Variant", "Problems changed", "Of those", "Time, as a ratio", "No longer right"]
    with tempfile.TemporaryDirectory() as cache, ThreadPoolExecutor(os.cpu_count()) as pool:

        def attempts(files: Iterable[Path], *program: str) -> list[Attempt]:
            environment = {"PYTHONPATH": str(CHECKOUT), "RARECLI_CACHE": cache}
            return list(pool.map(lambda file: attempt(file, 1, program, **environment), files))

        first = attempts(problems(), "-m", "rarecli")  # This fills the cache.
        files = [file for file, done in zip(problems(), first, strict=True) if done.right]
        usual = attempts(files, "-m", "rarecli")
        yield ["none", f"{len(files)} are run", verdict_counts(usual), "1", ""]
        for index, (_, name, value) in enumerate(VARIANTS):
            if not is_selected("VARIANTS", name):
                continue
            varied = attempts(files, "-m", "benchmarks.ablation", str(index))
            changed = {
                file.stem: (new, old)
                for file, new, old in zip(files, varied, usual, strict=True)
                if new.estimate != old.estimate
            }
            yield [
                f"`{name}` = {value:g}",
                str(len(changed)),
                verdict_counts([new for new, _ in changed.values()]),
                time_ratio(changed.values()),
                ", ".join(stem for stem, (new, old) in changed.items() if old.right > new.right),
            ]


if __name__ == "__main__":  # The command line, under the variant that the first argument numbers.
    from rarecli.cli.app import main

    module, constant, changed_value = VARIANTS[int(sys.argv.pop(1))]
    setattr(import_module(f"rarecli.{module}"), constant, changed_value)
    main()
