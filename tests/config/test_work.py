"""Reading a config takes work in proportion to its size, and stops soon after a limit."""

import sys

import pytest

import rarecli

QUEUE = {
    "model": {"kind": "tandem", "arrival": 1, "service": [2]},
    "event": {"target": "x1 >= 20", "horizon": 10},
}
LONG = "[i for i in range(3000)]"


class CallCounter:
    """Counts the calls of Python functions, and fails the test at once beyond `most`."""

    def __init__(self, most=10**7):
        self.calls, self.most = 0, most

    def __enter__(self):
        sys.setprofile(self.count)
        return self

    def __exit__(self, *failure):
        sys.setprofile(None)

    def count(self, frame, event, argument):
        self.calls += event == "call"
        if self.calls > self.most:
            pytest.fail(f"over {self.most:,} calls")


@pytest.fixture(autouse=True, scope="module")
def _imported():
    rarecli.load(QUEUE)


REPEATS = {
    "a loop": "[a for i in range(3000)]",
    "a sum over a loop": "sum(a for i in range(3000))",
    "brackets": f"[{', '.join('a' * 3000)}]",
    "max": f"max({', '.join('a' * 3000)})",
    "max with numbers": f"max({'1, ' * 3000}a)",
    "or": " or ".join("a" * 3000),
}


@pytest.mark.parametrize("section", ["parameters", "define"])
@pytest.mark.parametrize("repeat", REPEATS)
def test_an_array_that_is_repeated_past_the_limit_is_refused_early(section, repeat):
    config = QUEUE | {"parameters": {"a": LONG}, "define": {}}
    config[section] |= {"b": REPEATS[repeat]}
    with CallCounter(2_000_000), pytest.raises(rarecli.InputError, match="limit of 20,000 parts"):
        rarecli.load(config)


def test_a_list_of_arrays_past_the_limit_is_refused_early():
    with CallCounter(2_000_000), pytest.raises(rarecli.InputError, match="over 20,000 numbers"):
        rarecli.load(QUEUE | {"parameters": {"a": LONG, "b": ["a"] * 3000}})


def test_a_loop_may_index_a_long_parameter():
    parameters = {"a": LONG, "b": "sum(a[i] for i in range(len(a)))"}
    with CallCounter(3_000_000):
        (case,) = rarecli.load(QUEUE | {"parameters": parameters}).cases
    assert case.parameters["b"] == sum(range(3000))
