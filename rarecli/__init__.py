"""Rare-event probabilities by multilevel splitting."""

from rarecli.api import Interrupted, exact, load, pilot, run
from rarecli.errors import InputError, RarecliError, RunError

__all__ = ["InputError", "Interrupted", "RarecliError", "RunError", "exact", "load", "pilot", "run"]
