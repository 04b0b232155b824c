"""A method's options with nothing left open, as a Plan holds them."""

from typing import Any, get_args

from rarecli.config import method_sections as written
from rarecli.config import schema

_SIZES = ("effort", "successes", "particles", "roots", "paths")
"""The options that set the size of a replication. Each method has one of them."""


class PlannedMonteCarlo(written.MonteCarlo):
    """The options of plain Monte Carlo, with the number of paths decided."""

    paths: int


class PlannedImportanceSampling(written.ImportanceSampling):
    """The options of importance sampling, with the number of paths decided."""

    paths: int


class PlannedFixedSplitting(written.FixedSplitting):
    """The options of fixed splitting, with the roots and the splitting factors decided."""

    roots: int
    factor: tuple[float, ...]


class PlannedRestart(written.Restart):
    """The options of RESTART, with the roots and the splitting factors decided."""

    roots: int
    factor: tuple[float, ...]


class PlannedFixedEffort(written.FixedEffort):
    """The options of fixed effort, with the paths on each level decided."""

    effort: int


class PlannedFixedSuccess(written.FixedSuccess):
    """The options of fixed success, with the successes on each level decided."""

    successes: int


class PlannedAdaptive(written.Adaptive):
    """The options of adaptive splitting, with the number of particles decided."""

    particles: int


class PlannedBranching(written.Branching):
    """The options of branching, with the number of roots decided."""

    roots: int


class PlannedWeightWindows(written.WeightWindows):
    """The options of weight windows, with the number of roots decided."""

    roots: int


class PlannedEnsemble(written.Ensemble):
    """The options of a weighted ensemble, with the number of paths decided."""

    paths: int


class PlannedCycles(schema.Cycles):
    """The sizes of a steady state's long chains, all decided. `warm_up` is the burn-in."""

    warm_up: int
    chains: int
    steps: int
    factor: float = 1.0


Options = (
    PlannedMonteCarlo
    | PlannedImportanceSampling
    | PlannedFixedSplitting
    | PlannedRestart
    | PlannedFixedEffort
    | PlannedFixedSuccess
    | PlannedAdaptive
    | PlannedBranching
    | PlannedWeightWindows
    | PlannedEnsemble
)
"""The options of any method, with nothing left open."""


def size_option(method: written.Method) -> str:
    """Return the name of the option that sets the size of this method's replications."""
    return next(name for name in _SIZES if name in type(method).model_fields)


def size_of(options: Options) -> int:
    """Return the size of a replication: its effort, successes, particles, roots or paths."""
    size: int = getattr(options, size_option(options))
    return size


def settled(method: written.Method, size: int) -> Options:
    """Return the method's options at this size. Raises ValueError if another is still open."""
    kind = next(kind for kind in get_args(Options) if isinstance(method, kind.__base__))
    values: dict[str, Any] = {**dict(method), size_option(method): size}
    if left := [k for k, f in kind.model_fields.items() if f.is_required() and values[k] is None]:
        raise ValueError(f"`{left[0]}` is still open")
    options: Options = kind.model_construct(**values)
    return options
