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
from rarecli.expressions.probability.distributions import Bernoulli, Normal
from rarecli.expressions.probability.interface import Distribution
from rarecli.expressions.probability.primitives import primitive_of, with_mean_draws
from rarecli.expressions.tree import Expr
from rarecli.models.draws import CheckedDraw, DrawReader
from rarecli.models.families import RecursionModel, RuntimeCheck
from rarecli.models.scope import Scope, flatten_arrays

STEPS = 32
"""The number of steps over which the draws are revealed."""
NO_STATIC_TIME = "a `static` model has no time. Only `importance` may use `t`, the share revealed."
"""The message for a formula of a static model that reads `t`."""


def lower_static(section: Static, scope: Scope) -> RecursionModel:
    """Lower a `static` model to a recursion whose state at t = 1 is a sample of its draws."""
    scope = replace(scope, no_time_reason=NO_STATIC_TIME)
    draws: dict[str, CheckedDraw] = {}
    reader = DrawReader(scope)
    for name, text in section.draws.items():
        path = ("model", "draws", name)
        draws |= flatten_arrays({name: reader.read(text, scope, path)})
        scope = scope.with_variables(draws, path)
    laws = {name: draw.law for name, draw in draws.items()}
    coins = {
        n: law.p for n, law in laws.items() if isinstance(law, Bernoulli) and not ex.keys(law.p)
    }
    if len(coins) == len(laws):
        return _lower_bernoulli_draws(coins, scope.source.place("model", "draws"))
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
            for c in draws[name].checks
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


def _lower_bernoulli_draws(coins: dict[str, Expr], place: str) -> RecursionModel:
    """Return a recursion that samples one of the independent Bernoulli draws in each step.

    `coins` holds the probability of each. A draw has its likelier value until its turn. All use the
    same uniform draw, so that a defensive mixture or a tilt of that draw always has an effect.
    """
    turn = ex.apply("floor", ex.TIME * len(coins) + 0.5)
    turns = [ex.apply("eq", turn, index) for index in range(len(coins))]
    pairs = zip(turns, coins.values(), strict=True)
    toss = ex.draw("uniform", "toss") < ex.total(ex.where(now, p, 0) for now, p in pairs)
    updates = tuple(ex.where(now, toss, ex.variable(index)) for index, now in enumerate(turns))
    start = tuple(float((p.constant or 0) > 0.5) for p in coins.values())
    return RecursionModel(tuple(coins), start, updates, place, dt=1 / len(coins), static=True)


def _partly_revealed_draw(
    name: str, law: Distribution, variable: Expr, first_hidden: int, hidden: dict[str, Expr]
) -> Expr:
    """Return a draw's value after one more step, and add its Brownian paths to `hidden`.

    `variable` holds its present value. The paths' variables start at position `first_hidden`.
    """
    if isinstance(law, Normal) and not ex.keys(law.mean, law.sd):  # It is its own path.
        return variable + law.sd * math.sqrt(1 / STEPS) * ex.draw("normal", name)
    nodes = ex.walk([law.sample_expression(name)])
    several = sum(node.op == "draw" for node in nodes) > 1
    done: dict[Expr, Expr] = {}
    for node in nodes:
        done[node] = ex.rebuilt(node, args := [done[arg] for arg in node.args])
        if node.op != "draw":
            continue
        primitive, (kind, label) = primitive_of(node), node.data
        score = f"{kind} score of {label}" if several else f"score of {label}"
        step = math.sqrt(1 / STEPS) * ex.draw("normal", score)
        path = ex.variable(first_hidden + len(hidden)) + step
        numbers = [arg.constant for arg in args if arg.constant is not None]
        if len(numbers) == len(args) and (value := primitive.quantile_of_normal(path, *numbers)):
            done[node], hidden[score] = value, path
        else:
            mean = primitive.mean(*args)
            typical = ex.apply("floor", mean + 0.5) if primitive.whole else mean
            done[node] = ex.where(ex.TIME > 1 - 1.5 / STEPS, done[node], typical)
    return done[nodes[-1]]


def _start(laws: list[Distribution], updates: tuple[Expr, ...]) -> tuple[float, ...]:
    """Return a typical value for each draw, and 0 for each Brownian path.

    Of the draws' values, only a normal one's is ever read by a step.
    """
    known: dict[Expr, Expr] = {}
    for index, law in enumerate(laws):
        value = ex.substitute(with_mean_draws(law.sample_expression("")), known).constant
        known[ex.variable(index)] = ex.number(value or 0.0)
    return (*(value.data[0] for value in known.values()), *[0.0] * (len(updates) - len(laws)))
