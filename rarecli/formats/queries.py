"""Put the operators of a temporal logic in the terms of an event. Both languages end here."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from rarecli.errors import InputError, digits
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.rounding import Accuracy, Grid
from rarecli.expressions.tree import Expr
from rarecli.formats.chain import Claim, Query, Variable
from rarecli.formats.terms import Namespace, Term, opposite

RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
OF_ONE_STATE = ("min", "max", "sum", "avg", "first", "state", "values", "print", "printall")
"""The filters that, of the one initial state, give just its value."""
REWARDS = "Supported are a reward at a time, in the long run, and the time until a target."


class Bound(NamedTuple):
    """A relation and one term, or two brackets, as `[)`, and two."""

    relation: str
    terms: Sequence[Term]


class Property(NamedTuple):
    operator: str
    """A path's letter, `S`, or for a mean `I`, `long run`, `until` or `time`."""
    operands: Sequence[Term]
    interval: Bound | None = None
    threshold: Bound | None = None
    structure: str | None = None


class Earnings(NamedTuple):
    of_state: Expr
    of_moves: Expr
    """On average, in a step or in a unit of time."""


class Interval(NamedTuple):
    low: float = 0.0
    high: float = math.inf
    open_low: bool = False
    open_high: bool = False


@dataclass(frozen=True)
class Asking:
    """One property of one chain."""

    variables: Sequence[Variable]
    discrete: bool
    place: str
    text: str
    complement: bool | None
    """As the config has it."""
    threshold: tuple[str, float] | None = None

    def refusal(self, what: str, advice: str = "") -> InputError:
        return InputError(f"{self.place}: {what} is not supported. {advice}".strip())

    def path(self, op: str, left: Expr, right: Expr, interval: Interval) -> Query:
        """`op` is one of PRISM's letters. F, G and X have no `left`."""
        if op == "X":
            if not self.discrete or interval != Interval():
                raise self.refusal("X (next) in continuous time, or with a bound,")
            op, interval = "F", Interval(1, 1)
        stay, goal, negated = {
            "F": (ex.TRUE, right, False),
            "U": (left, right, False),
            "G": (ex.TRUE, opposite(right), True),
            "W": (opposite(right), opposite(left) & opposite(right), True),
            "R": (opposite(left), opposite(right), True),
        }[op]
        if op == "W" and interval.low:
            raise self.refusal("W (weak until) with a lower bound")
        query = self._until(stay, goal, interval)
        plain = stay is ex.TRUE and math.isfinite(query.horizon)
        can_turn = plain and query.after in (0, query.horizon)
        wanted = self._wants_complement(
            usual=self._near_one if can_turn and self.threshold else negated
        )
        if wanted != negated:
            if not can_turn:
                side = "this property" if negated else "its complement"
                raise self.refusal(
                    f"to estimate {side} directly",
                    "`complement` applies to S, and to F and G at a time or up to a time.",
                )
            missed = query.target
            if query.after:
                query = replace(query, target=opposite(missed))
            else:
                target = ex.FALSE if self._at_start(missed) else opposite(missed)
                query = replace(query, target=target, stop=missed, after=query.horizon)
        return replace(query, claim=self._probability_claim(wanted, can_turn))

    def _until(self, stay: Expr, goal: Expr, interval: Interval) -> Query:
        low, high, open_low, open_high = interval
        if not 0 <= low <= high:
            raise InputError(f"{self.place}: the time bound is negative, or ends before it begins.")
        empty = low == high and (open_low or open_high)
        if self.discrete:
            if low % 1 or (high % 1 and math.isfinite(high)):
                raise InputError(f"{self.place}: a bound on steps must be a whole number.")
            low, high = low + open_low, high - open_high
        # A `stop` waits for an entry, whereas an until fails at once.
        at_once = not low and not open_low and self._at_start(goal)
        if empty or low > high or not ((high and self._at_start(stay)) or at_once):
            return Query("hit", self.place, self._claim(), ex.FALSE, horizon=0)
        return Query("hit", self.place, self._claim(), goal, opposite(stay), low, high)

    def share(self, condition: Expr) -> Query:
        """S: the long-run share of time."""
        turned = self._wants_complement(usual=self._near_one)
        target = opposite(condition) if turned else condition
        return Query("steady_state", self.place, self._probability_claim(turned, True), target)

    def mean_at(self, reward: Expr, time: float) -> Query:
        query = self._until(ex.TRUE, ex.TRUE, Interval(time, time))
        return replace(query, value=reward, claim=self._mean_claim())

    def long_run_mean(self, earnings: Expr) -> Query:
        return Query("steady_state", self.place, self._mean_claim(), value=earnings)

    def earned_until(self, earnings: Expr, goal: Expr) -> Query:
        """`earnings` are those of a step, or of a unit of time."""
        outside = {goal: ex.FALSE, opposite(goal): ex.TRUE} if goal.constant is None else {}
        if ex.substitute(earnings, outside).constant != 1:
            raise self.refusal("a reward until a target, other than the time itself,", REWARDS)
        return Query("mean_time", self.place, self._mean_claim(), goal)

    @property
    def _near_one(self) -> bool:
        return self.threshold is not None and self.threshold[1] > 0.5

    def _wants_complement(self, usual: bool) -> bool:
        return usual if self.complement is None else self.complement

    def _mean_claim(self) -> Claim:
        if self.complement:
            raise InputError(f"{self.place}: a mean has no complement. Drop `complement`.")
        return self._claim()

    def _probability_claim(self, complement: bool, can_turn: bool) -> Claim:
        if self.threshold and not 0 <= self.threshold[1] <= 1:
            raise InputError(f"{self.place}: {digits(self.threshold[1])} is not a probability.")
        return Claim(self.text, complement, self.threshold, can_turn and self.complement is None)

    def _claim(self) -> Claim:
        return Claim(self.text, threshold=self.threshold)

    def _at_start(self, condition: Expr) -> bool:
        grid = Grid(dict.fromkeys(range(len(self.variables)), Accuracy.WHOLE))
        return bool(ex.substitute(grid.formula(condition), start_of(self.variables)).constant)


def query_of(
    read: Property, names: Namespace, asking: Asking, earnings: Callable[[], Earnings]
) -> Query:
    if read.threshold:
        figure = names.fixed(read.threshold.terms[0], "the threshold")
        asking = replace(asking, threshold=(read.threshold.relation, figure))
    if read.operator in ("I", "long run", "until"):
        of_state, of_moves = earnings()
        if read.operator == "I":
            return asking.mean_at(of_state, names.fixed(read.operands[0], "the time"))
        if read.operator == "long run":
            return asking.long_run_mean(of_state + of_moves)
        return asking.earned_until(of_state + of_moves, names.condition(read.operands[0]))
    conditions = [names.condition(term) for term in read.operands]
    if read.operator == "time":
        return asking.earned_until(ex.ONE, conditions[0])
    if read.operator == "S":
        return asking.share(conditions[0])
    interval = Interval()
    if read.interval:
        relation = read.interval.relation
        ends = [names.fixed(term, "the time bound") for term in read.interval.terms]
        interval = Interval(
            0 if "<" in relation else ends[0],
            interval.high if ">" in relation else ends[-1],
            relation in (">", "(]", "()"),
            relation in ("<", "[)", "()"),
        )
    return asking.path(read.operator, conditions[0], conditions[-1], interval)


def start_of(variables: Sequence[Variable]) -> dict[Expr, Expr]:
    return {ex.variable(i): ex.number(variable.start) for i, variable in enumerate(variables)}
