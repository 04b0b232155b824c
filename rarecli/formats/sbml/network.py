"""Copy a libSBML model into plain records, and refuse what a jump process cannot express."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from rarecli.errors import InputError
from rarecli.formats.sbml.mathml import MathReader
from rarecli.formats.terms import Function, Term


@dataclass(frozen=True)
class Quantity:
    """Whatever has a value. A species' is its amount, however the file gives it."""

    name: str
    line: int
    kind: Literal["species", "compartment", "parameter", "stoichiometry"]
    value: Term | None
    """At the start, or throughout if it is `ruled`."""
    ruled: bool = False
    size: Term | None = None
    """The compartment, if the file's formulas mean the concentration."""


class Reaction(NamedTuple):
    name: str
    line: int
    law: Term
    parameters: Sequence[Quantity]
    changes: Sequence[tuple[str, Term]]
    """What it adds to each species, which may be listed more than once."""
    reversible: bool


class Event(NamedTuple):
    name: str
    line: int
    trigger: Term
    assignments: Mapping[str, Term]
    priority: Term | None
    held_before: bool
    """What the trigger is taken to have been before the start."""
    persistent: bool
    early_values: bool
    """Whether its assignments are worked out when it is triggered, rather than when it fires."""


class Network(NamedTuple):
    quantities: Mapping[str, Quantity]
    functions: Mapping[str, Function]
    reactions: Sequence[Reaction]
    events: Sequence[Event]
    constraints: Sequence[Term]


