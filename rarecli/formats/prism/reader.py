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
from rarecli.formats.chain import ChainVariable, FlatChain
from rarecli.formats.composition import (
    Branch,
    BranchAssignment,
    Command,
    Composition,
    Synchronisation,
    expected_reward_rate,
    with_unique_initial_state,
)
from rarecli.formats.files import ModelFile
from rarecli.formats.limits import MAX_UPDATES, check_updates
from rarecli.formats.prism import syntax as syntax
from rarecli.formats.properties import (
    PropertyContext,
    PropertyText,
    split_properties,
    unknown_rewards,
)
from rarecli.formats.queries import RewardRates
from rarecli.formats.terms import ConstantDeclaration, Namespace, TypedExpr
from rarecli.formats.variables import CHAINS_ONLY, declared_variable

T = TypeVar("T")
_DISCRETE = {"dtmc": True, "probabilistic": True, "ctmc": False, "stochastic": False}
"""Whether time is discrete, for each keyword of a model type that is supported."""
_OTHER_TYPES = "mdp|nondeterministic|ma|pta|pomdp|popta|smg|csg|tsg|tptg|lts|ctmdp|idtmc|imdp"
"""The pattern of the model types that are not supported."""
_UNSUPPORTED = {
    rf"\A\s*({_OTHER_TYPES})\b": f'the model type "{{}}" is not supported. {CHAINS_ONLY}',
    r"\bend(system)\b": "{} … endsystem is not supported. Without it, all "
    "modules run in parallel and synchronise on their common actions.",
    r"\bend(invariant|observables|player)\b": "{} is not supported. " + CHAINS_ONLY,
    r"(?:->|\+)\s*(\[)[^\[\];]*,": "an interval of probabilities is not supported.",
}
"""The message for each unsupported construct, by the pattern that reveals it in a file that fails
to parse. The pattern's first group gives the line, and fills in `{}`."""
_UPDATE = re.compile(r"(?:->|:)\s*(?:\(\s*\w+\s*'|true\s*[+;])")
"""The start of an update, by which updates are counted before the file is parsed."""


@dataclass(frozen=True)
class PrismDocument:
    """A parsed PRISM model, with its file of properties. It implements `chain.Document`."""

    file: str
    discrete: bool
    items: Sequence[Any]
    """The top-level items of the model file, in order, as records of `syntax`."""
    properties_file: str
    declarations: Sequence[Any]
    """The constants, formulas and labels that the file of properties declares."""
    written: Mapping[str, PropertyText]
    """The unparsed properties, by their names or else their numbers."""

    @property
    def constants(self) -> list[str]:
        """The names of the constants of both files, which a config's `parameters` may set."""
        return [
            each.name for each in _of_type(ConstantDeclaration, [*self.items, *self.declarations])
        ]

    @property
    def properties(self) -> dict[str, str]:
        """The text of each property on one line, by its name or else its number."""
        return {name: " ".join(each.text.split()) for name, each in self.written.items()}

    def chain(self, parameters: Mapping[str, Expr]) -> FlatChain:
        """Return the flat chain, with `parameters` as the values of the constants so named."""
        return _PrismChainBuilder(self, parameters).chain()


def parse(model: ModelFile, properties: ModelFile | None = None) -> PrismDocument:
    """Return the parsed model and properties, or raise with the line of what cannot be read."""
    text = model.text
    uncommented = syntax.COMMENT.sub("", text)
    # Parsing is slow, so a file with too many updates is refused before it is parsed.
    if excess := next(islice(_UPDATE.finditer(uncommented), MAX_UPDATES, None), None):
        line = uncommented.count("\n", 0, excess.start()) + 1
        check_updates(MAX_UPDATES + 1, f"{model.name}:{line}")
    try:
        items = syntax.parse_file(text, model.name)
        discrete = _is_discrete(_of_type(syntax.ModelType, items), model.name)
    except InputError:
        for pattern, message in _UNSUPPORTED.items():
            if found := re.search(pattern, uncommented):
                line = uncommented.count("\n", 0, found.start(1)) + 1
                raise InputError(f"{model.name}:{line}: {message.format(found[1])}") from None
        raise
    if properties is None:
        return PrismDocument(model.name, discrete, items, model.name, [], {})
    text, written = split_properties(properties)
    declarations = syntax.parse_file(text, properties.name)
    return PrismDocument(model.name, discrete, items, properties.name, declarations, written)


def _is_discrete(types: Sequence[syntax.ModelType], file: str) -> bool:
    """Return whether the model is a DTMC. Raise unless it names exactly one supported type."""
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


def _of_type(kind: type[T], items: Sequence[Any]) -> list[T]:
    return [item for item in items if isinstance(item, kind)]


class _ModuleInstance(NamedTuple):
    """A module, or a renamed copy of one."""

    name: str
    module: syntax.Module
    names: Namespace
    """The scope in which the module's formulas are read, which applies the renaming."""
    renamed: Mapping[str, str]
    """The new name for each old one. It is empty for a module that is written out."""

    def name_in_copy(self, name: str) -> str:
        """Return what a name in the base module is called in this copy."""
        return self.renamed.get(name, name)


