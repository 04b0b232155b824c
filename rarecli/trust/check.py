"""A Check: one warning, with its code, its test, its remedy and whether it is fatal."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from rarecli.stats.diagnostics import Notice

Subject = TypeVar("Subject")


@dataclass(frozen=True)
class Check(Generic[Subject]):
    test: Callable[[Subject], Iterable[str]]
    """Yields a message for each finding. Its name is the warning's code."""
    fatal: bool
    """Whether a finding makes the row untrusted."""
    means: str
    remedy: str
    """This and `means` are the manual's words. A message has its own, with the evidence."""

    @property
    def code(self) -> str:
        return self.test.__name__

    def __call__(self, subject: Subject) -> list[Notice]:
        return [Notice(self.code, message) for message in self.test(subject)]


def check(
    means: str, remedy: str, *, fatal: bool = False
) -> Callable[[Callable[[Subject], Iterable[str]]], Check[Subject]]:
    return lambda test: Check(test, fatal, means, remedy)
