import pytest

import rarecli
from rarecli.config.overrides import parse_setting

BASE = {
    "parameters": {"L": 10, "half": "L / 2"},
    "model": {"kind": "tandem", "arrival": 1, "service": [4, "half"]},
    "event": {"target": "x2 >= L"},
    "importance": "x2",
    "method": "fixed_effort",
}


def cases(*settings, **keys):
    return rarecli.load(BASE | keys, dict(map(parse_setting, settings))).cases


@pytest.mark.parametrize("key", ["L", "parameters.L", " L "])
def test_setting_a_parameter_reaches_all_that_depends_on_it(key):
    (case,) = cases(f"{key}=30")
    assert case.config.model.service == (4, 15)


def test_a_dotted_path_reaches_into_a_section_that_is_one_word():
    method = cases("method.effort=1e3")[0].config.method
    assert (method.kind, method.effort) == ("fixed_effort", 1000)


def test_a_dotted_path_makes_a_section_that_was_left_out():
    assert cases("budget.seconds=5")[0].config.budget.seconds == 5


def test_a_dotted_path_reaches_an_item_of_a_list():
    assert cases("model.service.0=7")[0].config.model.service == (7, 5)


def test_a_section_is_set_before_its_keys_whatever_the_order():
    method = cases("method.roots=5", "method=restart")[0].config.method
    assert (method.kind, method.roots) == ("restart", 5)


def test_a_value_may_hold_an_equals_sign():
    assert cases("event.stop=x1 == 0")[0].config.event.stop == "x1 == 0"


def test_an_empty_value_restores_the_default():
    assert cases("importance=")[0].config.importance.kind == "auto"


def test_a_dotted_path_tells_a_parameter_from_a_key_of_the_same_name():
    parameters = BASE["parameters"] | {"seed": 1, "margin": 2}
    settings = ("seed=3", "parameters.seed=4", "importance={kind: expression, value: margin}")
    (case,) = cases(*settings, parameters=parameters)
    assert (case.config.seed, case.parameters["seed"]) == (3, 4)
    assert case.config.importance.value == "margin"


def test_a_sweep_over_a_mapping_of_lists_gives_their_product_in_order():
    rows = cases(sweep={"L": [4, 6], "method.effort": [10, 20]})
    found = [(row.parameters["half"], row.config.method.effort) for row in rows]
    assert found == [(2, 10), (2, 20), (3, 10), (3, 20)]


def test_one_case_of_a_sweep_does_not_affect_the_next():
    first, second = cases(sweep=[{"L": 4, "method": "restart"}, {"seed": 1}])
    assert (first.parameters["L"], first.config.method.kind) == (4, "restart")
    assert (second.parameters["L"], second.config.method.kind) == (10, "fixed_effort")


def test_setting_a_swept_key_selects_its_rows():
    (case,) = cases("L=6", sweep=[{"L": 4, "reference": 0.1}, {"L": 6, "reference": 0.2}])
    assert case.config.reference == 0.2


def test_a_new_value_for_a_swept_key_drops_the_references_and_the_repeats():
    (case,) = cases("L=8", sweep=[{"L": 4, "reference": 0.1}, {"L": 6, "reference": 0.2}])
    assert (case.parameters["L"], case.config.reference) == (8, None)


def test_an_option_refines_a_swept_section():
    rows = cases("method.roots=5", sweep={"method": ["restart", "branching"]})
    found = [(row.config.method.kind, row.config.method.roots) for row in rows]
    assert found == [("restart", 5), ("branching", 5)]


def test_a_sweep_refines_a_section_from_an_option():
    rows = cases("method=restart", sweep={"method.roots": [1, 2]})
    found = [(row.config.method.kind, row.config.method.roots) for row in rows]
    assert found == [("restart", 1), ("restart", 2)]


def test_an_option_replaces_or_removes_the_sweep():
    assert len(cases("sweep={L: [2, 4, 6]}", sweep={"seed": [1, 2]})) == 3
    assert len(cases("sweep=", sweep={"seed": [1, 2]})) == 1


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("L", "--set: expected KEY=VALUE"),
        ("l=3", '--set: "l" is neither a parameter nor a key. Did you mean "L"'),
        ("parameters.hlaf=3", '--set: there is no parameter "hlaf". Did you mean "half"'),
        ("method.efort=3", '--set: method.efort: unknown key. Did you mean "effort"'),
        ("L=1,5", "--set: parameters.L: .*decimals with a point"),
        ("model.service.2=1", "--set: there is no item 2"),
        ("model.service=[1", "--set model.service.*not valid YAML"),
        ("sweep.L=[1]", "--set: a sweep is set as a whole"),
        ("sweep={method: [restrat]}", "--set: method: unknown kind"),
        ("model" + ".a" * 2000 + "=1", "--set: the path is nested more than"),
    ],
    ids=lambda text: text[:24],
)
def test_the_error_for_a_bad_option_names_the_option_and_not_the_file(setting, message):
    with pytest.raises(rarecli.InputError, match=message):
        cases(setting)
