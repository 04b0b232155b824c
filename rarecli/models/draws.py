"""Read the distributions of a model, with the checks on their arguments."""

from dataclasses import dataclass, replace

from rarecli.config.fields import MAX_VARIABLES
from rarecli.config.model_sections import MAX_DRAWS
from rarecli.config.source import KeyPath
from rarecli.errors import InputError
from rarecli.expressions import arrays
from rarecli.expressions import tree as ex
from rarecli.expressions.probability.interface import Distribution
from rarecli.expressions.syntax.parser import Names, parse_distribution, whole
from rarecli.expressions.syntax.tokens import FormulaError
from rarecli.expressions.tree import Expr
from rarecli.models.families import RuntimeCheck
from rarecli.models.scope import Scope, flatten_arrays


@dataclass(frozen=True)
class CheckedDraw:
    """The distribution of one random number, and the checks that its arguments are in range."""

    law: Distribution
    checks: tuple[RuntimeCheck, ...]


def read_distributions(
    text: str, scope: Scope, path: KeyPath, loop: Names | None = None
) -> CheckedDraw | tuple[CheckedDraw, ...]:
    """Parse a distribution. Return a tuple of them if it has a `size` or an array argument."""
    with scope.reading(path):
        kind, given = parse_distribution(text, scope.names(loop))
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
    draws = tuple(_checked(kind, row, scope, path) for row in rows)
    return draws if lengths else draws[0]


def read_distribution(
    text: str, scope: Scope, path: KeyPath, loop: Names | None = None
) -> CheckedDraw:
    """Parse the distribution of a single number. Raise `InputError` if it describes an array."""
    if isinstance(draw := read_distributions(text, scope, path, loop), tuple):
        raise scope.source.error(path, f"expected one draw, found an array of {len(draw)}.")
    return draw


class DrawReader:
    """A parser for a model's `draws` in turn, each in the scope that holds those before it.

    A new scope parses every parameter and definition again. So an earlier one is reused, with the
    newer names laid over it, until a draw needs a definition that is unusable there.
    """

    def __init__(self, scope: Scope) -> None:
        self._parsed_scope = scope

    def read(self, text: str, scope: Scope, path: KeyPath) -> CheckedDraw | tuple[CheckedDraw, ...]:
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
        parsed = reader.read(text, scope, path)
        labelled = flatten_arrays({name: parsed})
        count += len(labelled)
        if count > MAX_DRAWS:
            raise scope.source.error(path, f"a step has over {MAX_DRAWS:,} draws, the limit.")
        checks.extend(check for draw in labelled.values() for check in draw.checks)
        values = tuple(draw.law.sample_expression(label) for label, draw in labelled.items())
        value = values if isinstance(parsed, tuple) else values[0]
        scope = replace(scope, draws={**scope.draws, name: value})
    return scope, list(dict.fromkeys(checks))


def _checked(
    kind: type[Distribution], given: dict[str, Expr], scope: Scope, path: KeyPath
) -> CheckedDraw:
    """Return the distribution with checks on its arguments, which are made safe from rounding."""
    checks: list[RuntimeCheck] = []
    rounding_safe, grid = {}, scope.grid
    for key, value in given.items():
        domain = kind.signature[key].domain
        failed = ~ex.truth(grid.rewrite(domain.holds(value, given)))
        complaint = f"`{key}` is {{}}, but must be {domain.words}"
        checks.extend(scope.checks_against(failed, path, complaint, value))
        rounding_safe[key] = grid.rewrite_count(value) if domain.whole else grid.rewrite_rate(value)
    return CheckedDraw(kind(rounding_safe), tuple(checks))
