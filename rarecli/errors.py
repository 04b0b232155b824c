"""The two ways to fail, and the help that their messages offer."""

import difflib
from collections.abc import Iterable


class RarecliError(Exception):
    """A failure whose message is written for the user."""


class InputError(RarecliError):
    """A config, option or file that cannot be used. Exit status 2."""


class RunError(RarecliError):
    """A failure while running. Exit status 1."""


def listing(names: Iterable[str], word: str = "and", most: int = 16) -> str:
    """Join names as prose: "a, b and c"."""
    items = list(names)
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return f"{', '.join(items[:-1])} {word} {items[-1]}" if len(items) > 1 else "".join(items)


def digits(value: float) -> str:
    """Six digits of a number, or all of them where six would show another, whole number."""
    short = f"{value:g}"
    misleads = float(short).is_integer() and float(short) != value
    return repr(float(value)).removesuffix(".0") if misleads else short


def suggestion(name: str, valid: Iterable[str]) -> str:
    """Return ' Did you mean "…"?' for the nearest valid name, or nothing."""
    folded = {choice.lower(): choice for choice in valid}
    nearest = difflib.get_close_matches(name.lower()[:80], folded, n=1, cutoff=0.6)
    return f' Did you mean "{folded[nearest[0]]}"?' if nearest else ""
