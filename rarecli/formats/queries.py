"""Translate the operators of a temporal logic to an event, for both PRISM and JANI."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from rarecli.errors import InputError, digits
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.rounding import Accuracy, Grid
from rarecli.expressions.tree import Expr
from rarecli.formats.chain import ChainVariable, Claim, Query
from rarecli.formats.operations import negate
from rarecli.formats.terms import Namespace, Term

RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
"""The comparison for each relation that a threshold may have."""
SINGLE_STATE_FILTERS = ("min", "max", "sum", "avg", "first", "state", "values", "print", "printall")
"""The filters that, applied to the one initial state, return just the value in that state."""
SUPPORTED_REWARDS = (
    "Supported are a reward at a time, in the long run, and the time until a target."
)
"""The advice in the error for a reward property that is not supported."""


class PropertyBound(NamedTuple):
    """A time bound or a threshold, as it is written in a property."""

    relation: str
    """A relation such as `<=`, which has one term, or a pair of brackets such as `[)`, with two."""
    terms: Sequence[Term]


class ParsedProperty(NamedTuple):
    """A parsed property of either language, whose names have not been resolved yet."""

    operator: str
    """A path operator (F, G, X, U, W or R); `S` for a steady-state probability; or, for a mean, `I`
    (a reward at an instant), `long run`, `until` (a reward until a target) or `time`."""
    operands: Sequence[Term]
    interval: PropertyBound | None = None
    """The time bound of a path operator."""
    threshold: PropertyBound | None = None
    """What the value is compared with. None for `=?`."""
    structure: str | None = None
    """The name, in quotes, or the number of the reward structure."""


class RewardRates(NamedTuple):
    """The two parts of a reward structure, as expressions of the state."""

    of_state: Expr
    """The state reward."""
    of_moves: Expr
    """The expected transition reward, per step or per unit of time."""


class Interval(NamedTuple):
    """A time bound in numbers: steps in discrete time, and otherwise the model's unit of time."""

    low: float = 0.0
    high: float = math.inf
    open_low: bool = False
    open_high: bool = False


