"""The errors that users see, and functions that help to word their messages."""

import difflib
from collections.abc import Iterable


class RarecliError(Exception):
    """A failure whose message is written for the user."""


class InputError(RarecliError):
    """A config, option or file that cannot be used. Exit status 2."""


class RunError(RarecliError):
    """A failure while running. Exit status 1."""


def listing(names: Iterable[str], word: str = "and", most: int = 16) -> str:
    """Return the names joined as prose, such as "a, b and c", shortened to `most` items."""
    items = list(names)
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return f"{', '.join(items[:-1])} {word} {items[-1]}" if len(items) > 1 else "".join(items)


def digits(value: float) -> str:
    """Return a number to six digits, or in full where six would round it to a whole number."""
    short = f"{value:g}"
    misleads = float(short).is_integer() and float(short) != value
    return repr(float(value)).removesuffix(".0") if misleads else short


def suggestion(name: str, valid: Iterable[str]) -> str:
    """Return ' Did you mean "…"?' for the nearest valid name, or nothing."""
    folded = {choice.lower(): choice for choice in valid}
    nearest = difflib.get_close_matches(name.lower()[:80], folded, n=1, cutoff=0.6)
    return f' Did you mean "{folded[nearest[0]]}"?' if nearest else ""
