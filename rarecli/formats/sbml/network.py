"""Copy a libSBML model into plain records, and refuse what a jump process cannot express."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from rarecli.errors import InputError
from rarecli.formats.sbml.mathml import MathReader
from rarecli.formats.terms import FunctionDefinition, Term


@dataclass(frozen=True)
class SbmlQuantity:
    """Anything in a model that has a value. That of a species is always its amount."""

    name: str
    line: int
    kind: Literal["species", "compartment", "parameter", "stoichiometry"]
    value: Term | None
    """The initial value, or the value at all times if it `has_rule`. None if the file gives
    none."""
    has_rule: bool = False
    """Whether an assignment rule gives the value."""
    size: Term | None = None
    """The size of a species' compartment, if the file's formulas mean its concentration."""


class Reaction(NamedTuple):
    """An SBML reaction, whose kinetic `law` is read as its propensity."""

    name: str
    line: int
    law: Term
    parameters: Sequence[SbmlQuantity]
    """The parameters that are local to the kinetic law."""
    changes: Sequence[tuple[str, Term]]
    """The amount that the reaction adds to each species. A species may be listed more than once."""
    reversible: bool


class Event(NamedTuple):
    """An SBML event: assignments that are made when the trigger turns from false to true."""

    name: str
    line: int
    trigger: Term
    assignments: Mapping[str, Term]
    """The new value of each quantity that the event sets. For a species, it is an amount."""
    priority: Term | None
    trigger_initial_value: bool
    """The value that the trigger is taken to have had before the start: SBML's `initialValue`."""
    persistent: bool
    """Whether the event still fires if its trigger turns false again while it waits to fire."""
    uses_values_from_trigger_time: bool
    """Whether the assignments are evaluated when the event is triggered, and not when it fires."""


class ReactionNetwork(NamedTuple):
    """The parts of an SBML model that define its jump process, with no reference to libSBML."""

    quantities: Mapping[str, SbmlQuantity]
    functions: Mapping[str, FunctionDefinition]
    reactions: Sequence[Reaction]
    events: Sequence[Event]
    constraints: Sequence[Term]


