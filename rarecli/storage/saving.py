"""Run an experiment so that its results are saved, whether it finishes, fails or is interrupted."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from rarecli.config.experiment import Experiment
from rarecli.errors import InputError, RarecliError, RunError
from rarecli.execution.cluster import ClusterPool
from rarecli.execution.pools import LocalPool, Pool
from rarecli.execution.signals import interrupts_deferred
from rarecli.runner.checkpoint import Journal
from rarecli.runner.progress import Progress
from rarecli.runner.resolved_config import resolved_document
from rarecli.runner.results import Results
from rarecli.runner.running import ExperimentRun
from rarecli.storage.entrances import entrances_csv
from rarecli.storage.folder import ENTRANCES, Folder
from rarecli.storage.sources import with_copies


@dataclass(frozen=True)
class RunOptions:
    """The options of a run that are not in its config: where it executes, and what it writes."""

    out: Path | None = None
    """The folder for the results and the checkpoint; None to write nothing."""
    workers: int | None = None
    """The number of local processes; None for one on each usable core."""
    resume: bool = False
    """Whether to go on from the checkpoint in `out`."""
    scheduler: str | None = None
    """The address of a Dask scheduler, to use in place of local processes."""
    entrance_states: bool = False
    """Whether to write `entrance_states.csv` too."""

    def __post_init__(self) -> None:
        if self.out is None and (self.resume or self.entrance_states):
            raise InputError("`resume` and `entrance_states` need `out`.")
        if self.workers is not None and not (isinstance(self.workers, int) and self.workers > 0):
            raise InputError(f"`workers` must be a whole number from 1, not {self.workers!r}.")


@dataclass
class SavingRun:
    """A run, together with the folder, if any, that its results are saved to."""

    run: ExperimentRun
    folder: Folder | None
    options: RunOptions
    _saved: Results | None = None
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def complete(self) -> Results:
        """Execute the run, then save and return its results.

        If it fails, the rows so far are saved before the error is raised again.
        """
        try:
            self.run.execute()
            wanted = self.options.entrance_states
            extra = {ENTRANCES: entrances_csv(self.run.results())} if wanted else None
        except (RarecliError, MemoryError):
            if self.run.results().rows:
                with suppress(RunError):  # The first failure is the one to report.
                    self.save()
            raise
        return self.save(extra)

    def save(self, extra: dict[str, str] | None = None) -> Results:
        """Save and return the results so far. Later calls return the same, and write nothing.

        `extra` gives the text of further files by name. Another thread may call this while the run
        is busy.
        """
        with interrupts_deferred(), self._lock:
            if self._saved is None:
                results = self.run.results()
                if self.folder:
                    copied = with_copies(results, self.run.experiment, self.folder.path)
                    self.folder.write(copied, extra, self.options.resume)
                self._saved = results
            return self._saved


def save_solution(results: Results, experiment: Experiment, folder: Folder) -> None:
    """Write the results of an exact solve, with a config that needs no original model file."""
    resolved = resolved_document(experiment, experiment.seed_or(0), [])
    if experiment.document.get("seed") is None:
        del resolved["seed"]  # A solve draws none.
    folder.write(with_copies(replace(results, resolved=resolved), experiment, folder.path))


@contextmanager
def open_run(
    experiment: Experiment, options: RunOptions, progress: Progress, local: LocalPool | None = None
) -> Iterator[SavingRun]:
    """Yield a run that is ready to execute, with its folder locked and its workers open.

    `local` is a pool that the caller has already started. Whatever is wrong with the folder or the
    workers is found before any work is done.
    """
    with ExitStack() as stack:
        folder = journal = None
        if options.out is not None:
            folder, journal = Folder(options.out), Journal(options.out)
            stack.enter_context(folder.locked())
            if options.resume:
                journal.read()
        address = options.scheduler
        pool: Pool = ClusterPool(address) if address else local or LocalPool(options.workers)
        stack.callback(pool.close)
        run = ExperimentRun(experiment, pool, progress, journal)
        if folder and journal and journal.seed is None:  # There is nothing to resume.
            folder.set_checkpoint_aside()
        yield SavingRun(run, folder, options)
