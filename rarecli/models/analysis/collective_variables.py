"""Read collective variables off the model: the quantities on which the committor may depend.

They are what the target bounds, the sums and counts that guards and rates depend on, and the
variables themselves. Whatever cannot affect the event is left out.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice

import numpy as np

from rarecli.expressions import packing
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis import conditions
from rarecli.expressions.analysis.rounding import without_snaps
from rarecli.expressions.tree import Expr
from rarecli.models.analysis.soft_counts import soft_counts
from rarecli.models.families import RecursionModel
from rarecli.models.problem import Problem

MAX_COLLECTIVE_VARIABLES = 8
"""The most collective variables that are used at once. With more, each would get too few paths."""
_MAX_MODE_INDICATORS = 24
"""The most indicators of a mode that are returned."""
_MIN_AGGREGATE_SIZE = 3
"""The fewest terms that form an aggregate. So many conditions in one `and` or `or` are counted, as
they tend to be those of components.
"""


def committor_depends_on_time(problem: Problem) -> bool:
    """Return whether the committor depends on the time as well as on the state."""
    return math.isfinite(problem.horizon) or problem.reads_time


def time_features(problem: Problem, time_to_target: float) -> list[Expr]:
    """Return the time, and the sine and cosine of up to two periodic phases, if time matters.

    `time_to_target` is a model time long enough to reach the target. While more than that is left
    before the horizon, one time is like another, and to tell them apart would only fit the noise of
    a few hits. So the time is held constant until then, unless the model reads it outside its
    periodic terms.
    """
    roots = [*problem.dynamics(), problem.target, problem.stop]
    periodic = [n for n in ex.walk(roots) if n.op in ("sin", "cos") and ex.keys(n) == {"t"}]
    phases = [*dict.fromkeys(term.args[0] for term in periodic)][:2]
    waves = [ex.apply(op, phase) for phase in phases for op in ("sin", "cos")]
    placeholders = {wave: ex.variable("season") for wave in waves}
    has_aperiodic_time = problem.reads_time and "t" in ex.keys(
        *(ex.substitute(r, placeholders) for r in roots)
    )
    last_start = problem.horizon - time_to_target
    time = (
        ex.maximum(ex.TIME, last_start)
        if 0 < last_start < math.inf and not has_aperiodic_time
        else ex.TIME
    )
    return [time, *waves] if committor_depends_on_time(problem) else []


def mode_indicators(problem: Problem) -> list[Expr]:
    """Return the guards' tests `x == c` of variables that number a mode, and so have no order."""
    model = problem.model
    tests: dict[Expr, list[Expr]] = {ex.variable(i): [] for i in problem.relevant_variables}
    for node in ex.walk(move.rate for move in model.transitions):
        if not node.boolean:
            for arg in node.args:
                tests.pop(arg, None)  # A variable in a rate's arithmetic is a quantity, not a mode.
    for node in ex.walk(move.when for move in model.transitions):
        if node.op == "eq" and node.args[0] in tests and node.args[1].constant is not None:
            tests[node.args[0]].append(node)
    return [test for own in sorted(tests.values(), key=len) for test in own][:_MAX_MODE_INDICATORS]


def leading_collective_variables(problem: Problem, rng: np.random.Generator) -> list[Expr]:
    """Return the few most informative collective variables, in random order within each tier.

    The members of aggregates come last, in their own order, and only if they are few.
    """
    *tiers, members = collective_variables(problem)
    ranked = [tier[index] for tier in tiers for index in rng.permutation(len(tier))]
    if len(members) <= MAX_COLLECTIVE_VARIABLES:
        ranked += members
    return ranked[:MAX_COLLECTIVE_VARIABLES]


