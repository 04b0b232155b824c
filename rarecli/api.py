"""The Python interface. These functions return objects and print nothing.

Each imports what it needs when it is called, so that `import rarecli` is instant.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rarecli.errors import InputError

if TYPE_CHECKING:
    from rarecli.config.experiment import Experiment
    from rarecli.runner.piloting import Pilot
    from rarecli.runner.progress import Progress
    from rarecli.runner.results import Results

    Loadable = Experiment | str | os.PathLike[str] | Mapping[str, Any]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `run`. `results` has what was done until then."""

    def __init__(self, results: Results) -> None:
        super().__init__()
        self.results = results


def load(config: Loadable, settings: Mapping[str, Any] | None = None) -> Experiment:
    """Read and check a config file, or a mapping with the same content.

    `settings` overrides keys, as `--set` does. Raises InputError.
    """
    from rarecli.config.experiment import Experiment, naming_row, read_experiment
    from rarecli.models.consistency import check_consistency
    from rarecli.models.problem import build_problem

    if isinstance(config, Experiment):
        if settings:
            raise InputError("settings apply to a file or a mapping, not to a loaded experiment.")
        return config
    experiment = read_experiment(config, settings)
    for index, case in enumerate(experiment.cases):
        with naming_row(index, case.swept):
            problem = build_problem(case)
            check_consistency(case.config, problem)
            if case.config.importance.kind not in ("auto", "expression", "margin", "learned"):
                from rarecli.importance.kinds import check_fits

                check_fits(problem, case.config.importance)
    return experiment


def run(
    experiment: Loadable,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    resume: bool = False,
    scheduler: str | None = None,
    entrance_states: bool = False,
    progress: Progress | None = None,
) -> Results:
    """Estimate every row. With `out`, keep a checkpoint and write the result files there.

    `workers` defaults to the usable cores. Raises InputError, RunError or Interrupted.
    """
    from rarecli.runner.progress import Progress
    from rarecli.storage.keeping import Options, kept_run

    folder = None if out is None else Path(out)
    options = Options(folder, workers, resume, scheduler, entrance_states)
    with kept_run(load(experiment), options, progress or Progress()) as work:
        try:
            return work.complete()
        except KeyboardInterrupt:
            raise Interrupted(work.keep()) from None


def pilot(experiment: Loadable, *, progress: Progress | None = None) -> Pilot:
    """Tune every row. The result's `config` runs with no further tuning."""
    from rarecli.runner.piloting import pilot_experiment
    from rarecli.runner.progress import Progress

    return pilot_experiment(load(experiment), progress or Progress())


def exact(experiment: Loadable, *, progress: Progress | None = None) -> Results:
    """Solve every row numerically. Raises InputError where that is not possible."""
    from rarecli.runner.progress import Progress
    from rarecli.runner.solving import solve_experiment

    return solve_experiment(load(experiment), progress or Progress())
