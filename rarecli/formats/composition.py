"""Flatten modules that synchronise into one list of moves, as PRISM and JANI both define it.

A synchronisation takes one enabled command from each of its modules, and their rates multiply. In
discrete time, one of the enabled combinations of commands is chosen uniformly at random.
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
from rarecli.expressions.analysis.conditions import linear_terms, negation, operands
from rarecli.expressions.analysis.ranges import Box, Ranges, Span, intersect_boxes
from rarecli.expressions.tree import Expr, Key
from rarecli.formats.chain import ChainMove, ChainVariable, Fault
from rarecli.formats.limits import too_many_transitions

SEVERAL_STARTS = "several initial states are not supported"
"""The start of the error message for a model with more than one initial state."""
_SUM_TOLERANCE = 1e-5
"""How far from 1 a command's probabilities may sum. It is PRISM's own, so 3 × 0.333333 passes."""
_MAX_COMBINATIONS_TESTED = 500_000
"""The limit on the combinations of commands that are tested as one module joins a
synchronisation."""


class BranchAssignment(NamedTuple):
    """An assignment of a value to a state variable or a transient variable."""

    key: Key
    """A state variable's position, or a transient variable's name."""
    value: Expr
    order: int = 0
    """JANI's `index`. Assignments with the same index are simultaneous, and see the results of
    those with lower ones."""


class Branch(NamedTuple):
    """One outcome of a command: its rate or probability, and its assignments."""

    weight: Expr
    assignments: Sequence[BranchAssignment]


@dataclass(frozen=True)
class Command:
    """A guarded command of a PRISM module, or an edge of a JANI automaton."""

    place: str
    guard: Expr
    branches: Sequence[Branch]
    total: Expr = ex.ONE
    """The sum of the branches' probabilities, which must be 1. It is 1 where they are rates."""


class Synchronisation(NamedTuple):
    """An action that several modules take together, or the commands that one takes alone."""

    name: str
    participants: Sequence[Sequence[Command]]
    """For each module that takes part, the commands that it offers."""
    transient_values: Mapping[str, Expr] = {}
    """The transient values that each of the resulting moves carries, for rewards."""


class _Combination(NamedTuple):
    """One command from each module of a synchronisation, which may be enabled together."""

    synchronisation: Synchronisation
    commands: tuple[Command, ...]
    guard: Expr
    """The conjunction of the commands' guards."""
    box: Box
    """A box that contains the states where the guard holds."""
    literals: frozenset[tuple[Expr, bool]]
    """The conjuncts of the guard, each as an atom and the truth value that it must have."""


@dataclass
class Composition:
    """The parallel composition of modules. `flatten` fills in `moves`, `faults` and `deadlock`."""

    discrete: bool
    variables: Sequence[ChainVariable]
    ranges: Ranges
    transients: Mapping[Expr, Expr] = field(default_factory=dict)
    """The value of each transient variable's placeholder, for an assignment that reads it."""
    moves: list[ChainMove] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    deadlock: Expr = ex.TRUE
    """The condition that no command is enabled."""

    def flatten(self, synchronisations: Iterable[Synchronisation]) -> None:
        """Add a move for each combination of commands, and of their branches, that can occur.

        In discrete time, a combination whose guard may hold together with another's is chosen with
        probability 1 / max(1, the number of such combinations that are enabled).
        """
        combinations: list[_Combination] = []
        count = 0
        for synchronisation in synchronisations:
            for combination in self._combinations(synchronisation):
                combinations.append(combination)
                count += math.prod(len(command.branches) for command in combination.commands)
                if count > MAX_TRANSITIONS:
                    raise _too_many(synchronisation)
        self.deadlock = ~ex.any_of(combination.guard for combination in combinations)
        overlapping = _overlapping(combinations) if self.discrete else set()
        choice_probability = 1 / ex.maximum(
            ex.total(combinations[i].guard for i in sorted(overlapping)), 1
        )
        for index, combination in enumerate(combinations):
            self._add_moves(combination, choice_probability if index in overlapping else ex.ONE)

    def _combinations(self, synchronisation: Synchronisation) -> Iterator[_Combination]:
        """Yield the combinations of commands whose guards are not known to exclude each other."""
        found: list[tuple[tuple[Command, ...], Box]] = [((), {})]
        if not all(synchronisation.participants):
            return
        for offered in synchronisation.participants:
            if len(found) > MAX_TRANSITIONS or len(found) * len(offered) > _MAX_COMBINATIONS_TESTED:
                raise _too_many(synchronisation)
            found = [
                ((*commands, command), both)
                for commands, box in found
                for command in offered
                if (both := intersect_boxes(box, self.ranges.box(command.guard))) is not None
            ]
        for commands, box in found:
            literals = frozenset(
                literal for command in commands for literal in _literals(command.guard)
            )
            contradictory = any((atom, not holds) in literals for atom, holds in literals)
            guard = ex.all_of(dict.fromkeys(command.guard for command in commands))
            if contradictory:
                continue
            _, may_hold = self.ranges.span(guard, box)
            if may_hold:
                yield _Combination(synchronisation, commands, guard, box, literals)

    def _add_moves(self, combination: _Combination, choice_probability: Expr) -> None:
        """Add a move for each way to take one branch from every command of the combination."""
        scale = math.prod(
            self._normalising_factor(command, combination.guard) for command in combination.commands
        )
        name, place = combination.synchronisation.name, combination.commands[0].place
        for branches in product(*(command.branches for command in combination.commands)):
            rate = ex.ONE
            for branch in branches:
                rate = decimals.apply("mul", rate, branch.weight)
            if rate.constant == 0:
                continue
            values = self._assigned_values(
                [a for branch in branches for a in branch.assignments], place
            )
            updates = tuple(
                (key, value)
                for key, value in values.items()
                if isinstance(key, int) and not self._leaves_unchanged(key, value, combination.box)
            )
            transient_values = {key: value for key, value in values.items() if isinstance(key, str)}
            transient_values |= combination.synchronisation.transient_values
            self.moves.append(
                ChainMove(
                    name,
                    place,
                    combination.guard,
                    rate * scale,
                    updates,
                    transient_values,
                    choice_probability=choice_probability,
                )
            )

    def _normalising_factor(self, command: Command, guard: Expr) -> float:
        """Return the factor that makes a command's probabilities sum to 1, if they nearly do.

        Raise if a constant sum is too far from 1. A sum that depends on the state is not scaled,
        and gets a run-time check.
        """
        terms, total = linear_terms(command.total)
        message = "the probabilities sum to {}, but must sum to 1"
        if not terms and abs(total - 1) <= _SUM_TOLERANCE:
            return 1 if abs(total - 1) < 1e-12 else 1 / total
        if not terms:
            raise InputError(f"{command.place}: {message.format(f'{total:g}')}.")
        wrong = guard & ex.truth(abs(command.total - 1) > _SUM_TOLERANCE)
        self.faults.append(Fault(wrong, command.place, message, command.total))
        return 1

    def _assigned_values(
        self, assignments: Sequence[BranchAssignment], place: str
    ) -> dict[Key, Expr]:
        """Return the final value of each assigned variable, in terms of the state before the
        move."""
        values: dict[Key, Expr] = {}
        for order in sorted({assignment.order for assignment in assignments}):
            seen = {**self.transients, **{ex.variable(key): v for key, v in values.items()}}
            fresh: dict[Key, Expr] = {}
            for key, value, _ in (a for a in assignments if a.order == order):
                if key in fresh:
                    name = self.variables[key].name if isinstance(key, int) else key
                    raise InputError(f"{place}: {name} is assigned twice in one transition.")
                fresh[key] = ex.substitute(value, seen) if seen else value
            values |= fresh
        return values

    def _leaves_unchanged(self, index: int, value: Expr, box: Box) -> bool:
        """Return whether assigning the value leaves the variable unchanged throughout the box."""
        old = ex.variable(index)
        return value is old or self.ranges.span(old, box) == (value.constant, value.constant)


