"""Reading a config takes work in proportion to its size, and stops soon after a limit."""

import gc
import sys

import pytest

import rarecli
from rarecli.questions.building import build_problem
from rarecli.questions.description import describe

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
        gc.disable()  # Collecting other tests' expressions would call their weak references.
        sys.setprofile(self.count)
        return self

    def __exit__(self, *failure):
        sys.setprofile(None)
        gc.enable()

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


def calls_to_check(config):
    with CallCounter() as counter:
        (case,) = rarecli.load(config).cases
        describe(case, build_problem(case))
    return counter.calls


def chained(count, first, step="{} + 1"):
    return {"d0": first} | {f"d{i}": step.format(f"d{i - 1}") for i in range(1, count)}


def noisy(kind, draws):
    model = {"kind": kind, "draws": draws}
    if kind == "static":
        return {"model": model, "event": {"target": "z0 > 9"}}
    model |= {"state": {"x": 0}, "next": {"x": "x + z0"}}
    return {"model": model, "event": {"target": "x > 9", "horizon": 5}}


@pytest.mark.parametrize("step", ["{} + 1", "{0} + 0.1 * ({0} > 0.3)"])
def test_chained_definitions_take_linear_work(step):
    few, many = (calls_to_check(QUEUE | {"define": chained(n, "x1", step)}) for n in (100, 400))
    assert many < 4.5 * few


@pytest.mark.parametrize("kind", ["recursion", "static"])
def test_definitions_are_not_read_again_for_each_draw(kind):
    def calls_for_definitions(count):
        config = noisy(kind, {f"z{i}": "normal()" for i in range(count)})
        return calls_to_check(config | {"define": chained(100, "z0")}) - calls_to_check(config)

    assert calls_for_definitions(40) < 1.5 * calls_for_definitions(2)


@pytest.mark.parametrize("kind", ["recursion", "static"])
def test_a_draw_may_use_a_definition_of_the_draws_before_it_only(kind):
    config = noisy(kind, {"z0": "normal()", "z1": "normal(mean=twice)"})
    assert rarecli.load(config | {"define": {"twice": "2 * z0"}})
    with pytest.raises(rarecli.InputError, match='unknown name "z1"'):
        rarecli.load(config | {"define": {"twice": "2 * z1"}})


@pytest.mark.parametrize(
    ("count", "law", "message"),
    [(120_000, "normal()", "at most 5000 here"), (240, "normal(size=500)", "over 5,000 draws")],
)
def test_too_many_draws_are_refused_early(count, law, message):
    config = noisy("recursion", {f"z{i}": law for i in range(count)})
    with CallCounter(3_000_000), pytest.raises(rarecli.InputError, match=message):
        rarecli.load(config)


def test_too_many_observed_quantities_are_refused():
    event = QUEUE["event"] | {"observe": {f"o{i}": "x1" for i in range(1001)}}
    with pytest.raises(rarecli.InputError, match="at most 1000 here"):
        rarecli.load(QUEUE | {"event": event})
