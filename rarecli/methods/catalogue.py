"""Find the code of each method that a config can name.

The method `kind` is the function of that name in the module of that name in this folder. If the
module also has a function `suggest`, `method: auto` tries what that yields.
"""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, get_args

from rarecli.config.fields import kinds_of
from rarecli.config.method_sections import AutoMethod, MethodKinds
from rarecli.engine.simulator import Simulator
from rarecli.methods.climb import Climb
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import Start
from rarecli.methods.suitability import PathStatistics

KINDS = tuple(
    kinds_of(section)[0] for section in get_args(MethodKinds) if section is not AutoMethod
)
"""The name of every method."""
Estimator = Callable[[Any, Plan, Simulator, Start], Climb]
"""A function that takes a method's options and runs it once, from the roots to the target."""


@cache
def estimator(kind: str) -> Estimator:
    """Return the function that runs the method of this name."""
    function: Estimator = getattr(import_module(f"rarecli.methods.{kind}"), kind)
    return function


def suitable_methods(paths: PathStatistics) -> list[MethodKinds]:
    """Return the methods that say that they suit such paths, in the order to try them in."""
    modules = [import_module(f"rarecli.methods.{kind}") for kind in KINDS]
    suggestions = [each for m in modules if hasattr(m, "suggest") for each in m.suggest(paths)]
    return [each.method for each in sorted(suggestions, key=lambda each: each.rank)]
