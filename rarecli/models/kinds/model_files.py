"""Lower a model file to a jump model, and its property to a query."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

from rarecli.config.experiment import Case
from rarecli.config.model_sections import FileModel
from rarecli.config.schema import NOT_CHOSEN, PropertyEvent
from rarecli.errors import InputError, digits
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.ranges import Ranges
from rarecli.expressions.analysis.rounding import Accuracy, Grid
from rarecli.expressions.tree import Expr
from rarecli.formats.chain import ChainMove, Document, FlatChain, PropertyRequest, Query
from rarecli.formats.files import digest, files_of
from rarecli.formats.limits import check_variables
from rarecli.formats.merging import merge_moves
from rarecli.formats.properties import format_properties
from rarecli.formats.reading import Files, Parameters, read_chain, read_document, read_query
from rarecli.formats.terms import bad_divisions
from rarecli.models.families import JumpModel, Model, RuntimeCheck, Transition
from rarecli.models.grids import integer_grid
from rarecli.models.kinds.clocks import Alarm, lower_clocks
from rarecli.models.kinds.file_parameters import check_not_hidden, check_used
from rarecli.models.scope import Scope, nan_condition

_BAD_DIVISOR = "a remainder or a quotient has the divisor 0, or PRISM's mod has a negative one"


class LoweredFile(NamedTuple):
    """A lowered model file, with the query that its property asks, if one was chosen."""

    model: Model
    scope: Scope
    """The scope, with the file's own names added."""
    query: Query | None
    units_warning: str | None


def lower_file(case: Case, section: FileModel, scope: Scope) -> LoweredFile:
    """Read and lower the model file of `section`, and the property that the case asks of it."""
    files, event = files_of(section, case.source), case.config.event
    document = read_document(section.kind, files)
    if isinstance(event, PropertyEvent) and event.property == NOT_CHOSEN:
        raise _no_property_error(files[0].name, document)
    check_used(case, document, scope.parameters)
    parameters = tuple((k, v) for k, v in scope.parameters.items() if isinstance(v, float))
    chain, jumps = _read_and_lower(section.kind, files, parameters)
    check_not_hidden(case, document, chain, scope.parameters)
    scope = replace(scope, imported=chain.names, file_digest=digest(files))
    model = _with_alarms(jumps, chain, scope.with_variables(jumps.variables, ("model", "source")))
    if not isinstance(event, PropertyEvent):
        return LoweredFile(model, scope, None, chain.units_warning)
    request = PropertyRequest(
        event.property, case.source.place("event", "property"), event.complement
    )
    return LoweredFile(model, scope, read_query(chain, request, parameters), chain.units_warning)


def _no_property_error(file: str, document: Document) -> InputError:
    if document.properties:
        return InputError(
            f"{file}: choose a property with --property, or `event.property`, by its name or as "
            f"text. The model has these:{format_properties(document.properties)}"
        )
    return InputError(
        f"{file}: the model has no properties. Ask with --property 'P=? [ F<=10 x>5 ]', or with "
        "an event, as in --set 'event={target: x > 5, horizon: 10}'."
    )


@lru_cache(maxsize=8)
def _read_and_lower(kind: str, files: Files, parameters: Parameters) -> tuple[FlatChain, JumpModel]:
    chain = read_chain(kind, files, parameters)
    check_variables(len(chain.variables), files[0].name)
    return chain, jump_model(chain)


def jump_model(chain: FlatChain) -> JumpModel:
    """Return the jump model of the chain's moves, leaving out those that fire at a set time."""
    ranges, grid = _ranges_and_grid(chain)
    rated = [move for move in chain.moves if move.at is None]
    checks = [
        RuntimeCheck(grid.formula(f.failed), f.place, f.message, f.value) for f in chain.faults
    ]
    checks += [check for move in rated for check in _move_checks(move, chain, ranges, grid)]
    moves = merge_moves((move for move in rated if move.updates), ranges, chain.discrete)
    counts, seen = Counter(move.name for move in moves), Counter[str]()
    transitions = []
    for move in moves:
        seen[move.name] += 1
        name = f"{move.name}[{seen[move.name]}]" if counts[move.name] > 1 else move.name
        updates = _updates(move, chain, grid)
        rate = grid.rate(move.rate) * grid.rate(move.choice_probability)
        transitions.append(Transition(name, grid.formula(move.when), rate, updates))
    return JumpModel(
        tuple(variable.name for variable in chain.variables),
        tuple(variable.start for variable in chain.variables),
        tuple(transitions) or (Transition("none", ex.FALSE, ex.ZERO, ()),),
        tuple({check.failed: check for check in checks if check.failed.constant != 0}.values()),
        chain.discrete,
    )


