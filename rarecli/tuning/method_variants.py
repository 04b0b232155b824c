"""The methods that the pilot tries with an importance function, in order."""

from rarecli.config.method_sections import (
    AutoMethod,
    FixedEffort,
    ImportanceSampling,
    MethodKinds,
    Sampling,
    Truncation,
)
from rarecli.methods.catalogue import suitable_methods
from rarecli.methods.weight_windows import suggested_windows
from rarecli.models.problem import Problem
from rarecli.tuning.fitted_importance import FittedImportance

_DEPTHS = (1, 2)
"""The depths of an unbiased truncation that are tried."""
_DETERMINISTIC_DEPTH = 4
"""The depth of deterministic truncation. It is not tuned, as a shallow one would win by its
bias."""


def methods_for(
    method: MethodKinds, fitted: FittedImportance | None, problem: Problem
) -> list[MethodKinds]:
    """Return what the `method` section leaves to try, each with every option but its size set."""
    if not isinstance(method, AutoMethod):
        return variants_of(method, problem)
    if method.sampling:
        independent = ImportanceSampling(kind="importance_sampling", sampling=method.sampling)
        return [independent, suggested_windows(method.sampling)]
    if method.truncation:
        effort = FixedEffort(kind="fixed_effort", resampling="weighted")
        return _truncations(effort, method.truncation)
    assert fitted
    return suitable_methods(fitted.path_statistics())


def variants_of(method: MethodKinds, problem: Problem) -> list[MethodKinds]:
    """Return a named method under each setting of the options that its section leaves open."""
    if not (method.tilts and method.sampling is None):
        return _truncations(method, method.truncation)
    samplings = [Sampling(kind="importance")]
    if "balanced" in problem.model.traits.sampling_kinds:
        samplings.append(Sampling(kind="balanced"))
    return [method.model_copy(update={"sampling": sampling}) for sampling in samplings]


def _truncations(method: MethodKinds, given: Truncation | None) -> list[MethodKinds]:
    if given is None or given.kind == "none":
        return [method.model_copy(update={"truncation": given})]
    kind = "probabilistic" if given.kind == "auto" else given.kind
    resplits = (None, True) if given.kind == "auto" and given.resplit is None else (given.resplit,)
    depths = (_DETERMINISTIC_DEPTH,) if kind == "deterministic" else _DEPTHS
    truncations = [
        given.model_copy(update={"kind": kind, "depth": depth, "resplit": resplit})
        for resplit in resplits
        for depth in ((given.depth,) if given.depth else depths)
    ]
    return [method.model_copy(update={"truncation": truncation}) for truncation in truncations]
