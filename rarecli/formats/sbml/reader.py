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
from rarecli.formats.chain import Chain, Fault, Move, Variable
from rarecli.formats.files import ModelFile
from rarecli.formats.limits import check_variables, too_many_transitions
from rarecli.formats.sbml.document import sbml_document
from rarecli.formats.sbml.events import JUMP, START, Cascade, Flags, Moment, Reflex, State
from rarecli.formats.sbml.mathml import TIME
from rarecli.formats.sbml.network import Event, Network, NetworkReader, Quantity, Reaction
from rarecli.formats.sbml.units import units_warning
from rarecli.formats.terms import Namespace, OpenConstantError, Term, Typed

_MOST_NEEDED = 8
"""A guard is sought for up to so many molecules of a reactant."""
_WRITTEN_PRECISION = 1e-9
"""The relative error of a count that a tool has written as a concentration, or has converted to
another unit and back, with ten digits or more."""
_COUNTS = "An amount is read as a number of molecules, whatever its unit."


def parse(file: ModelFile) -> "SbmlDocument":
    document = sbml_document(file)
    model = document.getModel()
    read = SbmlDocument(file.name, NetworkReader(file.name, model).network())
    return replace(read, units_warning=units_warning(file.name, model, read.changing))


@dataclass(frozen=True)
class SbmlDocument:
    file: str
    network: Network
    units_warning: str | None = None

    @cached_property
    def reacting(self) -> set[str]:
        return {name for reaction in self.network.reactions for name, _ in reaction.changes}

    @cached_property
    def changing(self) -> list[str]:
        assigned = self.reacting.union(*(event.assignments for event in self.network.events))
        return [name for name in self.network.quantities if name in assigned]

    @cached_property
    def settings(self) -> dict[tuple[str, str], str]:
        """What `parameters` calls each value, by its reaction, if it has one, and its name."""
        quantities, reactions = self.network.quantities, self.network.reactions
        wanted = {("", name): f"{name}_0" for name in self.changing}
        wanted |= {(r.name, p.name): f"{r.name}_{p.name}" for r in reactions for p in r.parameters}
        found = {("", name): name for name, each in quantities.items() if not each.ruled}
        taken = {*quantities, *(reaction.name for reaction in reactions)}
        for key, name in wanted.items():
            while name in taken:
                name += "_"
            found[key] = name
            taken.add(name)
        return found

    @property
    def constants(self) -> list[str]:
        return list(self.settings.values())

    @property
    def properties(self) -> dict[str, str]:
        return {}

    def chain(self, parameters: Mapping[str, Expr]) -> Chain:
        return _Reading(self, parameters).chain()


