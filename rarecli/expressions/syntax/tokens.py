"""Split a formula into tokens, mending what word processors do to mathematics."""

import re
import unicodedata

MAX_TOKENS = 20_000
MAX_CHARACTERS = 200_000
KEYWORDS = frozenset({"and", "or", "not", "if", "else"})

_PASTED = str.maketrans(
    {"≥": ">=", "⩾": ">=", "≤": "<=", "⩽": "<=", "≠": "!=", "÷": "/"}
    | dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("“”‘’\u200b\ufeff", "")
    | {"∞": "inf", "∧": " and ", "∨": " or ", "¬": " not "}
)
_SUPERSCRIPTS = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TOKEN = re.compile(
    r"(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
    r"|[^\W\d]\w*|\*\*|//|[<>=!]=|=[<>]|&&|\|\||\S"
)
_SYNONYMS = {"**": "^", "&&": "and", "||": "or", "AND": "and", "OR": "or", "NOT": "not"}


class FormulaError(ValueError):
    """A fault in a formula. The caller knows the file and line."""


def canonical(name: str) -> str:
    """One spelling for names that look alike, such as the micro sign and mu."""
    return unicodedata.normalize("NFKC", name).strip()


def tokenize(text: str) -> list[str]:
    if len(text) > MAX_CHARACTERS:
        raise FormulaError(f"the expression is over the limit of {MAX_CHARACTERS:,} characters.")
    text = _SUPERSCRIPTS.sub(lambda match: f"^({match[0]})", text)
    tokens = _TOKEN.findall(canonical(text).translate(_PASTED))
    if len(tokens) > MAX_TOKENS:
        raise FormulaError(
            f"the expression has {len(tokens):,} parts; the limit is {MAX_TOKENS:,}."
        )
    return [_SYNONYMS.get(token, token) for token in tokens]
