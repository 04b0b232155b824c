"""Flatten modules that synchronise into one list of moves, as PRISM and JANI both define it.

A synchronisation takes one enabled command from each of its modules, and their rates multiply.
In discrete time, one of the enabled combinations is chosen evenly.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from itertools import product, starmap
from operator import or_
from typing import NamedTuple

from rarecli.config.model_sections import MAX_TRANSITIONS
from rarecli.errors import InputError
from rarecli.expressions import decimals
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.conditions import linear_terms, operands
from rarecli.expressions.tree import Expr, Key
from rarecli.formats.chain import Fault, Move, Variable
from rarecli.formats.limits import too_many_transitions
from rarecli.formats.ranges import Box, Ranges, Span, meet

SEVERAL_STARTS = "several initial states are not supported"
_SUM_TOLERANCE = 1e-5
"""PRISM's own, so that three times 0.333333 is 1."""
_MOST_TRIED = 500_000


class Assignment(NamedTuple):
    key: Key
    """A variable's position, or the name of a transient one."""
    value: Expr
    level: int = 0
    """Those of one level are simultaneous, and see the results of the lower levels."""


class Branch(NamedTuple):
    weight: Expr
    assignments: Sequence[Assignment]


@dataclass(frozen=True)
class Command:
    place: str
    guard: Expr
    branches: Sequence[Branch]
    total: Expr = ex.ONE
    """What must be 1, as it is a sum of probabilities."""


class Synchronisation(NamedTuple):
    name: str
    parties: Sequence[Sequence[Command]]
    """For each module, the commands that it offers. One alone acts by itself."""
    marks: Mapping[str, Expr] = {}


class _Choice(NamedTuple):
    synchronisation: Synchronisation
    commands: tuple[Command, ...]
    guard: Expr
    box: Box
    facts: frozenset[tuple[Expr, bool]]


@dataclass
class Composition:
    discrete: bool
    variables: Sequence[Variable]
    ranges: Ranges
    transients: Mapping[Expr, Expr] = field(default_factory=dict)
    """What each is in a state, for an assignment that reads it."""
    moves: list[Move] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    deadlock: Expr = ex.TRUE

    def flatten(self, synchronisations: Iterable[Synchronisation]) -> None:
        choices: list[_Choice] = []
        count = 0
        for synchronisation in synchronisations:
            for choice in self._choices(synchronisation):
                choices.append(choice)
                count += math.prod(len(command.branches) for command in choice.commands)
                if count > MAX_TRANSITIONS:
                    raise _too_many(synchronisation)
        self.deadlock = ~ex.any_of(choice.guard for choice in choices)
        rivals = _overlapping(choices) if self.discrete else set()
        share = 1 / ex.maximum(ex.total(choices[i].guard for i in sorted(rivals)), 1)
        for index, choice in enumerate(choices):
            self._add(choice, share if index in rivals else ex.ONE)

    def _choices(self, synchronisation: Synchronisation) -> Iterator[_Choice]:
        found: list[tuple[tuple[Command, ...], Box]] = [((), {})]
        for party in synchronisation.parties if all(synchronisation.parties) else [[]]:
            if len(found) > MAX_TRANSITIONS or len(found) * len(party) > _MOST_TRIED:
                raise _too_many(synchronisation)
            found = [
                ((*commands, command), both)
                for commands, box in found
                for command in party
                if (both := meet(box, self.ranges.box(command.guard))) is not None
            ]
        for commands, box in found:
            facts = frozenset(fact for command in commands for fact in _facts(command.guard))
            opposed = any((atom, not holds) in facts for atom, holds in facts)
            guard = ex.all_of(dict.fromkeys(command.guard for command in commands))
            if not opposed and self.ranges.span(guard, box)[1]:
                yield _Choice(synchronisation, commands, guard, box, facts)

    def _add(self, choice: _Choice, share: Expr) -> None:
        scale = math.prod(self._scale(command, choice.guard) for command in choice.commands)
        name, place = choice.synchronisation.name, choice.commands[0].place
        for branches in product(*(command.branches for command in choice.commands)):
            rate = ex.ONE
            for branch in branches:
                rate = decimals.apply("mul", rate, branch.weight)
            if rate.constant == 0:
                continue
            values = self._values([a for branch in branches for a in branch.assignments], place)
            updates = tuple(
                (key, value)
                for key, value in values.items()
                if isinstance(key, int) and not self._keeps(key, value, choice.box)
            )
            marks = {key: value for key, value in values.items() if isinstance(key, str)}
            marks |= choice.synchronisation.marks
            self.moves.append(
                Move(name, place, choice.guard, rate * scale, updates, marks, share=share)
            )

    def _scale(self, command: Command, guard: Expr) -> float:
        """The factor that makes the probabilities sum to 1, if they nearly do."""
        terms, total = linear_terms(command.total)
        complaint = "the probabilities sum to {}, but must sum to 1"
        if not terms and abs(total - 1) <= _SUM_TOLERANCE:
            return 1 if abs(total - 1) < 1e-12 else 1 / total
        if not terms:
            raise InputError(f"{command.place}: {complaint.format(f'{total:g}')}.")
        wrong = guard & ex.truth(abs(command.total - 1) > _SUM_TOLERANCE)
        self.faults.append(Fault(wrong, command.place, complaint, command.total))
        return 1

    def _values(self, assignments: Sequence[Assignment], place: str) -> dict[Key, Expr]:
        values: dict[Key, Expr] = {}
        for level in sorted({assignment.level for assignment in assignments}):
            seen = {**self.transients, **{ex.variable(key): v for key, v in values.items()}}
            fresh: dict[Key, Expr] = {}
            for key, value, _ in (a for a in assignments if a.level == level):
                if key in fresh:
                    name = self.variables[key].name if isinstance(key, int) else key
                    raise InputError(f"{place}: {name} is assigned twice in one transition.")
                fresh[key] = ex.substitute(value, seen) if seen else value
            values |= fresh
        return values

    def _keeps(self, index: int, value: Expr, box: Box) -> bool:
        old = ex.variable(index)
        return value is old or self.ranges.span(old, box) == (value.constant, value.constant)


