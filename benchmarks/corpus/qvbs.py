"""The chains of the Quantitative Verification Benchmark Set, against each one's `index.json`.

The smallest instance of every file is read, and its states are counted if they are few. Each
property is checked in those that are small, and in the smallest that has a value for it: solved
if that can be done, and otherwise simulated.
"""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import rarecli
from benchmarks.corpus.lines import MOST_ERRORS, Line, Options, Verdict
from rarecli.config.experiment import Experiment
from rarecli.questions.building import build_problem
from rarecli.report.wording import number, percent
from rarecli.runner.results import Row
from rarecli.solvers.markov.state_space import Box, StateEnumerator
from rarecli.solvers.refusal import SolverBudget, Unsolvable

HEADING = ["file", "property", "published", "found", "by"]
_TOLERANCE = 1e-6
_MOST_COUNTED, _MOST_SOLVED, _SMALL = 800_000, 200_000, 20_000


class Instance(NamedTuple):
    file: Path
    constants: dict[str, float]
    states: list[float]
    """As each tool counted them."""
    results: dict[str, Any]

    def asked(self, event: dict[str, str], options: Options) -> Experiment:
        settings = {f"parameters.{name}": value for name, value in self.constants.items()}
        budget = options.budget(relative_error=0.02, seconds=60)
        return rarecli.load(
            self.file, {**settings, "event": event, "budget": budget, "seed": options.seed}
        )


def lines(options: Options) -> Iterator[Line]:
    for index in sorted(options.corpus.glob("qvbs/*/*/index.json")):
        about = json.loads(index.read_text(encoding="utf-8-sig"), parse_int=float)
        properties = [each["name"] for each in about["properties"]]
        seen: set[Path] = set()
        done: dict[str, set[str]] = {}
        for instance in sorted(_instances(about, index.parent), key=lambda each: min(each.states)):
            file, settled = instance.file, done.setdefault(instance.file.suffix, set())
            name = " ".join([file.name, *(f"{k}={v:g}" for k, v in instance.constants.items())])
            wanted = file not in seen or instance.results.keys() - settled
            if wanted and options.wants(name):
                seen.add(file)
                for cells, verdict in _checked(instance, properties, settled, options):
                    yield Line([name, *cells], verdict)


def _instances(about: dict[str, Any], folder: Path) -> Iterator[Instance]:
    for entry in about["files"]:
        originals = entry.get("original-file", [])
        original = originals if isinstance(originals, str) else next(iter(originals), "")
        for file in (folder / original, folder / entry["file"]):
            if file.suffix not in (".prism", ".pm", ".jani") or not file.is_file():
                continue
            for each in entry.get("open-parameter-values") or [{}]:
                constants = {value["name"]: value["value"] for value in each.get("values", [])}
                counts = [count["number"] for count in each.get("states", [])]
                states = [math.inf if count == "∞" else count for count in counts] or [math.inf]
                results = {
                    result["property"]: result["value"] for result in each.get("results", [])
                }
                yield Instance(file, constants, states, results)


def _checked(
    instance: Instance, properties: list[str], settled: set[str], options: Options
) -> Iterator[Line]:
    """`settled` gains the properties that have been checked or refused."""
    try:
        whole = instance.asked({"target": "0 > 1"}, options)
    except rarecli.InputError as error:
        settled.update(properties)
        yield _refused("all", error, instance)
        return
    read = {}
    for name in properties:
        try:
            read[name] = instance.asked({"property": name}, options)
        except rarecli.InputError as error:
            if name not in settled:
                settled.add(name)
                yield _refused(name, error, instance)
    yield _counted(instance, whole, [*read.values()] if len(properties) == 1 else [])
    for name, experiment in read.items():
        if name in instance.results and (name not in settled or min(instance.states) <= _SMALL):
            settled.add(name)
            yield _compared(name, instance.results[name], _answer(instance, experiment, options))


def _refused(name: str, error: Exception, instance: Instance) -> Line:
    reason = str(error).replace(f"{instance.file.parent}/", "").partition(". ")[0]
    by_name = "not supported" in reason or "the limit" in reason
    return Line([name, "", reason.removesuffix("."), ""], "refused" if by_name else "WRONG")


def _counted(instance: Instance, whole: Experiment, only_question: list[Experiment]) -> Line:
    """Asked one question only, Storm does not go on from its target."""
    published = " or ".join(f"{count:,.0f}" for count in dict.fromkeys(instance.states))
    if min(instance.states) > _MOST_COUNTED:
        return Line(["states", published, "", ""], "read")
    for experiment in (whole, *only_question):
        problem = build_problem(experiment.cases[0])
        far = np.full(len(problem.variables), 1e15)
        chain = StateEnumerator(problem, SolverBudget(100 * _MOST_COUNTED)).chain(Box(-far, far))
        if (count := len(chain) + len(np.unique(chain.exits.landing, axis=0))) in instance.states:
            break
    how = "" if experiment is whole else "up to the target"
    return Line(["states", published, f"{count:,}", how], _verdict(count in instance.states))


def _answer(instance: Instance, experiment: Experiment, options: Options) -> Row:
    if options.solves and min(instance.states) <= _MOST_SOLVED:
        try:
            return rarecli.exact(experiment).rows[0]
        except Unsolvable:
            pass
    return rarecli.run(experiment, workers=options.workers).rows[0]


def _compared(name: str, published: Any, row: Row) -> Line:
    assert row.property
    by = "exact" if row.method == "exact" else f"{row.method}, ± {percent(row.relative_error)}"
    if isinstance(published, bool):
        holds = row.property.holds
        cells = [name, str(published).lower(), str(holds).lower(), by]
        return Line(cells, "short" if holds is None else _verdict(holds == published))
    ends = published if isinstance(published, dict) else {"approx": published}
    low, high = (ends[end if end in ends else "approx"] for end in ("lower", "upper"))
    errors = 0 if row.method == "exact" else MOST_ERRORS * (row.relative_error or 0)
    slack, value = _TOLERANCE * abs(high) + errors * abs(row.estimate or 0), row.property.value
    cells = [name, number((low + high) / 2, 7), number(value, 7), by]
    return Line(cells, _verdict(low - slack <= value <= high + slack) if row.trusted else "short")


def _verdict(right: bool) -> Verdict:
    return "right" if right else "WRONG"
