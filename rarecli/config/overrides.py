"""Expand `sweep` into rows, and apply a row's settings and `--set` to the document."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

from rarecli.config.fields import as_keyword, describe, kinds_of
from rarecli.config.importance_sections import ImportanceKinds
from rarecli.config.model_sections import names_a_file
from rarecli.config.plain import MAX_NESTING, count_values
from rarecli.config.reader import read_text
from rarecli.config.schema import Config
from rarecli.config.source import KeyPath, Source
from rarecli.errors import InputError, suggestion
from rarecli.expressions.syntax.tokens import canonical

MAX_ROWS = 10_000
"""The most rows in a sweep."""
MAX_SWEPT_VALUES = 2_000_000
"""The most values in all rows of a sweep together, since each row is a whole config to check."""
TUNED = "tuned"
"""The key, in a case of a sweep, that holds the settings which the pilot chose for that row."""


@dataclass(frozen=True)
class KeyOverride:
    """A value for one key of a config, given by a sweep, an option or the pilot."""

    key: str
    """A parameter's name, or a dotted path such as "method.effort"."""
    value: Any
    origin: KeyPath | str
    """The place in the file that gave it, or the name of the option that did."""


def parse_setting(text: str) -> tuple[str, Any]:
    """Return the key and the value of a KEY=VALUE of `--set`. The value is read as YAML."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f'--set: expected KEY=VALUE, found "{text}".')
    key = canonical(key.encode(errors="replace").decode())
    parsed, _ = read_text(value, f"--set {key}")
    return key, parsed


def sweep_rows(sweep: Any, source: Source) -> list[list[KeyOverride]]:
    """Return the overrides of each row of a sweep. With no sweep, there is one row with none.

    A mapping of lists gives their Cartesian product, and a list of mappings gives a row each.
    """
    if not sweep and isinstance(sweep, dict | None):
        return [[]]
    if isinstance(sweep, dict):
        axes = []
        for key, values in sweep.items():
            if not isinstance(values, list | tuple) or not values:
                found = "an empty one" if values == [] else describe(values)
                raise source.error(("sweep", key), f"expected a list of values, found {found}.")
            axes.append([KeyOverride(key, v, ("sweep", key, i)) for i, v in enumerate(values)])
        _check_row_count(math.prod(map(len, axes)), source)
        return [list(row) for row in itertools.product(*axes)]
    if not isinstance(sweep, list) or not sweep or not all(isinstance(c, dict) for c in sweep):
        raise source.error(("sweep",), "expected a mapping of lists, or a list of mappings.")
    _check_row_count(len(sweep), source)
    return [
        [KeyOverride(key, value, ("sweep", row, key)) for key, value in case.items()]
        for row, case in enumerate(sweep)
    ]


def _check_row_count(rows: int, source: Source) -> None:
    if rows > MAX_ROWS:
        count = f"{rows:,}" if rows < 10**12 else "over 1e12"
        raise source.error(("sweep",), f"this makes {count} rows; the limit is {MAX_ROWS:,}.")


def check_total_size(
    document: dict[str, Any], rows: list[list[KeyOverride]], source: Source
) -> None:
    """Raise InputError if the rows' configs together hold over MAX_SWEPT_VALUES values."""
    total = len(rows) * count_values(document)
    for row in rows:
        total += sum(count_values(setting.value) for setting in row)
        if total > MAX_SWEPT_VALUES:
            raise source.error(
                ("sweep",),
                f"these {len(rows):,} rows hold over {MAX_SWEPT_VALUES:,} values in all. "
                "Split the sweep over several files.",
            )


