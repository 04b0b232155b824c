"""Each distribution of `draws`, as an expression over the kernel's few primitive draws."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from operator import mul

from rarecli.config.fields import MAX_VARIABLES
from rarecli.config.model_sections import MAX_DRAWS
from rarecli.config.source import KeyPath
from rarecli.errors import InputError
from rarecli.expressions import arrays
from rarecli.expressions import tree as ex
from rarecli.expressions.syntax.parser import Names, parse_distribution, whole
from rarecli.expressions.syntax.tokens import FormulaError
from rarecli.expressions.tree import Expr
from rarecli.models.families import Check
from rarecli.models.scope import Scope, elements

Primitive = Callable[..., Expr]
"""Gives a standard draw, from the name of its law and its arguments."""


@dataclass(frozen=True)
class Law:
    """The distribution of one number."""

    name: str
    given: dict[str, Expr]
    checks: tuple[Check, ...]

    def drawn(self, label: str) -> Expr:
        return self.formula(lambda kind, *args: ex.draw(kind, label, *args))

    def formula(self, primitive: Primitive) -> Expr:
        given = self.given
        match self.name:
            case "deterministic":
                return given["value"]
            case "normal":
                return given["mean"] + given["sd"] * primitive("normal")
            case "exponential":
                return primitive("exponential") * (1 / given["rate"])
            case "uniform":
                return given["low"] + (given["high"] - given["low"]) * primitive("uniform")
            case "bernoulli":
                return primitive("uniform") < given["p"]
            case "lognormal":
                return ex.apply("exp", given["mu"] + given["sigma"] * primitive("normal"))
            case "weibull":
                log = ex.apply("log", primitive("exponential"))
                return given["scale"] * ex.apply("exp", log / given["shape"])
            case "pareto":
                return given["scale"] * ex.apply("exp", primitive("exponential") / given["shape"])
            case "gumbel":
                return given["loc"] - given["scale"] * ex.apply("log", primitive("exponential"))
            case "gamma":
                return given["scale"] * primitive("gamma", given["shape"])
            case "student":
                half = given["df"] * 0.5
                return primitive("normal") * ex.apply("sqrt", half / primitive("gamma", half))
            case "binomial":
                return primitive("binomial", given["n"], given["p"])
        return primitive("poisson", given["mean"])


def typical_draw(kind: str, *args: Expr) -> Expr:
    """A primitive's mean."""
    means = {"normal": 0.0, "uniform": 0.5, "exponential": 1.0}
    return reduce(mul, args) if args else ex.number(means[kind])


def typical(root: Expr) -> Expr:
    """With each draw at its mean."""
    done: dict[Expr, Expr] = {}
    for node in ex.walk([root]):
        args = [done[arg] for arg in node.args]
        is_draw = node.op == "draw"
        done[node] = typical_draw(node.data[0], *args) if is_draw else ex.rebuilt(node, args)
    return done[root]


def read_laws(
    text: str, scope: Scope, path: KeyPath, loop: Names | None = None
) -> Law | tuple[Law, ...]:
    """Several if there is a `size`, or if an argument is an array."""
    with scope.reading(path):
        name, given = parse_distribution(text, scope.names(loop))
        size = whole(given.pop("size"), "`size`") if "size" in given else None
        sizes = {size, *(len(v) for v in given.values() if isinstance(v, tuple))} - {None}
        lengths = sorted(length for length in sizes if length is not None)
        if len(lengths) > 1:
            raise FormulaError(f"the arrays are of unequal length: {lengths[0]} and {lengths[-1]}.")
        if lengths and not 1 <= lengths[0] <= MAX_VARIABLES:
            raise FormulaError(f"an array holds 1 to {MAX_VARIABLES} draws, not {lengths[0]:,}.")
        rows = [
            {key: arrays.scalar(v[i] if isinstance(v, tuple) else v) for key, v in given.items()}
            for i in range(lengths[0] if lengths else 1)
        ]
    laws = tuple(_checked(name, row, scope, path) for row in rows)
    return laws if lengths else laws[0]


def read_law(text: str, scope: Scope, path: KeyPath, loop: Names | None = None) -> Law:
    if isinstance(law := read_laws(text, scope, path, loop), tuple):
        raise scope.source.error(path, f"expected one draw, found an array of {len(law)}.")
    return law


class DrawReader:
    """Reads a model's `draws` in turn, each in the scope that holds those before it.

    A new scope parses every parameter and definition again. So an earlier one serves, with the
    newer names laid over it, until a draw needs a definition that is unusable there.
    """

    def __init__(self, scope: Scope) -> None:
        self.earlier = scope

    def read(self, text: str, scope: Scope, path: KeyPath) -> Law | tuple[Law, ...]:
        try:
            return read_laws(text, self.earlier, path, {**scope.state, **scope.draws})
        except InputError:
            self.earlier = scope
            return read_laws(text, scope, path)


def with_draws(draws: dict[str, str], scope: Scope) -> tuple[Scope, list[Check]]:
    checks: list[Check] = []
    reader, state, count = DrawReader(scope), scope.state, 0
    for name, text in draws.items():
        path = ("model", "draws", name)
        if name in state or name in scope.parameters:
            raise scope.source.error(path, f'"{name}" already names a variable or a parameter.')
        laws = reader.read(text, scope, path)
        labelled = elements({name: laws})
        if (count := count + len(labelled)) > MAX_DRAWS:
            raise scope.source.error(path, f"a step has over {MAX_DRAWS:,} draws, the limit.")
        checks.extend(check for law in labelled.values() for check in law.checks)
        values = tuple(law.drawn(label) for label, law in labelled.items())
        value = values if isinstance(laws, tuple) else values[0]
        scope = replace(scope, draws={**scope.draws, name: value})
    return scope, list(dict.fromkeys(checks))


def _checked(name: str, given: dict[str, Expr], scope: Scope, path: KeyPath) -> Law:
    checks: list[Check] = []
    for key, value in given.items():
        valid, rule = _domain(name, key, given)
        complaint = f"`{key}` is {{}}, but must be {rule}"
        checks.extend(scope.require(~ex.truth(scope.grid.formula(valid)), path, complaint, value))
    mended = {k: (scope.grid.count if k == "n" else scope.grid.rate)(v) for k, v in given.items()}
    return Law(name, mended, tuple(checks))


def _domain(distribution: str, key: str, given: dict[str, Expr]) -> tuple[Expr, str]:
    value = given[key]
    if key in ("rate", "shape", "scale", "df"):
        return value > 0, "positive"
    if key in ("sd", "sigma") or distribution == "poisson":
        return value >= 0, "0 or more"
    if key == "n":
        is_whole = ex.apply("eq", ex.apply("floor", value), value)
        return (value >= 0) & is_whole, "a whole number, 0 or more"
    if key == "p":
        return (value >= 0) & (value <= 1), "between 0 and 1"
    if key == "high":
        return value >= given["low"], "`low` or more"
    return ex.TRUE, ""
