"""The checkpoint: a journal of each row's plan, and of its summary as replications arrive.

Each line is a JSON record that is preceded by its own checksum. A truncated or damaged line is
skipped, and the record before it holds: the replications since then are run again, and give the
same numbers.
"""

import hashlib
import json
import math
import zlib
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from rarecli.config.experiment import Case
from rarecli.errors import InputError, RunError
from rarecli.exploration.records import ExplorationRecord
from rarecli.files import write_atomically
from rarecli.models.problem import Problem
from rarecli.runner.resolved_config import to_storable
from rarecli.stats.audit import Audit
from rarecli.stats.earlier_runs import EarlierRun
from rarecli.stats.step_effect import StepEffect
from rarecli.stats.summary import Summary

FORMAT = 2
"""The version of the checkpoint's format. Format 1 is read too: its steady states lack their
durations, which `migration` makes up for."""
NAME = "checkpoint.jsonl"
"""The name of the checkpoint file in a results folder."""
_MAX_SUPERSEDED_BYTES = 2_000_000
"""The bytes of outdated lines, for each 500 current lines, that the journal may hold before it is
rewritten without them."""
_AUDIT_ADAPTER: TypeAdapter[Audit | None] = TypeAdapter(Audit | None, config={"defer_build": True})
_EXPLORATION: TypeAdapter[ExplorationRecord | None] = TypeAdapter(
    ExplorationRecord | None, config={"defer_build": True}
)
_FREE_TO_CHANGE = {"format", "name", "description", "budget", "reference", "sweep", "seed", "audit"}
"""The config keys that `question_of` does not copy. It adds the row's seed and `budget.path_steps`
separately, and the rest may change between a run and its resumption."""


@dataclass
class RowState:
    """Everything that the checkpoint stores about one row, from which the row can be resumed."""

    question: dict[str, Any]
    """The settings that must not change while the row is resumed; see `question_of`."""
    settings: dict[str, Any] | None = None
    """The config keys that the pilot chose, or None until it has finished."""
    pilot_steps: int = 0
    pilot_seconds: float = 0.0
    pilot_work: float = 0.0
    """The nominal time of all of the row's pilots, in nanoseconds."""
    pilot_cut: bool = False
    """Whether the wall clock hurried or ended the latest pilot."""
    log_exact: float | None = None
    """The natural log of the exact probability, if the pilot solved for it."""
    summary: Summary = field(default_factory=Summary)
    elapsed: float = 0.0
    """The wall-clock seconds that the row has used, over all of its resumptions."""
    budget: dict[str, Any] | None = None
    """The budget under which all of the replications were made, or None if it has changed."""
    audit: Audit | None = None
    step_effect: StepEffect | None = None
    restarts: int = 0
    """The number of runs that were given up as untrusted, each for a new pilot."""
    witness: float | None = None
    """The natural log of the highest lower bound on the answer that the given-up runs showed."""
    earlier_runs: tuple[EarlierRun, ...] = ()
    """What each given-up run found. A checkpoint of format 1 has only `restarts` and `witness`."""
    search: ExplorationRecord | None = None
    """The record of the pilot's exploration, which the audit continues."""
    checked: bool = False
    """Whether the pilot chose the importance function, and its trial fell short of no lower bound.
    The audit needs this."""

    def advance(self, summary: Summary) -> None:
        """Replace the summary by one of more replications, and keep the audit comparable with
        it."""
        audit = self.audit and self.audit.in_time_of(summary)
        self.summary, self.audit = summary, audit

    @property
    def may_have_been_prolonged(self) -> bool:
        """Whether findings from outside its replications may have made the run go on for longer."""
        tails = self.audit.tails if self.audit else []
        return bool(self.earlier_runs) or any(tail.points for tail in tails)

    @property
    def seed(self) -> int:
        """The seed of the current run. Each restart has its own, to be independent of earlier
        runs."""
        seed: int = self.question["seed"]
        return seed + self.restarts * 1_000_003


def question_of(case: Case, problem: Problem, seed: int) -> dict[str, Any]:
    """Return, as JSON values, all that must stay the same for replications to be pooled."""
    config = case.config
    question = config.model_dump(exclude=_FREE_TO_CHANGE, by_alias=True)
    question |= {"seed": seed, "path_steps": config.budget.path_steps}
    if user_class := problem.model.user_class:
        code = _digest(user_class.code)
        question["model"]["source"] = f"{user_class.name} in code with the digest {code}"
        question["imports"] = {each.file: _digest(each.code) for each in user_class.local_modules}
    if digest := problem.scope.file_digest:
        question["model"] = {"kind": config.model.kind, "source": f"text with the digest {digest}"}
    plain: dict[str, Any] = json.loads(json.dumps(question, default=lambda array: array.tolist()))
    return plain


def _digest(code: str) -> str:
    return hashlib.sha256(code.encode()).hexdigest()[:12]


def change_of_question(old: dict[str, Any], new: dict[str, Any]) -> str | None:
    """Return a description of the first difference between two questions, or None if they agree.

    If the old question does not list the model's imports, they are assumed to be unchanged.
    """
    if change := _first_difference(old | {"imports": None}, new | {"imports": None}):
        return change
    current = new.get("imports", {})
    recorded = old.get("imports", current)
    edited = [file for file in recorded | current if recorded.get(file) != current.get(file)]
    return f"{edited[0]}, which the model imports, has changed" if edited else None


