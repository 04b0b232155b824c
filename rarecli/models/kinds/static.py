"""Lower `static` to a recursion that reveals its draws little by little.

Each draw is a function of a standard normal number, and that is the end of a Brownian path on
[0, 1]. On the way, a draw's variable holds the same function of the path so far. A path that is
split keeps what has been revealed and draws the rest anew. The target is looked at only at the end.

A count, or a gamma draw, whose shape depends on other draws is sampled at once in the last step.

A model of independent Bernoulli draws alone samples one of them a step. With Brownian paths, they
would all be decided in the last few steps, whose noise no importance function can foresee.
"""

import math
from dataclasses import replace

from rarecli.config.model_sections import Static
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.models.distributions import Distribution, DrawReader, primitive_mean
from rarecli.models.families import RecursionModel, RuntimeCheck
from rarecli.models.scope import Scope, flatten_arrays

STEPS = 32
"""The number of steps over which the draws are revealed."""
NO_STATIC_TIME = "a `static` model has no time. Only `importance` may use `t`, the share revealed."
"""The message for a formula of a static model that reads `t`."""


def lower_static(section: Static, scope: Scope) -> RecursionModel:
    """Lower a `static` model to a recursion whose state at t = 1 is a sample of its draws."""
    scope = replace(scope, no_time_reason=NO_STATIC_TIME)
    laws: dict[str, Distribution] = {}
    reader = DrawReader(scope)
    for name, text in section.draws.items():
        path = ("model", "draws", name)
        laws |= flatten_arrays({name: reader.read(text, scope, path)})
        scope = scope.with_variables(laws, path)
    if all(law.name == "bernoulli" and not ex.keys(law.arguments["p"]) for law in laws.values()):
        return _lower_bernoulli_draws(laws, scope.source.place("model", "draws"))
    names, hidden = list(laws), dict[str, Expr]()
    revealed: dict[Expr, Expr] = {}
    checks: list[RuntimeCheck] = []
    for index, (name, law) in enumerate(laws.items()):
        value = _partly_revealed_draw(name, law, ex.variable(index), len(names), hidden)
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


def _lower_bernoulli_draws(coins: dict[str, Distribution], place: str) -> RecursionModel:
    """Return a recursion that samples one of the independent Bernoulli draws in each step.

    Each has its likelier value until its turn. All use the same uniform draw, so that a defensive
    mixture or a tilt of that draw always has an effect.
    """
    turn = ex.apply("floor", ex.TIME * len(coins) + 0.5)
    turns = [ex.apply("eq", turn, index) for index in range(len(coins))]
    pairs = zip(turns, coins.values(), strict=True)
    toss = ex.draw("uniform", "toss") < ex.total(
        ex.where(now, c.arguments["p"], 0) for now, c in pairs
    )
    updates = tuple(ex.where(now, toss, ex.variable(index)) for index, now in enumerate(turns))
    start = tuple(float((coin.arguments["p"].constant or 0) > 0.5) for coin in coins.values())
    return RecursionModel(tuple(coins), start, updates, place, dt=1 / len(coins), static=True)


def _partly_revealed_draw(
    name: str, law: Distribution, variable: Expr, first_hidden: int, hidden: dict[str, Expr]
) -> Expr:
    """Return a draw's value after one more step, and add its Brownian paths to `hidden`.

    `variable` holds its present value. The paths' variables start at position `first_hidden`.
    """
    if law.name == "normal" and not ex.keys(*law.arguments.values()):  # It is its own path.
        return variable + law.arguments["sd"] * math.sqrt(1 / STEPS) * ex.draw("normal", name)

    def brownian_path(kind: str) -> Expr:
        label = f"score of {name}" if law.name != "student" else f"{kind} score of {name}"
        step = math.sqrt(1 / STEPS) * ex.draw("normal", label)
        return hidden.setdefault(label, ex.variable(first_hidden + len(hidden)) + step)

    def primitive(kind: str, *args: Expr) -> Expr:
        if kind == "normal":
            return brownian_path(kind)
        if kind == "uniform":
            return ex.apply("normal_cdf", brownian_path(kind))
        if kind == "exponential":
            return _exponential_of_normal(brownian_path(kind))
        if not ex.keys(*args):
            # It imports SciPy, which `check` avoids.
            from rarecli.models import tabulated_functions

            numbers = [arg.data[0] for arg in args]
            if kind == "gamma":
                log_quantile = tabulated_functions.log_gamma_of_normal(*numbers)
                return ex.apply("exp", log_quantile(brownian_path(kind)))
            if math.prod(numbers) < tabulated_functions.MAX_TABULATED_MEAN:
                return tabulated_functions.count_of_normal(kind, numbers, brownian_path(kind))
        mean = primitive_mean(kind, *args)
        mean = ex.apply("floor", mean + 0.5) if kind in ex.COUNTS else mean
        return ex.where(ex.TIME > 1 - 1.5 / STEPS, ex.draw(kind, name, *args), mean)

    return law.formula(primitive)


def _exponential_of_normal(z: Expr) -> Expr:
    """Return the standard exponential number −log Φ(−z), accurately in both tails."""
    tail = ex.maximum(ex.apply("normal_cdf", -abs(z)), 1e-305)
    small = (z < 0) & (tail < 1e-4)
    series = tail * (1 + tail * (1 / 2 + tail * (1 / 3)))
    return ex.where(small, series, -ex.apply("log", ex.where(z < 0, 1 - tail, tail)))


def _start(laws: list[Distribution], updates: tuple[Expr, ...]) -> tuple[float, ...]:
    """Return a typical value for each draw, and 0 for each Brownian path.

    Of the draws' values, only a normal one's is ever read by a step.
    """
    known: dict[Expr, Expr] = {}
    for index, law in enumerate(laws):
        value = ex.substitute(law.formula(primitive_mean), known).constant
        known[ex.variable(index)] = ex.number(value or 0.0)
    return (*(value.data[0] for value in known.values()), *[0.0] * (len(updates) - len(laws)))