def _facts(guard: Expr) -> Iterator[tuple[Expr, bool]]:
    """What must hold or fail, spelt so that a condition and its opposite have one atom."""
    for part in operands(guard) if guard.op == "and" else [guard]:
        holds = True
        while part.op == "not":
            part, holds = part.args[0], not holds
        if part.op == "ne":
            part, holds = ex.apply("eq", *part.args), not holds
        elif part.op == "le":
            part, holds = part.args[1] < part.args[0], not holds
        yield part, holds


def _overlapping(choices: Sequence[_Choice]) -> set[int]:
    """The positions of those that may be enabled together with another. Sets of choices are the
    bits of a number, and a truth is taken as a variable that is 0 or 1."""
    spans: dict[Expr | int, dict[Span, int]] = {}
    limits: list[list[tuple[Expr | int, Span]]] = []
    for position, choice in enumerate(choices):
        limits.append([*choice.box.items(), *((atom, (x, x)) for atom, x in choice.facts)])
        for key, span in limits[-1]:
            having = spans.setdefault(key, {})
            having[span] = having.get(span, 0) | 1 << position

    @cache
    def excluded(key: Expr | int, span: Span) -> int:
        return sum(
            bits for (low, high), bits in spans[key].items() if high < span[0] or span[1] < low
        )

    everyone = (1 << len(choices)) - 1
    return {
        position
        for position, own in enumerate(limits)
        if reduce(or_, starmap(excluded, own), 1 << position) != everyone
    }


def _too_many(synchronisation: Synchronisation) -> InputError:
    place = synchronisation.parties[0][0].place
    return too_many_transitions(place, f'"{synchronisation.name}" written out')


def only_start(
    variables: Sequence[Variable], condition: Expr, ranges: Ranges, place: str
) -> list[Variable]:
    """Fill in the starts that are NaN, from a condition that must leave them one value each."""
    known = {i: v.start for i, v in enumerate(variables) if not math.isnan(v.start)}
    condition = ex.substitute(condition, {ex.variable(i): ex.number(x) for i, x in known.items()})
    box = ranges.box(condition)
    starts = {}
    for index, variable in enumerate(variables) if box is not None else ():
        low, high = (known[index],) * 2 if index in known else ranges.span(ex.variable(index), box)
        if low != high:
            raise InputError(
                f"{place}: {SEVERAL_STARTS}, and this does not fix {variable.name}. "
                "Give each variable one initial value."
            )
        starts[ex.variable(index)] = ex.number(low)
    if box is None or not ex.substitute(condition, starts).constant:
        raise InputError(f"{place}: no state meets this condition on the initial states.")
    return [replace(v, start=x.data[0]) for v, x in zip(variables, starts.values(), strict=True)]


def flow(moves: Iterable[Move], worth: Iterable[Expr]) -> Expr:
    """What the moves earn on average, in a step or in a unit of time."""
    pairs = zip(moves, worth, strict=True)
    return ex.total(ex.where(m.when, m.rate * m.share * w, 0) for m, w in pairs if w.constant != 0)