def _literals(guard: Expr) -> Iterator[tuple[Expr, bool]]:
    """Yield each conjunct of a guard as an atom and the truth value that it must have.

    A condition and its negation are given the same atom.
    """
    for part in operands(guard) if guard.op == "and" else [guard]:
        holds = True
        while part.op == "not":
            part, holds = part.args[0], not holds
        if part.op in ("ne", "le"):
            part, holds = negation(part), not holds
        yield part, holds


def _overlapping(combinations: Sequence[_Combination]) -> set[int]:
    """Return the positions of the combinations that may be enabled together with another.

    Two exclude each other if they confine a variable to disjoint spans. An atom of a guard counts
    as a variable that is 0 or 1. A set of combinations is held as the bits of an integer.
    """
    spans: dict[Expr | int, dict[Span, int]] = {}
    limits: list[list[tuple[Expr | int, Span]]] = []
    for position, combination in enumerate(combinations):
        limits.append(
            [*combination.box.items(), *((atom, (x, x)) for atom, x in combination.literals)]
        )
        for key, span in limits[-1]:
            having = spans.setdefault(key, {})
            having[span] = having.get(span, 0) | 1 << position

    @cache
    def excluded(key: Expr | int, span: Span) -> int:
        return sum(
            bits for (low, high), bits in spans[key].items() if high < span[0] or span[1] < low
        )

    all_bits = (1 << len(combinations)) - 1
    return {
        position
        for position, own in enumerate(limits)
        if reduce(or_, starmap(excluded, own), 1 << position) != all_bits
    }


def _too_many(synchronisation: Synchronisation) -> InputError:
    place = synchronisation.participants[0][0].place
    return too_many_transitions(place, f'"{synchronisation.name}" written out')


def with_unique_initial_state(
    variables: Sequence[ChainVariable], condition: Expr, ranges: Ranges, place: str
) -> list[ChainVariable]:
    """Return the variables, with each initial value that is NaN filled in from the condition.

    Raise unless the condition can be seen to leave exactly one initial state.
    """
    known = {i: v.start for i, v in enumerate(variables) if not math.isnan(v.start)}
    condition = ex.substitute(condition, {ex.variable(i): ex.number(x) for i, x in known.items()})
    box = ranges.box(condition)
    no_state = f"{place}: no state meets this condition on the initial states."
    if box is None:
        raise InputError(no_state)
    starts = {}
    for index, variable in enumerate(variables):
        low, high = (known[index],) * 2 if index in known else ranges.span(ex.variable(index), box)
        if low != high:
            raise InputError(
                f"{place}: {SEVERAL_STARTS}, and this does not fix {variable.name}. "
                "Give each variable one initial value."
            )
        starts[ex.variable(index)] = ex.number(low)
    if not ex.substitute(condition, starts).constant:
        raise InputError(no_state)
    return [replace(v, start=x.data[0]) for v, x in zip(variables, starts.values(), strict=True)]


def expected_reward_rate(moves: Iterable[ChainMove], rewards: Iterable[Expr]) -> Expr:
    """Return the expected transition reward per step or per unit of time, as a formula of the
    state.

    `rewards` has an entry for each move. The result is the sum, over the enabled moves, of

        rate × choice probability × reward
    """
    pairs = zip(moves, rewards, strict=True)
    return ex.total(
        ex.where(m.when, m.rate * m.choice_probability * w, 0) for m, w in pairs if w.constant != 0
    )
