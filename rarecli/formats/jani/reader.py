"""Read a `dtmc` or a `ctmc` in the JANI format."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from rarecli.config.fields import MAX_VARIABLES
from rarecli.expressions import decimals
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr, Key
from rarecli.formats.chain import ChainVariable, FlatChain, PropertyRequest, Query
from rarecli.formats.composition import (
    SEVERAL_STARTS,
    Branch,
    BranchAssignment,
    Command,
    Composition,
    Synchronisation,
    with_unique_initial_state,
)
from rarecli.formats.files import ModelFile
from rarecli.formats.jani.declarations import Component, declared_type, known_name, objects_by_name
from rarecli.formats.jani.properties import JaniProperty, property_text, read_property
from rarecli.formats.jani.syntax import JsonObject, read_json
from rarecli.formats.jani.transients import LocationValue, Transients
from rarecli.formats.limits import check_updates
from rarecli.formats.properties import PropertyContext, check_is_text, unknown_rewards
from rarecli.formats.queries import QueryBuilder, RewardRates, build_query
from rarecli.formats.terms import ConstantDeclaration, FunctionDefinition, Namespace, TypedExpr
from rarecli.formats.variables import CHAINS_ONLY, declared_variable

_FEATURES = (
    *("derived-operators", "functions", "state-exit-rewards", "arrays", "datatypes"),
    *("edge-priorities", "hyperbolic-functions", "trigonometric-functions", "named-expressions"),
    *("nondet-selection", "tradeoff-properties"),
)
"""The features that a file may declare. Each only adds operators or keys, and those that are not
supported are refused where they are used."""
_SHARED_KEYS = ("name", "variables", "restrict-initial", "functions")
"""The keys that both the model and an automaton may have."""


@dataclass(frozen=True)
class JaniDocument:
    """A parsed JANI file. It implements `chain.Document`."""

    root: JsonObject
    discrete: bool
    declarations: Sequence[ConstantDeclaration]
    """The declarations of the constants."""
    written: Mapping[str, JsonObject]
    """The JSON object of each property, by its name."""

    @property
    def constants(self) -> list[str]:
        """The names of the constants, which a config's `parameters` may set."""
        return [each.name for each in self.declarations]

    @cached_property
    def properties(self) -> dict[str, str]:
        """The text of each property in PRISM's notation, by its name."""
        return {name: property_text(node, self.discrete) for name, node in self.written.items()}

    def chain(self, parameters: Mapping[str, Expr]) -> FlatChain:
        """Return the flat chain, with `parameters` as the values of the constants so named."""
        return _JaniChainBuilder(self, parameters).chain()


def parse(file: ModelFile) -> JaniDocument:
    """Return the parsed file, or raise if its version, model type or a feature is not supported."""
    root = read_json(file)
    if (version := root.take("jani-version", float)) != 1:
        raise root.refusal(f"version {version:g} of JANI")
    if (kind := root.take("type", str)) not in ("dtmc", "ctmc"):
        raise root.refusal(f'the model type "{kind[:60]}"', CHAINS_ONLY, key="type")
    for feature in root.take_list("features", str, optional=True):
        if feature not in _FEATURES:
            raise root.refusal(f'the feature "{feature[:60]}"', key="features")
    own = ("jani-version", "metadata", "type", "features", "actions", "constants", "properties")
    root.only(*_SHARED_KEYS, *own, "automata", "system")
    constants = []
    for name, node in objects_by_name(root, "constants").items():
        base = declared_type(node).base
        value = node.only("name", "type", "value").optional_term("value")
        constants.append(ConstantDeclaration(name, node.line, base, value))
    return JaniDocument(root, kind == "dtmc", constants, objects_by_name(root, "properties"))


