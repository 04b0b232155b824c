"""Rare-event probabilities by multilevel splitting."""

from rarecli.api import Interrupted, exact, load, pilot, read, run
from rarecli.errors import InputError, RarecliError, RunError

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Interrupted",
    "RarecliError",
    "RunError",
    "exact",
    "load",
    "pilot",
    "read",
    "run",
]
