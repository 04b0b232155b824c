"""Lower `static` to a recursion that reveals its draws little by little.

Each draw is a function of a standard normal number, and that is the end of a Brownian path on
[0, 1]. On the way, a draw's variable holds the same function of the path so far. A path that is
split keeps what has been revealed and draws the rest anew. The target is looked at only at the end.

A count, or a gamma draw, whose shape depends on other draws is made whole in the last step.

A model of independent coins alone is tossed one coin a step. Their scores would all be decided in
the last few steps, whose noise no importance can foresee.
"""

import math
from dataclasses import replace

from rarecli.config.model_sections import Static
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.models.distributions import DrawReader, Law, typical_draw
from rarecli.models.families import Check, RecursionModel
from rarecli.models.scope import Scope, elements

STEPS = 32
NO_STATIC_TIME = "a `static` model has no time. Only `importance` may use `t`, the share revealed."


def lower_static(section: Static, scope: Scope) -> RecursionModel:
    scope = replace(scope, no_time=NO_STATIC_TIME)
    laws: dict[str, Law] = {}
    reader = DrawReader(scope)
    for name, text in section.draws.items():
        path = ("model", "draws", name)
        laws |= elements({name: reader.read(text, scope, path)})
        scope = scope.with_variables(laws, path)
    if all(law.name == "bernoulli" and not ex.keys(law.given["p"]) for law in laws.values()):
        return _tossed(laws, scope.source.place("model", "draws"))
    names, hidden = list(laws), dict[str, Expr]()
    revealed: dict[Expr, Expr] = {}
    checks: list[Check] = []
    for index, (name, law) in enumerate(laws.items()):
        value = _revealed(name, law, ex.variable(index), len(names), hidden)
        revealed[ex.variable(index)] = ex.substitute(value, revealed)
        checks += [
            replace(
                c, failed=ex.substitute(c.failed, revealed), value=ex.substitute(c.value, revealed)
            )
            for c in law.checks
        ]
    updates = (*revealed.values(), *hidden.values())
    return RecursionModel(
        (*names, *hidden),
        _start(list(laws.values()), updates),
        updates,
        scope.source.place("model", "draws"),
        tuple(dict.fromkeys(checks)),
        dt=1 / STEPS,
        static=True,
    )


def _tossed(coins: dict[str, Law], place: str) -> RecursionModel:
    """Each shows its likelier side until its turn. All use the same draw, so that a stretch or a
    tilt of it always has an effect."""
    turn = ex.apply("floor", ex.TIME * len(coins) + 0.5)
    turns = [ex.apply("eq", turn, index) for index in range(len(coins))]
    pairs = zip(turns, coins.values(), strict=True)
    toss = ex.draw("uniform", "toss") < ex.total(ex.where(now, c.given["p"], 0) for now, c in pairs)
    updates = tuple(ex.where(now, toss, ex.variable(index)) for index, now in enumerate(turns))
    start = tuple(float((coin.given["p"].constant or 0) > 0.5) for coin in coins.values())
    return RecursionModel(tuple(coins), start, updates, place, dt=1 / len(coins), static=True)


def _revealed(name: str, law: Law, own: Expr, first: int, hidden: dict[str, Expr]) -> Expr:
    """The draw after one more step. It adds the Brownian paths that it needs to `hidden`."""
    if law.name == "normal" and not ex.keys(*law.given.values()):  # It is its own path.
        return own + law.given["sd"] * math.sqrt(1 / STEPS) * ex.draw("normal", name)

    def path(kind: str) -> Expr:
        label = f"score of {name}" if law.name != "student" else f"{kind} score of {name}"
        step = math.sqrt(1 / STEPS) * ex.draw("normal", label)
        return hidden.setdefault(label, ex.variable(first + len(hidden)) + step)

    def primitive(kind: str, *args: Expr) -> Expr:
        if kind == "normal":
            return path(kind)
        if kind == "uniform":
            return ex.apply("normal_cdf", path(kind))
        if kind == "exponential":
            return _exponential(path(kind))
        if not ex.keys(*args):
            from rarecli.models import (
                tabulated_functions,  # It imports SciPy, which `check` avoids.
            )

            numbers = [arg.data[0] for arg in args]
            if kind == "gamma":
                return ex.apply(
                    "exp", tabulated_functions.log_gamma_of_normal(*numbers)(path(kind))
                )
            if math.prod(numbers) < tabulated_functions.LARGEST_MEAN:
                return tabulated_functions.count_of_normal(kind, numbers, path(kind))
        mean = typical_draw(kind, *args)
        mean = ex.apply("floor", mean + 0.5) if kind in ex.COUNTS else mean
        return ex.where(ex.TIME > 1 - 1.5 / STEPS, ex.draw(kind, name, *args), mean)

    return law.formula(primitive)


def _exponential(z: Expr) -> Expr:
    """−log Φ(−z), which keeps its digits in both tails."""
    tail = ex.maximum(ex.apply("normal_cdf", -abs(z)), 1e-305)
    small = (z < 0) & (tail < 1e-4)
    series = tail * (1 + tail * (1 / 2 + tail * (1 / 3)))
    return ex.where(small, series, -ex.apply("log", ex.where(z < 0, 1 - tail, tail)))


def _start(laws: list[Law], updates: tuple[Expr, ...]) -> tuple[float, ...]:
    """Typical values. Only a normal draw's is ever read by a step."""
    known: dict[Expr, Expr] = {}
    for index, law in enumerate(laws):
        value = ex.substitute(law.formula(typical_draw), known).constant
        known[ex.variable(index)] = ex.number(value or 0.0)
    return (*(value.data[0] for value in known.values()), *[0.0] * (len(updates) - len(laws)))
