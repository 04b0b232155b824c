"""A method's options with nothing left open, as a Plan holds them."""

from typing import Any, get_args

from rarecli.config import method_sections as written
from rarecli.config import schema

_SIZES = ("effort", "successes", "particles", "roots", "paths")
"""Each method has one of these options."""


class MonteCarlo(written.MonteCarlo):
    paths: int


class ImportanceSampling(written.ImportanceSampling):
    paths: int


class FixedSplitting(written.FixedSplitting):
    roots: int
    factor: tuple[float, ...]


class Restart(written.Restart):
    roots: int
    factor: tuple[float, ...]


class FixedEffort(written.FixedEffort):
    effort: int


class FixedSuccess(written.FixedSuccess):
    successes: int


class Adaptive(written.Adaptive):
    particles: int


class Branching(written.Branching):
    roots: int


class WeightWindows(written.WeightWindows):
    roots: int


class Ensemble(written.Ensemble):
    paths: int


class Cycles(schema.Cycles):
    warm_up: int
    chains: int
    steps: int
    factor: float = 1.0


Options = (
    MonteCarlo
    | ImportanceSampling
    | FixedSplitting
    | Restart
    | FixedEffort
    | FixedSuccess
    | Adaptive
    | Branching
    | WeightWindows
    | Ensemble
)


def size_option(method: written.Method) -> str:
    return next(name for name in _SIZES if name in type(method).model_fields)


def size_of(options: Options) -> int:
    size: int = getattr(options, size_option(options))
    return size


def settled(method: written.Method, size: int) -> Options:
    """The method at this size. Whatever else it needs, it must have."""
    kind = next(kind for kind in get_args(Options) if isinstance(method, kind.__base__))
    values: dict[str, Any] = {**dict(method), size_option(method): size}
    if left := [k for k, f in kind.model_fields.items() if f.is_required() and values[k] is None]:
        raise ValueError(f"`{left[0]}` is still open")
    options: Options = kind.model_construct(**values)
    return options
