"""Read SBML as a jump process: amounts count molecules, and a kinetic law is a propensity."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

from rarecli.config.model_sections import MAX_TRANSITIONS
from rarecli.errors import InputError, digits
from rarecli.expressions import decimals
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.rounding import Accuracy, Grid
from rarecli.expressions.tree import Expr
from rarecli.formats.chain import ChainMove, ChainVariable, Fault, FlatChain
from rarecli.formats.files import ModelFile
from rarecli.formats.limits import check_variables, too_many_transitions
from rarecli.formats.sbml.document import sbml_document
from rarecli.formats.sbml.events import JUMP, START, Cascade, ChainEvent, Moment, State, TimeFlags
from rarecli.formats.sbml.mathml import TIME
from rarecli.formats.sbml.network import (
    Event,
    NetworkReader,
    Reaction,
    ReactionNetwork,
    SbmlQuantity,
)
from rarecli.formats.sbml.units import units_warning
from rarecli.formats.terms import Namespace, OpenConstantError, Term, TypedExpr

_MAX_GUARD_MOLECULES = 8
"""The number of amounts of a species, from 0 up, that are tried in deriving a reaction's guard."""
_WRITTEN_PRECISION = 1e-9
"""The relative error allowed in a count that a tool has written as a concentration, or has
converted to another unit and back, with ten digits or more."""
_AMOUNTS_ARE_COUNTS = "An amount is read as a number of molecules, whatever its unit."
"""The explanation in the error for an amount that is not an integer."""


def parse(file: ModelFile) -> "SbmlDocument":
    """Return the parsed SBML file, or raise with the line of what cannot be read."""
    document = sbml_document(file)
    model = document.getModel()
    parsed = SbmlDocument(file.name, NetworkReader(file.name, model).network())
    return replace(parsed, units_warning=units_warning(file.name, model, parsed.changing))


@dataclass(frozen=True)
class SbmlDocument:
    """A parsed SBML file. It implements `chain.Document`."""

    file: str
    network: ReactionNetwork
    units_warning: str | None = None

    @cached_property
    def reacting(self) -> set[str]:
        """The names of the species that some reaction changes."""
        return {name for reaction in self.network.reactions for name, _ in reaction.changes}

    @cached_property
    def changing(self) -> list[str]:
        """The names of the quantities that a reaction or an event changes: the state variables."""
        assigned = self.reacting.union(*(event.assignments for event in self.network.events))
        return [name for name in self.network.quantities if name in assigned]

    @cached_property
    def parameter_names(self) -> dict[tuple[str, str], str]:
        """The name in a config's `parameters` for each value that can be set.

        The key is the name of the reaction, or "" for a global quantity, and the quantity's name.
        The initial value of a state variable X is `X_0`, and the local parameter k of the reaction
        r is `r_k`. Underscores are appended to a name that is taken.
        """
        quantities, reactions = self.network.quantities, self.network.reactions
        wanted = {("", name): f"{name}_0" for name in self.changing}
        wanted |= {(r.name, p.name): f"{r.name}_{p.name}" for r in reactions for p in r.parameters}
        found = {("", name): name for name, each in quantities.items() if not each.has_rule}
        taken = {*quantities, *(reaction.name for reaction in reactions)}
        for key, name in wanted.items():
            while name in taken:
                name += "_"
            found[key] = name
            taken.add(name)
        return found

    @property
    def constants(self) -> list[str]:
        """The names that a config's `parameters` may set."""
        return list(self.parameter_names.values())

    @property
    def properties(self) -> dict[str, str]:
        """An empty mapping, as SBML has no properties."""
        return {}

    def chain(self, parameters: Mapping[str, Expr]) -> FlatChain:
        """Return the flat chain, with `parameters` in place of the values so named."""
        return _SbmlChainBuilder(self, parameters).chain()