@dataclass(frozen=True)
class QueryBuilder:
    """The builder of the query for one property of one chain, with a method for each operator."""

    variables: Sequence[ChainVariable]
    discrete: bool
    place: str
    text: str
    complement: bool | None
    """Whether to estimate 1 minus the property's value. None if the config does not say."""
    threshold: tuple[str, float] | None = None

    def refusal(self, what: str, advice: str = "") -> InputError:
        """Return the error that `what` is not supported in this property."""
        return InputError(f"{self.place}: {what} is not supported. {advice}".strip())

    def path(self, op: str, left: Expr, right: Expr, interval: Interval) -> Query:
        """Return the query for the probability of a path formula. F, G and X ignore `left`.

        Each operator is reduced to an until, `stay U goal`, or to the negation of one:

            F b = true U b
            X b = true U[1,1] b
            G b = not (true U not b)
            a W b = not (not b U (not a and not b))
            a R b = not (not a U not b)

        The query is for the until, or for its complement if the config asks for that side or the
        threshold suggests that it is the rare one.
        """
        if op == "X":
            if not self.discrete or interval != Interval():
                raise self.refusal("X (next) in continuous time, or with a bound,")
            op, interval = "F", Interval(1, 1)
        stay, goal, negated = {
            "F": (ex.TRUE, right, False),
            "U": (left, right, False),
            "G": (ex.TRUE, negate(right), True),
            "W": (negate(right), negate(left) & negate(right), True),
            "R": (negate(left), negate(right), True),
        }[op]
        if op == "W" and interval.low:
            raise self.refusal("W (weak until) with a lower bound")
        query = self._until(stay, goal, interval)
        is_bounded_eventually = stay is ex.TRUE and math.isfinite(query.horizon)
        can_switch_side = is_bounded_eventually and query.after in (0, query.horizon)
        wanted = self._wants_complement(
            default=self._threshold_is_near_one if can_switch_side and self.threshold else negated
        )
        if wanted != negated:
            if not can_switch_side:
                side = "this property" if negated else "its complement"
                raise self.refusal(
                    f"to estimate {side} directly",
                    "`complement` applies to S, and to F and G at a time or up to a time.",
                )
            missed = query.target
            if query.after:
                query = replace(query, target=negate(missed))
            else:
                target = ex.FALSE if self._holds_at_start(missed) else negate(missed)
                query = replace(query, target=target, stop=missed, after=query.horizon)
        return replace(query, claim=self._probability_claim(wanted, can_switch_side))

    def _until(self, stay: Expr, goal: Expr, interval: Interval) -> Query:
        """Return the query for `stay U goal` within the interval."""
        low, high, open_low, open_high = interval
        if not 0 <= low <= high:
            raise InputError(f"{self.place}: the time bound is negative, or ends before it begins.")
        empty = low == high and (open_low or open_high)
        if self.discrete:
            if low % 1 or (high % 1 and math.isfinite(high)):
                raise InputError(f"{self.place}: a bound on steps must be a whole number.")
            if open_low:
                low += 1
            if open_high:
                high -= 1
        # An event's `stop` ends a path only when it is entered, whereas an until also fails in
        # an initial state where `stay` does not hold.
        at_once = not low and not open_low and self._holds_at_start(goal)
        if empty or low > high or not ((high and self._holds_at_start(stay)) or at_once):
            return Query("hit", self.place, self._claim(), ex.FALSE, horizon=0)
        return Query("hit", self.place, self._claim(), goal, negate(stay), low, high)

    def steady_state_probability(self, condition: Expr) -> Query:
        """Return the query for S: the long-run fraction of time in which the condition holds."""
        complement = self._wants_complement(default=self._threshold_is_near_one)
        target = negate(condition) if complement else condition
        return Query("steady_state", self.place, self._probability_claim(complement, True), target)

    def mean_at(self, reward: Expr, time: float) -> Query:
        """Return the query for the expected state reward at a time."""
        query = self._until(ex.TRUE, ex.TRUE, Interval(time, time))
        return replace(query, value=reward, claim=self._mean_claim())

    def long_run_mean(self, reward_rate: Expr) -> Query:
        """Return the query for the long-run average of a reward per step or per unit of time."""
        return Query("steady_state", self.place, self._mean_claim(), value=reward_rate)

    def reward_until(self, reward_rate: Expr, goal: Expr) -> Query:
        """Return the query for the expected reward until the goal, which must be the mean time.

        Raise unless `reward_rate`, per step or per unit of time, is 1 outside the goal.
        """
        outside = {goal: ex.FALSE, negate(goal): ex.TRUE} if goal.constant is None else {}
        if ex.substitute(reward_rate, outside).constant != 1:
            raise self.refusal(
                "a reward until a target, other than the time itself,", SUPPORTED_REWARDS
            )
        return Query("mean_time", self.place, self._mean_claim(), goal)

    @property
    def _threshold_is_near_one(self) -> bool:
        """Whether the threshold is over 1/2, which suggests that the complement is rare."""
        return self.threshold is not None and self.threshold[1] > 0.5

    def _wants_complement(self, default: bool) -> bool:
        return default if self.complement is None else self.complement

    def _mean_claim(self) -> Claim:
        if self.complement:
            raise InputError(f"{self.place}: a mean has no complement. Drop `complement`.")
        return self._claim()

    def _probability_claim(self, complement: bool, can_switch_side: bool) -> Claim:
        if self.threshold and not 0 <= self.threshold[1] <= 1:
            raise InputError(f"{self.place}: {digits(self.threshold[1])} is not a probability.")
        return Claim(
            self.text, complement, self.threshold, can_switch_side and self.complement is None
        )

    def _claim(self) -> Claim:
        return Claim(self.text, threshold=self.threshold)

    def _holds_at_start(self, condition: Expr) -> bool:
        """Return whether the condition holds in the initial state."""
        grid = Grid(dict.fromkeys(range(len(self.variables)), Accuracy.WHOLE))
        return bool(
            ex.substitute(grid.rewrite(condition), initial_substitution(self.variables)).constant
        )


def build_query(
    parsed: ParsedProperty,
    names: Namespace,
    builder: QueryBuilder,
    reward_rates: Callable[[], RewardRates],
) -> Query:
    """Return the query for a parsed property, whose terms are resolved in `names`.

    `reward_rates` is called only if the property is about a reward.
    """
    if parsed.threshold:
        threshold = names.constant_value(parsed.threshold.terms[0], "the threshold")
        builder = replace(builder, threshold=(parsed.threshold.relation, threshold))
    if parsed.operator in ("I", "long run", "until"):
        of_state, of_moves = reward_rates()
        if parsed.operator == "I":
            return builder.mean_at(of_state, names.constant_value(parsed.operands[0], "the time"))
        if parsed.operator == "long run":
            return builder.long_run_mean(of_state + of_moves)
        return builder.reward_until(of_state + of_moves, names.condition(parsed.operands[0]))
    conditions = [names.condition(term) for term in parsed.operands]
    if parsed.operator == "time":
        return builder.reward_until(ex.ONE, conditions[0])
    if parsed.operator == "S":
        return builder.steady_state_probability(conditions[0])
    interval = Interval()
    if parsed.interval:
        relation = parsed.interval.relation
        ends = [names.constant_value(term, "the time bound") for term in parsed.interval.terms]
        interval = Interval(
            low=0 if "<" in relation else ends[0],
            high=interval.high if ">" in relation else ends[-1],
            open_low=relation in (">", "(]", "()"),
            open_high=relation in ("<", "[)", "()"),
        )
    return builder.path(parsed.operator, conditions[0], conditions[-1], interval)


def initial_substitution(variables: Sequence[ChainVariable]) -> dict[Expr, Expr]:
    """Return the substitution that replaces each variable by its initial value."""
    return {ex.variable(i): ex.number(variable.start) for i, variable in enumerate(variables)}