def _first_difference(old: Any, new: Any, path: str = "") -> str | None:
    """Describe the first differing entry of two JSON values, looking at any `kind` first."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        keys = sorted(old | new, key=lambda key: key != "kind")
        found = (_first_difference(old.get(key), new.get(key), f"{path}.{key}") for key in keys)
        return next(filter(None, found), None)
    if old == new:
        return None
    return f"{path.lstrip('.')} was {_describe_value(old)} and is now {_describe_value(new)}"


def _describe_value(value: Any) -> str:
    return "not given" if value is None else json.dumps(value).removesuffix(".0")[:80]


class Journal:
    """The checkpoint file of a results folder, with the seed and row states that were read from
    it."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / NAME
        self.lines: dict[tuple[str, int], str] = {}
        """The current line for each kind of record and row."""
        self.superseded = math.inf  # So the first write starts the file anew, without torn lines.
        self.seed: int | None = None
        self.rows: dict[int, RowState] = {}

    def read(self) -> None:
        """Load `seed` and `rows` from the file, if it exists. Raise InputError if it is
        unreadable."""
        try:
            lines = self.path.read_bytes().decode(errors="replace").split("\n")
        except FileNotFoundError:
            return
        except OSError as error:
            raise InputError(f"{self.path}: cannot read: {error.strerror}.") from None
        for line in map(str.strip, lines):
            checksum, _, text = line.partition(" ")
            if checksum == f"{zlib.crc32(text.encode()):08x}" and text:
                try:
                    self._restore(json.loads(text), line + "\n")
                except (LookupError, TypeError, ValueError):
                    raise InputError(
                        f"{self.path}: another version of rarecli wrote this checkpoint. "
                        "Use that version, or leave out --resume."
                    ) from None
        if self.seed is None and self.rows:  # The first line is lost.
            self.seed = next(iter(self.rows.values())).question["seed"]

    def _restore(self, record: dict[str, Any], line: str) -> None:
        """Apply one record of the file to `seed` or `rows`."""
        kind, row = record.pop("record"), record.pop("row")
        if record.pop("format") not in range(1, FORMAT + 1):
            raise ValueError("unknown format")
        if kind == "run":
            self.seed = record["seed"]
        elif kind == "plan":
            search = _EXPLORATION.validate_python(record.pop("search", None))
            earlier = tuple(EarlierRun(**run) for run in record.pop("earlier_runs", ()))
            self.rows[row] = RowState(**record, search=search, earlier_runs=earlier)
        elif row in self.rows:
            self.rows[row].summary = Summary.read(record["summary"])
            self.rows[row].elapsed = record["elapsed"]
            self.rows[row].budget = record["budget"]
            self.rows[row].audit = _AUDIT_ADAPTER.validate_python(record.get("audit"))
            effect = record.get("step_effect")
            self.rows[row].step_effect = StepEffect(**effect) if effect else None
        else:
            return
        self.lines[kind, row] = line

    def begin(self, seed: int) -> None:
        """Record the experiment's seed, at the start of a run."""
        self._write("run", -1, {"seed": seed})

    def save_plan(self, row: int, state: RowState) -> None:
        """Record a row's question and its pilot's results, which discards its stored summary."""
        saved_with_summary = ("summary", "audit", "step_effect")
        record = {key: value for key, value in vars(state).items() if key not in saved_with_summary}
        record["search"] = state.search and asdict(state.search)
        record["earlier_runs"] = [asdict(run) for run in state.earlier_runs]
        self.lines.pop(("summary", row), None)  # Reading a plan's line starts its row anew.
        self._write(
            "plan", row, record | {"settings": to_storable(state.settings, self.path.parent)}
        )

    def restate(self, row: int, question: dict[str, Any]) -> None:
        """Store a row's unchanged question in a more detailed form, and keep its replications."""
        self.rows[row].question = question
        self.save_plan(row, self.rows[row])
        self.save_summary(row, self.rows[row])

    def save_summary(self, row: int, state: RowState) -> None:
        """Record a row's replications so far, with its audit and the effect of its step."""
        audit = state.audit and asdict(state.audit)
        effect = state.step_effect and asdict(state.step_effect)
        record = {"elapsed": state.elapsed, "budget": state.budget, "audit": audit}
        record_of_run = {"step_effect": effect, "summary": state.summary.written()}
        self._write("summary", row, record | record_of_run)

    def _write(self, kind: str, row: int, record: dict[str, Any]) -> None:
        """Append a record, or rewrite the whole file if too much of it is outdated."""
        text = json.dumps({"format": FORMAT, "record": kind, "row": row, **record})
        self.superseded += len(self.lines.get((kind, row), ""))
        line = self.lines[kind, row] = f"{zlib.crc32(text.encode()):08x} {text}\n"
        if self.superseded > _MAX_SUPERSEDED_BYTES * (1 + len(self.lines) // 500):
            write_atomically(self.path, "".join(self.lines.values()))
            self.superseded = 0
            return
        try:
            with self.path.open("a", encoding="utf-8") as stream:
                stream.write(line)
        except OSError as error:
            raise RunError(f"{self.path}: cannot write: {error.strerror}.") from None
