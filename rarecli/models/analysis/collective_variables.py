"""The quantities by which states can differ in their prospects, read off the model.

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
from rarecli.expressions.analysis.rounding import without_ties
from rarecli.expressions.tree import Expr
from rarecli.models.analysis.soft_counts import soft_counts
from rarecli.models.families import JumpModel, RecursionModel
from rarecli.models.problem import Problem

MOST_COLLECTIVE_VARIABLES, _MOST_MODES = 8, 24
_MANY = 3
"""So many conditions in one `and` or `or` are counted, as those of components tend to be."""


def timed(problem: Problem) -> bool:
    """Whether a state's prospects depend on the time."""
    return math.isfinite(problem.horizon) or problem.reads_time


def clocks(problem: Problem, climb: float) -> list[Expr]:
    """The time, if it matters, and where it stands in each of the model's seasons.

    `climb` is long enough to reach the target. While more than that is left before the horizon,
    one time is like another, and to tell them apart would only fit the noise of a few hits."""
    roots = [*problem.dynamics(), problem.target, problem.stop]
    seasons = [n for n in ex.walk(roots) if n.op in ("sin", "cos") and ex.keys(n) == {"t"}]
    phases = [*dict.fromkeys(season.args[0] for season in seasons)][:2]
    waves = [ex.apply(op, phase) for phase in phases for op in ("sin", "cos")]
    unknown = {wave: ex.variable("season") for wave in waves}
    dated = problem.reads_time and "t" in ex.keys(*(ex.substitute(r, unknown) for r in roots))
    far = problem.horizon - climb
    time = ex.maximum(ex.TIME, far) if 0 < far < math.inf and not dated else ex.TIME
    return [time, *waves] * timed(problem)


def modes(problem: Problem) -> list[Expr]:
    """The guards' tests of which mode a variable is in. The modes' numbers have no order."""
    if not isinstance(model := problem.model, JumpModel):
        return []
    tests: dict[Expr, list[Expr]] = {ex.variable(i): [] for i in problem.relevant_variables}
    for node in ex.walk(move.rate for move in model.transitions):
        for arg in () if node.boolean else node.args:
            tests.pop(arg, None)  # What a rate computes with is a quantity.
    for node in ex.walk(move.when for move in model.transitions):
        if node.op == "eq" and node.args[0] in tests and node.args[1].constant is not None:
            tests[node.args[0]].append(node)
    return [test for own in sorted(tests.values(), key=len) for test in own][:_MOST_MODES]


def leading_collective_variables(problem: Problem, rng: np.random.Generator) -> list[Expr]:
    """Too many would each get too few paths. Among equals, a lot decides."""
    *tiers, members = collective_variables(problem)
    ranked = [tier[index] for tier in tiers for index in rng.permutation(len(tier))]
    return [*ranked, *members * (len(members) <= MOST_COLLECTIVE_VARIABLES)][
        :MOST_COLLECTIVE_VARIABLES
    ]


@lru_cache(maxsize=16)
def collective_variables(problem: Problem) -> tuple[tuple[Expr, ...], ...]:
    """In tiers, the most telling first: the target's quantities, the aggregates, the variables
    that are in no aggregate, and those that are."""
    variables = problem.relevant_variables
    goals = [bound.quantity for bound in conditions.bounds(conditions.read(problem.target))]
    goals = [problem.anytime(conditions.direction(g)) for g in goals if ex.keys(g) - {"t"}]
    found = [view for view in _aggregates(problem, {*variables}) if len(ex.keys(view)) > 1]
    found = [
        problem.unguarded(view) for view in found if packing.can_pack(view) and _is_finite(view)
    ]
    aggregates = sorted(dict.fromkeys(found), key=lambda view: -len(ex.keys(view)))
    counted = ex.keys(*(view for view in goals + aggregates if len(ex.keys(view)) >= _MANY))
    lone, members = ([ex.variable(i) for i in variables if (i in counted) == c] for c in (0, 1))
    if (
        problem.is_static and len(members) > MOST_COLLECTIVE_VARIABLES
    ):  # They act only through the target.
        lone, members = lone * (len(lone) <= MOST_COLLECTIVE_VARIABLES), []
    if isinstance(problem.model, RecursionModel) and problem.is_static:
        goals += [view for goal in goals[:2] for view in soft_counts(problem.model, goal)]
    clock = [ex.TIME] * (problem.continuous_time and timed(problem))
    seen: set[Expr] = set()
    tiers = []
    for tier in (goals + clock, aggregates, lone, members):
        tiers.append(tuple(view for view in dict.fromkeys(tier) if view not in seen))
        seen.update(tier)
    return tuple(tiers)


def is_one_way(problem: Problem) -> bool:
    """Whether one quantity is all that matters, and the target lies on one side of it."""
    bounds = list(conditions.bounds(conditions.read(problem.target)))
    plain = len(bounds) == 1 and not any(
        t.args for t in conditions.linear_terms(bounds[0].quantity)[0]
    )
    return plain and len(problem.relevant_variables) == 1 and not problem.reads_time


def _is_finite(view: Expr) -> bool:
    """The wait for a clock that does not run is not, and no net can read that."""
    return all(math.isfinite(node.constant or 0) for node in ex.walk([view]))


def _aggregates(problem: Problem, variables: set[int]) -> Iterator[Expr]:
    model = problem.model
    if isinstance(model, JumpModel):
        moves = [m for m in model.transitions if any(i in variables for i, _ in m.updates)]
        roots = [move.enabled_rate for move in moves]
        roots += [value for move in moves for i, value in move.updates if i in variables]
    else:
        roots = [model.updates[i] for i in variables] if isinstance(model, RecursionModel) else []
    nodes = ex.walk(map(without_ties, roots))
    random: set[Expr] = set()
    of_time: set[Expr] = set()
    read: dict[Expr, frozenset[ex.Key]] = {}
    """Up to two of the variables that each node reads."""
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
            if _are_many(alike := _most_alike(parts)):
                yield conditions.direction(ex.total(alike))
        elif node in outer and _are_many([*conditions.linear_terms(node)[0]]):
            yield conditions.direction(node)


def _are_many(parts: list[Expr]) -> bool:
    """As of many components, each with variables of its own, or shared with a neighbour."""
    read = ex.keys(*parts)
    shared = sum(len(ex.keys(part)) for part in parts) > 2 * len(read)
    return min(len(parts), len(read)) >= _MANY and not shared


def _most_alike(parts: list[Expr]) -> list[Expr]:
    """The largest group that differ only in their variables and numbers. The unlike conditions
    of a guard, such as a mode, a counter and a flag, add up to nothing of meaning."""
    groups: dict[frozenset[str], list[Expr]] = {}
    for part in parts:
        groups.setdefault(frozenset(node.op for node in ex.walk([part])), []).append(part)
    return max(groups.values(), key=len, default=[])