class _SbmlChainBuilder:
    """The translation of an SBML document to a flat chain, for one set of parameters."""

    def __init__(self, document: SbmlDocument, parameters: Mapping[str, Expr]) -> None:
        self.document, self.network, self.parameters = document, document.network, parameters
        self.index = {name: index for index, name in enumerate(document.changing)}
        """The position of each state variable, by its name."""
        self.initial_names = Namespace(document.file)
        """The scope in which each name has its value at time 0, before any event."""
        self.names = Namespace(document.file)
        """The scope in which each name is a formula of the state and the time."""
        self._declare(self.initial_names, ex.ZERO)
        self._declare(self.names, ex.TIME)
        self.flags = TimeFlags(len(self.index))
        for name in parameters.keys() & self.network.quantities.keys() - {*document.constants}:
            parameter_name = document.parameter_names.get(("", name))
            advice = (
                f"Set its start with {parameter_name}."
                if parameter_name
                else "A rule gives its value."
            )
            line = self.network.quantities[name].line
            raise self.names.error(line, f'"{name}" is not a constant. {advice}')

    def _declare(self, names: Namespace, time: Expr) -> None:
        """Declare the time, the functions, the quantities, and each reaction's name as its rate."""
        names.bind(TIME, 1, TypedExpr(time))
        names.functions.update(self.network.functions)
        for each in self.network.quantities.values():
            names.declare(_value_name(each), each.line, partial(self._value, each, names))
            if each.size:
                amount = Term("name", each.line, data=_value_name(each))
                names.define(each.name, each.line, Term("div", each.line, (amount, each.size)))
        for reaction in self.network.reactions:
            local = Namespace(names.file, names)
            for each in reaction.parameters:
                local.declare(
                    each.name, each.line, partial(self._initial_value, each, reaction.name)
                )
            names.declare(reaction.name, reaction.line, partial(local.translate, reaction.law))

    def _value(self, quantity: SbmlQuantity, names: Namespace) -> TypedExpr:
        """Return the value of a quantity in one of the two scopes. A species' is its amount."""
        if quantity.has_rule and quantity.value:
            return names.translate(quantity.value)
        if names is self.initial_names:
            return TypedExpr(
                self._rounded_if_count(quantity.name, self._initial_value(quantity, "").node)
            )
        if quantity.name in self.index:
            return TypedExpr(ex.variable(self.index[quantity.name]))
        return self.initial_names.lookup(_value_name(quantity), quantity.line)

    def _rounded_if_count(self, name: str, value: Expr) -> Expr:
        """Return the value, rounded if it is a nearly integer constant for a changing species."""
        changes = name in self.index and self.network.quantities[name].kind == "species"
        return _rounded(value) if changes else value

    def _initial_value(self, quantity: SbmlQuantity, reaction: str) -> TypedExpr:
        """Return a quantity's initial value, from the parameters or else from the file.

        `reaction` is the name of the reaction to which it is local, or empty.
        """
        name, parameter_name = quantity.name, self.document.parameter_names[reaction, quantity.name]
        if parameter_name in self.parameters:
            return TypedExpr(self.parameters[parameter_name])
        if quantity.value is None:
            raise OpenConstantError(
                f'{self.names.place(quantity.line)}: the {quantity.kind} "{name}" has no value. '
                f"Give it with --set {parameter_name}=…, or under `parameters`."
            )
        node = self.initial_names.number(quantity.value)
        if node.constant is None or not math.isfinite(node.constant):
            raise self.names.error(quantity.line, f'the value of "{name}" is not a finite number.')
        return TypedExpr(node)

    def chain(self) -> FlatChain:
        """Return the chain, with a move for each reaction and for each deadline of a trigger."""
        if not self.index:
            raise InputError(f"{self.document.file}: no reaction and no event changes anything.")
        variables = [self._variable(self.network.quantities[name]) for name in self.index]
        self.names.ranges.declared += [(variable.low, variable.high) for variable in variables]
        events = [*map(self._chain_event, self.network.events)]
        variables = _with_reals(variables, events, self.document.reacting)
        check_variables(len(variables) + len(self.flags.deadlines), self.document.file)
        if len(self.network.reactions) + len(self.flags.deadlines) > MAX_TRANSITIONS:
            raise too_many_transitions(self.document.file, "its events at set times")
        cascade = Cascade(events, self.flags)
        moves = [self._reaction(reaction, cascade) for reaction in self.network.reactions]
        moves += [
            self._deadline_move(moment, cascade)
            for moment in sorted(self.flags.deadlines, key=_is_just_after)
        ]
        variables += [
            ChainVariable(f"deadline {i + 1}", 0) for i in range(len(self.flags.deadlines))
        ]
        faults = [
            Fault(~self.names.condition(term), self.names.place(term.line), "a constraint fails")
            for term in self.network.constraints
        ]
        started = self._after_initial_events(variables, cascade)
        names, warning = self._exported(), self.document.units_warning
        return FlatChain(False, started, tuple(moves), names, tuple(faults), units_warning=warning)

    def _variable(self, quantity: SbmlQuantity) -> ChainVariable:
        start = self.initial_names.lookup(_value_name(quantity), quantity.line).node.data[0]
        if quantity.name in self.document.reacting:
            return self._checked(ChainVariable(quantity.name, start, low=0.0))
        return ChainVariable(quantity.name, start, real=not _is_whole(start))

    def _checked(self, variable: ChainVariable) -> ChainVariable:
        """Return the variable, or raise if its initial value is not one that it may take."""
        name, start = variable.name, variable.start
        line = self.network.quantities[name].line
        if not math.isfinite(start):
            raise self.names.error(line, f"the start of {name} is not a finite number.")
        if start < variable.low or not (variable.real or _is_whole(start)):
            fault = f"{name} starts at {digits(start)}, which is not a whole number from 0 to 2^53"
            raise self.names.error(line, f"{fault}. {_AMOUNTS_ARE_COUNTS}")
        return variable

    def _after_initial_events(
        self, variables: list[ChainVariable], cascade: Cascade
    ) -> tuple[ChainVariable, ...]:
        """Return the variables with the initial values that they have once time 0's events
        fired."""
        grid = Grid({i: Accuracy.WHOLE for i, each in enumerate(variables) if not each.real})
        start = {ex.variable(i): ex.number(each.start) for i, each in enumerate(variables)}
        for moment, index in self.flags.deadlines.items():
            start[ex.variable(index)] = ex.substitute(moment.is_reached_by(START), start)
        state, faults = cascade.after({}, START, starting=True)
        conditions = grid.rewrite_each([fault.failed for fault in faults])
        for fault, failed in zip(faults, ex.substitute_each(conditions, start), strict=True):
            if failed.constant:
                raise InputError(f"{fault.place}: at the start, {fault.message}.")
        values = grid.rewrite_counts([state.get(i, ex.variable(i)) for i in range(len(variables))])
        numbers = (value.constant for value in ex.substitute_each(values, start))
        started = [
            replace(each, start=math.nan if value is None else value)
            for each, value in zip(variables, numbers, strict=True)
        ]
        return (*map(self._checked, started[: len(self.index)]), *started[len(self.index) :])

    def _chain_event(self, event: Event) -> ChainEvent:
        """Translate an event to expressions of the chain's variables."""
        names, place = self.names, self.names.place(event.line)
        for name in event.assignments:
            size = self.network.quantities[name].size
            if size and ex.keys(names.number(size)) - {"t"}:
                raise InputError(
                    f"{place}: to set the concentration of {name} is not supported, as the size "
                    "of its compartment depends on the state."
                )
        priority = names.number(event.priority).constant if event.priority else -math.inf
        if priority is None:
            raise InputError(f"{place}: a priority that is not constant is not supported.")
        return ChainEvent(
            event.name,
            place,
            ex.truth(self.flags.replace_time_comparisons(names.condition(event.trigger), place)),
            {
                self.index[name]: self._rounded_if_count(name, names.number(term))
                for name, term in event.assignments.items()
            },
            priority,
            event.trigger_initial_value,
            event.persistent,
            event.uses_values_from_trigger_time,
        )

    def _reaction(self, reaction: Reaction, cascade: Cascade) -> ChainMove:
        """Return the move for a reaction, with the effects of the events that it triggers."""
        names, place = self.names, self.names.place(reaction.line)
        steps: dict[int, Expr] = {}
        for name, term in reaction.changes:
            index = self.index[name]
            steps[index] = decimals.apply("add", steps.get(index, ex.ZERO), names.number(term))
        rate = names.lookup(reaction.name, reaction.line).node
        change, guards = State(), []
        for index, step in zip(steps, map(_rounded, steps.values()), strict=True):
            amount, count = ex.variable(index), step.constant
            if count is not None and not _is_whole(count):
                raise InputError(
                    f'{place}: "{reaction.name}" changes {self.document.changing[index]} by '
                    f"{digits(count)}, which is not a whole number. {_AMOUNTS_ARE_COUNTS}"
                )
            if count != 0:
                change[index] = amount - -step if (count or 0) < 0 else amount + step
            if needed := self._molecules_needed(rate, index):
                guards.append(amount >= needed)
        when = ex.all_of(guards)
        if reaction.reversible and names.ranges.span(rate, names.ranges.box(when))[0] < 0:
            raise InputError(
                f'{place}: the reversible reaction "{reaction.name}" is not supported, as its law '
                "is a net rate and no propensity. Write a reaction for each direction, with "
                'reversible="false".'
            )
        return _move(reaction.name, place, when, rate, *cascade.after(change, JUMP))

    def _molecules_needed(self, rate: Expr, index: int) -> int:
        """Return the number of molecules of a species below which the rate is known to be 0.

        As a guard, it spares every step some checks. It is 0 if no such number is found.
        """
        span = self.names.ranges.span
        may_react = (
            n for n in range(_MAX_GUARD_MOLECULES) if span(rate, {index: (n, n)}) != (0, 0)
        )
        return next(may_react, 0)

    def _deadline_move(self, moment: Moment, cascade: Cascade) -> ChainMove:
        """Return the scheduled move that sets a deadline's flag, and fires what that triggers."""
        index = self.flags.deadlines[moment]
        event = max(cascade.events, key=lambda each: index in ex.keys(each.trigger))
        outcome = cascade.after(self.flags.set_at_deadline(moment), moment)
        move = _move(f"alarm {index}", event.place, ex.variable(index) < 1, ex.ONE, *outcome)
        return replace(move, at=moment.time)

    def _exported(self) -> dict[str, Expr | str]:
        """Return the names that a config may use, in which a species stands for its amount."""
        values, names = self.names.exported(), dict[str, Expr | str]()
        own = {name: _value_name(each) for name, each in self.network.quantities.items()}
        for name in [*own, *(reaction.name for reaction in self.network.reactions)]:
            names[name] = value = values[own.get(name, name)]
            if isinstance(value, Expr) and "t" in ex.keys(value):
                names[name] = f'"{name}" changes with the time, so a config cannot name it.'
        return names