class _JaniChainBuilder:
    """The translation of a JANI document to a flat chain, for one set of parameters."""

    def __init__(self, document: JaniDocument, parameters: Mapping[str, Expr]) -> None:
        self.document, self.root, self.parameters = document, document.root, parameters
        self.names = Namespace(self.root.file)
        self.property_names = Namespace(self.root.file, self.names)
        """The scope of the properties, where a transient variable has the value that locations
        give."""
        self.variables: list[ChainVariable] = []
        self.composition = Composition(document.discrete, self.variables, self.names.ranges)
        self.transients = Transients()
        self.taken: set[str] = set()
        """The names that are in use for a config or a property."""

    def chain(self) -> FlatChain:
        """Declare the names and the variables, compose the automata, and return the chain."""
        for constant in self.document.declarations:
            self.names.declare_constant(constant, self.parameters)
        self.taken = {*self.names.definitions, *objects_by_name(self.root, "variables")}
        model = self._declare(Component("", self.root, self.names))
        self.property_names.functions = self.names.functions
        automata = self._automata(model)
        self.composition.faults += self.transients.record_location_values(
            [*self._location_values(automata)]
        )
        self._set_initial_state([model, *automata])
        self.composition.transients = self.transients.values({})
        self.composition.flatten(self._synchronisations(automata))
        for key, (initial, is_truth) in self.transients.initial.items():
            in_state = self.transients.state_values.get(key, initial)
            self.property_names.bind(key[1:-1], 0, TypedExpr(in_state, is_truth))
        names = self.property_names.exported()
        moves, faults = tuple(self.composition.moves), tuple(self.composition.faults)
        return FlatChain(
            self.composition.discrete, tuple(self.variables), moves, names, faults, self._query
        )

    def _unique_name(self, *candidates: str) -> str:
        """Reserve and return an identifier by which a config can name something of the model.

        It is the first candidate that is free, or else the last with underscores appended.
        """
        names = [re.sub(r"\W|^(?=\d|$)", "_", candidate) for candidate in candidates]
        name = next((name for name in names if name not in self.taken), names[-1])
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def _declare(self, component: Component, shared: Iterable[str] = ()) -> Component:
        """Declare the functions and the variables of the model or an automaton, and return it.

        `shared` holds the names of local variables that several automata have. Outside their
        automaton, these get its name as a prefix.
        """
        names = component.names
        for name, node in objects_by_name(component.node, "functions").items():
            node.only("name", "type", "parameters", "body")
            names.functions[name] = FunctionDefinition(
                [*objects_by_name(node, "parameters")], node.term("body")
            )
        for name, node in objects_by_name(component.node, "variables").items():
            node.only("name", "type", "transient", "initial-value")
            base, ends = declared_type(node)
            is_truth, public = base == "bool", name
            if names is not self.names:
                prefixed = f"{component.name}_{name}"
                public = (
                    self._unique_name(prefixed)
                    if name in shared
                    else self._unique_name(name, prefixed)
                )
            key: Key = len(self.variables)
            if node.take("transient", bool, False):
                key, first = f'"{public}"', node.term("initial-value")
                initial = names.condition(first) if is_truth else names.number(first)
                if initial.constant is None:
                    raise node.error(f"the initial value of {name} is not a constant.")
                value = self.transients.declare(key, TypedExpr(initial, is_truth))
            elif base == "double":
                raise node.refusal(f"a real variable that is not transient ({name[:60]})")
            else:
                value = TypedExpr.of_variable(len(self.variables), is_truth)
                shown = public if public.isidentifier() else self._unique_name(public)
                start = node.optional_term("initial-value")
                self._add_variable(
                    declared_variable(shown, node.line, names, is_truth, ends, start)
                )
                self.property_names.bind(shown, node.line, value)
            names.bind(name, node.line, value)
            component.keys[name] = key, is_truth
        return component

    def _add_variable(self, variable: ChainVariable) -> None:
        self.variables.append(variable)
        self.names.ranges.declared.append((variable.low, variable.high))

    def _automata(self, model: Component) -> list[Component]:
        """Declare and return the automata of the system. One that is used twice is numbered."""
        written, names = objects_by_name(self.root, "automata"), []
        system = self.root.take("system", JsonObject).only("elements", "syncs")
        for element in system.take_list("elements", JsonObject):
            if element.only("automaton", "input-enable").take("input-enable", list, []):
                raise element.refusal('"input-enable"')
            names.append(known_name(element.take("automaton", str), written, "automaton", element))
        if len(names) > MAX_VARIABLES:
            raise system.error(f"there are {len(names):,} automata; the limit is {MAX_VARIABLES}.")
        updates = 0
        for edge in (
            edge for name in names for edge in written[name].take_list("edges", JsonObject)
        ):
            updates += len(edge.take("destinations", list))
            check_updates(updates, edge.place)
        uses = Counter(
            local for name in names for local in objects_by_name(written[name], "variables")
        )
        shared = {local for local, count in uses.items() if count > 1}
        automata = []
        for position, name in enumerate(names):
            node = written[name].only(*_SHARED_KEYS, "locations", "initial-locations", "edges")
            copy = str(names[:position].count(name) + 1) if names.count(name) > 1 else ""
            component = Component(
                name + copy, node, Namespace(node.file, self.names), dict(model.keys)
            )
            component.locations = {
                each: i for i, each in enumerate(objects_by_name(node, "locations"))
            }
            if len(initial := node.take_list("initial-locations", str)) != 1:
                raise node.error(
                    f"{SEVERAL_STARTS}. Give {name} one initial location.", "initial-locations"
                )
            start = component.number_of(initial[0], node).data[0]
            if (last := len(component.locations) - 1) > 0:
                component.location_key = len(self.variables)
                public = self._unique_name(f"{component.name}_location")
                self._add_variable(ChainVariable(public, start, 0, last))
                self.property_names.bind(
                    public, node.line, TypedExpr(ex.variable(component.location_key))
                )
            automata.append(self._declare(component, shared))
        return automata

    def _location_values(self, automata: Sequence[Component]) -> Iterator[LocationValue]:
        """Yield the values that the locations give to transient variables."""
        for position, component in enumerate(automata):
            for name, location in objects_by_name(component.node, "locations").items():
                location.only("name", "transient-values")
                for node in location.take_list("transient-values", JsonObject, optional=True):
                    key, value = component.assigned(node.only("ref", "value"))
                    if isinstance(key, int):
                        raise node.error(f"{self.variables[key].name} is not transient.")
                    yield LocationValue(key, value, position, component.at(name, node), node)

    def _set_initial_state(self, components: Sequence[Component]) -> None:
        """Fill in the initial values from the `restrict-initial` of the model and its automata."""
        condition, place = ex.TRUE, self.root
        for component in components:
            if term := component.node.wrapped_term("restrict-initial"):
                node = component.node.take("restrict-initial", JsonObject)
                part = self.transients.with_initial_values(component.names.condition(term), node)
                place = node if component is components[0] or part is not ex.TRUE else place
                condition &= part
        self.variables[:] = with_unique_initial_state(
            self.variables, condition, self.names.ranges, place.place
        )

    def _synchronisations(self, automata: Sequence[Component]) -> list[Synchronisation]:
        """Return a synchronisation for each automaton's silent edges, and for each of `syncs`."""
        actions, system = (
            objects_by_name(self.root, "actions"),
            self.root.take("system", JsonObject),
        )
        vectors = system.take_list("syncs", JsonObject, optional=True)
        offers: list[dict[str | None, list[Command]]] = [{} for _ in automata]
        for component, offer in zip(automata, offers, strict=True):
            for edge in component.node.take_list("edges", JsonObject):
                action = None
                if "action" in edge:
                    action = known_name(edge.take("action", str), actions, "action", edge)
                if action is not None and not vectors:
                    advice = "Such an edge is never taken. Add `syncs`, or drop its action."
                    raise edge.refusal("an action in a system with no `syncs`", advice)
                offer.setdefault(action, []).append(self._command(edge, component))
        pairs = zip(automata, offers, strict=True)
        found = [
            Synchronisation(component.name, [offer.get(None, [])]) for component, offer in pairs
        ]
        for vector in vectors:
            wanted = vector.only("synchronise", "result").take("synchronise", list)
            named = [(i, action) for i, action in enumerate(wanted) if action is not None]
            if len(wanted) != len(automata) or {type(action) for _, action in named} != {str}:
                raise vector.error("expected an action or null for each automaton, not all null.")
            participants = [
                offers[i].get(known_name(a, actions, "action", vector), []) for i, a in named
            ]
            found.append(Synchronisation(vector.take("result", str, named[0][1]), participants))
        return found

    def _command(self, edge: JsonObject, component: Component) -> Command:
        """Translate an edge to a command, whose guard includes being in the source location."""

        def number(parent: JsonObject, key: str) -> Expr:
            term = parent.wrapped_term(key)
            return (
                self.transients.with_initial_values(component.names.number(term), parent)
                if term
                else ex.ONE
            )

        rate_keys = () if self.document.discrete else ("rate",)
        edge.only("location", "action", "guard", "destinations", "assignments", *rate_keys)
        if rate_keys and "rate" not in edge:
            raise edge.error("an edge of a ctmc needs a rate.")
        source, rate = edge.take("location", str), number(edge, "rate")
        guard = component.at(source, edge)
        branches, total = [], ex.ZERO
        if term := edge.wrapped_term("guard"):
            guard &= self.transients.with_initial_values(component.names.condition(term), edge)
        common = edge.take_list(
            "assignments", JsonObject, optional=True
        )  # Storm writes rewards there.
        for destination in edge.take_list("destinations", JsonObject):
            destination.only("location", "probability", "assignments")
            assignments = []
            for node in common + destination.take_list("assignments", JsonObject, optional=True):
                key, value = component.assigned(node.only("ref", "value", "index"))
                if not (order := node.take("index", float, 0.0)).is_integer():
                    raise node.error('"index" must be a whole number.')
                assignments.append(
                    BranchAssignment(key, self.transients.check_readable(value, node), int(order))
                )
            next_location = component.number_of(destination.take("location", str), destination)
            if component.location_key is not None:
                assignments.append(BranchAssignment(component.location_key, next_location))
            probability = number(destination, "probability")
            total += probability
            branches.append(Branch(decimals.apply("mul", rate, probability), assignments))
        return Command(edge.place, guard, branches, total)

    def _query(self, request: PropertyRequest) -> Query:
        """Return the query for a property of the file, by its name, or for one in PRISM's text."""
        document, name = self.document, request.text.strip().strip('"')
        if name not in document.written:
            check_is_text(request, document.properties)
            names = Namespace(self.root.file, self.property_names)
            for label in self.transients.initial:
                names.bind(label, 0, self.property_names.lookup(label[1:-1], 0))
            if not names.has('"deadlock"'):
                names.bind('"deadlock"', 0, TypedExpr(self.composition.deadlock, True))
            context = PropertyContext(
                self.variables, document.discrete, names, self.parameters, self._named_reward_rates
            )
            return context.make_query(request)
        node, text = document.written[name], document.properties[name]
        parsed = read_property(node, document.discrete)
        prism_property = parsed.property
        if (
            prism_property.operator == "S"
            and not self.property_names.translate(prism_property.operands[0]).is_truth
        ):
            prism_property = prism_property._replace(operator="long run")
        builder = QueryBuilder(
            self.variables, document.discrete, node.place, text, request.complement
        )
        return build_query(
            prism_property,
            self.property_names,
            builder,
            partial(self._property_reward_rates, parsed, node),
        )

    def _named_reward_rates(self, structure: str | None, place: str) -> RewardRates:
        """Return the rewards for PRISM's `R{"name"}`: the transient variable of that name."""
        known = [key for key, initial in self.transients.initial.items() if not initial.is_truth]
        key = known[0] if structure is None and len(known) == 1 else structure
        if key is None or key not in known:
            raise unknown_rewards(structure, known, place)
        in_state = self.property_names.lookup(key[1:-1], 0).node
        return RewardRates(
            in_state, self.transients.extra_reward_rate(ex.variable(key), self.composition)
        )

    def _property_reward_rates(self, parsed: JaniProperty, parent: JsonObject) -> RewardRates:
        """Return the rewards of a JANI property, according to what it accumulates over."""
        assert parsed.reward
        accumulate, reward = parsed.accumulate, self.names.number(parsed.reward)
        in_state = ex.ZERO if accumulate == {"steps"} else self.property_names.number(parsed.reward)
        if not accumulate:
            return RewardRates(
                in_state, self.transients.extra_reward_rate(reward, self.composition)
            )
        if "steps" not in accumulate:
            return RewardRates(in_state, ex.ZERO)
        if ex.keys(reward) - self.transients.initial.keys():
            raise parent.refusal("a reward for a step that reads a variable which is not transient")
        return RewardRates(in_state, self.transients.reward_rate(reward, self.composition))
