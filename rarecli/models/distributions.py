"""Read a model's `draws`, and express each distribution by the kernel's few primitive draws."""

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
from rarecli.models.families import RuntimeCheck
from rarecli.models.scope import Scope, flatten_arrays

PrimitiveSampler = Callable[..., Expr]
"""A function that returns a primitive draw, given the name of its law and its arguments."""


@dataclass(frozen=True)
class Distribution:
    """The distribution of one random number, with arguments that may depend on the state."""

    name: str
    arguments: dict[str, Expr]
    """The distribution's arguments, by name."""
    checks: tuple[RuntimeCheck, ...]
    """The checks that the arguments are in range."""

    def sample_expression(self, label: str) -> Expr:
        """Return an expression that samples the distribution, with its draws named `label`."""
        return self.formula(lambda kind, *args: ex.draw(kind, label, *args))

    def formula(self, primitive: PrimitiveSampler) -> Expr:
        """Return the random number as a function of the draws that `primitive` supplies."""
        given = self.arguments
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


def primitive_mean(kind: str, *args: Expr) -> Expr:
    """Return the mean of the primitive draw `kind` with these arguments."""
    means = {"normal": 0.0, "uniform": 0.5, "exponential": 1.0}
    return reduce(mul, args) if args else ex.number(means[kind])


def with_mean_draws(root: Expr) -> Expr:
    """Return the expression with each primitive draw replaced by its mean."""
    done: dict[Expr, Expr] = {}
    for node in ex.walk([root]):
        args = [done[arg] for arg in node.args]
        is_draw = node.op == "draw"
        done[node] = primitive_mean(node.data[0], *args) if is_draw else ex.rebuilt(node, args)
    return done[root]


def read_distributions(
    text: str, scope: Scope, path: KeyPath, loop: Names | None = None
) -> Distribution | tuple[Distribution, ...]:
    """Parse a distribution. Return a tuple of them if it has a `size` or an array argument."""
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
    laws = tuple(_checked_distribution(name, row, scope, path) for row in rows)
    return laws if lengths else laws[0]


def read_distribution(
    text: str, scope: Scope, path: KeyPath, loop: Names | None = None
) -> Distribution:
    """Parse the distribution of a single number. Raise `InputError` if it describes an array."""
    if isinstance(law := read_distributions(text, scope, path, loop), tuple):
        raise scope.source.error(path, f"expected one draw, found an array of {len(law)}.")
    return law


class DrawReader:
    """A parser for a model's `draws` in turn, each in the scope that holds those before it.

    A new scope parses every parameter and definition again. So an earlier one is reused, with the
    newer names laid over it, until a draw needs a definition that is unusable there.
    """

    def __init__(self, scope: Scope) -> None:
        self._parsed_scope = scope

    def read(
        self, text: str, scope: Scope, path: KeyPath
    ) -> Distribution | tuple[Distribution, ...]:
        """Parse one entry of `draws`, with the same result as `read_distributions` in `scope`."""
        try:
            return read_distributions(
                text, self._parsed_scope, path, {**scope.state, **scope.draws}
            )
        except InputError:
            self._parsed_scope = scope
            return read_distributions(text, scope, path)


def with_draws(draws: dict[str, str], scope: Scope) -> tuple[Scope, list[RuntimeCheck]]:
    """Return the scope with the model's `draws` added, and the checks on their arguments."""
    checks: list[RuntimeCheck] = []
    reader, state, count = DrawReader(scope), scope.state, 0
    for name, text in draws.items():
        path = ("model", "draws", name)
        if name in state or name in scope.parameters:
            raise scope.source.error(path, f'"{name}" already names a variable or a parameter.')
        laws = reader.read(text, scope, path)
        labelled = flatten_arrays({name: laws})
        count += len(labelled)
        if count > MAX_DRAWS:
            raise scope.source.error(path, f"a step has over {MAX_DRAWS:,} draws, the limit.")
        checks.extend(check for law in labelled.values() for check in law.checks)
        values = tuple(law.sample_expression(label) for label, law in labelled.items())
        value = values if isinstance(laws, tuple) else values[0]
        scope = replace(scope, draws={**scope.draws, name: value})
    return scope, list(dict.fromkeys(checks))


def _checked_distribution(
    name: str, given: dict[str, Expr], scope: Scope, path: KeyPath
) -> Distribution:
    """Return the distribution with checks on its arguments, which are made safe from rounding."""
    checks: list[RuntimeCheck] = []
    for key, value in given.items():
        valid, rule = _domain(name, key, given)
        complaint = f"`{key}` is {{}}, but must be {rule}"
        checks.extend(
            scope.checks_against(~ex.truth(scope.grid.rewrite(valid)), path, complaint, value)
        )
    rounding_safe = {
        key: scope.grid.rewrite_count(value) if key == "n" else scope.grid.rewrite_rate(value)
        for key, value in given.items()
    }
    return Distribution(name, rounding_safe, tuple(checks))


def _domain(distribution: str, key: str, given: dict[str, Expr]) -> tuple[Expr, str]:
    """Return the condition that the argument `key` is valid, and that condition in words."""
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