def restrict_rows(rows: list[list[KeyOverride]], option: KeyOverride) -> list[list[KeyOverride]]:
    """Return the rows that remain when an option sets a key that may be swept.

    If some rows have that value, they are selected. Otherwise the value replaces the swept one in
    every row, and rows that become equal are merged. If the key is not swept, all rows remain.
    """
    key = option.key.removeprefix("parameters.")

    def sets_same_key(setting: KeyOverride) -> bool:
        return setting.key.removeprefix("parameters.") == key

    chosen = [row for row in rows if any(sets_same_key(s) and s.value == option.value for s in row)]
    if chosen or not any(sets_same_key(setting) for row in rows for setting in row):
        return chosen or rows
    distinct: dict[str, list[KeyOverride]] = {}
    for row in rows:
        # A case's reference and tuning belong to the value that is being replaced.
        kept = [option if sets_same_key(s) else s for s in row if s.key not in ("reference", TUNED)]
        distinct.setdefault(repr([(s.key, s.value) for s in kept]), kept)
    return list(distinct.values())


def split_off_tuning(row: list[KeyOverride], source: Source) -> list[list[KeyOverride]]:
    """Return two lists: a row's own overrides, and those that the pilot stored under TUNED."""
    tuned = []
    for setting in row:
        if setting.key == TUNED and not isinstance(setting.origin, str):
            if not isinstance(setting.value, dict):
                raise source.error(setting.origin, "expected a mapping of keys to values.")
            tuned = [KeyOverride(k, v, (*setting.origin, k)) for k, v in setting.value.items()]
    return [[setting for setting in row if setting.key != TUNED], tuned]


def apply_settings(
    document: dict[str, Any], source: Source, settings: list[KeyOverride]
) -> tuple[dict[str, Any], Source]:
    """Return copies of the document and its source with the overrides applied.

    A section is set before the keys within it, whatever their order. Raises InputError.
    """
    for setting in sorted(settings, key=lambda setting: setting.key.count(".")):
        try:
            path = _key_path(setting.key, document)
            document = _assign(document, path, setting.value)
        except LookupError as error:
            origin = setting.origin
            place = origin if isinstance(origin, str) else source.place(*origin)
            raise InputError(f"{place}: {error.args[0]}") from None
        source = source.moved(path, setting.origin)
    return document, source


def _key_path(key: str, document: dict[str, Any]) -> KeyPath:
    """Return the path that a dotted key or a parameter's name refers to. Raises LookupError."""
    parameters = document.get("parameters")
    names = list(parameters) if isinstance(parameters, dict) else []
    sections = [name for name in Config.model_fields if name != "sweep"]
    head, *rest = key.split(".")
    if len(rest) > MAX_NESTING:
        raise LookupError(f"the path is nested more than {MAX_NESTING} deep.")
    if names_a_file(document):  # Only the model file's reader knows its constants.
        constant = key.removeprefix("parameters.")
        if "." not in constant:
            names.append(constant)
    if head == "parameters" and len(rest) == 1 and rest[0] not in names:
        raise LookupError(f'there is no parameter "{rest[0]}".{suggestion(rest[0], names)}')
    if head in sections:
        return head, *(int(part) if part.isdecimal() and len(part) < 9 else part for part in rest)
    if head == "sweep" and rest:
        raise LookupError('a sweep is set as a whole, as in "sweep={L: [10, 20]}".')
    if key in names:
        return "parameters", key
    raise LookupError(
        f'"{key}" is neither a parameter nor a key.{suggestion(head, [*names, *sections])}'
    )


def _assign(node: Any, path: KeyPath, value: Any) -> Any:
    """Return a copy of `node` with `value` at `path`, creating any sections that are missing."""
    if not path:
        return value
    head = path[0]
    if isinstance(head, int):
        if not isinstance(node, list) or head >= len(node):
            raise LookupError(f"there is no item {head} to set. Items count from 0.")
        return [_assign(v, path[1:], value) if i == head else v for i, v in enumerate(node)]
    if isinstance(node, list):
        raise LookupError(f'"{head}" cannot be set in a list. Set an item, or the whole list.')
    if isinstance(node, str):  # A section written as its kind alone.
        formula = head == "value" and as_keyword(node) not in kinds_of(ImportanceKinds)
        node = {"kind": "expression" if formula else node}
    node = node if isinstance(node, dict) else {}
    return node | {head: _assign(node.get(head), path[1:], value)}
