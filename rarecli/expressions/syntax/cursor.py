"""A place in the tokens of a formula, and the words for what is unexpected there."""

from collections.abc import Callable
from typing import TypeVar

from rarecli.expressions.syntax.tokens import MAX_TOKENS, FormulaError, tokenize

T = TypeVar("T")
MAX_NESTING = 40
_ADVICE = {
    "=": 'To compare, write "==".',
    "=>": 'Write ">=".',
    "=<": 'Write "<=".',
    "&": 'Write "and".',
    "|": 'Write "or".',
    "!": 'Write "not".',
    "?": 'Write "a if condition else b".',
    ",": "Write decimals with a point, not a comma, and no thousands separator.",
    "%": "Write a percentage as a fraction, such as 0.02.",
}


class Cursor:
    def __init__(self, text: str) -> None:
        self.tokens = tokenize(text)
        self.position = self.depth = 0
        self.spare = MAX_TOKENS - len(self.tokens)
        """How many parts loops and arrays may still add."""

    @property
    def next(self) -> str:
        return self.tokens[self.position] if self.position < len(self.tokens) else ""

    @property
    def previous(self) -> str:
        return self.tokens[self.position - 1] if self.position else ""

    def take(self) -> str:
        if not self.next:
            raise self.surprise()
        self.position += 1
        return self.previous

    def accept(self, token: str) -> bool:
        return self.next == token and bool(self.take())

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.surprise(token)

    def finish(self, result: T) -> T:
        if self.next:
            raise self.surprise()
        return result

    def unroll(self, parts: float) -> None:
        if parts > self.spare:
            raise FormulaError(
                f"unrolled, the expression is over the limit of {MAX_TOKENS:,} parts."
            )
        self.spare -= int(parts)

    def find(self, *wanted: str) -> int:
        """Where the first of these tokens stands outside any further brackets, or else where the
        present brackets close."""
        depth = 0
        for position in range(self.position, len(self.tokens)):
            token = self.tokens[position]
            depth += (token in ("(", "[")) - (token in (")", "]"))
            if depth < 0 or (not depth and token in wanted):
                return position
        return len(self.tokens)

    def surprise(self, wanted: str = "") -> FormulaError:
        advice = f'"{wanted}" is missing.' if wanted else ""
        if not self.next:
            advice = _ADVICE["%"] if self.previous == "%" else advice
            return FormulaError(f"the expression ends too soon. {advice}".strip())
        if self.previous[:1].isdigit() and self.next.isidentifier() and not wanted:
            advice = 'Write "*" to multiply; numbers take no units.'
        advice = _ADVICE.get(self.next, advice)
        return FormulaError(f'unexpected "{self.next}". {advice}'.strip())

    def nested(self, rule: Callable[[], T]) -> T:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise FormulaError(f"the expression is nested more than {MAX_NESTING} deep.")
        result = rule()
        self.depth -= 1
        return result
