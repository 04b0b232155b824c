"""The checkpoint: a journal of each row's plan, and of its summary as replications arrive.

Each line is JSON behind its own checksum. A torn or damaged line is skipped, and then the one
before it holds: the replications since are run again, and give the same numbers.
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
from rarecli.exploration.exploration import ExplorationRecord
from rarecli.files import write_atomically
from rarecli.models.families import BlackBoxModel
from rarecli.models.problem import Problem
from rarecli.runner.resolving import stored
from rarecli.stats.audit import Audit
from rarecli.stats.earlier_runs import EarlierRun
from rarecli.stats.step_effect import StepEffect
from rarecli.stats.summary import Summary

FORMAT = 2
"""Format 1 is read too. Its steady states lack their durations, which `migration` makes up for."""
NAME = "checkpoint.jsonl"
_MOST_SUPERSEDED = 2_000_000
"""Bytes of outdated lines, for each 500 live ones, before the journal is written without them."""
_AUDIT: TypeAdapter[Audit | None] = TypeAdapter(Audit | None, config={"defer_build": True})
_SEARCH: TypeAdapter[ExplorationRecord | None] = TypeAdapter(
    ExplorationRecord | None, config={"defer_build": True}
)
_FREE_TO_CHANGE = {"format", "name", "description", "budget", "reference", "sweep", "seed", "audit"}


@dataclass
class RowState:
    """Where a row stands."""

    question: dict[str, Any]
    settings: dict[str, Any] | None = None
    """The pilot's, once it has finished."""
    pilot_steps: int = 0
    pilot_seconds: float = 0.0
    pilot_work: float = 0.0
    """That of the row's pilots, in nominal nanoseconds."""
    pilot_cut: bool = False
    log_exact: float | None = None
    summary: Summary = field(default_factory=Summary)
    elapsed: float = 0.0
    budget: dict[str, Any] | None = None
    """The one that all of the replications were made under. None if it has changed since."""
    audit: Audit | None = None
    step_effect: StepEffect | None = None
    restarts: int = 0
    """The runs that were given up as untrusted, each for a new pilot."""
    witness: float | None = None
    """The log of a value that those runs showed the answer to be above."""
    earlier_runs: tuple[EarlierRun, ...] = ()
    """What each of them found. A checkpoint of format 1 has only the two fields above."""
    search: ExplorationRecord | None = None
    checked: bool = False
    """This and `search` are as in the pilot's `Tuning`. The audit needs them."""

    def advance(self, summary: Summary) -> None:
        """Take the summary of more replications, and keep the audit comparable with it."""
        self.summary, self.audit = summary, self.audit and self.audit.in_time_of(summary)

    @property
    def prolonged(self) -> bool:
        """Whether findings from outside its replications may have made the run go on for longer."""
        tails = self.audit.tails if self.audit else []
        return bool(self.earlier_runs) or any(tail.points for tail in tails)

    @property
    def seed(self) -> int:
        """A new start has new random numbers, so that it owes nothing to the run before."""
        seed: int = self.question["seed"]
        return seed + self.restarts * 1_000_003


def question_of(case: Case, problem: Problem, seed: int) -> dict[str, Any]:
    """All that must stay the same for replications to be pooled."""
    config = case.config
    question = config.model_dump(exclude=_FREE_TO_CHANGE, by_alias=True)
    question |= {"seed": seed, "path_steps": config.budget.path_steps}
    if isinstance(model := problem.model, BlackBoxModel):
        code = _digest(model.code)
        question["model"]["source"] = f"{model.class_name} in code with the digest {code}"
        question["imports"] = {each.file: _digest(each.code) for each in model.neighbours}
    if digest := problem.scope.file_digest:
        question["model"] = {"kind": config.model.kind, "source": f"text with the digest {digest}"}
    plain: dict[str, Any] = json.loads(json.dumps(question, default=lambda array: array.tolist()))
    return plain


def _digest(code: str) -> str:
    return hashlib.sha256(code.encode()).hexdigest()[:12]


