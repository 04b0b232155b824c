"""The definition of a warning: its code, its test, its remedy and whether it is fatal."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from rarecli.stats.diagnostics import Notice

Subject = TypeVar("Subject")


@dataclass(frozen=True)
class WarningCheck(Generic[Subject]):
    """One kind of warning, with the test that raises it and its entry in the manual."""

    test: Callable[[Subject], Iterable[str]]
    """The function that yields a message for each fault found. Its name is the warning's code."""
    fatal: bool
    """Whether the warning makes the row untrusted."""
    means: str
    """What the warning means, in the manual's words. A message has its own, with the evidence."""
    remedy: str
    """What to do about the warning, in the manual's words."""

    @property
    def code(self) -> str:
        """The name by which results and the manual refer to the warning."""
        return self.test.__name__

    def __call__(self, subject: Subject) -> list[Notice]:
        """Run the test on the subject, and return a notice for each of its messages."""
        return [Notice(self.code, message) for message in self.test(subject)]


def check(
    means: str, remedy: str, *, fatal: bool = False
) -> Callable[[Callable[[Subject], Iterable[str]]], WarningCheck[Subject]]:
    """Return a decorator that makes a `WarningCheck` of a function that yields messages."""
    return lambda test: WarningCheck(test, fatal, means, remedy)
