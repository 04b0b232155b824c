"""Lower `recursion`, `sde` and `ou` to a recursion model."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from rarecli.config.model_sections import Ou, Recursion, Sde
from rarecli.errors import listing
from rarecli.expressions import tree as ex
from rarecli.expressions.decimals import tidy
from rarecli.expressions.printer import show
from rarecli.models.distributions import lower_draw
from rarecli.models.families import Check, RecursionModel
from rarecli.models.grids import grid_of, held_on_grid
from rarecli.models.scope import Scope


def lower_formulas(section: Recursion | Sde, scope: Scope) -> RecursionModel:
    """A first lowering shows which variables lie on a grid, and a second makes use of that."""

    def lower(scope: Scope) -> RecursionModel:
        return _sde(section, scope) if isinstance(section, Sde) else _recursion(section, scope)

    model = lower(scope)
    grid = grid_of(model, model.substeps)
    if ex.keys(*model.updates) & grid.variables.keys():
        model = lower(replace(scope, grid=grid))
    return held_on_grid(model)


def _recursion(section: Recursion, scope: Scope) -> RecursionModel:
    scope = scope.with_variables(section.state, ("model", "state"))
    checks: list[Check] = []
    for name, text in section.draws.items():
        path = ("model", "draws", name)
        if name in scope.names():
            raise scope.source.error(path, f'"{name}" already names a variable or a parameter.')
        value, needed = lower_draw(name, text, scope, path)
        scope = replace(scope, draws={**scope.draws, name: value})
        checks.extend(needed)
    updates = [ex.variable(index) for index in range(len(scope.variables))]
    for name, text in section.next.items():
        path = ("model", "next", name)
        value = updates[scope.position(name, path)] = scope.formula(text, path)
        checks.extend(scope.defined(value, path))
    start, place = tuple(map(tidy, section.state.values())), scope.source.place("model", "next")
    return RecursionModel(scope.variables, start, tuple(updates), place, tuple(checks))


def _sde(section: Sde, scope: Scope) -> RecursionModel:
    scope = scope.with_variables(section.state, ("model", "state"))
    step = ex.number(tidy(section.dt / section.substeps), "sde.step")
    updates = [ex.variable(index) for index in range(len(scope.variables))]
    checks: list[Check] = []

    def term(text: str, *path: str | int) -> ex.Expr:
        value = scope.formula(text, ("model", *path))
        checks.extend(
            replace(check, complaint=f"{check.complaint}{_advice(value, scope.variables)}")
            for check in scope.defined(value, ("model", *path))
        )
        return value

    for name, text in section.drift.items():
        index = scope.position(name, ("model", "drift", name))
        updates[index] += step * term(text, "drift", name)
    shared = [len(noise) for noise in section.diffusion.values() if isinstance(noise, tuple)]
    for name, noise in section.diffusion.items():
        path = ("model", "diffusion", name)
        index = scope.position(name, path)
        if isinstance(noise, str):
            terms = {name: term(noise, "diffusion", name)}
        elif len(noise) == shared[0]:
            terms = {str(k): term(text, "diffusion", name, k) for k, text in enumerate(noise)}
        else:
            message = f"expected {shared[0]} values, one for each shared noise, found {len(noise)}."
            raise scope.source.error(path, message)
        for label, size in terms.items():
            if size is not ex.ZERO:
                updates[index] += size * ex.apply("sqrt", step) * ex.draw("normal", label)
    return RecursionModel(
        scope.variables,
        tuple(map(tidy, section.state.values())),
        tuple(updates),
        scope.source.place("model", "dt"),
        tuple(checks),
        section.dt,
        section.substeps,
        integrated=True,
    )


def _advice(term: ex.Expr, variables: tuple[str, ...]) -> str:
    if not (cures := list(islice(_guarded_roots(term), 3))):
        return "; a smaller `dt` may keep it in range"
    shown = listing(show(cure, variables) for cure in cures)
    return f". Noise can carry Euler's scheme below zero at any `dt`, so write {shown}"


def _guarded_roots(term: ex.Expr) -> Iterator[ex.Expr]:
    """Each root of something that may be negative, as it should have been written."""
    for node in ex.walk([term]):
        is_root = node.op == "sqrt" or (node.op == "pow" and (node.args[1].constant or 0) % 1)
        if is_root and node.args[0].op not in ("max", "abs", "exp"):
            yield ex.apply(node.op, ex.maximum(node.args[0], 0), *node.args[1:])


def lower_ou(section: Ou, scope: Scope) -> RecursionModel:
    size = len(section.matrix)
    scope = scope.with_variables((f"x{i + 1}" for i in range(size)), ("parameters",))
    start = section.start or (0.0,) * size
    rows = [(("matrix", i), row) for i, row in enumerate(section.matrix)]
    for path, values in [*rows, (("start",), start)]:
        if len(values) != size:
            message = f"expected {size} values, as the matrix has {size} rows, found {len(values)}."
            raise scope.source.error(("model", *path), message)
    state = [ex.variable(i) for i in range(size)]
    updates = tuple(
        ex.linear(
            [(i == j) - entry * section.dt for j, entry in enumerate(row)],
            state,
            ex.number(math.sqrt(section.dt), "ou.noise") * ex.draw("normal", i),
            f"ou.{i}",
        )
        for i, row in enumerate(section.matrix)
    )
    place = scope.source.place("model", "dt")
    return RecursionModel(scope.variables, start, updates, place, dt=section.dt, integrated=True)
