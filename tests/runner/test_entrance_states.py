import numpy as np
import pytest

import rarecli
from rarecli.logs import log_sum, normalise
from rarecli.runner.entrance_states import entrance_states
from rarecli.runner.piloting import plan_of

CONFIG = {
    "model": {"kind": "tandem", "arrival": 1, "service": [4, 2]},
    "event": {"target": "x2 >= 8", "stop": "x1 + x2 == 0", "observe": {"waiting": "x1"}},
    "importance": "x2",
    "levels": [2, 4, 6],
    "method": {"kind": "fixed_effort", "effort": 100},
    "seed": 1,
}


def test_entrance_states_lie_on_their_levels_and_weigh_what_the_exact_solution_says():
    found = entrance_states(plan_of(rarecli.load(CONFIG).cases[0], 0), 1, 0, effort=40_000)
    assert [set(states.states[:, 1]) for states in found] == [{2}, {4}, {6}, {8}]
    exact, hits = rarecli.exact(CONFIG).rows[0], found[-1]
    assert np.exp(log_sum(hits.log_weights)) == pytest.approx(exact.estimate, rel=0.1)
    waiting = normalise(hits.log_weights)[0] @ hits.states[:, 0]
    assert waiting == pytest.approx(exact.observed["waiting"].mean, rel=0.15)
