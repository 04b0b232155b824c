"""Fold SBML's events into the moves that trigger them.

An event fires when its trigger turns from false to true. Between two moves only the time changes,
so each comparison with the time becomes a flag: a variable that a scheduled move sets at the right
moment. A trigger is then a condition on the state, and the outcome of all the events that follow a
move is a formula of the state before the move.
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
"""The new value of each variable that has changed, by its position, as a formula of the old
state."""
_Conditions = Mapping[int, Sequence[Expr]]
"""For each event, by its position in the firing order, a condition from each turn of a cascade."""
_MAX_TRIGGER_EVALUATIONS = 200_000
"""The limit on the evaluations of triggers in changed states, over all the moves of a model."""
_RETRIGGERED_MESSAGE = (
    'the event "%s" would be set off again at the same instant, which is not supported'
)
"""The message for an event that is triggered again before the cascade has ended."""
_TIED_MESSAGE = (
    'the events "%s" and %s would fire together, with one priority. A random order is not '
    "supported, so give one a higher priority"
)
"""The message for events of equal priority whose order of firing may matter."""


class ChainEvent(NamedTuple):
    """An SBML event, as expressions of the chain's variables. See `network.Event` for its
    fields."""

    name: str
    place: str
    trigger: Expr
    assignments: State
    priority: float
    """The priority, of which the highest fires first. Minus infinity if the event has none."""
    trigger_initial_value: bool
    persistent: bool
    uses_values_from_trigger_time: bool


class Moment(NamedTuple):
    """A point in time, or the instant just after it."""

    time: Expr
    just_after: bool
    """Whether it is the instant after: `time > 5` begins to hold just after `time >= 5` does."""

    def is_reached_by(self, now: "Moment") -> Expr:
        """Return the condition that this moment is no later than `now`."""
        early = self.just_after and not now.just_after
        return ex.truth(self.time < now.time if early else self.time <= now.time)


START = Moment(ex.ZERO, False)
"""The moment at which a path begins."""
JUMP = Moment(TIME, True)
"""The moment at which a reaction occurs: just after any deadline at the current time."""


@dataclass
class TimeFlags:
    """The added variables that stand for comparisons with the time. Each is 1 from its deadline
    on."""

    first: int
    """The position of the first flag among the chain's variables."""
    deadlines: dict[Moment, int] = field(default_factory=dict)
    """The position of the flag for each deadline."""

    def replace_time_comparisons(self, trigger: Expr, place: str) -> Expr:
        """Return the trigger with flags, added as needed, in place of comparisons with the time."""
        done: dict[Expr, Expr] = {}
        timed: set[Expr] = {TIME}
        for node in ex.walk([trigger]):
            args = [done[arg] for arg in node.args]
            done[node] = ex.rebuilt(node, args)
            if timed.intersection(args):
                if node.op in ex.COMPARISONS:
                    done[node] = self._comparison_as_flags(node.op, args[0] - args[1], place)
                else:
                    timed.add(done[node])
        if done[trigger] in timed:
            raise _not_linear(place)
        return done[trigger]

    def _comparison_as_flags(self, op: str, gap: Expr, place: str) -> Expr:
        """Return the condition on flags for `gap op 0`, where `gap` must be linear in the time."""
        terms, offset = linear_terms(gap)
        slope = terms.pop(TIME, 0.0)
        if not 0 < abs(slope) < math.inf or "t" in ex.keys(*terms):
            raise _not_linear(place)
        time = ex.total(term * (-factor / slope) for term, factor in terms.items())
        time += decimals.round_to_short_decimal(-offset / slope)
        if op in ("eq", "ne"):
            now = self._flag(time, False) & ~self._flag(time, True)
            return now if op == "eq" else ~now
        return ~self._flag(time, op == "le") if slope > 0 else self._flag(time, op == "lt")

    def _flag(self, time: Expr, just_after: bool) -> Expr:
        """Return the condition that a deadline has been reached, and add its flag if it is new."""
        moment = Moment(time, just_after)
        index = self.deadlines.setdefault(moment, self.first + len(self.deadlines))
        return ex.variable(index) >= 1

    def set_at_deadline(self, now: Moment) -> State:
        """Return the flags that are set at a deadline: its own, and those of any that coincide."""
        return {
            index: ex.ONE
            if moment == now
            else ex.truth(ex.variable(index)) | moment.is_reached_by(now)
            for moment, index in self.deadlines.items()
            if moment == now or ex.keys(moment.time, now.time)
        }

    def state_after(self, change: State, state: State, now: Moment) -> State:
        """Return the state after a change, with the flags updated whose deadlines it has moved."""
        state = state | change
        for moment, index in self.deadlines.items():
            if ex.keys(moment.time) & change.keys():
                state[index] = moment._replace(
                    time=_evaluated_at(moment.time, state, now)
                ).is_reached_by(now)
        return state


