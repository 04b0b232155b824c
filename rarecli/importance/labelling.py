"""Label the states of a training run with log P(success), by regression, backwards by stages.

A stage's paths succeed as well as the next stage's fit says that their ends do. That is far less
noisy than counting each start's descendants in the target, since most starts have none.
"""

from collections.abc import Callable

import numpy as np

from rarecli.arrays import Floats, Indices
from rarecli.engine.particles import Particles
from rarecli.importance import net as nets
from rarecli.importance.exploring import Stage, successes

_RIDGE = 10.0
"""On a stage's slopes, in units of successes. It falls back on the shape of the current net."""
_LABELS = 4000
_LEAST_PER_STAGE, _MOST_PER_STAGE = 20, 200

Features = Callable[[Particles], Floats]


def label(
    stages: list[Stage], net: Floats, features: Features, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    per_stage = min(max(_LABELS // len(stages), _LEAST_PER_STAGE), _MOST_PER_STAGE)
    inputs, labels = [], []
    predict: Callable[[Floats], Floats] = lambda x: np.full(len(x), -np.inf)  # noqa: E731
    for stage in reversed(stages):
        x = features(stage.starts)
        summed, log_unit = successes(stage, predict(features(stage.ends)))
        predict = _regress(x, summed, stage.copies, log_unit, net)
        x = x[rng.choice(len(x), per_stage, p=stage.copies / stage.copies.sum())]
        typical = log_unit + np.log(summed.sum() / stage.copies.sum())
        x = x[predict(x) > typical - 4]  # Lower values rest on no successes at all.
        inputs.append(x)
        labels.append(np.minimum(predict(x), 0))
    return np.concatenate(inputs), np.concatenate(labels)


def _regress(
    x: Floats, summed: Floats, copies: Indices, log_unit: float, net: Floats
) -> Callable[[Floats], Floats]:
    """Poisson regression on the inputs and the net's units, with the net as offset.
    The log link takes zeros in its stride."""

    def raw(x: Floats) -> Floats:
        return np.column_stack([x, nets.hidden(net, x)])

    columns, values = raw(x), nets.value(net, x)
    mean, top = columns.mean(0), values.max()
    scale = np.where(np.ptp(columns, axis=0) > 1e-9 * np.abs(mean), columns.std(0), np.inf)
    design = np.column_stack([np.ones(len(x)), (columns - mean) / scale])
    offset = np.maximum(values - top, -30) + np.log(copies)
    ridge = np.append(1e-9, np.full(len(mean), _RIDGE))
    beta = np.append(np.log(summed.sum() / np.exp(offset).sum()), np.zeros(len(mean)))
    for _ in range(12):
        expected = np.exp(design @ beta + offset)
        curvature = (design.T * expected) @ design + np.diag(ridge)
        step = np.linalg.solve(curvature, design.T @ (summed - expected) - ridge * beta)
        move = np.abs(design @ step).max()
        beta += step / max(1, move / 2)
        if move < 0.02:
            break
    seen = design @ beta + values - top
    low, high = seen.min() - 1, seen.max()  # exp() would amplify a guess far outside this range.

    def predict(x: Floats) -> Floats:
        fitted = beta[0] + (raw(x) - mean) / scale @ beta[1:] + nets.value(net, x) - top
        result: Floats = np.clip(fitted, low, high) + log_unit
        return result

    return predict
