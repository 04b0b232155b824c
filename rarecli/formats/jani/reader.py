"""Read a `dtmc` or a `ctmc` in the JANI format."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

from rarecli.config.fields import MAX_VARIABLES
from rarecli.errors import suggestion
from rarecli.expressions import decimals
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr, Key
from rarecli.formats.chain import Chain, Query, Request, Variable
from rarecli.formats.composition import (
    SEVERAL_STARTS,
    Assignment,
    Branch,
    Command,
    Composition,
    Synchronisation,
    only_start,
)
from rarecli.formats.declaring import CHAINS_ONLY, declared
from rarecli.formats.files import ModelFile
from rarecli.formats.jani.properties import Asked, property_text, read_property
from rarecli.formats.jani.syntax import Node, read_json
from rarecli.formats.jani.transients import Setting, Transients
from rarecli.formats.limits import check_updates
from rarecli.formats.properties import Subject, check_is_text, unknown_rewards
from rarecli.formats.queries import Asking, Earnings, query_of
from rarecli.formats.terms import Constant, Function, Namespace, Term, Typed

_FEATURES = (
    *("derived-operators", "functions", "state-exit-rewards", "arrays", "datatypes"),
    *("edge-priorities", "hyperbolic-functions", "trigonometric-functions", "named-expressions"),
    *("nondet-selection", "tradeoff-properties"),
)
"""Each adds operators or keys, which are refused where they are used if they are not read."""
_SHARED_KEYS = ("name", "variables", "restrict-initial", "functions")


@dataclass(frozen=True)
class JaniDocument:
    root: Node
    discrete: bool
    declarations: Sequence[Constant]
    written: Mapping[str, Node]

    @property
    def constants(self) -> list[str]:
        return [each.name for each in self.declarations]

    @cached_property
    def properties(self) -> dict[str, str]:
        return {name: property_text(node, self.discrete) for name, node in self.written.items()}

    def chain(self, parameters: Mapping[str, Expr]) -> Chain:
        return _Reading(self, parameters).chain()


def parse(file: ModelFile) -> JaniDocument:
    root = read_json(file)
    if (version := root.take("jani-version", float)) != 1:
        raise root.refusal(f"version {version:g} of JANI")
    if (kind := root.take("type", str)) not in ("dtmc", "ctmc"):
        raise root.refusal(f'the model type "{kind[:60]}"', CHAINS_ONLY, key="type")
    for feature in root.each("features", str, optional=True):
        if feature not in _FEATURES:
            raise root.refusal(f'the feature "{feature[:60]}"', key="features")
    own = ("jani-version", "metadata", "type", "features", "actions", "constants", "properties")
    root.only(*_SHARED_KEYS, *own, "automata", "system")
    constants = [
        Constant(
            name, node.line, _type(node).base, node.only("name", "type", "value").maybe("value")
        )
        for name, node in _by_name(root, "constants").items()
    ]
    return JaniDocument(root, kind == "dtmc", constants, _by_name(root, "properties"))


def _by_name(holder: Node, key: str) -> dict[str, Node]:
    found: dict[str, Node] = {}
    for node in holder.each(key, Node, optional=True):
        if found.setdefault(name := node.take("name", str), node) is not node:
            raise node.error(f'"{name[:60]}" is declared twice.')
    return found


def _one_of(name: str, known: Iterable[str], noun: str, holder: Node) -> str:
    if name not in known:
        raise holder.error(f'there is no {noun} "{name[:60]}".{suggestion(name, known)}')
    return name


class _Type(NamedTuple):
    base: str
    """`int`, `bool` or `double`."""
    ends: tuple[Term | None, Term | None] = (None, None)


def _type(holder: Node) -> _Type:
    base, ends = holder.value("type"), _Type("").ends
    if isinstance(bounded := base, Node):
        if (kind := bounded.take("kind", str)) != "bounded":
            raise bounded.refusal(f'the type "{kind[:60]}"')
        base = bounded.only("kind", "base", "lower-bound", "upper-bound").take("base", str)
        ends = bounded.maybe("lower-bound"), bounded.maybe("upper-bound")
    if base not in ("int", "bool", "real"):
        raise holder.refusal(f'the type "{str(base)[:60]}"')
    return _Type("double" if base == "real" else base, ends)


@dataclass
class _Owner:
    """The model, or one of the automata of its system."""

    name: str
    node: Node
    names: Namespace
    keys: dict[str, tuple[Key, bool]] = field(default_factory=dict)
    """Of what it may assign, each with whether it is a truth."""
    locations: dict[str, int] = field(default_factory=dict)
    location_key: int | None = None
    """With one location, no variable is needed."""

    def number_of(self, location: str, holder: Node) -> Expr:
        return ex.number(self.locations[_one_of(location, self.locations, "location", holder)])

    def at(self, location: str, holder: Node) -> Expr:
        number = self.number_of(location, holder)
        if self.location_key is None:
            return ex.TRUE
        return self.names.ranges.compare("eq", ex.variable(self.location_key), number)

    def assigned(self, node: Node) -> tuple[Key, Expr]:
        if not isinstance(name := node.value("ref"), str):
            raise node.refusal("an assignment to part of an array or a datatype")
        key, is_truth = self.keys[_one_of(name, self.keys, "variable", node)]
        term = node.term("value")
        return key, self.names.condition(term) if is_truth else self.names.number(term)


class _Reading:
    def __init__(self, document: JaniDocument, parameters: Mapping[str, Expr]) -> None:
        self.document, self.root, self.parameters = document, document.root, parameters
        self.names = Namespace(self.root.file)
        self.seen = Namespace(self.root.file, self.names)
        """That of the properties."""
        self.variables: list[Variable] = []
        self.whole = Composition(document.discrete, self.variables, self.names.ranges)
        self.transients = Transients()
        self.taken: set[str] = set()

    def chain(self) -> Chain:
        for constant in self.document.declarations:
            self.names.declare_constant(constant, self.parameters)
        self.taken = {*self.names.makers, *_by_name(self.root, "variables")}
        model = self._declare(_Owner("", self.root, self.names))
        self.seen.functions = self.names.functions
        automata = self._automata(model)
        self.whole.faults += self.transients.locate([*self._settings(automata)])
        self._start([model, *automata])
        self.whole.transients = self.transients.values({})
        self.whole.flatten(self._synchronisations(automata))
        for key, (initial, is_truth) in self.transients.initial.items():
            self.seen.bind(key[1:-1], 0, Typed(self.transients.located.get(key, initial), is_truth))
        moves, faults, names = self.whole.moves, self.whole.faults, self.seen.exported()
        return Chain(
            self.whole.discrete, (*self.variables,), (*moves,), names, (*faults,), self._ask
        )

    def _fresh(self, *wishes: str) -> str:
        """A name by which a config can reach what is local to an automaton."""
        names = [re.sub(r"\W|^(?=\d|$)", "_", wish) for wish in wishes]
        name = next((name for name in names if name not in self.taken), names[-1])
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def _declare(self, owner: _Owner, shared: Iterable[str] = ()) -> _Owner:
        """`shared` are the names that the variables of other automata have too."""
        names = owner.names
        for name, node in _by_name(owner.node, "functions").items():
            node.only("name", "type", "parameters", "body")
            names.functions[name] = Function([*_by_name(node, "parameters")], node.term("body"))
        for name, node in _by_name(owner.node, "variables").items():
            node.only("name", "type", "transient", "initial-value")
            base, ends = _type(node)
            is_truth, public = base == "bool", name
            if names is not self.names:
                public = self._fresh(*[name] * (name not in shared), f"{owner.name}_{name}")
            key: Key = len(self.variables)
            if node.take("transient", bool, False):
                key, first = f'"{public}"', node.term("initial-value")
                initial = names.condition(first) if is_truth else names.number(first)
                if initial.constant is None:
                    raise node.error(f"the initial value of {name} is not a constant.")
                value = self.transients.declare(key, Typed(initial, is_truth))
            elif base == "double":
                raise node.refusal(f"a real variable that is not transient ({name[:60]})")
            else:
                value = Typed.of_variable(len(self.variables), is_truth)
                shown = public if public.isidentifier() else self._fresh(public)
                start = node.maybe("initial-value")
                self._add(declared(shown, node.line, names, is_truth, ends, start))
                self.seen.bind(shown, node.line, value)
            names.bind(name, node.line, value)
            owner.keys[name] = key, is_truth
        return owner

    def _add(self, variable: Variable) -> None:
        self.variables.append(variable)
        self.names.ranges.declared.append((variable.low, variable.high))

    def _automata(self, model: _Owner) -> list[_Owner]:
        written, names = _by_name(self.root, "automata"), []
        system = self.root.take("system", Node).only("elements", "syncs")
        for element in system.each("elements", Node):
            if element.only("automaton", "input-enable").take("input-enable", list, []):
                raise element.refusal('"input-enable"')
            names.append(_one_of(element.take("automaton", str), written, "automaton", element))
        if len(names) > MAX_VARIABLES:
            raise system.error(f"there are {len(names):,} automata; the limit is {MAX_VARIABLES}.")
        updates = 0
        for edge in (edge for name in names for edge in written[name].each("edges", Node)):
            check_updates(updates := updates + len(edge.take("destinations", list)), edge.place)
        uses = Counter(local for name in names for local in _by_name(written[name], "variables"))
        shared, automata = {local for local, count in uses.items() if count > 1}, []
        for position, name in enumerate(names):
            node = written[name].only(*_SHARED_KEYS, "locations", "initial-locations", "edges")
            copy = f"{names[:position].count(name) + 1}" * (names.count(name) > 1)
            owner = _Owner(name + copy, node, Namespace(node.file, self.names), dict(model.keys))
            owner.locations = {each: i for i, each in enumerate(_by_name(node, "locations"))}
            if len(initial := node.each("initial-locations", str)) != 1:
                raise node.error(
                    f"{SEVERAL_STARTS}. Give {name} one initial location.", "initial-locations"
                )
            start = owner.number_of(initial[0], node).data[0]
            if (last := len(owner.locations) - 1) > 0:
                owner.location_key, public = len(self.variables), f"{owner.name}_location"
                self._add(Variable(public := self._fresh(public), start, 0, last))
                self.seen.bind(public, node.line, Typed(ex.variable(owner.location_key)))
            automata.append(self._declare(owner, shared))
        return automata

    def _settings(self, automata: Sequence[_Owner]) -> Iterator[Setting]:
        for position, owner in enumerate(automata):
            for name, location in _by_name(owner.node, "locations").items():
                location.only("name", "transient-values")
                for node in location.each("transient-values", Node, optional=True):
                    key, value = owner.assigned(node.only("ref", "value"))
                    if isinstance(key, int):
                        raise node.error(f"{self.variables[key].name} is not transient.")
                    yield Setting(key, value, position, owner.at(name, node), node)

    def _start(self, owners: Sequence[_Owner]) -> None:
        condition, place = ex.TRUE, self.root
        for owner in owners:
            if term := owner.node.wrapped("restrict-initial"):
                node = owner.node.take("restrict-initial", Node)
                part = self.transients.unassigned(owner.names.condition(term), node)
                place = node if owner is owners[0] or part is not ex.TRUE else place
                condition &= part
        self.variables[:] = only_start(self.variables, condition, self.names.ranges, place.place)

    def _synchronisations(self, automata: Sequence[_Owner]) -> list[Synchronisation]:
        actions, system = _by_name(self.root, "actions"), self.root.take("system", Node)
        vectors = system.each("syncs", Node, optional=True)
        offers: list[dict[str | None, list[Command]]] = [{} for _ in automata]
        for owner, offer in zip(automata, offers, strict=True):
            for edge in owner.node.each("edges", Node):
                action = None
                if "action" in edge:
                    action = _one_of(edge.take("action", str), actions, "action", edge)
                if action is not None and not vectors:
                    advice = "Such an edge is never taken. Add `syncs`, or drop its action."
                    raise edge.refusal("an action in a system with no `syncs`", advice)
                offer.setdefault(action, []).append(self._command(edge, owner))
        pairs = zip(automata, offers, strict=True)
        found = [Synchronisation(owner.name, [offer.get(None, [])]) for owner, offer in pairs]
        for vector in vectors:
            wanted = vector.only("synchronise", "result").take("synchronise", list)
            named = [(i, action) for i, action in enumerate(wanted) if action is not None]
            if len(wanted) != len(automata) or {type(action) for _, action in named} != {str}:
                raise vector.error("expected an action or null for each automaton, not all null.")
            parties = [offers[i].get(_one_of(a, actions, "action", vector), []) for i, a in named]
            found.append(Synchronisation(vector.take("result", str, named[0][1]), parties))
        return found

    def _command(self, edge: Node, owner: _Owner) -> Command:
        def number(holder: Node, key: str) -> Expr:
            term = holder.wrapped(key)
            return self.transients.unassigned(owner.names.number(term), holder) if term else ex.ONE

        timed = () if self.document.discrete else ("rate",)
        edge.only("location", "action", "guard", "destinations", "assignments", *timed)
        if timed and "rate" not in edge:
            raise edge.error("an edge of a ctmc needs a rate.")
        source, rate = edge.take("location", str), number(edge, "rate")
        guard, branches, total = owner.at(source, edge), [], ex.ZERO
        if term := edge.wrapped("guard"):
            guard &= self.transients.unassigned(owner.names.condition(term), edge)
        common = edge.each("assignments", Node, optional=True)  # Storm writes rewards there.
        for destination in edge.each("destinations", Node):
            destination.only("location", "probability", "assignments")
            assignments = []
            for node in common + destination.each("assignments", Node, optional=True):
                key, value = owner.assigned(node.only("ref", "value", "index"))
                if not (level := node.take("index", float, 0.0)).is_integer():
                    raise node.error('"index" must be a whole number.')
                assignments.append(
                    Assignment(key, self.transients.readable(value, node), int(level))
                )
            landing = owner.number_of(destination.take("location", str), destination)
            if owner.location_key is not None:
                assignments.append(Assignment(owner.location_key, landing))
            total += (chance := number(destination, "probability"))
            branches.append(Branch(decimals.apply("mul", rate, chance), assignments))
        return Command(edge.place, guard, branches, total)

    def _ask(self, request: Request) -> Query:
        document, name = self.document, request.text.strip().strip('"')
        if name not in document.written:
            check_is_text(request, document.properties)
            names = Namespace(self.root.file, self.seen)
            for label in self.transients.initial:
                names.bind(label, 0, self.seen.lookup(label[1:-1], 0))
            if not names.has('"deadlock"'):
                names.bind('"deadlock"', 0, Typed(self.whole.deadlock, True))
            subject = Subject(
                self.variables, document.discrete, names, self.parameters, self._named
            )
            return subject.ask(request)
        node, text = document.written[name], document.properties[name]
        asked = read_property(node, document.discrete)
        read = asked.property
        if read.operator == "S" and not self.seen.typed(read.operands[0]).is_truth:
            read = read._replace(operator="long run")
        asking = Asking(self.variables, document.discrete, node.place, text, request.complement)
        return query_of(read, self.seen, asking, partial(self._earnings, asked, node))

    def _named(self, structure: str | None, place: str) -> Earnings:
        """PRISM's `R{"name"}` is the transient variable of that name."""
        known = [key for key, initial in self.transients.initial.items() if not initial.is_truth]
        key = known[0] if structure is None and len(known) == 1 else structure
        if key is None or key not in known:
            raise unknown_rewards(structure, known, place)
        in_state = self.seen.lookup(key[1:-1], 0).node
        return Earnings(in_state, self.transients.extra_earnings(ex.variable(key), self.whole))

    def _earnings(self, asked: Asked, holder: Node) -> Earnings:
        assert asked.earned
        accumulate, reward = asked.accumulate, self.names.number(asked.earned)
        in_state = ex.ZERO if accumulate == {"steps"} else self.seen.number(asked.earned)
        if not accumulate:
            return Earnings(in_state, self.transients.extra_earnings(reward, self.whole))
        if "steps" not in accumulate:
            return Earnings(in_state, ex.ZERO)
        if ex.keys(reward) - self.transients.initial.keys():
            raise holder.refusal("a reward for a step that reads a variable which is not transient")
        return Earnings(in_state, self.transients.earnings(reward, self.whole))
