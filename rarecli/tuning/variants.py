"""The methods that a `method` section leaves to choose from, the likeliest first."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from rarecli.config.method_sections import (
    AutoMethod,
    Ensemble,
    FixedEffort,
    ImportanceSampling,
    MethodKinds,
    MonteCarlo,
    Sampling,
    Truncation,
    WeightWindows,
)
from rarecli.methods.plan import Importance
from rarecli.models.families import BlackBoxModel, JumpModel
from rarecli.models.problem import Problem

_EFFORT = FixedEffort(kind="fixed_effort", resampling="weighted")
_WINDOWS = WeightWindows(kind="weight_windows", width=20.0)
"""Wider than the textbook's, which counts steps: to pause a path costs as much as ten."""
_INDEPENDENT = ImportanceSampling(kind="importance_sampling")
_BY_G = Sampling(kind="importance")
_STRETCHES = 20
"""On the way to the target."""
ENSEMBLE = Ensemble(kind="ensemble")


@dataclass(frozen=True)
class PathStatistics:
    """What is known of the paths that reach the target."""

    log_probability: float
    plain: bool
    """Whether paths under the model's own law see all of the routes that matter."""
    leaps: bool
    """Whether some of their steps are so unlikely that another law may do better."""
    age: int
    """About their number of steps."""


def variants(
    method: AutoMethod, problem: Problem, terrain: PathStatistics, importance: Importance
) -> Iterator[MethodKinds]:
    if method.sampling:
        yield from (_sampled(each, method.sampling) for each in (_INDEPENDENT, _WINDOWS))
    elif method.truncation:
        yield from _truncations(_EFFORT, method.truncation)
    else:
        if terrain.plain and terrain.log_probability > math.log(0.05) and not problem.steady:
            yield MonteCarlo(kind="monte_carlo")
        jumps = isinstance(problem.model, JumpModel)
        if jumps or (terrain.plain and not isinstance(problem.model, BlackBoxModel)):
            yield _sampled(_WINDOWS, _BY_G)
        first, *others = _truncations(_EFFORT, Truncation(kind="auto"))
        yield from [first] * terrain.plain
        yield ENSEMBLE
        if terrain.leaps and importance.logarithmic:  # A window needs g where a leap lands.
            share = float(f"{min(_STRETCHES / terrain.age, 0.4):.1g}")
            yield _sampled(_WINDOWS, Sampling(kind="stretched", share=share))
        yield from [_WINDOWS, *others] * terrain.plain
        if terrain.leaps and jumps:
            yield _sampled(_INDEPENDENT, _BY_G)


def named_variants(method: MethodKinds, problem: Problem) -> Iterator[MethodKinds]:
    if isinstance(method, ImportanceSampling) and method.sampling is None:
        yield _sampled(method, _BY_G)
        if isinstance(problem.model, JumpModel):
            yield _sampled(method, Sampling(kind="balanced"))
    else:
        yield from _truncations(method, method.truncation)


def _truncations(method: MethodKinds, given: Truncation | None) -> Iterator[MethodKinds]:
    if given is None or given.kind == "none":
        yield method.model_copy(update={"truncation": given})
        return
    kind = "probabilistic" if given.kind == "auto" else given.kind
    resplits = (None, True) if given.kind == "auto" and given.resplit is None else (given.resplit,)
    # Shallow deterministic truncation would win any race, by its bias.
    depths = (given.depth,) if given.depth else (4,) if kind == "deterministic" else (1, 2)
    for resplit in resplits:
        for depth in depths:
            chosen = given.model_copy(update={"kind": kind, "depth": depth, "resplit": resplit})
            yield method.model_copy(update={"truncation": chosen})


def _sampled(method: MethodKinds, sampling: Sampling) -> MethodKinds:
    return method.model_copy(update={"sampling": sampling})
