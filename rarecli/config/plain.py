"""Convert and measure documents of plain values, such as YAML and JSON can hold."""

import math
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from rarecli.config.given_class import GivenClass
from rarecli.config.source import KeyPath, Source

MAX_NESTING = 30
"""The most levels to which a config's mappings and lists may nest."""
MAX_VALUES = 1_000_000
"""The most values in a config, counted after YAML aliases are expanded."""
CHARACTERS_PER_VALUE = 10
"""The characters of text that count as one more value: a long formula is as much work as many."""


def plain(value: Any, source: Source, path: KeyPath = ()) -> Any:
    """Return a value from Python as YAML would have given it, so that it can be saved.

    Tuples, ranges and arrays become lists, and paths become text. Arrays under `fitted` are kept,
    and a class under `source` becomes a GivenClass. Raises InputError for a type that has no such
    form.
    """
    if len(path) > MAX_NESTING:
        raise source.error(path[:2], f"this is nested more than {MAX_NESTING} deep.")
    if isinstance(value, type) and any(str(key).endswith("source") for key in path):
        return GivenClass.of(value)
    if hasattr(value, "tolist"):
        return value if "fitted" in path else value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item, source, (*path, str(key))) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        if value[MAX_VALUES:]:
            raise source.error(path, f"there are over {MAX_VALUES:,} values.")
        return [plain(item, source, (*path, index)) for index, item in enumerate(value)]
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, str | int | float | None):
        return value
    raise source.error(path, f"expected a number, text, a list or a mapping, found {value!r:.60}.")


def as_strict_json(value: Any) -> Any:
    """Return the value in a form that strict JSON can hold.

    NaN becomes None. An infinity, which a parameter may be, becomes "inf" or "-inf" as in a config.
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: as_strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_strict_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def count_values(value: Any) -> int:
    """Return the number of values in a document, with long text counted as several."""
    if isinstance(value, dict | list):
        return 1 + sum(map(count_values, value.values() if isinstance(value, dict) else value))
    if isinstance(value, str):
        return 1 + len(value) // CHARACTERS_PER_VALUE
    return 1
