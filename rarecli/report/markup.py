"""Tables in plain text, Markdown and LaTeX. Cells are escaped, so that none is read as markup."""

import re
import unicodedata
from collections.abc import Sequence

from rarecli.report.columns import Column

# An underscore inside a word is no emphasis, so `fixed_effort` is left as it is.
_MARKDOWN_SPECIAL = re.compile(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])")
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    # After the \\ that ends a line, a bare [ or * would be read as its argument.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    **{"–": "--", "—": "---", "‐": "-", "“": "``", "”": "''", "‘": "`", "’": "'"},
    **{"…": r"\ldots{}", "ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "ø": r"\o{}"},
    **{"Ø": r"\O{}", "œ": r"\oe{}", "Œ": r"\OE{}", "ł": r"\l{}", "Ł": r"\L{}"},
}
"""The LaTeX source for each character that cannot be written as it is."""
_SIGNS = {
    **{"≥⩾": r"\geq", "≤⩽": r"\leq", "≠": r"\neq", "≈": r"\approx", "−": "-", "⁻": "^{-}"},
    **{"×": r"\times", "·⋅": r"\cdot", "∗": r"\ast", "÷": r"\div", "±": r"\pm", "→": r"\to"},
    **{"∞": r"\infty", "∧": r"\wedge", "∨": r"\vee", "¬": r"\neg", "°": r"^{\circ}"},
    **{sign: f"^{{{digit}}}" for digit, sign in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{sign: f"_{{{digit}}}" for digit, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")},
}
"""The math-mode LaTeX for mathematical signs. Each key lists the characters that share it."""
_LATEX |= {sign: f"${formula}$" for signs, formula in _SIGNS.items() for sign in signs}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
"""The LaTeX accent command for each combining character."""
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho"
_GREEK += " varsigma sigma tau upsilon phi chi psi omega"
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_LATEX |= {  # pdfLaTeX has no Greek in text.
    letter: "$o$" if name == "o" else f"$\\{name}$"
    for letters, names in (("αβγδεζηθικλμνξοπρςστυφχψω", _GREEK), ("ΓΔΘΛΞΠΣΥΦΨΩ", _CAPITALS))
    for letter, name in zip(letters, names.split(), strict=True)
}
_NUMBER = re.compile(r"([-+]?\d+(?:\.\d+)?)(?:e(-?\d+))?")


def one_line(text: str) -> str:
    """Return the text with each run of whitespace, control characters, surrogates and unassigned
    code points replaced by one space."""
    kept = (" " if unicodedata.category(sign) in ("Cc", "Cs", "Cn") else sign for sign in text)
    return " ".join("".join(kept).split())


def markdown_text(text: str) -> str:
    """Return the text on one line, with Markdown's special characters escaped."""
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", one_line(text))


def latex_text(text: str) -> str:
    """Return the text as LaTeX source in ASCII, as pdfLaTeX stops at any character unknown to
    it."""
    return "".join(map(_latex_character, unicodedata.normalize("NFC", one_line(text))))


def _latex_character(sign: str) -> str:
    if sign in _LATEX or sign.isascii():
        return _LATEX.get(sign, sign)
    if unicodedata.category(sign) == "Cf":  # It is invisible.
        return ""
    parts = unicodedata.normalize("NFKD", sign)
    if len(parts) == 2 and parts[0].isascii() and parts[0].isalpha() and parts[1] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1]]}{{{parts[0]}}}"
    if (plain := unicodedata.normalize("NFKC", sign)) != sign:
        return "".join(map(_latex_character, plain))
    return f"{{[}}U+{ord(sign):04X}{{]}}"


def plain_table(columns: Sequence[Column]) -> list[str]:
    """Return a table as aligned lines of text: the headings, and then a line for each row."""
    padded = []
    for column in columns:
        texts = [one_line(text) for text in (column.heading, *column.cells)]
        align, width = str.rjust if column.numeric else str.ljust, max(map(len, texts))
        padded.append([align(text, width) for text in texts])
    return ["  ".join(line).rstrip() for line in zip(*padded, strict=True)]


def markdown_table(columns: Sequence[Column]) -> str:
    """Return a Markdown table, padded so that its source is aligned too."""
    padded = []
    for column in columns:
        heading, *cells = map(markdown_text, [column.heading, *column.cells])
        width = max(3, *map(len, [heading, *cells]))
        rule = "-" * (width - 1) + (":" if column.numeric else "-")
        align = str.rjust if column.numeric else str.ljust
        padded.append([align(text, width) for text in (heading, rule, *cells)])
    return "".join(f"| {' | '.join(line)} |\n" for line in zip(*padded, strict=True))


def latex_table(columns: Sequence[Column]) -> str:
    """Return a table as a plain LaTeX `tabular`, which needs no package."""
    cells = [
        [
            latex_text(column.heading),
            *map(_typeset_numbers if column.numeric else latex_text, column.cells),
        ]
        for column in columns
    ]
    heading, *body = (" & ".join(line) + r" \\" for line in zip(*cells, strict=True))
    alignment = "".join("r" if column.numeric else "l" for column in columns)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", heading, r"\hline", *body]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def _typeset_numbers(cell: str) -> str:
    """Return a cell as LaTeX with its numbers in math mode, and exponents as powers of ten."""

    def formula(match: re.Match[str]) -> str:
        return rf"${match[1]} \times 10^{{{match[2]}}}$" if match[2] else f"${match[1]}$"

    return _NUMBER.sub(formula, latex_text(cell))
