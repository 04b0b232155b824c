"""A warning as a row carries it. The tests that raise one are in `rarecli.trust`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    """A warning about a row: the code of the check that raised it, and its message."""

    code: str
    message: str