class _VariableInfo(NamedTuple):
    """What an assignment needs to know of a variable."""

    position: int
    is_truth: bool
    module: str | None
    """The name of the only module that may set the variable. None for a global one."""


class _PrismChainBuilder:
    """The translation of a PRISM document to a flat chain, for one set of parameters."""

    def __init__(self, document: PrismDocument, parameters: Mapping[str, Expr]) -> None:
        self.document, self.items, self.parameters = document, document.items, parameters
        self.names = Namespace(document.file)
        self.property_names = Namespace(document.properties_file, self.names)
        """The scope of the properties: the model's names, and those of the file of properties."""
        self.variables: list[ChainVariable] = []
        self.variable_info: dict[str, _VariableInfo] = {}
        """The position, type and module of each variable, by its name."""

    def chain(self) -> FlatChain:
        """Declare the names and the variables, compose the modules, and return the chain."""
        self._declare(self.items, self.names)
        self._declare(self.document.declarations, self.property_names)
        instances = self._instances()
        self._declare_variables(instances)
        discrete = self.document.discrete
        composition = Composition(discrete, self.variables, self.names.ranges)
        composition.flatten(self._synchronisations(instances))
        actions = {
            each.name_in_copy(written_command.action)
            for each in instances
            for written_command in each.module.commands
        }
        if not self.property_names.has('"deadlock"'):
            self.property_names.bind('"deadlock"', 0, TypedExpr(composition.deadlock, True))
        reward_rates = partial(self._reward_rates, composition, actions)
        written = self.document.written
        context = PropertyContext(
            self.variables, discrete, self.property_names, self.parameters, reward_rates, written
        )
        names = self.property_names.exported()
        moves, faults = tuple(composition.moves), tuple(composition.faults)
        return FlatChain(discrete, tuple(self.variables), moves, names, faults, context.make_query)

    def _declare(self, items: Sequence[Any], names: Namespace) -> None:
        """Declare the constants, formulas and labels among the items."""
        for item in items:
            if not isinstance(item, ConstantDeclaration | syntax.Formula):
                continue
            if names.has(item.name):
                raise names.error(item.line, f"{item.name} is declared twice.")
            if isinstance(item, ConstantDeclaration):
                names.declare_constant(item, self.parameters)
            else:
                names.define(*item)

    def _instances(self) -> list[_ModuleInstance]:
        """Return the modules and their renamed copies, in the order of the file."""
        bases = {module.name: module for module in _of_type(syntax.Module, self.items)}
        found: dict[str, _ModuleInstance] = {}
        updates = 0
        for item in self.items:
            if not isinstance(item, syntax.Module | syntax.Renaming):
                continue
            if item.name in found:
                raise self.names.error(item.line, f'two modules are named "{item.name}".')
            if isinstance(item, syntax.Module):
                found[item.name] = _ModuleInstance(item.name, item, self.names, {})
            elif item.base in bases:
                found[item.name] = self._renamed_copy(item, bases[item.base])
            else:
                message = f'no module "{item.base}" is written out.{suggestion(item.base, bases)}'
                raise self.names.error(item.line, message)
            updates += sum(
                len(written_command.updates) for written_command in found[item.name].module.commands
            )
            check_updates(updates, self.names.place(item.line))
        if not found:
            raise self.names.error(1, "the model has no module.")
        return list(found.values())

    def _renamed_copy(self, renaming: syntax.Renaming, base: syntax.Module) -> _ModuleInstance:
        """Return the copy of a module that a renaming defines.

        A formula is expanded first, so it is its contents that are renamed. A formula that is
        itself renamed is replaced by the meaning of the new name as it stands, as in Storm.
        """
        names, renamed = self.names, dict(renaming.pairs)
        if len(renamed) < len(renaming.pairs):
            raise names.error(renaming.line, "a name is renamed twice.")
        if kept := [each.name for each in base.variables if each.name not in renamed]:
            raise names.error(renaming.line, f"this must also rename {listing(kept)}.")
        for old in renamed:
            if old not in self._identifiers:
                hint = suggestion(old, self._identifiers)
                raise names.error(renaming.line, f'there is no "{old}" to rename.{hint}')

        def refuse(formula: str) -> TypedExpr:
            raise names.error(
                renaming.line,
                f'the formula "{formula}" cannot be renamed, as {base.name} reads it through '
                "another formula, which is expanded first. Rename that one.",
            )

        in_formulas = Namespace(self.names.file, self.names)
        for name, line, value in _of_type(syntax.Formula, self.items):
            if name in renamed:
                in_formulas.declare(name, line, partial(refuse, name))
            else:
                in_formulas.define(name, line, value)
        names = Namespace(self.names.file, in_formulas)
        for old, new in renamed.items():
            space = names if old in in_formulas.definitions else in_formulas
            space.declare(old, renaming.line, partial(self.names.lookup, new, renaming.line))
        return _ModuleInstance(renaming.name, base, names, renamed)

    @cached_property
    def _identifiers(self) -> set[str]:
        """Every name of a constant, a formula, a variable or an action."""
        found = {each.name for each in _of_type(syntax.Declaration, self.items)} | {
            *self.names.definitions
        }
        for module in _of_type(syntax.Module, self.items):
            found.update(each.name for each in module.variables)
            found.update(written_command.action for written_command in module.commands)
        return found.union(
            new for each in _of_type(syntax.Renaming, self.items) for _, new in each.pairs
        )

    def _declare_variables(self, instances: Sequence[_ModuleInstance]) -> None:
        """Declare the global variables, then those of each module, and find the initial state."""
        found: list[tuple[str, syntax.Declaration, Namespace, str | None]]
        found = [(d.name, d, self.names, None) for d in _of_type(syntax.Declaration, self.items)]
        found += [
            (i.name_in_copy(d.name), d, i.names, i.name)
            for i in instances
            for d in i.module.variables
        ]
        for index, (name, written, _, owner) in enumerate(found):
            self.names.bind(
                name, written.line, TypedExpr.of_variable(index, written.type == "bool")
            )
            self.names.ranges.declared.append((-math.inf, math.inf))
            self.variable_info[name] = _VariableInfo(index, written.type == "bool", owner)
        initial = _of_type(syntax.Initial, self.items)
        for name, (_, line, kind, start), names, _ in found:
            if isinstance(kind, str) and kind not in ("int", "bool"):
                raise names.error(line, f"a variable of type {kind} is not supported.")
            if start and initial:
                raise names.error(line, f"{name} has an `init`, but so has the whole model.")
            ends = (None, None) if isinstance(kind, str) else kind
            variable = declared_variable(name, line, names, kind == "bool", ends, start)
            if not start and not initial:
                first = variable.low if math.isfinite(variable.low) else 0.0
                variable = ChainVariable(name, first, variable.low, variable.high)
            self.variables.append(variable)
        self.names.ranges.declared[:] = [(each.low, each.high) for each in self.variables]
        if initial:
            condition = ex.all_of(self.names.condition(each.condition) for each in initial)
            place = self.names.place(initial[0].condition.line)
            self.variables = with_unique_initial_state(
                self.variables, condition, self.names.ranges, place
            )

    def _synchronisations(self, instances: Sequence[_ModuleInstance]) -> list[Synchronisation]:
        """Return a synchronisation for each module's unlabelled commands, and for each action."""
        alone: list[Synchronisation] = []
        participants: dict[str, list[list[Command]]] = {}
        for instance in instances:
            by_action: dict[str, list[Command]] = {}
            for written_command in instance.module.commands:
                command = self._command(written_command, instance)
                by_action.setdefault(instance.name_in_copy(written_command.action), []).append(
                    command
                )
            alone.append(Synchronisation(instance.name, [by_action.pop("", [])], {"[]": ex.ONE}))
            for action, commands in by_action.items():
                participants.setdefault(action, []).append(commands)
        joint = [Synchronisation(a, each, {f"[{a}]": ex.ONE}) for a, each in participants.items()]
        return alone + joint

    def _command(
        self, written_command: syntax.WrittenCommand, instance: _ModuleInstance
    ) -> Command:
        """Translate a command of a module, which may set only its own variables and global ones."""
        names, branches = instance.names, []
        guard = names.condition(written_command.guard)
        for weight, written in written_command.updates:
            assignments = []
            for name, term in ((instance.name_in_copy(name), term) for name, term in written):
                if name not in self.variable_info:
                    hint = suggestion(name, self.variable_info)
                    raise names.error(term.line, f'there is no variable "{name}".{hint}')
                index, is_truth, owner = self.variable_info[name]
                if owner not in (None, instance.name):
                    message = f"{instance.name} cannot set {name}, which belongs to {owner}."
                    raise names.error(term.line, message)
                value = names.condition(term) if is_truth else names.number(term)
                assignments.append(BranchAssignment(index, value))
            branches.append(Branch(names.number(weight) if weight else ex.ONE, assignments))
        total = ex.total(each.weight for each in branches) if self.document.discrete else ex.ONE
        return Command(names.place(written_command.guard.line), guard, branches, total)

    def _reward_rates(
        self, composition: Composition, actions: set[str], structure: str | None, place: str
    ) -> RewardRates:
        """Return the rewards of the structure with this quoted name or number, or of the first."""
        structures = _of_type(syntax.Rewards, self.items)
        known = {str(i): each for i, each in enumerate(structures, 1)}
        known |= {each.name: each for each in structures if each.name}
        if (structure or "1") not in known:
            available = [each.name or str(i) for i, each in enumerate(structures, 1)]
            raise unknown_rewards(structure, available, place)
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
        rewards = (
            sums.get(next(iter(move.transient_values)), ex.ZERO) for move in composition.moves
        )
        return RewardRates(
            sums.get(None, ex.ZERO), expected_reward_rate(composition.moves, rewards)
        )
