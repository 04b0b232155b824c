"""The Python interface. These functions return objects and print nothing unasked.

Each imports what it needs when it is called, so that `import rarecli` is instant.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rarecli.errors import InputError

if TYPE_CHECKING:
    from rarecli.config.experiment import Experiment
    from rarecli.runner.piloting import Pilot
    from rarecli.runner.progress import Progress
    from rarecli.runner.results import Results

    Loadable = Experiment | Pilot | str | os.PathLike[str] | Mapping[str, Any]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `run`. `results` has what was done until then."""

    def __init__(self, results: Results) -> None:
        super().__init__()
        self.results = results


def load(config: Loadable, settings: Mapping[str, Any] | None = None) -> Experiment:
    """Read and check a config file, a mapping with the same content, or what `pilot` returned.

    `settings` overrides keys, as `--set` does. Raises InputError.
    """
    from rarecli.config.experiment import Experiment, naming_row, read_experiment
    from rarecli.questions.building import build_problem
    from rarecli.questions.consistency import check_consistency, check_find

    if isinstance(config, Experiment):
        if settings:
            raise InputError("settings apply to a file or a mapping, not to a loaded experiment.")
        return config
    if not isinstance(config, str | os.PathLike | Mapping):
        from rarecli.runner.piloting import Pilot

        if not isinstance(config, Pilot):
            raise InputError(
                "expected a config's path, a mapping, or what `load` or `pilot` returned, but "
                f"found an object of type {type(config).__name__}."
            )
        config = config.config
    experiment = read_experiment(config, settings)
    for index, case in enumerate(experiment.cases):
        with naming_row(index, case.swept):
            problem = build_problem(case)
            check_consistency(case.config, problem)
            check_find(case)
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
    progress: Progress | bool | None = None,
) -> Results:
    """Estimate every row. With `out`, keep a checkpoint and write the result files there.

    `workers` defaults to the usable cores. Raises InputError, RunError or Interrupted.
    """
    from rarecli.storage.saving import RunOptions, open_run

    folder = None if out is None else Path(out)
    options = RunOptions(folder, workers, resume, scheduler, entrance_states)
    loaded = load(experiment)
    with _progress_receiver(progress) as receiver, open_run(loaded, options, receiver) as work:
        try:
            return work.complete()
        except KeyboardInterrupt:
            raise Interrupted(work.save()) from None


def pilot(experiment: Loadable, *, progress: Progress | bool | None = None) -> Pilot:
    """Tune every row. `run` takes the result, and needs no further tuning."""
    from rarecli.runner.piloting import pilot_experiment

    with _progress_receiver(progress) as receiver:
        return pilot_experiment(load(experiment), receiver)


def exact(experiment: Loadable, *, progress: Progress | bool | None = None) -> Results:
    """Solve every row numerically. Raises InputError where that is not possible."""
    from rarecli.runner.solving import solve_experiment

    with _progress_receiver(progress) as receiver:
        return solve_experiment(load(experiment), receiver)


def read(folder: str | os.PathLike[str]) -> Results:
    """Open the results that this or an earlier release wrote: a folder, or its `results.json`.

    It runs no model. Raises InputError.
    """
    from rarecli.storage.reading import read_results

    return read_results(Path(folder))


def _progress_receiver(progress: Progress | bool | None) -> AbstractContextManager[Progress]:
    """Return a context that gives the receiver of progress: the terminal display for True, the
    caller's own object, or else one that ignores it."""
    from rarecli.runner.progress import Progress

    if progress is True:
        from rarecli.report.progress import watching

        return watching()
    return nullcontext(progress or Progress())
