"""Each distribution of `draws`, as an expression over the kernel's few primitive draws."""

from rarecli.config.source import KeyPath
from rarecli.expressions import tree as ex
from rarecli.expressions.parser import parse_distribution
from rarecli.expressions.tokens import FormulaError
from rarecli.expressions.tree import Expr
from rarecli.models.families import Check
from rarecli.models.scope import Scope


def lower_draw(name: str, text: str, scope: Scope, path: KeyPath) -> tuple[Expr, list[Check]]:
    try:
        distribution, given = parse_distribution(text, scope.names())
    except FormulaError as error:
        raise scope.explain(error, path) from None
    checks: list[Check] = []
    for key, value in given.items():
        valid, rule = _domain(distribution, key, given)
        complaint = f"`{key}` is {{}}, but must be {rule}"
        checks.extend(scope.require(~ex.truth(scope.grid.formula(valid)), path, complaint, value))
    given = {key: scope.grid.rate(value) for key, value in given.items()}
    return _formula(distribution, name, given), checks


def _domain(distribution: str, key: str, given: dict[str, Expr]) -> tuple[Expr, str]:
    value = given[key]
    if key in ("rate", "shape", "scale"):
        return value > 0, "positive"
    if key in ("sd", "sigma") or distribution == "poisson":
        return value >= 0, "0 or more"
    if key == "p":
        return (value >= 0) & (value <= 1), "between 0 and 1"
    if key == "high":
        return value >= given["low"], "`low` or more"
    return ex.TRUE, ""


def _formula(distribution: str, name: str, given: dict[str, Expr]) -> Expr:
    uniform, normal = ex.draw("uniform", name), ex.draw("normal", name)
    exponential = ex.draw("exponential", name)
    match distribution:
        case "normal":
            return given["mean"] + given["sd"] * normal
        case "exponential":
            return exponential * (1 / given["rate"])
        case "uniform":
            return given["low"] + (given["high"] - given["low"]) * uniform
        case "bernoulli":
            return uniform < given["p"]
        case "lognormal":
            return ex.apply("exp", given["mu"] + given["sigma"] * normal)
        case "weibull":
            return given["scale"] * ex.apply("exp", ex.apply("log", exponential) / given["shape"])
        case "pareto":
            return given["scale"] * ex.apply("exp", exponential / given["shape"])
        case "gamma":
            return given["scale"] * ex.draw("gamma", name, given["shape"])
    return ex.draw("poisson", name, given["mean"])
