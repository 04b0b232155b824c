"""`python -m docs.generate` rewrites the manual's tables from the code.

A page marks each place with `<!-- generated: name -->` and `<!-- end -->`.
"""

import ast
import inspect
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

from pydantic.fields import FieldInfo
from typer.main import get_command

from docs.ranges import allowed
from rarecli import api
from rarecli.cli.app import app
from rarecli.config import importance_sections as importance
from rarecli.config import method_sections as methods
from rarecli.config import model_sections as models
from rarecli.config import overrides, reader, schema, validation
from rarecli.config.fields import MAX_VARIABLES, Section, kinds_of
from rarecli.engine.meter import SECOND
from rarecli.engine.simulator import PATH_STEPS
from rarecli.execution.worker import REPLICATION_WORK
from rarecli.expressions.probability.distributions import DISTRIBUTIONS
from rarecli.expressions.probability.interface import Delay, Distribution
from rarecli.expressions.syntax import cursor, tokens
from rarecli.models.analysis.branches import MAX_BRANCHES
from rarecli.models.kinds.queues import MAX_CLOCKS
from rarecli.runner.results import Results, Row
from rarecli.runner.root_finder import MAX_FIND_RUNS
from rarecli.runner.stopping import GIVE_UP_WORK
from rarecli.solvers.refusal import MAX_STATES
from rarecli.trust.audit import QUICK_STATES
from rarecli.trust.verdict import CHECKS
from rarecli.tuning.thresholds import SMALL_MODEL

PAGES = sorted(Path(__file__).parent.rglob("*.md"))
_PLACE = re.compile(r"<!-- generated: (\w+) -->\n.*?<!-- end -->", re.DOTALL)
_METHOD_OPTIONS = ("truncation", "sampling")


def _line(text: str | None) -> str:
    return " ".join((text or "").split())


def _table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(_line(cell).replace("|", r"\|") for cell in cells) + " |"

    return "\n".join([line(head), "|---" * len(head) + "|", *map(line, rows)])


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.default
    if isinstance(value, Section):
        value = getattr(value, "kind", None)
    if isinstance(value, str | bool):
        return f"`{str(value).lower()}`"
    return f"{value:g}" if isinstance(value, int | float) else ""


def _keys(section: type[Section], without: Iterable[str] = ()) -> str:
    hidden = set(without)
    rows = [
        (
            f"`{field.alias or name}`",
            _default(field),
            allowed(field.annotation, field.metadata),
            field.description or "",
        )
        for name, field in section.model_fields.items()
        if name not in hidden
    ]
    return _table(("key", "default", "allowed", "meaning"), rows) if rows else ""


def _section(title: str, section: type[Section], without: Iterable[str] = ()) -> str:
    parts = (f"### {title}", _line(section.__doc__), _keys(section, without))
    return "\n\n".join(filter(None, parts))


def _kinds(key: str, union: Any, *nested: tuple[str, type[Section]]) -> str:
    parts = []
    for member in get_args(union):
        unused = set(_METHOD_OPTIONS) - set(getattr(member, "uses", ()))
        parts.append(_section(f"`{key}: {kinds_of(member)[0]}`", member, {"kind", *unused}))
    return "\n\n".join([*parts, *(_section(title, section) for title, section in nested)])


def _distributions() -> str:
    def call(law: type[Distribution]) -> str:
        defaults = {key: argument.default for key, argument in law.signature.items()}
        shown = (f"{key}={'…' if value is None else value}" for key, value in defaults.items())
        use = ", also as a delay" if issubclass(law, Delay) else ""
        return f"- `{law.name}({', '.join(shown)})`{use}"

    calls = "\n".join(map(call, DISTRIBUTIONS.values()))
    return f"{calls}\n\nA `size`, or an array as an argument, gives an array of independent draws."


def _limits() -> str:
    limits = {
        "bytes in a config": reader.MAX_BYTES,
        "parameters": validation.MAX_PARAMETERS,
        "definitions": schema.MAX_DEFINITIONS,
        "variables": MAX_VARIABLES,
        "transitions": models.MAX_TRANSITIONS,
        "draws in a step of a `recursion`": models.MAX_DRAWS,
        "quantities in `observe`": schema.MAX_OBSERVED,
        "servers with a service time that is not exponential": MAX_CLOCKS,
        "levels": importance.MAX_LEVELS,
        "runs of a `find`": MAX_FIND_RUNS,
        "rows of a sweep": overrides.MAX_ROWS,
        "tokens in an expression": tokens.MAX_TOKENS,
        "depth of nesting in an expression": cursor.MAX_NESTING,
        "branches of a target that are watched; with more, none is": MAX_BRANCHES,
        "states for `rarecli exact`, or for an importance that you name": MAX_STATES,
        "states that `importance: auto` solves (`budget.states`)": SMALL_MODEL,
        "states that the audit solves (`budget.states`)": QUICK_STATES,
        "steps of a path with no horizon, fewer if they are dear (`budget.path_steps`)": PATH_STEPS,
        "nominal seconds without a hit (`budget.give_up_steps`)": GIVE_UP_WORK / SECOND,
        "nominal seconds of one replication": REPLICATION_WORK / SECOND,
    }
    return _table(("what", "at most"), ((what, f"{most:,.0f}") for what, most in limits.items()))


