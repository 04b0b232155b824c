"""Lower `recursion`, `sde` and `ou` to a recursion model."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from rarecli.config.model_sections import Ou, Recursion, Sde
from rarecli.errors import listing
from rarecli.expressions import tree as ex
from rarecli.expressions.decimals import round_to_short_decimal
from rarecli.expressions.probability.primitives import with_mean_draws
from rarecli.expressions.syntax.printer import show
from rarecli.models.assignments import AssignmentTarget, assignment_targets
from rarecli.models.draws import read_distribution, with_draws
from rarecli.models.families import RecursionModel, RuntimeCheck
from rarecli.models.scope import Scope, flatten_arrays


def lower_formulas(section: Recursion | Sde, scope: Scope) -> RecursionModel:
    """Lower a `recursion` or an `sde` to a recursion model.

    A first lowering shows which variables lie on a grid, and a second makes use of that.
    """

    def lower(scope: Scope) -> RecursionModel:
        return _sde(section, scope) if isinstance(section, Sde) else _recursion(section, scope)

    model = lower(scope)
    grid = model.grid(model.substeps)
    if ex.keys(*model.updates) & grid.variables.keys():
        model = lower(replace(scope, grid=grid))
    return model.rounded_to_grid()


def _recursion(section: Recursion, scope: Scope) -> RecursionModel:
    scope = scope.with_variables(flatten_arrays(section.state), ("model", "state"))
    scope, checks = with_draws(section.draws, scope)
    scope.check_definitions()
    updates = [ex.variable(index) for index in range(len(scope.variables))]
    for target in assignment_targets(section.next, scope, ("model", "next")):
        path = ("model", "next", target.key)
        for index, value in target.values(section.next[target.key], scope, path):
            updates[index] = scope.grid.rewrite(value)
            checks.extend(scope.definedness_checks(updates[index], path))
    start, random = _start(section, scope)
    place = scope.source.place("model", "next")
    return RecursionModel(
        scope.variables, start, tuple(updates), place, tuple(checks), random_start=random
    )


def _start(
    section: Recursion | Sde, scope: Scope
) -> tuple[tuple[float, ...], tuple[tuple[int, ex.Expr], ...]]:
    """Return the start, with typical values where it is random, and the draws by position."""
    start, random = [], []
    written: dict[str, float | str] = flatten_arrays(section.state)
    for index, (name, value) in enumerate(written.items()):
        if isinstance(value, str):
            path = ("model", "state", name.partition("[")[0])
            law = read_distribution(value, scope, path).law
            if ex.keys(*law.arguments.values()):
                raise scope.source.error(path, "a start may depend on parameters only.")
            if (drawn := law.sample_expression(f"start of {name}")).constant is None:
                random.append((index, drawn))
            value = with_mean_draws(drawn).constant or 0.0
        start.append(round_to_short_decimal(value))
    return tuple(start), tuple(random)


def _sde(section: Sde, scope: Scope) -> RecursionModel:
    """Return the Euler–Maruyama scheme X' = X + drift·h + Σₖ diffusionₖ·√h·Zₖ, for a substep h."""
    scope = scope.with_variables(flatten_arrays(section.state), ("model", "state"))
    step = ex.number(round_to_short_decimal(section.step), "sde.step")
    updates = [ex.variable(index) for index in range(len(scope.variables))]
    checks: list[RuntimeCheck] = []

    def terms(
        target: AssignmentTarget, text: str, *path: str | int
    ) -> Iterator[tuple[int, ex.Expr]]:
        for index, written in target.values(text, scope, ("model", *path)):
            value = scope.grid.rewrite(written)
            checks.extend(
                replace(
                    check, complaint=f"{check.complaint}{_advice_on_nan(value, scope.variables)}"
                )
                for check in scope.definedness_checks(value, ("model", *path))
            )
            yield index, value

    for target in assignment_targets(section.drift, scope, ("model", "drift")):
        for index, drift in terms(target, section.drift[target.key], "drift", target.key):
            updates[index] += step * drift
    shared_noise_counts = [
        len(noise) for noise in section.diffusion.values() if isinstance(noise, tuple)
    ]
    for target in assignment_targets(section.diffusion, scope, ("model", "diffusion")):
        noise, path = section.diffusion[target.key], ("diffusion", target.key)
        if isinstance(noise, str):
            sizes = [(i, scope.variables[i], size) for i, size in terms(target, noise, *path)]
        elif len(noise) == shared_noise_counts[0]:
            columns = enumerate(terms(target, text, *path, k) for k, text in enumerate(noise))
            sizes = [(i, str(k), size) for k, column in columns for i, size in column]
        else:
            expected = shared_noise_counts[0]
            message = f"expected {expected} values, one for each shared noise, found {len(noise)}."
            raise scope.source.error(("model", *path), message)
        for index, label, size in sizes:
            if size is not ex.ZERO:
                updates[index] += size * ex.apply("sqrt", step) * ex.draw("normal", label)
    start, random = _start(section, scope)
    return RecursionModel(
        scope.variables,
        start,
        tuple(updates),
        scope.source.place("model", "dt"),
        tuple(checks),
        section.dt,
        section.substeps,
        is_euler_scheme=True,
        random_start=random,
    )


def _advice_on_nan(term: ex.Expr, variables: tuple[str, ...]) -> str:
    """Return the advice to append to the message that a drift or diffusion term is NaN."""
    if not (corrections := list(islice(_clamped_roots(term), 3))):
        return "; a smaller `dt` may keep it in range"
    shown = listing(show(correction, variables) for correction in corrections)
    return f". Noise can carry Euler's scheme below zero at any `dt`, so write {shown}"


def _clamped_roots(term: ex.Expr) -> Iterator[ex.Expr]:
    """Yield each root of something that may be negative, with its argument clamped at 0."""
    for node in ex.walk([term]):
        is_root = node.op == "sqrt" or (node.op == "pow" and (node.args[1].constant or 0) % 1)
        if is_root and node.args[0].op not in ("max", "abs", "exp"):
            yield ex.apply(node.op, ex.maximum(node.args[0], 0), *node.args[1:])


def lower_ou(section: Ou, scope: Scope) -> RecursionModel:
    """Lower an Ornstein–Uhlenbeck process to its Euler scheme, X' = (I − matrix·dt)·X + √dt·Z."""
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
            [(1 if i == j else 0) - entry * section.dt for j, entry in enumerate(row)],
            state,
            ex.number(math.sqrt(section.dt), "ou.noise") * ex.draw("normal", i),
            f"ou.{i}",
        )
        for i, row in enumerate(section.matrix)
    )
    place = scope.source.place("model", "dt")
    return RecursionModel(
        scope.variables, start, updates, place, dt=section.dt, is_euler_scheme=True
    )