def _with_alarms(model: JumpModel, chain: FlatChain, scope: Scope) -> Model:
    """Return the model, lowered to a recursion if it has moves at set times or real variables."""
    ranges, grid = _ranges_and_grid(chain)
    alarms = [
        Alarm(
            move.name,
            move.when,
            move.at,
            _updates(move, chain, grid),
            tuple(_move_checks(move, chain, ranges, grid)),
        )
        for move in chain.moves
        if move.at is not None
    ]
    if not alarms and not any(variable.real for variable in chain.variables):
        return model
    return lower_clocks([*alarms, *model.transitions], model.start, model.checks, scope)


class _CachedGrid:
    """A grid that caches its rewrites, as the moves of a flattened model share most formulas."""

    def __init__(self, grid: Grid) -> None:
        self.formula, self.rate, self.count = map(
            cache, (grid.rewrite, grid.rewrite_rate, grid.rewrite_count)
        )
        self.formulas = cache(grid.rewrite_each)
        self.is_whole = cache(lambda node: grid.accuracies([node])[node] is Accuracy.WHOLE)


def _ranges_and_grid(chain: FlatChain) -> tuple[Ranges, _CachedGrid]:
    whole = integer_grid(len(chain.variables), chain.discrete).variables
    real = {index for index, variable in enumerate(chain.variables) if variable.real}
    ranges = Ranges([(variable.low, variable.high) for variable in chain.variables])
    return ranges, _CachedGrid(Grid({key: each for key, each in whole.items() if key not in real}))


def _updates(move: ChainMove, chain: FlatChain, grid: _CachedGrid) -> tuple[tuple[int, Expr], ...]:
    return tuple(
        (index, grid.formula(value) if chain.variables[index].real else grid.count(value))
        for index, value in move.updates
    )


def _move_checks(
    move: ChainMove, chain: FlatChain, ranges: Ranges, grid: _CachedGrid
) -> Iterator[RuntimeCheck]:
    """Yield a move's checks, except those that the variables' ranges and its guard rule out.

    Each check costs time at every step.
    """
    box = ranges.box(move.when) or {}
    when, rate = grid.formula(move.when), grid.rate(move.rate)
    low, high = ranges.span(move.rate, box)
    can_fire = when if low > 0 else when & ex.truth(rate > 0)
    parts = [(move.when, ex.TRUE, {}), (move.rate, when, box)]
    for node, where, known in parts + [(value, can_fire, box) for _, value in move.updates]:
        if not ranges.is_defined(node, known):
            divisors = [nan_condition(node, part) for part in bad_divisions(node)]
            yield from (RuntimeCheck(where & each, move.place, _BAD_DIVISOR) for each in divisors)
            if (any_nan := nan_condition(node)) not in divisors:
                yield RuntimeCheck(
                    where & any_nan, move.place, "an expression is not a number (NaN)"
                )
    if low < 0 or high == math.inf:
        noun = "probability" if chain.discrete else "rate"
        invalid = when & ex.truth(~((rate >= 0) & (rate < math.inf)))
        complaint = f"the {noun} is {{}}, but must be finite and not negative"
        of_rate = bool(move.updates) and move.choice_probability is ex.ONE
        yield RuntimeCheck(invalid, move.place, complaint, rate, of_rate)
    conditions = grid.formulas(tuple(fault.failed for fault in move.faults))
    for fault, failed in zip(move.faults, conditions, strict=True):
        yield RuntimeCheck(can_fire & failed, fault.place, fault.message, fault.value)
    for index, written in move.updates:
        variable, value = chain.variables[index], grid.count(written)
        low, high = ranges.span(written, box)
        out_of_range: list[Expr] = []
        if low < variable.low:
            out_of_range.append(value < variable.low)
        if high > variable.high:
            out_of_range.append(value > variable.high)
        becomes = f"{variable.name} would become {{}}"
        if out_of_range:
            span = f"{digits(variable.low)} to {digits(variable.high)}"
            complaint = f"{becomes}, outside its range of {span}"
            yield RuntimeCheck(
                can_fire & ex.any_of(map(ex.truth, out_of_range)), move.place, complaint, value
            )
        if not variable.real and not grid.is_whole(value):
            fractional = ex.truth(ex.apply("ne", value, ex.apply("floor", value)))
            yield RuntimeCheck(
                can_fire & fractional, move.place, f"{becomes}, which is not whole", value
            )
