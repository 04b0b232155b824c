"""Step through the tokens of a formula, and word the error for a token that is out of place."""

from collections.abc import Callable
from typing import TypeVar

from rarecli.expressions.syntax.tokens import MAX_TOKENS, FormulaError, tokenize

T = TypeVar("T")
MAX_NESTING = 40
"""The most levels to which brackets, operators, arrays or loops may nest in a formula."""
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
"""The advice that a message gives about each token that is a common mistake."""


class Cursor:
    """A position in the tokens of a formula, which also enforces the limits on size and nesting."""

    def __init__(self, text: str) -> None:
        self.tokens = tokenize(text)
        self.position = 0
        self.depth = 0
        self.parts_left = MAX_TOKENS - len(self.tokens)
        """The number of parts that loops and arrays may still add within MAX_TOKENS."""

    @property
    def next(self) -> str:
        """The token that is about to be read, or "" at the end."""
        return self.tokens[self.position] if self.position < len(self.tokens) else ""

    @property
    def previous(self) -> str:
        """The token before the position, or "" at the start."""
        return self.tokens[self.position - 1] if self.position else ""

    def take(self) -> str:
        """Consume and return the next token. Raises FormulaError at the end."""
        if not self.next:
            raise self.syntax_error()
        self.position += 1
        return self.previous

    def accept(self, token: str) -> bool:
        """Consume the next token if it is the given one, and return whether it was."""
        return self.next == token and bool(self.take())

    def expect(self, token: str) -> None:
        """Consume the given token. Raises FormulaError if it does not come next."""
        if not self.accept(token):
            raise self.syntax_error(token)

    def finish(self, result: T) -> T:
        """Return `result` if every token has been read, and otherwise raise FormulaError."""
        if self.next:
            raise self.syntax_error()
        return result

    def count_parts(self, parts: float) -> None:
        """Count parts that a loop or an array adds. Raises FormulaError beyond MAX_TOKENS."""
        if parts > self.parts_left:
            raise FormulaError(
                f"unrolled, the expression is over the limit of {MAX_TOKENS:,} parts."
            )
        self.parts_left -= int(parts)

    def find(self, *wanted: str) -> int:
        """Return the position of the next of these tokens that is outside any further brackets.

        If there is none, return where the present brackets close, or else where the formula ends.
        """
        depth = 0
        for position in range(self.position, len(self.tokens)):
            token = self.tokens[position]
            if token in ("(", "["):
                depth += 1
            elif token in (")", "]"):
                depth -= 1
            if depth < 0 or (not depth and token in wanted):
                return position
        return len(self.tokens)

    def syntax_error(self, wanted: str = "") -> FormulaError:
        """Return the error for an unexpected next token. `wanted` is the one that should come."""
        advice = f'"{wanted}" is missing.' if wanted else ""
        if not self.next:
            advice = _ADVICE["%"] if self.previous == "%" else advice
            return FormulaError(f"the expression ends too soon. {advice}".strip())
        if self.previous[:1].isdigit() and self.next.isidentifier() and not wanted:
            advice = 'Write "*" to multiply; numbers take no units.'
        advice = _ADVICE.get(self.next, advice)
        return FormulaError(f'unexpected "{self.next}". {advice}'.strip())

    def nested(self, rule: Callable[[], T]) -> T:
        """Return what a grammar rule reads one level deeper, enforcing MAX_NESTING."""
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise FormulaError(f"the expression is nested more than {MAX_NESTING} deep.")
        result = rule()
        self.depth -= 1
        return result
