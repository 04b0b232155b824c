"""Questions whose answers are worked out here, with none of rarecli's own solvers."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import expm

import rarecli
from benchmarks.tandems import queues as queues


@dataclass(frozen=True)
class Known:
    config: dict
    answer: float


def estimate(config, seed=1, **settings):
    """The one row of a run."""
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    (row,) = rarecli.run(rarecli.load(config, {"seed": seed, **settings}), workers=1).rows
    return row


def miss(row, answer):
    """In standard errors. A row that a solve answered says nothing about an estimator."""
    assert row.replications, "an exact solve answered this row"
    return (row.estimate - answer) / (row.estimate * row.relative_error)


def agrees(row, answer, error):
    """The test of an estimator: close in standard errors, and those small enough to show a bias."""
    return row.relative_error <= error and abs(miss(row, answer)) < 4


def hitting(start, moves, hit, stop):
    """P(hit before stop) by a dense solve. `moves(state)` gives pairs of rate and next state."""
    index, states, entries = {start: 0}, [start], []
    for state in states:
        options = [(rate, to) for rate, to in moves(state) if rate > 0]
        for rate, to in options:
            if not hit(to) and not stop(to) and to not in index:
                index[to] = len(states)
                states.append(to)
            entries.append((index[state], to, rate / sum(rate for rate, _ in options)))
    matrix, reward = np.eye(len(states)), np.zeros(len(states))
    for row, to, chance in entries:
        if hit(to):
            reward[row] += chance
        elif not stop(to):
            matrix[row, index[to]] -= chance
    return np.linalg.solve(matrix, reward)[0]


@cache
def tandem(top):
    def moves(x):
        yield x[0] < 30, (x[0] + 1, x[1])  # The first queue reaches 30 about once in 1e18.
        yield 4 * (x[0] > 0), (x[0] - 1, x[1] + 1)
        yield 2 * (x[1] > 0), (x[0], x[1] - 1)

    config = {
        "parameters": {"L": top},
        "model": {"kind": "tandem", "arrival": 1, "service": [4, 2]},
        "event": {"target": "x2 >= L", "stop": "x1 + x2 == 0"},
        "importance": "x2 + min(x1, L - x2 - 1) * (1 - x2 / L)",
    }
    return Known(config, hitting((0, 0), moves, lambda x: x[1] >= top, lambda x: x == (0, 0)))


@cache
def batch_walk(top):
    """Its steps cross up to three levels upwards and two downwards."""
    jumps = {4: 0.02, 1: 0.18, -1: 0.5, -3: 0.3}
    transitions = [{"probability": p, "set": {"x": f"x + {by}"}} for by, p in jumps.items()]
    config = {
        "model": {"kind": "dtmc", "state": {"x": 1}, "transitions": transitions},
        "event": {"target": f"x >= {top}", "stop": "x <= 0"},
        "importance": "x",
        "levels": {"kind": "uniform", "step": 1.5},
    }
    answer = hitting(
        1, lambda x: [(p, x + by) for by, p in jumps.items()], lambda x: x >= top, lambda x: x <= 0
    )
    return Known(config, answer)


@cache
def horizon(top):
    """Births at rate 1 and deaths at rate n / 4, until time 10."""
    generator = np.zeros((top + 1, top + 1))
    for n in range(top):
        generator[n, [n + 1, n - 1, n]] = 1, n / 4, -1 - n / 4
    transitions = [{"rate": 1, "set": {"n": "n + 1"}}, {"rate": "n / 4", "set": {"n": "n - 1"}}]
    config = {
        "model": {"kind": "ctmc", "state": {"n": 4}, "transitions": transitions},
        "event": {"target": f"n >= {top}", "horizon": 10},
        "importance": "n",
    }
    return Known(config, expm(10 * generator)[4, top])


@cache
def shortcut(top):
    """About half of the hits jump to the target from a level far below it."""
    low = top // 2
    rate = 2 * 3.0 ** (low - top)

    def moves(x):
        return [(1, x + 1), (3, x - 1), (rate * (x == low), top)]

    transitions = [
        {"rate": 1, "set": {"x": "x + 1"}},
        {"rate": 3, "set": {"x": "x - 1"}},
        {"when": f"x == {low}", "rate": rate, "set": {"x": top}},
    ]
    config = {
        "model": {"kind": "ctmc", "state": {"x": 1}, "transitions": transitions},
        "event": {"target": f"x >= {top}", "stop": "x == 0"},
        "importance": "x",
    }
    return Known(config, hitting(1, moves, lambda x: x >= top, lambda x: x == 0))


def ruin(goal, up=0.3):
    odds = (1 - up) / up
    transitions = [
        {"name": "up", "probability": up, "set": {"x": "x + 1"}},
        {"name": "down", "probability": 1 - up, "set": {"x": "x - 1"}},
    ]
    config = {
        "model": {"kind": "dtmc", "state": {"x": 1}, "transitions": transitions},
        "event": {"target": f"x >= {goal}", "stop": "x == 0"},
        "importance": "x",
    }
    return Known(config, (odds - 1) * odds**-goal / (1 - odds**-goal))


def codes(row):
    return {warning.code for warning in row.warnings}
