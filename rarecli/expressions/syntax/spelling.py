"""Suggest the function or distribution that was meant, and never one that is merely similar.

Mathematical names differ by little: `tan` and `tanh`, `sin` and `asin`, `erf` and `erfc`. A user
who takes such a suggestion gets a valid formula with another meaning.
"""

import math
from collections.abc import Iterable, Mapping

_SYNONYMS = {
    **{"ln": "log", "maximum": "max", "minimum": "min", "ceiling": "ceil", "length": "len"},
    **{"absolute": "abs", "fabs": "abs", "normcdf": "normal_cdf", "sine": "sin", "cosine": "cos"},
}
"""The name here of each function that other tools name differently."""
_OTHER_FUNCTIONS = frozenset(
    [*dir(math), "cot", "csc", "sgn", "sign", "cis", "si", "normalpdf", "normalsf", "normalccdf"]
)
"""Functions that formulas lack, and that may be one typo away from a valid name without
containing it. They are never treated as typos."""


def spelling_hint(name: str, valid: Iterable[str], synonyms: Mapping[str, str] = _SYNONYMS) -> str:
    """Return ' Did you mean "…"?' for a misspelling or a synonym of a valid name, or nothing."""
    choices = {_normalised(choice): choice for choice in valid}
    written = _normalised(name)
    meant = choices.get(written) or choices.get(_normalised(synonyms.get(written, "")))
    if not meant and written not in _OTHER_FUNCTIONS:
        meant = next((choices[each] for each in choices if _is_typo(written, each)), None)
    return f' Did you mean "{meant}"?' if meant else ""


def _normalised(name: str) -> str:
    return name.lower().replace("_", "")


def _is_typo(written: str, word: str) -> bool:
    """Return whether `written` is `word` with one letter dropped, added, changed or transposed.

    A letter before or after the whole word makes another function, as in `asin` and `log2`, so that
    counts only if it doubles the first or the last letter.
    """
    if word in written:
        return written in (word[0] + word, word + word[-1])
    pairs = zip(written, word, strict=False)
    prefix = next((at for at, (a, b) in enumerate(pairs) if a != b), min(len(written), len(word)))
    rest, wanted = written[prefix:], word[prefix:]
    swapped = rest[1:2] + rest[:1] + rest[2:]
    return wanted in (rest[1:], swapped) or wanted[1:] in (rest, rest[1:])