def _not_linear(place: str) -> InputError:
    return InputError(
        f"{place}: this use of the time in a trigger is not supported. Compare the time with a "
        "formula that does not read it, as in `time >= next`, which an event may move on."
    )


def _evaluated_at(node: Expr, state: Mapping[int, Expr], now: Moment) -> Expr:
    """Return the formula as evaluated in a changed state, at the moment `now`."""
    changes = {ex.variable(index): value for index, value in state.items()}
    return ex.substitute(node, {TIME: now.time, **changes})


class Cascade:
    """The symbolic execution of the events that follow a change of state.

    The events fire one in each turn, by priority and then in the order of the file. Each turn adds
    a few nodes for each event, so the formulas grow as the square of the number of events.
    """

    def __init__(self, events: Sequence[ChainEvent], flags: TimeFlags) -> None:
        self.events = sorted(events, key=lambda event: -event.priority)
        self.flags, self.trigger_evaluations = flags, 0
        self.trigger_variables = [frozenset(ex.keys(event.trigger)) for event in self.events]
        """For each event, the variables that its trigger reads."""
        self._triggers: dict[tuple[int, frozenset[tuple[int, Expr]]], Expr] = {}
        self._tied_events = cache(self._find_tied_events)

    def after(
        self, change: State, now: Moment, starting: bool = False
    ) -> tuple[State, list[Fault]]:
        """Return the state once the events that a change triggers have fired, and the faults.

        There are as many turns as events that may take part. To need more is a fault. If
        `starting`, each trigger's previous value is its `trigger_initial_value`.
        """
        state = self.flags.state_after(change, {}, now)
        waiting: dict[int, Expr] = {}  # The condition that each event has yet to fire.
        values: dict[int, State] = {}  # Its assignments, as evaluated when it was triggered.
        involved: set[int] = set()
        retriggered = defaultdict[int, list[Expr]](list)
        tied = defaultdict[int, list[Expr]](list)
        for index, event in enumerate(self.events):
            was = ex.number(event.trigger_initial_value) if starting else event.trigger
            if (triggered := _turns_true(was, self._holds(index, state))) is not ex.FALSE:
                waiting[index], values[index] = triggered, self._values(index, state, now)
        turns = 0
        while waiting and turns < len(involved := involved | waiting.keys()):
            turns += 1
            old, outcomes = state, []
            earlier = ex.FALSE  # The condition that an event ahead in the order is waiting.
            for index in sorted(waiting):
                chosen = waiting[index] & ~earlier
                # From the last, so that the events of one priority share this formula's parts.
                tied_with = [waiting[i] for i in reversed(self._tied_events(index)) if i in waiting]
                tied[index].append(chosen & ex.any_of(tied_with))
                early = self.events[index].uses_values_from_trigger_time
                given = values[index] if early else self._values(index, old, now)
                outcomes.append((chosen, self.flags.state_after(given, old, now)))
                waiting[index], earlier = earlier & waiting[index], earlier | waiting[index]
            state = _select_state(outcomes, old)
            for index, event in enumerate(self.events):
                still = waiting.pop(index, ex.FALSE)
                triggered = self._triggered_in_turn(index, old, state, [new for _, new in outcomes])
                if not event.persistent:
                    still &= self._holds(index, state)
                if triggered is not ex.FALSE:
                    retriggered[index].append(still & triggered)
                    fresh = self._values(index, state, now)
                    values[index] = _select_state([(still, values.get(index, fresh))], fresh)
                if (still | triggered) is not ex.FALSE:
                    waiting[index] = still | triggered
        for index, left in waiting.items():
            retriggered[index].append(left)
        return state, self._faults(tied, retriggered)

    def _triggered_in_turn(
        self, index: int, old: State, state: State, outcomes: Sequence[State]
    ) -> Expr:
        """Return the condition that a turn, ending in one of the outcomes, makes a trigger true."""
        was = self._holds(index, old)
        if all(state[key] is old.get(key) for key in state.keys() & self.trigger_variables[index]):
            return ex.FALSE
        if all(_turns_true(was, self._holds(index, new)) is ex.FALSE for new in outcomes):
            return ex.FALSE
        return _turns_true(was, self._holds(index, state))

    def _holds(self, index: int, state: State) -> Expr:
        """Return the condition that an event's trigger holds in a changed state."""
        event = self.events[index]
        changed = {key: state[key] for key in state.keys() & self.trigger_variables[index]}
        if not changed:
            return event.trigger
        self.trigger_evaluations += 1
        if self.trigger_evaluations > _MAX_TRIGGER_EVALUATIONS:
            raise InputError(f"{event.place}: too many events can set each other off.")
        if (key := (index, frozenset(changed.items()))) not in self._triggers:
            self._triggers[key] = ex.truth(_evaluated_at(event.trigger, changed, JUMP))
        return self._triggers[key]

    def _values(self, index: int, state: State, now: Moment) -> State:
        """Return an event's assignments, as evaluated in a changed state."""
        assignments = self.events[index].assignments
        return {key: _evaluated_at(value, state, now) for key, value in assignments.items()}

    def _faults(self, tied: _Conditions, retriggered: _Conditions) -> list[Fault]:
        """Return the faults of ties and of repeated triggering: at most one of each for an
        event."""
        faults = []
        for index, conditions in tied.items():
            first = self.events[index]
            tied_with = (f'"{self.events[i].name}"' for i in self._tied_events(index) if i in tied)
            message = _TIED_MESSAGE % (first.name, listing(tied_with, "or", most=6))
            faults.append(Fault(ex.any_of(conditions), first.place, message))
        for index, conditions in retriggered.items():
            event = self.events[index]
            faults.append(
                Fault(ex.any_of(conditions), event.place, _RETRIGGERED_MESSAGE % event.name)
            )
        return [fault for fault in faults if fault.failed is not ex.FALSE]

    def _find_tied_events(self, index: int) -> list[int]:
        """Return the later events of the same priority for which SBML's random order may matter."""
        first = self.events[index]
        return [
            other
            for other, second in enumerate(self.events)
            if other > index and second.priority == first.priority > -math.inf
            if self._affects(first, second) or self._affects(second, first)
        ]

    @cached_property
    def _read_by_triggers(self) -> set[ex.Key]:
        return ex.keys(*(moment.time for moment in self.flags.deadlines)).union(
            *self.trigger_variables
        )

    def _affects(self, first: ChainEvent, second: ChainEvent) -> bool:
        """Return whether `first` sets a variable that `second` uses, or that any trigger reads."""
        read = ex.keys(*second.assignments.values()) | self._read_by_triggers
        return not first.assignments.keys().isdisjoint([*read, *second.assignments])


def _turns_true(was: Expr, holds: Expr) -> Expr:
    """Return the condition that a trigger has turned from false to true."""
    return ex.FALSE if was is holds else holds & ~was


def _select_state(outcomes: Sequence[tuple[Expr, State]], otherwise: State) -> State:
    """Return the state whose condition holds, or else `otherwise`. At most one condition holds."""
    state = dict(otherwise)
    for chosen, outcome in outcomes:
        for key, value in outcome.items():
            if value is not otherwise.get(key):
                state[key] = ex.where(chosen, value, state.get(key, ex.variable(key)))
    return state
