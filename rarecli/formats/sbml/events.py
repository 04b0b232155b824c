"""Fold SBML's events into the moves that set them off.

An event fires when its trigger turns from false to true. Between two moves only the time changes,
so each comparison with the time becomes a flag, which an alarm sets at the right moment. A trigger
is then a condition on the state, and what follows a move is a formula of the state before it.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

from rarecli.errors import InputError, listing
from rarecli.expressions import decimals
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.conditions import linear_terms
from rarecli.expressions.tree import TIME, Expr
from rarecli.formats.chain import Fault

State = dict[int, Expr]
"""The variables that have changed."""
_Conditions = Mapping[int, Sequence[Expr]]
"""For each event, a condition from each turn."""
_MOST_READINGS = 200_000
_AGAIN = 'the event "%s" would be set off again at the same instant, which is not supported'
_LOT = (
    'the events "%s" and %s would fire together, with one priority. A random order is not '
    "supported, so give one a higher priority"
)


class Reflex(NamedTuple):
    """An event, on the chain's variables."""

    name: str
    place: str
    trigger: Expr
    assignments: State
    priority: float
    """Minus infinity, if it has none."""
    held_before: bool
    persistent: bool
    early_values: bool


class Moment(NamedTuple):
    time: Expr
    just_after: bool
    """`time > 5` begins to hold just after the moment at which `time >= 5` does."""

    def is_by(self, now: "Moment") -> Expr:
        early = self.just_after and not now.just_after
        return ex.truth(self.time < now.time if early else self.time <= now.time)


START, JUMP = Moment(ex.ZERO, False), Moment(TIME, True)


@dataclass
class Flags:
    first: int
    """The position of the first among the variables."""
    deadlines: dict[Moment, int] = field(default_factory=dict)

    def timeless(self, trigger: Expr, place: str) -> Expr:
        done: dict[Expr, Expr] = {}
        timed: set[Expr] = {TIME}
        for node in ex.walk([trigger]):
            args = [done[arg] for arg in node.args]
            done[node] = ex.rebuilt(node, args)
            if timed.intersection(args):
                if node.op in ex.COMPARISONS:
                    done[node] = self._compared(node.op, args[0] - args[1], place)
                else:
                    timed.add(done[node])
        if done[trigger] in timed:
            raise _not_linear(place)
        return done[trigger]

    def _compared(self, op: str, gap: Expr, place: str) -> Expr:
        terms, offset = linear_terms(gap)
        slope = terms.pop(TIME, 0.0)
        if not 0 < abs(slope) < math.inf or "t" in ex.keys(*terms):
            raise _not_linear(place)
        time = ex.total(term * (-factor / slope) for term, factor in terms.items())
        time += decimals.tidy(-offset / slope)
        if op in ("eq", "ne"):
            now = self._flag(time, False) & ~self._flag(time, True)
            return now if op == "eq" else ~now
        return ~self._flag(time, op == "le") if slope > 0 else self._flag(time, op == "lt")

    def _flag(self, time: Expr, just_after: bool) -> Expr:
        moment = Moment(time, just_after)
        index = self.deadlines.setdefault(moment, self.first + len(self.deadlines))
        return ex.variable(index) >= 1

    def ringing(self, now: Moment) -> State:
        """What an alarm sets: its own flag, and those of deadlines that coincide with it."""
        return {
            index: ex.ONE if moment == now else ex.truth(ex.variable(index)) | moment.is_by(now)
            for moment, index in self.deadlines.items()
            if moment == now or ex.keys(moment.time, now.time)
        }

    def following(self, change: State, state: State, now: Moment) -> State:
        """The state after a change, with the flags of the deadlines that it has moved."""
        state = state | change
        for moment, index in self.deadlines.items():
            if ex.keys(moment.time) & change.keys():
                state[index] = moment._replace(time=_at(moment.time, state, now)).is_by(now)
        return state


def _not_linear(place: str) -> InputError:
    return InputError(
        f"{place}: this use of the time in a trigger is not supported. Compare the time with a "
        "formula that does not read it, as in `time >= next`, which an event may move on."
    )


def _at(node: Expr, state: Mapping[int, Expr], now: Moment) -> Expr:
    changes = {ex.variable(index): value for index, value in state.items()}
    return ex.substitute(node, {TIME: now.time, **changes})


