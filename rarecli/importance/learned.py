"""`learned`: log P(success | state), from simulation alone.

Each round splits with the current function, labels the states that it saw, fits the next function
to those labels, and tries it on fresh runs. Each route to the target is learned on its own, since
one run follows only the route that it finds first; their probabilities are then added.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler.stepping import Guidance
from rarecli.config.importance_sections import Learned
from rarecli.config.method_sections import FixedEffort, Truncation
from rarecli.engine.meter import OverrunError
from rarecli.engine.particles import Particles
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.importance import net as nets
from rarecli.importance import regions
from rarecli.importance.exploring import GAP, Stage, explore
from rarecli.importance.fit import Arrays, Fit, NotFittedError
from rarecli.importance.labelling import label
from rarecli.importance.workshop import Workshop
from rarecli.logs import log_sum
from rarecli.methods.plan import Importance, Plan
from rarecli.methods.trial import Trial
from rarecli.models.branches import branches
from rarecli.models.problem import Problem
from rarecli.stats.curve import Curve

ROUNDS = 20
_PATIENCE = 3
"""Learning ends when this many rounds have not made the best score a third better."""
_GOOD_SPREAD = 1.0
_NEGLIGIBLE = math.log(1e-6)
"""A route this much less likely than another is left out, as evaluating it would cost time."""
_STAGE_COST = 1.5e6


@dataclass(frozen=True)
class _Attempt:
    arrays: Arrays
    trial: Trial


def fit(shop: Workshop, section: Learned) -> Fit:
    problem = shop.problem
    if section.regions:
        grid = regions.axes(problem, section.regions)
        best = _learn(shop, lambda stages, _: regions.fit(problem, grid, stages), section, "")
        if best is None:
            raise NotFittedError("no training run reached the target")
        return Fit(best.arrays)
    routes = branches(problem.target) or (problem.target,)
    found = []
    for done, route in enumerate(routes):
        own = replace(shop, problem=replace(problem, target=route))
        name = f", route {done + 1} of {len(routes)}" * (len(routes) > 1)
        with shop.meter.allowing(shop.meter.left / (len(routes) - done)):
            found.append(_learn(own, lambda *data: _fit_net(shop, *data), section, name))
    if not (learned := [attempt for attempt in found if attempt]):
        raise NotFittedError("no training run reached the target")
    bar = max(attempt.trial.log_estimate for attempt in learned) + _NEGLIGIBLE
    kept = [
        a.arrays["nets"] for a in learned if a.trial.log_estimate >= bar or a.trial.variance > 1
    ]
    return Fit({"nets": np.concatenate(kept), "unreached": np.array([float(not a) for a in found])})


def express(problem: Problem, section: Learned, arrays: Arrays) -> Expr:
    if section.regions:
        return regions.expression(regions.axes(problem, section.regions), arrays)
    inputs = [ex.variable(i) for i in range(len(problem.variables))] + [ex.TIME] * _timed(problem)
    stack = arrays.get("nets", np.empty(0))
    if stack.ndim != 3 or not stack.size or stack.shape[1] != len(inputs) + 2:
        raise ValueError(f"the fitted net is not one for {len(inputs)} inputs")
    parts = [nets.expression(net, inputs, f"net.{i}") for i, net in enumerate(stack)]
    return reduce(_log_add, parts)


def _log_add(a: Expr, b: Expr) -> Expr:
    """log(eᵃ + eᵇ), to within 0.08, without a logarithm."""
    reach = 4 * math.log(2)
    near = ex.maximum(reach - abs(a - b), 0)
    return ex.apply("fma", near * near, 1 / (4 * reach), ex.maximum(a, b))


def _timed(problem: Problem) -> bool:
    return math.isfinite(problem.horizon) or problem.reads_time


def _fit_net(shop: Workshop, stages: list[Stage], previous: Arrays | None) -> Arrays:
    """Go on from the latest net, even a bad one: its own run is what corrects it. Only that run
    is fitted, as labels from different rounds can disagree by many nats."""
    timed = _timed(shop.problem)

    def features(particles: Particles) -> Floats:
        return np.column_stack([particles.states, particles.times]) if timed else particles.states

    net = previous["nets"][0] if previous else nets.blank(len(shop.problem.variables) + timed)
    net = nets.fit(net, *label(stages, net, features, shop.rng), shop.rng)
    shop.meter.charge(0, (len(stages) + 20) * _STAGE_COST * (1 + len(net) ** 2 / 200))
    return {"nets": net[np.newaxis]}


def _learn(
    shop: Workshop,
    refit: Callable[[list[Stage], Arrays | None], Arrays],
    section: Learned,
    name: str,
) -> _Attempt | None:
    attempts: list[_Attempt] = []
    arrays: Arrays | None = None
    misses = 0
    try:
        for number in range(1, ROUNDS + 1):
            shop.say(f"learning the importance{name}, round {number}")
            current = express(shop.problem, section, arrays) if arrays else None
            if not (stages := explore(shop, current)):
                arrays, misses = _best(attempts).arrays if attempts else None, misses + 1
                if misses > 1 + len(attempts):
                    break
                continue
            arrays = refit(stages, arrays)
            if trial := _try(shop, express(shop.problem, section, arrays)):
                attempts.append(_Attempt(arrays, trial))
            if _settled(attempts):
                break
    except OverrunError:
        pass
    return _best(attempts) if attempts else None


def nominal_curve(shop: Workshop, function: Expr) -> Curve:
    """The curve that a function would have if it were exactly the log probability."""
    simulator = shop.simulator(Guidance(function))
    start = shop.start(simulator)(2000)
    used = start.copies > 0
    logs = np.minimum(start.particles.values, 0)[used] + start.log_weights[used]
    log_target = min(max(log_sum(logs + np.log(start.copies[used])), -5000), -1e-9)
    return Curve(np.array([log_target, 0]), np.array([0, log_target]), log_target)


def _try(shop: Workshop, function: Expr) -> Trial | None:
    curve = nominal_curve(shop, function)
    levels = np.arange(curve.start + GAP, -GAP / 2, GAP)
    method = FixedEffort(
        kind="fixed_effort",
        effort=max(1000, 10 * len(levels)),
        resampling="weighted",
        truncation=Truncation(kind="probabilistic", depth=2),
    )
    plan = Plan(shop.problem, method, Importance("learned", function, True), levels, curve)
    return shop.trial(plan, 5)


def _scores(attempts: list[_Attempt]) -> Floats:
    trials = [attempt.trial for attempt in attempts]
    return np.array([trial.score(trials) for trial in trials])


def _best(attempts: list[_Attempt]) -> _Attempt:
    """Scores are noisy, so among near equals the latest wins."""
    scores = _scores(attempts)
    return attempts[int(np.flatnonzero(scores <= 1.3 * scores.min())[-1])]


def _settled(attempts: list[_Attempt]) -> bool:
    if len(attempts) < 2:
        return False
    scores = _scores(attempts)
    sound = [attempt.trial.found and attempt.trial.variance < 1 for attempt in attempts]
    near_ideal = all(attempt.trial.spread < _GOOD_SPREAD for attempt in attempts[-2:])
    if near_ideal and all(sound[-2:]) and scores[-2:].max() < 2 * scores.min():
        return True
    stale = len(scores) > _PATIENCE and scores[:-_PATIENCE].min() < 1.5 * scores[-_PATIENCE:].min()
    return bool(stale and sum(sound) >= 3)
