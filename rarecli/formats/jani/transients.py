"""JANI's transient variables, which are not part of the state.

While a model is read, each is a placeholder. A property sees the value that the locations give it,
and a reward also sees the values that the edges assign.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.formats.chain import Fault
from rarecli.formats.composition import Composition, expected_reward_rate
from rarecli.formats.jani.syntax import JsonObject
from rarecli.formats.terms import TypedExpr


class LocationValue(NamedTuple):
    """An entry of a location's `transient-values`: the value of a transient variable there."""

    key: str
    value: Expr
    automaton: int
    """The position of the automaton in the system."""
    where: Expr
    """The condition that the automaton is in this location."""
    source: JsonObject
    """The entry in the file, for the place of an error."""


@dataclass
class Transients:
    """The transient variables of a model. The key of each is its name in quotes."""

    initial: dict[str, TypedExpr] = field(default_factory=dict)
    """The initial value of each variable, which it has wherever nothing sets it."""
    state_values: dict[str, Expr] = field(default_factory=dict)
    """For each variable that some location sets, its value as a formula of the state."""

    def declare(self, key: str, initial: TypedExpr) -> TypedExpr:
        """Record a transient variable, and return the placeholder that stands for it."""
        self.initial[key] = initial
        return TypedExpr(self._placeholder(key), initial.is_truth)

    def _placeholder(self, key: str) -> Expr:
        return ex.truth(ex.variable(key)) if self.initial[key].is_truth else ex.variable(key)

    def values(self, given: Mapping[str, Expr]) -> dict[Expr, Expr]:
        """Return the substitution of each placeholder by its `given` or else its initial value."""
        return {self._placeholder(k): given.get(k, first.node) for k, first in self.initial.items()}

    def record_location_values(self, entries: Sequence[LocationValue]) -> Iterator[Fault]:
        """Record the values that locations give, and yield the faults that two automata set one.

        The values are recorded only as the iterator is consumed.
        """
        self.state_values = {each.key: self.initial[each.key].node for each in entries}
        setters: dict[str, dict[int, Expr]] = {key: {} for key in self.state_values}
        for key, written, automaton, here, source in entries:
            value = self.with_initial_values(written, source)
            elsewhere = self.state_values[key]
            is_flag = self.initial[key].is_truth and elsewhere.boolean
            combined = (
                (here & value) | (~here & elsewhere)
                if is_flag
                else ex.where(here, value, elsewhere)
            )
            others = ex.any_of(there for i, there in setters[key].items() if i != automaton)
            self.state_values[key] = combined
            setters[key][automaton] = setters[key].get(automaton, ex.FALSE) | here
            yield Fault(here & others, source.place, f"two automata set {key}")

    def check_readable(self, node: Expr, source: JsonObject) -> Expr:
        """Return the formula, or raise if it reads a transient variable that a location sets."""
        if self.state_values and (read := ex.keys(node) & self.state_values.keys()):
            raise source.refusal(
                f"to read {min(map(str, read))}, a transient variable that a location sets,",
                "Only a property may.",
            )
        return node

    def with_initial_values(self, node: Expr, source: JsonObject) -> Expr:
        """Return the formula with each transient variable at its initial value.

        This is for a formula that is read before any assignment, such as a guard.
        """
        if not self.initial or not ex.keys(node) & self.initial.keys():
            return node
        return ex.substitute(self.check_readable(node, source), self.values({}))

    def extra_reward_rate(self, reward: Expr, composition: Composition) -> Expr:
        """Return the expected reward per step or unit of time that the edges' assignments add.

        Each edge counts with its reward minus that of an edge which assigns nothing.
        """
        default_reward = ex.substitute(reward, self.values({}))
        rewards = (
            ex.substitute(reward, self.values(move.transient_values)) for move in composition.moves
        )
        return expected_reward_rate(
            composition.moves,
            (ex.ZERO if each is default_reward else each - default_reward for each in rewards),
        )

    def reward_rate(self, reward: Expr, composition: Composition) -> Expr:
        """Return the expected reward of all the edges taken, per step or per unit of time."""
        default_reward = ex.substitute(reward, self.values({}))
        moves = composition.moves
        default_rate = (
            default_reward
            if composition.discrete
            else expected_reward_rate(moves, [default_reward] * len(moves))
        )
        return default_rate + self.extra_reward_rate(reward, composition)
