import pytest

import rarecli
from rarecli.questions.building import build_problem
from rarecli.questions.description import describe, is_described_by


def loads(target, size=64):
    model = {
        "kind": "recursion",
        "state": {"load": {"size": size}},
        "draws": {"z": f"normal(size={size})"},
        "next": {"load": "load + z"},
    }
    define = {"twice": "2 * load", "pair": "max(load[0], load[1])"}
    config = {"model": model, "define": define, "event": {"target": target, "horizon": 5}}
    (case,) = rarecli.load(config).cases
    return case, build_problem(case)


@pytest.mark.parametrize("fold", ["max", "min", "sum"])
@pytest.mark.parametrize("array", ["load", "twice"])
def test_a_reduction_of_a_named_array_is_shown_as_written(fold, array):
    assert f"reaches {fold}({array}) >= 9 by" in describe(*loads(f"{fold}({array}) >= 9"))


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("min(load + 1)", "min(load[0] + 1, load[1] + 1, load[2] + 1)"),
        ("max(load[2], max(load[1], 0))", "max(load[2], load[1], 0)"),
        ("max(load[2], min(load[1], 0, load[0]))", "max(load[2], min(load[1], 0, load[0]))"),
        ("max(pair, 3, load[2])", "max(pair, 3, load[2])"),
        ("max(load[0], load[1], load[2], 0)", "max(max(load), 0)"),
        ("any(load > 1)", "load[0] > 1 or load[1] > 1 or load[2] > 1"),
    ],
)
def test_a_reduction_of_unnamed_values_is_shown_without_nesting(written, shown):
    scope = loads("load[0] > 1", size=3)[1].scope
    assert scope.show(scope.parse(written, ())) == shown


def test_a_long_reduction_is_shown_as_one_call_with_its_middle_left_out():
    scope = loads("load[0] > 1", size=200)[1].scope
    shown = scope.show(scope.parse("max(load + 1)", ()))
    assert shown.startswith("max(load[0] + 1, load[1]") and shown.endswith(", load[199] + 1)")
    assert shown.count("(") == 1


def test_a_stored_description_with_nested_calls_still_matches_its_problem():
    case, problem = loads("min(load) >= 9", size=3)
    stored = describe(case, problem).replace("min(load)", "min(min(load[0], load[1]), load[2])")
    assert is_described_by(stored, case, problem)
    assert not is_described_by(stored.replace("9", "8"), case, problem)
