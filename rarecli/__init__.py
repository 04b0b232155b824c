"""Rare-event probabilities by multilevel splitting."""

# The subpackage `exact` is imported first. Imported later, it would replace the function.
from rarecli import exact as _solvers  # noqa: F401
from rarecli.api import Interrupted, exact, load, pilot, run
from rarecli.errors import InputError, RarecliError, RunError

__all__ = ["InputError", "Interrupted", "RarecliError", "RunError", "exact", "load", "pilot", "run"]