class _Reading:
    def __init__(self, document: SbmlDocument, parameters: Mapping[str, Expr]) -> None:
        self.document, self.network, self.parameters = document, document.network, parameters
        self.index = {name: index for index, name in enumerate(document.changing)}
        self.starts, self.names = Namespace(document.file), Namespace(document.file)
        self._declare(self.starts, ex.ZERO)
        self._declare(self.names, ex.TIME)
        self.flags = Flags(len(self.index))
        for name in parameters.keys() & self.network.quantities.keys() - {*document.constants}:
            setting = document.settings.get(("", name))
            advice = f"Set its start with {setting}." if setting else "A rule gives its value."
            line = self.network.quantities[name].line
            raise self.names.error(line, f'"{name}" is not a constant. {advice}')

    def _declare(self, names: Namespace, time: Expr) -> None:
        names.bind(TIME, 1, Typed(time))
        names.functions.update(self.network.functions)
        for each in self.network.quantities.values():
            names.declare(_own(each), each.line, partial(self._value, each, names))
            if each.size:
                amount = Term("name", each.line, data=_own(each))
                names.define(each.name, each.line, Term("div", each.line, (amount, each.size)))
        for reaction in self.network.reactions:
            local = Namespace(names.file, names)
            for each in reaction.parameters:
                local.declare(each.name, each.line, partial(self._given, each, reaction.name))
            names.declare(reaction.name, reaction.line, partial(local.typed, reaction.law))

    def _value(self, quantity: Quantity, names: Namespace) -> Typed:
        if quantity.ruled and quantity.value:
            return names.typed(quantity.value)
        if names is self.starts:
            return Typed(self._counted(quantity.name, self._given(quantity, "").node))
        if quantity.name in self.index:
            return Typed(ex.variable(self.index[quantity.name]))
        return self.starts.lookup(_own(quantity), quantity.line)

    def _counted(self, name: str, value: Expr) -> Expr:
        """For a species that changes, a constant that is nearly whole becomes whole."""
        changes = name in self.index and self.network.quantities[name].kind == "species"
        return _rounded(value) if changes else value

    def _given(self, quantity: Quantity, reaction: str) -> Typed:
        name, setting = quantity.name, self.document.settings[reaction, quantity.name]
        if setting in self.parameters:
            return Typed(self.parameters[setting])
        if quantity.value is None:
            raise OpenConstantError(
                f'{self.names.place(quantity.line)}: the {quantity.kind} "{name}" has no value. '
                f"Give it with --set {setting}=…, or under `parameters`."
            )
        node = self.starts.number(quantity.value)
        if node.constant is None or not math.isfinite(node.constant):
            raise self.names.error(quantity.line, f'the value of "{name}" is not a finite number.')
        return Typed(node)

    def chain(self) -> Chain:
        if not self.index:
            raise InputError(f"{self.document.file}: no reaction and no event changes anything.")
        variables = [self._variable(self.network.quantities[name]) for name in self.index]
        self.names.ranges.declared += [(variable.low, variable.high) for variable in variables]
        reflexes = [*map(self._reflex, self.network.events)]
        variables = _with_reals(variables, reflexes, self.document.reacting)
        check_variables(len(variables) + len(self.flags.deadlines), self.document.file)
        if len(self.network.reactions) + len(self.flags.deadlines) > MAX_TRANSITIONS:
            raise too_many_transitions(self.document.file, "its events at set times")
        cascade = Cascade(reflexes, self.flags)
        moves = [self._reaction(reaction, cascade) for reaction in self.network.reactions]
        moves += [
            self._alarm(moment, cascade) for moment in sorted(self.flags.deadlines, key=_late)
        ]
        variables += [Variable(f"deadline {i + 1}", 0) for i in range(len(self.flags.deadlines))]
        faults = [
            Fault(~self.names.condition(term), self.names.place(term.line), "a constraint fails")
            for term in self.network.constraints
        ]
        started = self._started(variables, cascade)
        names, warning = self._exported(), self.document.units_warning
        return Chain(False, started, tuple(moves), names, tuple(faults), units_warning=warning)

    def _variable(self, quantity: Quantity) -> Variable:
        start = self.starts.lookup(_own(quantity), quantity.line).node.data[0]
        if quantity.name in self.document.reacting:
            return self._checked(Variable(quantity.name, start, low=0.0))
        return Variable(quantity.name, start, real=not _is_whole(start))

    def _checked(self, variable: Variable) -> Variable:
        name, start = variable.name, variable.start
        line = self.network.quantities[name].line
        if not math.isfinite(start):
            raise self.names.error(line, f"the start of {name} is not a finite number.")
        if start < variable.low or not (variable.real or _is_whole(start)):
            fault = f"{name} starts at {digits(start)}, which is not a whole number from 0 to 2^53"
            raise self.names.error(line, f"{fault}. {_COUNTS}")
        return variable

    def _started(self, variables: list[Variable], cascade: Cascade) -> tuple[Variable, ...]:
        """Once the events of time 0 have fired."""
        grid = Grid({i: Accuracy.WHOLE for i, each in enumerate(variables) if not each.real})
        start = {ex.variable(i): ex.number(each.start) for i, each in enumerate(variables)}
        for moment, index in self.flags.deadlines.items():
            start[ex.variable(index)] = ex.substitute(moment.is_by(START), start)
        state, faults = cascade.after({}, START, starting=True)
        conditions = grid.formulas([fault.failed for fault in faults])
        for fault, failed in zip(faults, ex.substitute_each(conditions, start), strict=True):
            if failed.constant:
                raise InputError(f"{fault.place}: at the start, {fault.complaint}.")
        values = grid.counts([state.get(i, ex.variable(i)) for i in range(len(variables))])
        numbers = (value.constant for value in ex.substitute_each(values, start))
        started = [
            replace(each, start=math.nan if value is None else value)
            for each, value in zip(variables, numbers, strict=True)
        ]
        return (*map(self._checked, started[: len(self.index)]), *started[len(self.index) :])

    def _reflex(self, event: Event) -> Reflex:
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
        return Reflex(
            event.name,
            place,
            ex.truth(self.flags.timeless(names.condition(event.trigger), place)),
            {
                self.index[name]: self._counted(name, names.number(term))
                for name, term in event.assignments.items()
            },
            priority,
            event.held_before,
            event.persistent,
            event.early_values,
        )

    def _reaction(self, reaction: Reaction, cascade: Cascade) -> Move:
        names, place, steps = self.names, self.names.place(reaction.line), dict[int, Expr]()
        for name, term in reaction.changes:
            index = self.index[name]
            steps[index] = decimals.apply("add", steps.get(index, ex.ZERO), names.number(term))
        rate, change, guards = names.lookup(reaction.name, reaction.line).node, State(), []
        for index, step in zip(steps, map(_rounded, steps.values()), strict=True):
            amount, count = ex.variable(index), step.constant
            if count is not None and not _is_whole(count):
                raise InputError(
                    f'{place}: "{reaction.name}" changes {self.document.changing[index]} by '
                    f"{digits(count)}, which is not a whole number. {_COUNTS}"
                )
            if count != 0:
                change[index] = amount - -step if (count or 0) < 0 else amount + step
            if needed := self._needed(rate, index):
                guards.append(amount >= needed)
        when = ex.all_of(guards)
        if reaction.reversible and names.ranges.span(rate, names.ranges.box(when))[0] < 0:
            raise InputError(
                f'{place}: the reversible reaction "{reaction.name}" is not supported, as its law '
                "is a net rate and no propensity. Write a reaction for each direction, with "
                'reversible="false".'
            )
        return _move(reaction.name, place, when, rate, *cascade.after(change, JUMP))

    def _needed(self, rate: Expr, index: int) -> int:
        """With fewer molecules the rate is 0. As a guard, that spares every step some checks."""
        span = self.names.ranges.span
        fewer = (n for n in range(_MOST_NEEDED) if span(rate, {index: (n, n)}) != (0, 0))
        return next(fewer, 0)

    def _alarm(self, moment: Moment, cascade: Cascade) -> Move:
        index = self.flags.deadlines[moment]
        reflex = max(cascade.reflexes, key=lambda each: index in ex.keys(each.trigger))
        outcome = cascade.after(self.flags.ringing(moment), moment)
        move = _move(f"alarm {index}", reflex.place, ex.variable(index) < 1, ex.ONE, *outcome)
        return replace(move, at=moment.time)

    def _exported(self) -> dict[str, Expr | str]:
        """In a config, a species stands for its amount."""
        values, names = self.names.exported(), dict[str, Expr | str]()
        own = {name: _own(each) for name, each in self.network.quantities.items()}
        for name in [*own, *(reaction.name for reaction in self.network.reactions)]:
            names[name] = value = values[own.get(name, name)]
            if isinstance(value, Expr) and "t" in ex.keys(value):
                names[name] = f'"{name}" changes with the time, so a config cannot name it.'
        return names


