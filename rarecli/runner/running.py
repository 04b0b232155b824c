"""Run an experiment: its rows in turn, each from where the checkpoint left it."""

from collections.abc import Callable
from dataclasses import dataclass

from rarecli.config.experiment import Case, Experiment, naming_row
from rarecli.config.overrides import MAX_ROWS
from rarecli.errors import InputError
from rarecli.execution.pools import Pool
from rarecli.models.problem import Problem
from rarecli.questions.building import build_problem
from rarecli.runner.checkpoint import Journal, RowState, change_of_question, question_of
from rarecli.runner.complement import complement_if_near_one
from rarecli.runner.piloting import draw_seed
from rarecli.runner.progress import Progress
from rarecli.runner.provenance import provenance
from rarecli.runner.resolved_config import resolved_document
from rarecli.runner.results import Results
from rarecli.runner.root_finder import RootFinder
from rarecli.runner.row_run import RowOutcome, RowRun


@dataclass
class ExperimentRun:
    """The run of a whole experiment, whose `results` may be read at any moment from any thread."""

    experiment: Experiment
    pool: Pool
    progress: Progress
    journal: Journal | None = None

    def __post_init__(self) -> None:
        earlier = self.journal.seed if self.journal else None
        self.seed = self.experiment.seed_or(draw_seed() if earlier is None else earlier)
        self.finished = False
        self._outcomes: dict[int, Callable[[], RowOutcome | None]] = {}
        """For each row that has begun, a function that returns its outcome so far."""
        for index, state in self.journal.rows.items() if self.journal else ():
            if index < MAX_ROWS:  # The others are the runs of a `find`.
                self._check_unchanged(index, state)

    def _seed_of(self, case: Case) -> int:
        return self.seed if case.config.seed is None else case.config.seed

    def _check_unchanged(self, index: int, state: RowState) -> None:
        """Raise InputError if a row of the checkpoint answers another question than the
        config's."""
        assert self.journal
        cases = self.experiment.cases
        change: str | None = f"the sweep had more than its {len(cases)} rows"
        if index < len(cases):
            question = question_of(
                cases[index], build_problem(cases[index]), self._seed_of(cases[index])
            )
            change = change_of_question(state.question, question)
        if change:
            raise InputError(
                f"{self.journal.path}: cannot resume, as {change}. "
                "Undo that, or leave out --resume."
            )

    def execute(self) -> None:
        """Run every row to its end, in order."""
        if self.journal:
            self.journal.begin(self.seed)
        for index, case in enumerate(self.experiment.cases):
            self.progress.row(index, len(self.experiment.cases))
            with naming_row(index, case.swept):
                self._run_row(index, case, build_problem(case))
        self.finished = True

    def results(self) -> Results:
        """Return the results so far, including the row under way. Safe to call from any thread."""
        experiment = self.experiment
        finished = self.finished
        outcomes = [outcome for so_far in self._outcomes.copy().values() if (outcome := so_far())]
        resolved = resolved_document(experiment, self.seed, [each.settings for each in outcomes])
        return Results(
            experiment.name,
            provenance(self.seed, self.pool.processors),
            [each.row for each in outcomes],
            experiment.description,
            not finished,
            resolved,
        )

    def _run_row(self, index: int, case: Case, problem: Problem) -> None:
        seed = self._seed_of(case)
        question, budget = question_of(case, problem, seed), case.config.budget.written()
        state = RowState(question, budget=budget)
        if case.config.find:
            if self.journal:
                self.journal.save_plan(index, state)
            finder = RootFinder(case, index, seed, self.pool, self.progress, self.journal)
            self._outcomes[index] = finder.so_far
            found = finder.complete()
            self._outcomes[index] = lambda: found
            return
        if self.journal and index in self.journal.rows:
            state = self.journal.rows[index]
            if state.question != question:
                self.journal.restate(index, question)
        if state.budget != budget:
            state.budget = None
        case, problem = complement_if_near_one(case, problem, seed, index)
        row = RowRun(case, problem, index, state, self.pool, self.progress, self.journal, index)
        self._outcomes[index] = row.so_far
        ended = row.complete()
        self._outcomes[index] = lambda: ended