class NetworkReader:
    """The reader of one libSBML model into a `ReactionNetwork`."""

    def __init__(self, file: str, model: Any) -> None:
        self.file, self.model = file, model
        self.quantities: dict[str, SbmlQuantity] = {}
        self.constant_names: set[str] = set()
        """The names of the quantities that are declared constant."""
        self.taken: set[str] = set()
        """The identifiers that have been declared so far."""
        rules = self._effective(model.getListOfRules())
        self.rules = self._by_symbol([*map(self._assignment_rule, rules)])
        """The assignment rules, by the name that each sets."""
        self.initial_assignments = self._by_symbol(
            self._effective(model.getListOfInitialAssignments())
        )
        """The initial assignments, by the name that each sets."""

    def network(self) -> ReactionNetwork:
        """Return the model's network, or raise at the first element that cannot be read."""
        model = self.model
        functions = {
            self._declare_identifier(each): self._function(each)
            for each in model.getListOfFunctionDefinitions()
        }
        for each in model.getListOfCompartments():
            self._add_quantity(each, "compartment", each.getSize() if each.isSetSize() else None)
        for each in model.getListOfParameters():
            self._add_quantity(each, "parameter", each.getValue() if each.isSetValue() else None)
        for each in model.getListOfSpecies():
            self._add_species(each)
        reactions = [*map(self._reaction, model.getListOfReactions())]
        for name, each in [*self.rules.items(), *self.initial_assignments.items()]:
            self._assignable(name, each, after_start=self.rules.get(name) is each)
        events = [
            self._event(each, position)
            for position, each in enumerate(model.getListOfEvents(), 1)
            if self._has_effect(each.getTrigger()) or not self._math_is_optional
        ]
        constraints = [*map(self._condition, self._effective(model.getListOfConstraints()))]
        return ReactionNetwork(self.quantities, functions, reactions, events, constraints)

    def _error(self, element: Any, message: str) -> InputError:
        return InputError(f"{self.file}:{element.getLine()}: {message}")

    def _reader(self, element: Any) -> MathReader:
        return MathReader(self.file, element.getLine())

    @property
    def _math_is_optional(self) -> bool:
        return (self.model.getLevel(), self.model.getVersion()) >= (3, 2)

    def _has_effect(self, element: Any) -> bool:
        """Return whether an element is present and takes effect.

        From Level 3 Version 2 on, an element with no math is valid, and counts as absent.
        """
        return element is not None and (element.isSetMath() or not self._math_is_optional)

    def _effective(self, elements: Any) -> list[Any]:
        return [each for each in elements if self._has_effect(each)]

    def _function(self, definition: Any) -> FunctionDefinition:
        if not self._has_effect(definition):
            return FunctionDefinition((), None)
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
        """Return rules or assignments by the name that each sets, which must be set only once."""
        found: dict[str, Any] = {}
        for each in elements:
            name = each.getSymbol() if hasattr(each, "getSymbol") else each.getVariable()
            if found.setdefault(name, each) is not each:
                raise self._error(each, f'"{name}" is assigned twice.')
        return found

    def _declare_identifier(self, element: Any) -> str:
        """Record and return an element's identifier, or raise if it is already declared."""
        if (name := str(element.getId())) in self.taken:
            raise self._error(element, f'"{name}" is declared twice.')
        self.taken.add(name)
        return name

    def _assignable(self, name: str, element: Any, after_start: bool = True) -> SbmlQuantity:
        """Return the quantity that an element sets, or raise if the element may not set it.

        `after_start` is false for an initial assignment, which may set a constant too.
        """
        if name not in self.quantities:
            raise self._error(element, f'"{name}" is no species, compartment or parameter.')
        if after_start and name in self.constant_names:
            raise self._error(element, f'"{name}" is declared constant, so nothing may change it.')
        if self.rules.get(name, element) is not element:
            raise self._error(element, f'"{name}" has a rule, so nothing else may set it.')
        return self.quantities[name]

    def _add_quantity(
        self, element: Any, kind: Any, given: Term | float | None, size: Any = None
    ) -> None:
        """Record a quantity. A rule or an initial assignment overrides the `given` value."""
        name, line = self._declare_identifier(element), element.getLine()
        value = Term("number", line, data=given) if isinstance(given, float) else given
        if assignment := self.rules.get(name) or self.initial_assignments.get(name):
            value = _times(self._number(assignment), size)
        if element.getConstant():
            self.constant_names.add(name)
        self.quantities[name] = SbmlQuantity(name, line, kind, value, name in self.rules, size)

    def _add_species(self, species: Any) -> None:
        line, compartment = species.getLine(), self.model.getCompartment(species.getCompartment())
        if compartment is None:
            raise self._error(species, f'there is no compartment "{species.getCompartment()}".')
        size = Term("name", line, data=compartment.getId())
        given = species.getInitialAmount() if species.isSetInitialAmount() else None
        if species.isSetInitialConcentration():
            if given is not None:
                raise self._error(species, "give an initial amount or a concentration, not both.")
            given = _times(Term("number", line, data=species.getInitialConcentration()), size)
        means_amount = (
            species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0
        )
        self._add_quantity(species, "species", given, None if means_amount else size)

    def _reaction(self, reaction: Any) -> Reaction:
        name, law = self._declare_identifier(reaction), reaction.getKineticLaw()
        if reaction.isSetFast() and reaction.getFast():
            raise self._error(reaction, f'the fast reaction "{name}" is not supported.')
        if not self._has_effect(law):
            message = f'the reaction "{name}" has no kinetic law with a formula, and so no rate.'
            raise self._error(reaction, message)
        parameters = []
        for each in map(law.getParameter, range(law.getNumParameters())):
            line = each.getLine()
            value = Term("number", line, data=each.getValue()) if each.isSetValue() else None
            parameters.append(SbmlQuantity(each.getId(), line, "parameter", value))
        changes = []
        for product in reaction.getListOfProducts():
            if count := self._stoichiometry(product):
                changes.append((product.getSpecies(), count))
        for reactant in reaction.getListOfReactants():
            if count := self._stoichiometry(reactant):
                changes.append((reactant.getSpecies(), Term("neg", reactant.getLine(), (count,))))
        reversible = reaction.getReversible()
        return Reaction(
            name, reaction.getLine(), self._number(law), parameters, changes, reversible
        )

    def _stoichiometry(self, part: Any) -> Term | None:
        """Return the molecules of a reactant or a product in one reaction, with any conversion
        factor.

        Return None for a boundary species, which no reaction changes.
        """
        line, species = part.getLine(), self.model.getSpecies(part.getSpecies())
        if species is None:
            raise self._error(part, f'there is no species "{part.getSpecies()}".')
        level = self.model.getLevel()
        given = part.getStoichiometry() if level < 3 or part.isSetStoichiometry() else None
        count = None if given is None else Term("number", line, data=given / part.getDenominator())
        if part.isSetStoichiometryMath():
            count = self._number(part.getStoichiometryMath())
        elif level == 3 and part.isSetId():
            self._add_quantity(part, "stoichiometry", count)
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
