"""Read a `dtmc` or a `ctmc` in the PRISM language, with the file of properties beside it."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from rarecli.errors import InputError, listing, suggestion
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.formats.chain import Chain, Variable
from rarecli.formats.composition import (
    Assignment,
    Branch,
    Command,
    Composition,
    Synchronisation,
    flow,
    only_start,
)
from rarecli.formats.declaring import CHAINS_ONLY, declared
from rarecli.formats.files import ModelFile
from rarecli.formats.limits import MAX_UPDATES, check_updates
from rarecli.formats.prism import syntax as syntax
from rarecli.formats.properties import Subject, Written, split, unknown_rewards
from rarecli.formats.queries import Earnings
from rarecli.formats.terms import Constant, Namespace, Typed

T = TypeVar("T")
_DISCRETE = {"dtmc": True, "probabilistic": True, "ctmc": False, "stochastic": False}
_OTHER_TYPES = "mdp|nondeterministic|ma|pta|pomdp|popta|smg|csg|tsg|tptg|lts|ctmdp|idtmc|imdp"
_UNSUPPORTED = {
    rf"\A\s*({_OTHER_TYPES})\b": f'the model type "{{}}" is not supported. {CHAINS_ONLY}',
    r"\bend(system)\b": "{} … endsystem is not supported. Without it, all "
    "modules run in parallel and synchronise on their common actions.",
    r"\bend(invariant|observables|player)\b": "{} is not supported. " + CHAINS_ONLY,
    r"(?:->|\+)\s*(\[)[^\[\];]*,": "an interval of probabilities is not supported.",
}
_UPDATE = re.compile(r"(?:->|:)\s*(?:\(\s*\w+\s*'|true\s*[+;])")


@dataclass(frozen=True)
class PrismDocument:
    file: str
    discrete: bool
    items: Sequence[Any]
    properties_file: str
    declarations: Sequence[Any]
    """Those of the file of properties."""
    written: Mapping[str, Written]

    @property
    def constants(self) -> list[str]:
        return [each.name for each in _of(Constant, [*self.items, *self.declarations])]

    @property
    def properties(self) -> dict[str, str]:
        return {name: " ".join(each.text.split()) for name, each in self.written.items()}

    def chain(self, parameters: Mapping[str, Expr]) -> Chain:
        return _Reading(self, parameters).chain()


def parse(model: ModelFile, properties: ModelFile | None = None) -> PrismDocument:
    text = model.text
    bare = syntax.COMMENT.sub("", text)
    if excess := next(islice(_UPDATE.finditer(bare), MAX_UPDATES, None), None):  # Parsing is slow.
        line = bare.count("\n", 0, excess.start()) + 1
        check_updates(MAX_UPDATES + 1, f"{model.name}:{line}")
    try:
        items = syntax.parse_file(text, model.name)
        discrete = _is_discrete(_of(syntax.ModelType, items), model.name)
    except InputError:
        for pattern, message in _UNSUPPORTED.items():
            if found := re.search(pattern, bare):
                line = bare.count("\n", 0, found.start(1)) + 1
                raise InputError(f"{model.name}:{line}: {message.format(found[1])}") from None
        raise
    if properties is None:
        return PrismDocument(model.name, discrete, items, model.name, [], {})
    text, written = split(properties)
    declarations = syntax.parse_file(text, properties.name)
    return PrismDocument(model.name, discrete, items, properties.name, declarations, written)


def _is_discrete(types: Sequence[syntax.ModelType], file: str) -> bool:
    for position, (word, line) in enumerate(types):
        if re.fullmatch(_OTHER_TYPES, word):
            message = f'the model type "{word}" is not supported. {CHAINS_ONLY}'
            raise InputError(f"{file}:{line}: {message}")
        if position or word not in _DISCRETE:
            hint = suggestion(word, [] if position else _DISCRETE)
            raise InputError(f'{file}:{line}: unexpected "{word[:60]}".{hint}')
    if not types:
        raise InputError(
            f"{file}:1: the file names no model type, and so is an MDP, which is not supported. "
            "If it is a Markov chain, begin it with dtmc or ctmc."
        )
    return _DISCRETE[types[0].word]


def _of(kind: type[T], items: Sequence[Any]) -> list[T]:
    return [item for item in items if isinstance(item, kind)]


class _Instance(NamedTuple):
    """A module, or a renamed copy of one."""

    name: str
    module: syntax.Module
    names: Namespace
    renamed: Mapping[str, str]

    def own(self, name: str) -> str:
        return self.renamed.get(name, name)


class _Reading:
    def __init__(self, document: PrismDocument, parameters: Mapping[str, Expr]) -> None:
        self.document, self.items, self.parameters = document, document.items, parameters
        self.names = Namespace(document.file)
        self.outer = Namespace(document.properties_file, self.names)
        """That of the properties."""
        self.variables: list[Variable] = []
        self.owners: dict[str, tuple[int, bool, str | None]] = {}
        """For each variable: its position, whether it is a truth, and its module."""

    def chain(self) -> Chain:
        self._declare(self.items, self.names)
        self._declare(self.document.declarations, self.outer)
        instances = self._instances()
        self._declare_variables(instances)
        discrete = self.document.discrete
        whole = Composition(discrete, self.variables, self.names.ranges)
        whole.flatten(self._synchronisations(instances))
        actions = {each.own(rule.action) for each in instances for rule in each.module.rules}
        if not self.outer.has('"deadlock"'):
            self.outer.bind('"deadlock"', 0, Typed(whole.deadlock, True))
        earnings, written = partial(self._earnings, whole, actions), self.document.written
        subject = Subject(self.variables, discrete, self.outer, self.parameters, earnings, written)
        names, faults = self.outer.exported(), tuple(whole.faults)
        return Chain(discrete, (*self.variables,), (*whole.moves,), names, faults, subject.ask)

    def _declare(self, items: Sequence[Any], names: Namespace) -> None:
        for item in items:
            if not isinstance(item, Constant | syntax.Formula):
                continue
            if names.has(item.name):
                raise names.error(item.line, f"{item.name} is declared twice.")
            if isinstance(item, Constant):
                names.declare_constant(item, self.parameters)
            else:
                names.define(*item)

    def _instances(self) -> list[_Instance]:
        bases = {module.name: module for module in _of(syntax.Module, self.items)}
        found: dict[str, _Instance] = {}
        updates = 0
        for item in self.items:
            if not isinstance(item, syntax.Module | syntax.Renaming):
                continue
            if item.name in found:
                raise self.names.error(item.line, f'two modules are named "{item.name}".')
            if isinstance(item, syntax.Module):
                found[item.name] = _Instance(item.name, item, self.names, {})
            elif item.base in bases:
                found[item.name] = self._renamed(item, bases[item.base])
            else:
                message = f'no module "{item.base}" is written out.{suggestion(item.base, bases)}'
                raise self.names.error(item.line, message)
            updates += sum(len(rule.updates) for rule in found[item.name].module.rules)
            check_updates(updates, self.names.place(item.line))
        if not found:
            raise self.names.error(1, "the model has no module.")
        return list(found.values())

    def _renamed(self, renaming: syntax.Renaming, base: syntax.Module) -> _Instance:
        """A formula is expanded first, so it is its contents that are renamed. One that is itself
        renamed is replaced by the other name's meaning as it stands, as in Storm."""
        names, renamed = self.names, dict(renaming.pairs)
        if len(renamed) < len(renaming.pairs):
            raise names.error(renaming.line, "a name is renamed twice.")
        if kept := [each.name for each in base.variables if each.name not in renamed]:
            raise names.error(renaming.line, f"this must also rename {listing(kept)}.")
        for old in renamed:
            if old not in self._identifiers:
                hint = suggestion(old, self._identifiers)
                raise names.error(renaming.line, f'there is no "{old}" to rename.{hint}')

        def refuse(formula: str) -> Typed:
            raise names.error(
                renaming.line,
                f'the formula "{formula}" cannot be renamed, as {base.name} reads it through '
                "another formula, which is expanded first. Rename that one.",
            )

        in_formulas = Namespace(self.names.file, self.names)
        for name, line, value in _of(syntax.Formula, self.items):
            if name in renamed:
                in_formulas.declare(name, line, partial(refuse, name))
            else:
                in_formulas.define(name, line, value)
        names = Namespace(self.names.file, in_formulas)
        for old, new in renamed.items():
            space = names if old in in_formulas.makers else in_formulas
            space.declare(old, renaming.line, partial(self.names.lookup, new, renaming.line))
        return _Instance(renaming.name, base, names, renamed)

    @cached_property
    def _identifiers(self) -> set[str]:
        """Every name of a constant, a formula, a variable or an action."""
        found = {each.name for each in _of(syntax.Declaration, self.items)} | {*self.names.makers}
        for module in _of(syntax.Module, self.items):
            found.update(each.name for each in module.variables)
            found.update(rule.action for rule in module.rules)
        return found.union(
            new for each in _of(syntax.Renaming, self.items) for _, new in each.pairs
        )

    def _declare_variables(self, instances: Sequence[_Instance]) -> None:
        found: list[tuple[str, syntax.Declaration, Namespace, str | None]]
        found = [(d.name, d, self.names, None) for d in _of(syntax.Declaration, self.items)]
        found += [
            (i.own(d.name), d, i.names, i.name) for i in instances for d in i.module.variables
        ]
        for index, (name, written, _, owner) in enumerate(found):
            self.names.bind(name, written.line, Typed.of_variable(index, written.type == "bool"))
            self.names.ranges.declared.append((-math.inf, math.inf))
            self.owners[name] = index, written.type == "bool", owner
        initial = _of(syntax.Initial, self.items)
        for name, (_, line, kind, start), names, _ in found:
            if isinstance(kind, str) and kind not in ("int", "bool"):
                raise names.error(line, f"a variable of type {kind} is not supported.")
            if start and initial:
                raise names.error(line, f"{name} has an `init`, but so has the whole model.")
            ends = (None, None) if isinstance(kind, str) else kind
            variable = declared(name, line, names, kind == "bool", ends, start)
            if not start and not initial:
                first = variable.low if math.isfinite(variable.low) else 0.0
                variable = Variable(name, first, variable.low, variable.high)
            self.variables.append(variable)
        self.names.ranges.declared[:] = [(each.low, each.high) for each in self.variables]
        if initial:
            condition = ex.all_of(self.names.condition(each.condition) for each in initial)
            place = self.names.place(initial[0].condition.line)
            self.variables = only_start(self.variables, condition, self.names.ranges, place)

    def _synchronisations(self, instances: Sequence[_Instance]) -> list[Synchronisation]:
        alone: list[Synchronisation] = []
        parties: dict[str, list[list[Command]]] = {}
        for instance in instances:
            by_action: dict[str, list[Command]] = {}
            for rule in instance.module.rules:
                command = self._command(rule, instance)
                by_action.setdefault(instance.own(rule.action), []).append(command)
            alone.append(Synchronisation(instance.name, [by_action.pop("", [])], {"[]": ex.ONE}))
            for action, commands in by_action.items():
                parties.setdefault(action, []).append(commands)
        joint = [Synchronisation(a, each, {f"[{a}]": ex.ONE}) for a, each in parties.items()]
        return alone + joint

    def _command(self, rule: syntax.Rule, instance: _Instance) -> Command:
        names, branches = instance.names, []
        guard = names.condition(rule.guard)
        for weight, written in rule.updates:
            assignments = []
            for name, term in ((instance.own(name), term) for name, term in written):
                if name not in self.owners:
                    hint = suggestion(name, self.owners)
                    raise names.error(term.line, f'there is no variable "{name}".{hint}')
                index, is_truth, owner = self.owners[name]
                if owner not in (None, instance.name):
                    message = f"{instance.name} cannot set {name}, which belongs to {owner}."
                    raise names.error(term.line, message)
                value = names.condition(term) if is_truth else names.number(term)
                assignments.append(Assignment(index, value))
            branches.append(Branch(names.number(weight) if weight else ex.ONE, assignments))
        total = ex.total(each.weight for each in branches) if self.document.discrete else ex.ONE
        return Command(names.place(rule.guard.line), guard, branches, total)

    def _earnings(
        self, whole: Composition, actions: set[str], structure: str | None, place: str
    ) -> Earnings:
        structures = _of(syntax.Rewards, self.items)
        known = {str(i): each for i, each in enumerate(structures, 1)}
        known |= {each.name: each for each in structures if each.name}
        if (structure or "1") not in known:
            has = [each.name or str(i) for i, each in enumerate(structures, 1)]
            raise unknown_rewards(structure, has, place)
        if sum(each.name == structure for each in structures) > 1:
            raise InputError(f"{self.names.file}: two reward structures are named {structure}.")
        sums: dict[str | None, Expr] = {}
        for action, guard, value in known[structure or "1"].items:
            if action and action not in actions:
                message = f'there is no action "{action}".{suggestion(action, actions)}'
                raise self.names.error(guard.line, message)
            key = None if action is None else f"[{action}]"
            part = ex.where(self.names.condition(guard), self.names.number(value), 0)
            sums[key] = sums.get(key, ex.ZERO) + part
        worth = (sums.get(next(iter(move.marks)), ex.ZERO) for move in whole.moves)
        return Earnings(sums.get(None, ex.ZERO), flow(whole.moves, worth))
