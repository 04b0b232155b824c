"""JANI's transient variables, which are no part of the state.

While a model is read, each is a placeholder. A property sees the value that the locations give it,
and a reward also the values that the edges do.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.formats.chain import Fault
from rarecli.formats.composition import Composition, flow
from rarecli.formats.jani.syntax import Node
from rarecli.formats.terms import Typed


class Setting(NamedTuple):
    """One of a location's `transient-values`."""

    key: str
    value: Expr
    automaton: int
    where: Expr
    holder: Node


@dataclass
class Transients:
    """The key of each is its name in quotes."""

    initial: dict[str, Typed] = field(default_factory=dict)
    located: dict[str, Expr] = field(default_factory=dict)
    """Those that a location sets, each with its value in a state."""

    def declare(self, key: str, initial: Typed) -> Typed:
        self.initial[key] = initial
        return Typed(self._placeholder(key), initial.is_truth)

    def _placeholder(self, key: str) -> Expr:
        return ex.truth(ex.variable(key)) if self.initial[key].is_truth else ex.variable(key)

    def values(self, given: Mapping[str, Expr]) -> dict[Expr, Expr]:
        """For each placeholder. One that is not given has its initial value."""
        return {self._placeholder(k): given.get(k, first.node) for k, first in self.initial.items()}

    def locate(self, settings: Sequence[Setting]) -> Iterator[Fault]:
        self.located = {each.key: self.initial[each.key].node for each in settings}
        setters: dict[str, dict[int, Expr]] = {key: {} for key in self.located}
        for key, written, automaton, here, holder in settings:
            value, rest = self.unassigned(written, holder), self.located[key]
            is_flag = self.initial[key].is_truth and rest.boolean
            both = (here & value) | (~here & rest) if is_flag else ex.where(here, value, rest)
            others = ex.any_of(there for i, there in setters[key].items() if i != automaton)
            self.located[key] = both
            setters[key][automaton] = setters[key].get(automaton, ex.FALSE) | here
            yield Fault(here & others, holder.place, f"two automata set {key}")

    def readable(self, node: Expr, holder: Node) -> Expr:
        if self.located and (read := ex.keys(node) & self.located.keys()):
            raise holder.refusal(
                f"to read {min(map(str, read))}, a transient variable that a location sets,",
                "Only a property may.",
            )
        return node

    def unassigned(self, node: Expr, holder: Node) -> Expr:
        """A formula that is read before any assignment, as a guard is."""
        if not self.initial or not ex.keys(node) & self.initial.keys():
            return node
        return ex.substitute(self.readable(node, holder), self.values({}))

    def extra_earnings(self, reward: Expr, whole: Composition) -> Expr:
        """What the edges earn beyond one that assigns nothing, in a step or a unit of time."""
        plain = ex.substitute(reward, self.values({}))
        worth = (ex.substitute(reward, self.values(move.marks)) for move in whole.moves)
        return flow(whole.moves, (ex.ZERO if each is plain else each - plain for each in worth))

    def earnings(self, reward: Expr, whole: Composition) -> Expr:
        plain, moves = ex.substitute(reward, self.values({})), whole.moves
        steady = plain if whole.discrete else flow(moves, [plain] * len(moves))
        return steady + self.extra_earnings(reward, whole)
