"""The papers' own figures, as printed. They are simulation results, so they are shown beside ours
and are never a `reference`."""

import csv
from pathlib import Path


def published(table: str, **keys: str | float) -> dict[str, float]:
    """The figures of the line with these keys; none if the paper has no such line."""
    with Path(__file__).with_name(f"{table}.csv").open(encoding="utf-8", newline="") as file:
        for line in csv.DictReader(file):
            if all(_same(line[name], key) for name, key in keys.items()):
                return {name: float(x) for name, x in line.items() if x and name not in keys}
    return {}


def _same(text: str, key: str | float) -> bool:
    return text == key if isinstance(key, str) else float(text) == key