def change_of_question(old: dict[str, Any], new: dict[str, Any]) -> str | None:
    """In words. A checkpoint that does not list a model's imports is taken at its word."""
    if change := _difference(old | {"imports": None}, new | {"imports": None}):
        return change
    now = new.get("imports", {})
    then = old.get("imports", now)
    edited = [file for file in then | now if then.get(file) != now.get(file)]
    return f"{edited[0]}, which the model imports, has changed" if edited else None


def _difference(old: Any, new: Any, path: str = "") -> str | None:
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        keys = sorted(old | new, key=lambda key: key != "kind")
        found = (_difference(old.get(key), new.get(key), f"{path}.{key}") for key in keys)
        return next(filter(None, found), None)
    return None if old == new else f"{path.lstrip('.')} was {_shown(old)} and is now {_shown(new)}"


def _shown(value: Any) -> str:
    return "not given" if value is None else json.dumps(value).removesuffix(".0")[:80]


class Journal:
    def __init__(self, folder: Path) -> None:
        self.path = folder / NAME
        self.lines: dict[tuple[str, int], str] = {}
        self.superseded = math.inf  # So the first write starts the file anew, without torn lines.
        self.seed: int | None = None
        self.rows: dict[int, RowState] = {}

    def read(self) -> None:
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
        kind, row = record.pop("record"), record.pop("row")
        if record.pop("format") not in range(1, FORMAT + 1):
            raise ValueError("unknown format")
        if kind == "run":
            self.seed = record["seed"]
        elif kind == "plan":
            search = _SEARCH.validate_python(record.pop("search", None))
            earlier = tuple(EarlierRun(**run) for run in record.pop("earlier_runs", ()))
            self.rows[row] = RowState(**record, search=search, earlier_runs=earlier)
        elif row in self.rows:
            self.rows[row].summary = Summary.read(record["summary"])
            self.rows[row].elapsed = record["elapsed"]
            self.rows[row].budget = record["budget"]
            self.rows[row].audit = _AUDIT.validate_python(record.get("audit"))
            effect = record.get("step_effect")
            self.rows[row].step_effect = StepEffect(**effect) if effect else None
        else:
            return
        self.lines[kind, row] = line

    def begin(self, seed: int) -> None:
        self._write("run", -1, {"seed": seed})

    def save_plan(self, row: int, state: RowState) -> None:
        later = ("summary", "audit", "step_effect")
        record = {key: value for key, value in vars(state).items() if key not in later}
        record["search"] = state.search and asdict(state.search)
        record["earlier_runs"] = [asdict(run) for run in state.earlier_runs]
        self.lines.pop(("summary", row), None)  # Reading a plan's line starts its row anew.
        self._write("plan", row, record | {"settings": stored(state.settings, self.path.parent)})

    def restate(self, row: int, question: dict[str, Any]) -> None:
        """Store the same question in more detail."""
        self.rows[row].question = question
        self.save_plan(row, self.rows[row])
        self.save_summary(row, self.rows[row])

    def save_summary(self, row: int, state: RowState) -> None:
        audit = state.audit and asdict(state.audit)
        effect = state.step_effect and asdict(state.step_effect)
        record = {"elapsed": state.elapsed, "budget": state.budget, "audit": audit}
        record_of_run = {"step_effect": effect, "summary": state.summary.written()}
        self._write("summary", row, record | record_of_run)

    def _write(self, kind: str, row: int, record: dict[str, Any]) -> None:
        text = json.dumps({"format": FORMAT, "record": kind, "row": row, **record})
        self.superseded += len(self.lines.get((kind, row), ""))
        line = self.lines[kind, row] = f"{zlib.crc32(text.encode()):08x} {text}\n"
        if self.superseded > _MOST_SUPERSEDED * (1 + len(self.lines) // 500):
            write_atomically(self.path, "".join(self.lines.values()))
            self.superseded = 0
            return
        try:
            with self.path.open("a", encoding="utf-8") as stream:
                stream.write(line)
        except OSError as error:
            raise RunError(f"{self.path}: cannot write: {error.strerror}.") from None
