import pytest

import rarecli
from rarecli.questions.whole_parameters import has_whole_ends, is_whole_parameter
from tests.questions.asking import QUEUE, WALK, birth_death, recursion

BUSY = {"target": "n >= 30", "horizon": 5}


def case(model, event, between=(2.0, 9.0)):
    find = {"parameter": "K", "probability": 1e-6, "between": between}
    config = {"parameters": {"K": 4}, "model": model, "event": event, "find": find}
    return rarecli.load(config).cases[0]


def jumping(update):
    return {"kind": "ctmc", "state": {"n": 0}, "transitions": [{"rate": 1, "set": {"n": update}}]}


def static(draw):
    return {"kind": "static", "draws": {"z": draw}}


WHOLE = {
    "a threshold on a count": (QUEUE, {"target": "n >= K", "horizon": 5}),
    "a shifted threshold": (QUEUE, {"target": "n > K + 3", "horizon": 5}),
    "a threshold with the count beside it": (QUEUE, {"target": "n - K >= 0", "horizon": 5}),
    "an equality with a count": (birth_death(1, "K"), {"target": "n == K", "horizon": 5}),
    "a chain's new value": (jumping("n + K"), BUSY),
    "a chain's start": (birth_death(1, 2, start="K"), BUSY),
    "a rounded rate": (birth_death(1, "floor(K)"), BUSY),
    "a size": (static("normal(size=K)"), {"target": "sum(z) >= 9"}),
    "a number of trials": (static("binomial(n=K, p=0.1)"), {"target": "z >= 2"}),
    "a number of steps": (WALK, {"target": "x >= 9", "horizon": "K"}),
    "a capacity": (
        {"kind": "tandem", "arrival": 1, "service": [2], "capacity": ["K"]},
        {"kind": "steady_state", "target": "x1 >= 2"},
    ),
}
REAL = {
    "a rate": (birth_death(1, "K"), BUSY),
    "a rate and a threshold": (birth_death(1, "K"), {"target": "n >= K", "horizon": 5}),
    "a scaled threshold": (QUEUE, {"target": "n >= 10 * K", "horizon": 5}),
    "a threshold on a scaled count": (QUEUE, {"target": "n / 10 >= K", "horizon": 5}),
    "a threshold on a real": (WALK, {"target": "x >= K", "horizon": 5}),
    "a time": (QUEUE, {"target": "n >= 9", "horizon": "K"}),
    "a bound on a real": (recursion("min(x + z, K)"), {"target": "x <= -9", "horizon": 5}),
}


@pytest.mark.parametrize("name", [*WHOLE, *REAL])
def test_a_parameter_is_whole_if_the_model_refuses_or_ignores_fractions(name):
    assert is_whole_parameter(case(*(WHOLE | REAL)[name]), [2.0, 5.0]) == (name in WHOLE)


@pytest.mark.parametrize(
    ("between", "whole"),
    [([2, 9], True), ([2, "3 * 3"], True), ([2, 9.0], False), (["2.0", 9], False)],
)
def test_the_ends_of_a_find_are_whole_only_if_written_as_integers(between, whole):
    assert has_whole_ends(case(birth_death(1, "K"), BUSY, between)) == whole
