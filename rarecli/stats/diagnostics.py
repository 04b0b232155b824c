"""A warning as a row carries it. The tests that raise one are in `rarecli.trust`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    code: str
    message: str
