"""Documents of plain values, such as YAML and JSON can hold."""

import math
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from rarecli.config.given_class import GivenClass
from rarecli.config.source import KeyPath, Source

MAX_NESTING = 30
MAX_VALUES = 1_000_000
"""Counted after aliases are expanded."""
CHARACTERS_A_VALUE = 10
"""A long formula is as much work as many values."""


def plain(value: Any, source: Source, path: KeyPath = ()) -> Any:
    """Tuples, ranges and NumPy's types as YAML would have given them, so that they can be saved."""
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


def strict(value: Any) -> Any:
    """JSON has no infinity. A parameter may be infinite, and is then written as a config would."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def size(value: Any) -> int:
    """The number of values in a document."""
    if isinstance(value, dict | list):
        return 1 + sum(map(size, value.values() if isinstance(value, dict) else value))
    return 1 + (len(value) // CHARACTERS_A_VALUE if isinstance(value, str) else 0)