@lru_cache(maxsize=16)
def collective_variables(problem: Problem) -> tuple[tuple[Expr, ...], ...]:
    """Return the collective variables in four tiers, the most informative first.

    The tiers are the target's quantities, the aggregates, the variables that are in no aggregate,
    and those that are.
    """
    variables = problem.relevant_variables
    goals = [bound.quantity for bound in conditions.bounds(conditions.normal_form(problem.target))]
    goals = [problem.anytime(conditions.direction(g)) for g in goals if ex.keys(g) - {"t"}]
    found = [
        quantity for quantity in _aggregates(problem, {*variables}) if len(ex.keys(quantity)) > 1
    ]
    found = [
        problem.unguarded(quantity)
        for quantity in found
        if packing.can_pack(quantity) and _is_finite(quantity)
    ]
    aggregates = sorted(dict.fromkeys(found), key=lambda quantity: -len(ex.keys(quantity)))
    counted = ex.keys(
        *(
            quantity
            for quantity in goals + aggregates
            if len(ex.keys(quantity)) >= _MIN_AGGREGATE_SIZE
        )
    )
    lone = [ex.variable(i) for i in variables if i not in counted]
    members = [ex.variable(i) for i in variables if i in counted]
    if problem.is_static and len(members) > MAX_COLLECTIVE_VARIABLES:
        members = []  # They act only through the target.
        if len(lone) > MAX_COLLECTIVE_VARIABLES:
            lone = []
    if isinstance(problem.model, RecursionModel) and problem.is_static:
        goals += [quantity for goal in goals[:2] for quantity in soft_counts(problem.model, goal)]
    clock = [ex.TIME] if problem.continuous_time and committor_depends_on_time(problem) else []
    seen: set[Expr] = set()
    tiers = []
    for tier in (goals + clock, aggregates, lone, members):
        tiers.append(tuple(quantity for quantity in dict.fromkeys(tier) if quantity not in seen))
        seen.update(tier)
    return tuple(tiers)


def is_one_dimensional(problem: Problem) -> bool:
    """Return whether only one variable matters, and the target is a single linear bound on it."""
    bounds = list(conditions.bounds(conditions.normal_form(problem.target)))
    if len(bounds) != 1:
        return False
    terms, _ = conditions.linear_terms(bounds[0].quantity)
    is_linear = not any(term.args for term in terms)
    return is_linear and len(problem.relevant_variables) == 1 and not problem.reads_time


def _is_finite(quantity: Expr) -> bool:
    """Return whether every constant in the quantity is finite, as a neural network's input needs.

    The wait for a clock that does not run is infinite.
    """
    return all(math.isfinite(node.constant or 0) for node in ex.walk([quantity]))


def _aggregates(problem: Problem, variables: set[int]) -> Iterator[Expr]:
    """Yield the sums, counts and compared differences in the dynamics of `variables`.

    Each reads several variables, and neither a draw nor the time.
    """
    nodes = ex.walk(map(without_snaps, problem.model.dynamics(variables)))
    random: set[Expr] = set()
    of_time: set[Expr] = set()
    read: dict[Expr, frozenset[ex.Key]] = {}  # Up to two of the variables that each node reads.
    for node in nodes:
        own = [node.data] if node.op == "variable" else []
        read[node] = frozenset(islice(set(own).union(*(read[arg] for arg in node.args)), 2))
        if node is ex.TIME or of_time.intersection(node.args):
            of_time.add(node)
        if node.op == "draw" or random.intersection(node.args):
            random.add(node)
    sums = ("add", "sub")
    inner = {arg for node in nodes if node.op in sums and node not in random for arg in node.args}
    outer = {node for node in nodes if node.op in sums} - inner
    chained = {arg for node in nodes for arg in node.args if arg.op == node.op}
    for node in nodes:
        if node in random or node in of_time or len(read[node]) < 2:
            continue
        if node.op in ex.COMPARISONS and not any(arg.boolean and arg.args for arg in node.args):
            yield conditions.direction(node.args[0] - node.args[1])
        elif node.op in ("and", "or", "mul", "min", "max") and node not in chained:
            parts = [part for part in conditions.operands(node) if part.constant is None]
            if _are_separate_components(alike := _largest_similar_group(parts)):
                yield conditions.direction(ex.total(alike))
        elif node in outer and _are_separate_components([*conditions.linear_terms(node)[0]]):
            yield conditions.direction(node)


def _are_separate_components(parts: list[Expr]) -> bool:
    """Return whether the parts are many, and each has its own variables or a neighbour's."""
    read = ex.keys(*parts)
    shared = sum(len(ex.keys(part)) for part in parts) > 2 * len(read)
    return min(len(parts), len(read)) >= _MIN_AGGREGATE_SIZE and not shared


def _largest_similar_group(parts: list[Expr]) -> list[Expr]:
    """Return the largest group of parts that differ only in their variables and numbers.

    The unlike conditions of a guard, such as a mode, a counter and a flag, have no meaningful sum.
    """
    groups: dict[frozenset[str], list[Expr]] = {}
    for part in parts:
        groups.setdefault(frozenset(node.op for node in ex.walk([part])), []).append(part)
    return max(groups.values(), key=len, default=[])