def _own(quantity: Quantity) -> str:
    """The name of its value, where its identifier stands for a concentration."""
    return f"the amount of {quantity.name}" if quantity.size else quantity.name


def _is_whole(value: float) -> bool:
    return value.is_integer() and abs(value) <= 2**53


def _rounded(node: Expr) -> Expr:
    """The whole number that a constant misses only by how it was written, or else the node."""
    value = node.constant
    if value is None or not math.isfinite(value):
        return node
    near = math.isclose(value, round(value), rel_tol=_WRITTEN_PRECISION)
    return ex.number(round(value), node.data[1]) if near else node


def _late(moment: Moment) -> bool:
    return moment.just_after


def _move(name: str, place: str, when: Expr, rate: Expr, state: State, faults: list[Fault]) -> Move:
    updates = tuple((i, value) for i, value in state.items() if value is not ex.variable(i))
    return Move(name, place, when, rate, updates, faults=tuple(faults))


def _with_reals(
    variables: list[Variable], reflexes: list[Reflex], counted: Collection[str]
) -> list[Variable]:
    """What only events change is real, unless it can be seen to stay whole."""
    while True:
        grid = Grid({i: Accuracy.WHOLE for i, each in enumerate(variables) if not each.real})
        found = {
            index
            for reflex in reflexes
            for index, value in reflex.assignments.items()
            if not variables[index].real and variables[index].name not in counted
            if grid.accuracies([value])[value] is not Accuracy.WHOLE
        }
        if not found:
            return variables
        variables = [replace(v, real=True) if i in found else v for i, v in enumerate(variables)]