class NetworkReader:
    def __init__(self, file: str, model: Any) -> None:
        self.file, self.model = file, model
        self.quantities: dict[str, Quantity] = {}
        self.fixed: set[str] = set()
        self.taken: set[str] = set()
        rules = self._effective(model.getListOfRules())
        self.rules = self._by_symbol([*map(self._assignment_rule, rules)])
        self.starts = self._by_symbol(self._effective(model.getListOfInitialAssignments()))

    def network(self) -> Network:
        model = self.model
        functions = {
            self._new(each): self._function(each) for each in model.getListOfFunctionDefinitions()
        }
        for each in model.getListOfCompartments():
            self._add(each, "compartment", each.getSize() if each.isSetSize() else None)
        for each in model.getListOfParameters():
            self._add(each, "parameter", each.getValue() if each.isSetValue() else None)
        for each in model.getListOfSpecies():
            self._add_species(each)
        reactions = [*map(self._reaction, model.getListOfReactions())]
        for name, each in [*self.rules.items(), *self.starts.items()]:
            self._assignable(name, each, ever=self.rules.get(name) is each)
        events = [
            self._event(each, position)
            for position, each in enumerate(model.getListOfEvents(), 1)
            if self._has_effect(each.getTrigger()) or not self._math_is_optional
        ]
        constraints = [*map(self._condition, self._effective(model.getListOfConstraints()))]
        return Network(self.quantities, functions, reactions, events, constraints)

    def _error(self, element: Any, message: str) -> InputError:
        return InputError(f"{self.file}:{element.getLine()}: {message}")

    def _reader(self, element: Any) -> MathReader:
        return MathReader(self.file, element.getLine())

    @property
    def _math_is_optional(self) -> bool:
        return (self.model.getLevel(), self.model.getVersion()) >= (3, 2)

    def _has_effect(self, element: Any) -> bool:
        """From Level 3 Version 2 on, an element with no math is valid, and counts as absent."""
        return element is not None and (element.isSetMath() or not self._math_is_optional)

    def _effective(self, elements: Any) -> list[Any]:
        return [each for each in elements if self._has_effect(each)]

    def _function(self, definition: Any) -> Function:
        if not self._has_effect(definition):
            return Function((), None)
        return self._reader(definition).function(self._math(definition))

    def _math(self, element: Any) -> Any:
        if not element.isSetMath():
            raise self._error(element, f"this <{element.getElementName()}> has no formula.")
        return element.getMath()

    def _number(self, element: Any) -> Term:
        return self._reader(element).number(self._math(element))

    def _condition(self, element: Any) -> Term:
        return self._reader(element).condition(self._math(element))

    def _assignment_rule(self, rule: Any) -> Any:
        if not rule.isAssignment():
            kind = "a rate rule" if rule.isRate() else "an algebraic rule"
            raise self._error(rule, f"{kind} is not supported. Only reactions and events are.")
        return rule

    def _by_symbol(self, elements: Any) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for each in elements:
            name = each.getSymbol() if hasattr(each, "getSymbol") else each.getVariable()
            if found.setdefault(name, each) is not each:
                raise self._error(each, f'"{name}" is assigned twice.')
        return found

    def _new(self, element: Any) -> str:
        if (name := str(element.getId())) in self.taken:
            raise self._error(element, f'"{name}" is declared twice.')
        self.taken.add(name)
        return name

    def _assignable(self, name: str, element: Any, ever: bool = True) -> Quantity:
        """`ever` is false for an assignment at the start."""
        if name not in self.quantities:
            raise self._error(element, f'"{name}" is no species, compartment or parameter.')
        if ever and name in self.fixed:
            raise self._error(element, f'"{name}" is declared constant, so nothing may change it.')
        if self.rules.get(name, element) is not element:
            raise self._error(element, f'"{name}" has a rule, so nothing else may set it.')
        return self.quantities[name]

    def _add(self, element: Any, kind: Any, given: Term | float | None, size: Any = None) -> None:
        name, line = self._new(element), element.getLine()
        value = Term("number", line, data=given) if isinstance(given, float) else given
        if assignment := self.rules.get(name) or self.starts.get(name):
            value = _times(self._number(assignment), size)
        if element.getConstant():
            self.fixed.add(name)
        self.quantities[name] = Quantity(name, line, kind, value, name in self.rules, size)

    def _add_species(self, species: Any) -> None:
        line, home = species.getLine(), self.model.getCompartment(species.getCompartment())
        if home is None:
            raise self._error(species, f'there is no compartment "{species.getCompartment()}".')
        size = Term("name", line, data=home.getId())
        given = species.getInitialAmount() if species.isSetInitialAmount() else None
        if species.isSetInitialConcentration():
            if given is not None:
                raise self._error(species, "give an initial amount or a concentration, not both.")
            given = _times(Term("number", line, data=species.getInitialConcentration()), size)
        counted = species.getHasOnlySubstanceUnits() or home.getSpatialDimensionsAsDouble() == 0
        self._add(species, "species", given, None if counted else size)

    def _reaction(self, reaction: Any) -> Reaction:
        name, law = self._new(reaction), reaction.getKineticLaw()
        if reaction.isSetFast() and reaction.getFast():
            raise self._error(reaction, f'the fast reaction "{name}" is not supported.')
        if not self._has_effect(law):
            message = f'the reaction "{name}" has no kinetic law with a formula, and so no rate.'
            raise self._error(reaction, message)
        parameters = []
        for each in map(law.getParameter, range(law.getNumParameters())):
            line = each.getLine()
            value = Term("number", line, data=each.getValue()) if each.isSetValue() else None
            parameters.append(Quantity(each.getId(), line, "parameter", value))
        changes = [
            (part.getSpecies(), Term("neg", part.getLine(), (count,)) if used else count)
            for used, parts in enumerate(
                (reaction.getListOfProducts(), reaction.getListOfReactants())
            )
            for part in parts
            if (count := self._stoichiometry(part))
        ]
        reversible = reaction.getReversible()
        return Reaction(
            name, reaction.getLine(), self._number(law), parameters, changes, reversible
        )

    def _stoichiometry(self, part: Any) -> Term | None:
        """None for a boundary species, which no reaction changes."""
        line, species = part.getLine(), self.model.getSpecies(part.getSpecies())
        if species is None:
            raise self._error(part, f'there is no species "{part.getSpecies()}".')
        level = self.model.getLevel()
        given = part.getStoichiometry() if level < 3 or part.isSetStoichiometry() else None
        count = None if given is None else Term("number", line, data=given / part.getDenominator())
        if part.isSetStoichiometryMath():
            count = self._number(part.getStoichiometryMath())
        elif level == 3 and part.isSetId():
            self._add(part, "stoichiometry", count)
            count = Term("name", line, data=part.getId())
        if species.getBoundaryCondition():
            return None
        self._assignable(species.getId(), part)
        if count is None:
            raise self._error(part, f'"{species.getId()}" has no stoichiometry here.')
        factor = species.getConversionFactor() or self.model.getConversionFactor()
        return _times(count, Term("name", line, data=factor) if factor else None)

    def _event(self, event: Any, position: int) -> Event:
        name, trigger = event.getId() or f"event{position}", event.getTrigger()
        if self._has_effect(event.getDelay()):
            raise self._error(
                event.getDelay(), f'the delay of the event "{name}" is not supported.'
            )
        if trigger is None:
            raise self._error(event, f'the event "{name}" has no trigger.')
        written = self._by_symbol(self._effective(event.getListOfEventAssignments()))
        assignments = {
            symbol: _times(self._number(each), self._assignable(symbol, each).size)
            for symbol, each in written.items()
        }
        return Event(
            name,
            event.getLine(),
            self._condition(trigger),
            assignments,
            self._number(event.getPriority()) if self._has_effect(event.getPriority()) else None,
            trigger.getInitialValue(),
            trigger.getPersistent(),
            event.getUseValuesFromTriggerTime(),
        )


def _times(value: Term, factor: Term | None) -> Term:
    return Term("mul", value.line, (value, factor)) if factor else value