def _option(option: Any, hint: Any) -> tuple[str, str]:
    choices = "|".join(get_args(hint)) if get_origin(hint) is Literal else ""
    if option.param_type_name == "argument":
        name = option.metavar or option.name.upper()
    else:
        name = " ".join([*option.opts, "" if option.is_flag else option.metavar or choices])
    default = f" [default: {option.default}]" if isinstance(option.default, str) else ""
    text = re.sub(r"\[default: (.*)\]", r"Default: \1.", (option.help or "") + default)
    return f"`{name.strip()}`", re.sub(r"\S*<\w+>[\w.]*\w|\S*<\w+>", r"`\g<0>`", text)


def _commands() -> str:
    program: Any = get_command(app)
    parts = []
    for name, command in {"": program, **program.commands}.items():
        parts += [f"## `{f'rarecli {name}'.strip()}`", _line(command.help)]
        if command.params:
            hints = get_type_hints(command.callback)
            rows = [_option(option, hints.get(option.name)) for option in command.params]
            parts.append(_table(("argument", "meaning"), rows))
    return "\n\n".join(parts)


def _row() -> str:
    definition = ast.parse(inspect.getsource(Row)).body[0]
    assert isinstance(definition, ast.ClassDef)
    rows = [
        (f"`{ast.unparse(field.target)}`", ast.literal_eval(text.value))
        for field, text in pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr)
    ]
    return _table(("field", "meaning"), rows)


def _warnings(fatal: bool) -> str:
    rows = [(f"`{c.code}`", c.means, c.remedy) for c in CHECKS if c.fatal == fatal]
    return _table(("code", "means", "what to do"), rows)


def _function(function: Any) -> str:
    signature = inspect.signature(function)
    bare = [given.replace(annotation=given.empty) for given in signature.parameters.values()]
    name, owner = function.__name__, "results." if bare[0].name == "self" else "rarecli."
    shown = inspect.Signature([given for given in bare if given.name != "self"])
    call = f"{owner}{name}{shown} -> {signature.return_annotation}"
    return f"### `{name}`\n\n`{call}`\n\n{inspect.getdoc(function)}"


def _functions(*functions: Any) -> str:
    return "\n\n".join(map(_function, functions))


TABLES: dict[str, Callable[[], str]] = {
    "top": lambda: _keys(schema.Config),
    "model": lambda: _kinds(
        "model",
        models.ModelSection,
        ("A transition with a rate", models.RatedMove),
        ("A transition with a probability", models.ChanceMove),
        ("A transition with a delay", models.TimedMove),
    ),
    "distributions": _distributions,
    "event": lambda: _kinds(
        "event",
        schema.Event,
        ("`event.recurrence`", schema.Recurrence),
        ("`event.cycles`", schema.Cycles),
    ),
    "importance": lambda: _kinds("importance", importance.ImportanceKinds),
    "levels": lambda: _kinds("levels", importance.LevelKinds),
    "method": lambda: _kinds(
        "method",
        methods.MethodKinds,
        ("`method.truncation`", methods.Truncation),
        ("`method.sampling`", methods.Sampling),
    ),
    "budget": lambda: f"{_line(schema.Budget.__doc__)}\n\n{_keys(schema.Budget)}",
    "find": lambda: f"{_line(schema.Find.__doc__)}\n\n{_keys(schema.Find)}",
    "calibration": lambda: _section("`calibration`", importance.Calibration),
    "limits": _limits,
    "commands": _commands,
    "row": _row,
    "fatal_warnings": lambda: _warnings(True),
    "other_warnings": lambda: _warnings(False),
    "functions": lambda: _functions(api.load, api.run, api.pilot, api.exact, api.read),
    "methods_of_results": lambda: _functions(Results.to_frame, Results.plot, Results.report),
}


def regenerated(text: str) -> str:
    return _PLACE.sub(
        lambda place: f"<!-- generated: {place[1]} -->\n{TABLES[place[1]]()}\n\n<!-- end -->", text
    )


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(regenerated(page.read_text(encoding="utf-8")), encoding="utf-8")
