"""Split a formula into tokens, replacing the typographic signs that word processors insert."""

import re
import unicodedata

MAX_TOKENS = 20_000
"""The most tokens in one formula, counting the parts that its loops and arrays unroll to."""
MAX_CHARACTERS = 200_000
"""The most characters in one formula."""
KEYWORDS = frozenset({"and", "or", "not", "if", "else"})
"""The words of the grammar that cannot be used as names."""

_TYPOGRAPHIC_SIGNS = str.maketrans(
    {"≥": ">=", "⩾": ">=", "≤": "<=", "⩽": "<=", "≠": "!=", "÷": "/"}
    | dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("“”‘’\u200b\ufeff", "")
    | {"∞": "inf", "∧": " and ", "∨": " or ", "¬": " not "}
)
"""The ASCII spelling of each typographic sign. Curly quotes and invisible characters are
dropped."""
_SUPERSCRIPTS = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TOKEN = re.compile(
    r"(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
    r"|[^\W\d]\w*|\*\*|//|[<>=!]=|=[<>]|&&|\|\||\S"
)
_SYNONYMS = {"**": "^", "&&": "and", "||": "or", "AND": "and", "OR": "or", "NOT": "not"}
"""The parser's spelling of operators that other languages write differently."""


class FormulaError(ValueError):
    """A fault in a formula. The caller knows the file and line."""


def canonical(name: str) -> str:
    """Return the one spelling shared by names that look alike, such as the micro sign and mu."""
    return unicodedata.normalize("NFKC", name).strip()


def tokenize(text: str) -> list[str]:
    """Return the tokens of a formula. Raises FormulaError if it is over a limit of length."""
    if len(text) > MAX_CHARACTERS:
        raise FormulaError(f"the expression is over the limit of {MAX_CHARACTERS:,} characters.")
    text = _SUPERSCRIPTS.sub(lambda match: f"^({match[0]})", text)
    tokens = _TOKEN.findall(canonical(text).translate(_TYPOGRAPHIC_SIGNS))
    if len(tokens) > MAX_TOKENS:
        raise FormulaError(
            f"the expression has {len(tokens):,} parts; the limit is {MAX_TOKENS:,}."
        )
    return [_SYNONYMS.get(token, token) for token in tokens]
