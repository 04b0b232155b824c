"""Recognise linear structure in expression trees.

A recursion is linear Gaussian when each update is affine in the state and in standard normal
draws: X' = B·X + c + G·Z. Its substeps compose to X' = A·X + b + noise of covariance C.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rarecli.arrays import Floats
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.conditions import disjuncts, negation_normal_form
from rarecli.expressions.analysis.rounding import is_snap
from rarecli.expressions.tree import Expr
from rarecli.models.families import Model, RecursionModel

HalfSpace = tuple[Floats, float]
"""A pair (normal, threshold), which stands for the set normal·x ≥ threshold."""
_AffineForm = dict[Hashable, float]
"""The coefficient of each variable (by position), of each draw (by node), and of 1 (None)."""


@dataclass(frozen=True, eq=False)
class LinearGaussian:
    """One step: X' = matrix·X + offset + a centred normal vector with this covariance."""

    matrix: Floats
    offset: Floats
    covariance: Floats

    def then(self, other: "LinearGaussian") -> "LinearGaussian":
        """Return the law of this step followed by `other`."""
        with np.errstate(over="ignore", invalid="ignore"):  # An unstable model is told so later.
            return LinearGaussian(
                other.matrix @ self.matrix,
                other.matrix @ self.offset + other.offset,
                other.matrix @ self.covariance @ other.matrix.T + other.covariance,
            )

    def repeated(self, steps: int) -> "LinearGaussian":
        """Return the law of `steps` such steps in a row, for one or more."""
        if steps == 1:
            return self
        half = self.repeated(steps // 2)
        return half.then(half).then(self) if steps % 2 else half.then(half)


def linear_gaussian(model: Model) -> LinearGaussian | None:
    """Return the law of the model's whole step, or None if it is not linear Gaussian."""
    if not isinstance(model, RecursionModel) or model.restart is not ex.FALSE:
        return None
    substep = linear_substep(model)
    return substep and substep.repeated(model.substeps)


@lru_cache(maxsize=32)
def linear_substep(model: RecursionModel) -> LinearGaussian | None:
    """Return the law of one application of the updates, or None if it is not linear Gaussian."""
    size, known = len(model.variables), _affine_forms(*model.updates)
    forms: list[_AffineForm] = []
    for index, update in enumerate(model.updates):
        # A variable that never moves is a constant, not a direction that fails to contract.
        constant: _AffineForm = {None: model.start[index]}
        form = constant if update is ex.variable(index) else known[update]
        if form is None or (form is constant and index in dict(model.random_start)):
            return None
        forms.append(form)
    draws = list(dict.fromkeys(key for form in forms for key in form if isinstance(key, Expr)))
    rows = np.array(
        [[form.get(key, 0.0) for key in (None, *range(size), *draws)] for form in forms]
    )
    if not np.isfinite(rows).all():
        return None
    noise = rows[:, size + 1 :]
    return LinearGaussian(rows[:, 1 : size + 1], rows[:, 0], noise @ noise.T)


def half_spaces(condition: Expr, size: int) -> list[HalfSpace] | None:
    """Return the half-spaces in `size` variables whose union is the condition, or else None.

    A union may be written with `or`, with `abs` or `max` on the larger side of a comparison, or
    with `min` on the smaller side.
    """
    parts = disjuncts(negation_normal_form(condition), limit=1)
    gaps = [part.args[1] - part.args[0] for part in parts if part.op in ("lt", "le")]
    spaces = list(half_spaces_of_gaps(gaps, size))
    return spaces if len(spaces) == len(parts) else None


def half_space_of_gap(gap: Expr, size: int) -> HalfSpace | None:
    """Return the half-space gap ≥ 0, or None unless `gap` is affine in the state and varies."""
    return _half_space(_affine_forms(gap)[gap], size)


def half_spaces_of_gaps(gaps: Sequence[Expr], size: int) -> Iterator[HalfSpace]:
    """Yield the half-space gap ≥ 0 of each gap that has one, visiting each shared node once."""
    forms = _affine_forms(*gaps)
    return filter(None, (_half_space(forms[gap], size) for gap in gaps))


def _half_space(form: _AffineForm | None, size: int) -> HalfSpace | None:
    if form is None or any(isinstance(key, Expr) for key in form):
        return None
    normal, threshold = np.array([form.get(i, 0.0) for i in range(size)]), -form.get(None, 0.0)
    usable = normal.any() and np.isfinite([*normal, threshold]).all()
    return (normal, threshold) if usable else None


def _affine_forms(*roots: Expr) -> dict[Expr, _AffineForm | None]:
    """Return the affine form of every node under the roots, or None where it is not affine."""
    forms: dict[Expr, _AffineForm | None] = {}
    for node in ex.walk(roots):
        args = [form for arg in node.args if (form := forms[arg]) is not None]
        if is_snap(node):
            forms[node] = forms[node.args[-1]]
        else:
            forms[node] = _affine_form(node, args) if len(args) == len(node.args) else None
    return forms


def _affine_form(node: Expr, args: list[_AffineForm]) -> _AffineForm | None:
    """Return a node's affine form from those of its arguments, or None if it is not affine."""
    match node.op:
        case "number":
            return {None: node.data[0]}
        case "variable" if node is not ex.TIME:
            return {node.data: 1.0}
        case "draw" if node.data[0] == "normal":
            return {node: 1.0}
        case "add" | "sub":
            return _add_scaled(args[0], args[1], 1.0 if node.op == "add" else -1.0)
        case "neg":
            return _add_scaled({}, args[0], -1.0)
        case "div" if set(args[1]) == {None} and args[1][None]:
            return _add_scaled({}, args[0], 1 / args[1][None])
        case "mul" | "fma":
            for factor, other in (args[:2], args[1::-1]):
                if set(factor) <= {None}:
                    return _add_scaled(
                        args[2] if node.op == "fma" else {}, other, factor.get(None, 0.0)
                    )
    return None


def _add_scaled(first: _AffineForm, second: _AffineForm, factor: float) -> _AffineForm:
    """Return first + factor · second, without the coefficients that are 0."""
    total = dict(first)
    for key, value in second.items():
        total[key] = total.get(key, 0.0) + factor * value
    return {key: value for key, value in total.items() if value}