def _value_name(quantity: SbmlQuantity) -> str:
    """Return the name under which a quantity's value is declared.

    It is the identifier, unless that stands for a concentration.
    """
    return f"the amount of {quantity.name}" if quantity.size else quantity.name


def _is_whole(value: float) -> bool:
    return value.is_integer() and abs(value) <= 2**53


def _rounded(node: Expr) -> Expr:
    """Return the integer that a constant misses only by its written precision, or else the node."""
    value = node.constant
    if value is None or not math.isfinite(value):
        return node
    near = math.isclose(value, round(value), rel_tol=_WRITTEN_PRECISION)
    return ex.number(round(value), node.data[1]) if near else node


def _is_just_after(moment: Moment) -> bool:
    return moment.just_after


def _move(
    name: str, place: str, when: Expr, rate: Expr, state: State, faults: list[Fault]
) -> ChainMove:
    updates = tuple((i, value) for i, value in state.items() if value is not ex.variable(i))
    return ChainMove(name, place, when, rate, updates, faults=tuple(faults))


def _with_reals(
    variables: list[ChainVariable], events: list[ChainEvent], counted: Collection[str]
) -> list[ChainVariable]:
    """Return the variables, marking as real those that events may set to a non-integer.

    Those in `counted`, which reactions change, always stay integers.
    """
    while True:
        grid = Grid({i: Accuracy.WHOLE for i, each in enumerate(variables) if not each.real})
        found = {
            index
            for event in events
            for index, value in event.assignments.items()
            if not variables[index].real and variables[index].name not in counted
            if grid.accuracies([value])[value] is not Accuracy.WHOLE
        }
        if not found:
            return variables
        variables = [replace(v, real=True) if i in found else v for i, v in enumerate(variables)]