class Cascade:
    """The events that follow a change fire one at a time, by priority and then as in the file.

    Each turn adds a few nodes for each event, so the formulas grow as the square of the events.
    """

    def __init__(self, reflexes: Sequence[Reflex], flags: Flags) -> None:
        self.reflexes = sorted(reflexes, key=lambda reflex: -reflex.priority)
        self.flags, self.readings = flags, 0
        self.watched = [frozenset(ex.keys(reflex.trigger)) for reflex in self.reflexes]
        self._triggers: dict[tuple[int, frozenset[tuple[int, Expr]]], Expr] = {}
        self._rivals = cache(self._find_rivals)

    def after(
        self, change: State, now: Moment, starting: bool = False
    ) -> tuple[State, list[Fault]]:
        """There are as many turns as events that may take part. To need more is a fault."""
        state = self.flags.following(change, {}, now)
        waiting, values, involved = dict[int, Expr](), dict[int, State](), set[int]()
        again, tied = defaultdict[int, list[Expr]](list), defaultdict[int, list[Expr]](list)
        for index, reflex in enumerate(self.reflexes):
            was = ex.number(reflex.held_before) if starting else reflex.trigger
            if (rises := _rises(was, self._holds(index, state))) is not ex.FALSE:
                waiting[index], values[index] = rises, self._values(index, state, now)
        turns = 0
        while waiting and turns < len(involved := involved | waiting.keys()):
            turns, old, outcomes, earlier = turns + 1, state, [], ex.FALSE
            for index in sorted(waiting):
                chosen = waiting[index] & ~earlier
                # From the last, so that the events of one priority share this formula's parts.
                rivals = [waiting[i] for i in reversed(self._rivals(index)) if i in waiting]
                tied[index].append(chosen & ex.any_of(rivals))
                early = self.reflexes[index].early_values
                given = values[index] if early else self._values(index, old, now)
                outcomes.append((chosen, self.flags.following(given, old, now)))
                waiting[index], earlier = earlier & waiting[index], earlier | waiting[index]
            state = _one_of(outcomes, old)
            for index, reflex in enumerate(self.reflexes):
                still = waiting.pop(index, ex.FALSE)
                rises = self._set_off(index, old, state, [new for _, new in outcomes])
                if not reflex.persistent:
                    still &= self._holds(index, state)
                if rises is not ex.FALSE:
                    again[index].append(still & rises)
                    fresh = self._values(index, state, now)
                    values[index] = _one_of([(still, values.get(index, fresh))], fresh)
                if (still | rises) is not ex.FALSE:
                    waiting[index] = still | rises
        for index, left in waiting.items():
            again[index].append(left)
        return state, self._faults(tied, again)

    def _set_off(self, index: int, old: State, state: State, outcomes: Sequence[State]) -> Expr:
        """The condition that a turn, which ends in one of the outcomes, makes a trigger true."""
        was = self._holds(index, old)
        if all(state[key] is old.get(key) for key in state.keys() & self.watched[index]):
            return ex.FALSE
        if all(_rises(was, self._holds(index, new)) is ex.FALSE for new in outcomes):
            return ex.FALSE
        return _rises(was, self._holds(index, state))

    def _holds(self, index: int, state: State) -> Expr:
        reflex = self.reflexes[index]
        changed = {key: state[key] for key in state.keys() & self.watched[index]}
        if not changed:
            return reflex.trigger
        self.readings += 1
        if self.readings > _MOST_READINGS:
            raise InputError(f"{reflex.place}: too many events can set each other off.")
        if (key := (index, frozenset(changed.items()))) not in self._triggers:
            self._triggers[key] = ex.truth(_at(reflex.trigger, changed, JUMP))
        return self._triggers[key]

    def _values(self, index: int, state: State, now: Moment) -> State:
        assignments = self.reflexes[index].assignments
        return {key: _at(value, state, now) for key, value in assignments.items()}

    def _faults(self, tied: _Conditions, again: _Conditions) -> list[Fault]:
        """At most one fault of each kind for an event, whichever turn it arises in."""
        faults = []
        for index, conditions in tied.items():
            first = self.reflexes[index]
            rivals = (f'"{self.reflexes[i].name}"' for i in self._rivals(index) if i in tied)
            complaint = _LOT % (first.name, listing(rivals, "or", most=6))
            faults.append(Fault(ex.any_of(conditions), first.place, complaint))
        for index, conditions in again.items():
            reflex = self.reflexes[index]
            faults.append(Fault(ex.any_of(conditions), reflex.place, _AGAIN % reflex.name))
        return [fault for fault in faults if fault.failed is not ex.FALSE]

    def _find_rivals(self, index: int) -> list[int]:
        """The later events of the same priority, where SBML's random order could matter."""
        first = self.reflexes[index]
        return [
            other
            for other, second in enumerate(self.reflexes)
            if other > index and second.priority == first.priority > -math.inf
            if self._affects(first, second) or self._affects(second, first)
        ]

    @cached_property
    def _read_by_triggers(self) -> set[ex.Key]:
        return ex.keys(*(moment.time for moment in self.flags.deadlines)).union(*self.watched)

    def _affects(self, first: Reflex, second: Reflex) -> bool:
        read = ex.keys(*second.assignments.values()) | self._read_by_triggers
        return not first.assignments.keys().isdisjoint([*read, *second.assignments])


def _rises(was: Expr, holds: Expr) -> Expr:
    return ex.FALSE if was is holds else holds & ~was


def _one_of(outcomes: Sequence[tuple[Expr, State]], otherwise: State) -> State:
    """At most one of the conditions holds."""
    state = dict(otherwise)
    for chosen, outcome in outcomes:
        for key, value in outcome.items():
            if value is not otherwise.get(key):
                state[key] = ex.where(chosen, value, state.get(key, ex.variable(key)))
    return state
