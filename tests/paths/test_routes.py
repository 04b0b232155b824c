import pytest

import rarecli
from rarecli.paths.routes import find_routes
from rarecli.questions.building import build_problem
from rarecli.report.document import text_of

WORN = {
    "kind": "ctmc",
    "state": {"jobs": 0, "wear": 0, "served": 0},
    "transitions": [
        {"rate": 0.4, "set": {"jobs": "jobs + 1"}},
        {
            "when": "jobs > 0 and wear < 8",
            "rate": 1,
            "set": {"jobs": "jobs - 1", "served": "1 - served"},
        },
        {"when": "wear < 8", "rate": 0.1, "set": {"wear": "wear + 1"}},
        {"when": "wear > 0 and wear < 8", "rate": 1, "set": {"wear": "wear - 1"}},
    ],
}
TANDEM = {"kind": "tandem", "arrival": 1, "service": [4, 3, 2]}


def routes_of(config):
    return find_routes(build_problem(rarecli.load(config).cases[0]), 1, 0)


def exact(model, **event):
    return rarecli.exact({"model": model, "event": event}).rows[0].estimate


def test_a_route_that_the_target_does_not_mention_has_its_exact_share():
    event = {"target": "jobs >= 20", "horizon": 100}
    found = routes_of({"model": WORN, "event": event})
    assert {route.conditions for route in found.routes} == {
        ("wear rises to 8",),
        ("wear stays below 8",),
    }
    assert [quantity.name for quantity in found.quantities] == ["jobs", "wear"]
    sound = next(route for route in found.routes if "stays" in route.conditions[0])
    share, error = found.share(sound)
    assert error < 0.06
    assert abs(share - exact(WORN, **event, stop="wear == 8") / exact(WORN, **event)) < 4 * error


def test_routes_ignore_what_happened_before_the_last_excursion():
    # Most paths that hit have seen a cut in the power, but most of those long before.
    moves = [
        {"rate": 0.4, "set": {"jobs": "jobs + 1"}},
        {"when": "jobs > 0 and cut == 0", "rate": 2, "set": {"jobs": "jobs - 1"}},
        {"when": "cut == 0", "rate": 0.03, "set": {"cut": 1}},
        {"when": "cut == 1", "rate": 2, "set": {"cut": 0}},
    ]
    model = {"kind": "ctmc", "state": {"jobs": 0, "cut": 0}, "transitions": moves}
    event = {"target": "jobs >= 8", "horizon": 120}
    assert exact(model, **event, stop="cut == 1") < 0.3 * exact(model, **event)
    found = routes_of({"model": model, "event": event})
    assert [route.conditions for route in found.routes] == [
        ("cut stays below 1",),
        ("cut rises to 1",),
    ]


def test_in_steady_state_a_branch_has_its_share_of_the_time_and_not_of_the_hits():
    # Both queues have a load of 1/3. The second moves ten times as fast, so it hits more often.
    model = {"kind": "jackson", "arrival": [1, 10], "service": [3, 30], "routing": [[0, 0], [0, 0]]}
    event = {"kind": "steady_state", "target": "x1 >= 8 or x2 >= 8"}
    found = routes_of({"model": model, "event": event})
    assert {route.conditions for route in found.routes} == {("x1 >= 8",), ("x2 >= 8",)}
    share, error = found.share(found.routes[0])
    assert error < 0.08 and abs(share - 0.5) < 4 * error


def test_a_queue_that_fills_in_one_way_has_one_route():
    model = {"kind": "tandem", "arrival": 1, "service": [2, 50], "start": [1, 0]}
    found = routes_of({"model": model, "event": {"target": "x1 >= 8", "stop": "x1 == 0"}})
    assert len(found.routes) == 1


def test_routes_show_an_arrays_defined_sum_and_not_its_clocks():
    found = routes_of("configs/maintenance.yaml")
    names = [quantity.name for quantity in found.quantities]
    assert names[0] == "broken" and not any("age" in name for name in names)


@pytest.mark.parametrize(
    "config",
    [
        {"model": TANDEM | {"service": [2]}, "event": {"target": "x1 >= 9", "horizon": 5}},
        {"model": TANDEM, "event": {"target": "x3 < 0", "horizon": 1}},
        "configs/four_branch.yaml",
    ],
    ids=["one variable", "out of reach", "no time"],
)
def test_no_routes_are_found_with_one_variable_no_time_or_an_unreachable_target(config):
    assert routes_of(config) is None


def test_the_page_shows_the_route_that_the_rows_importance_missed():
    config = {
        "model": WORN,
        "event": {"target": "jobs >= 22", "horizon": 100},
        "importance": "jobs",
        "method": {"kind": "fixed_effort", "effort": 200},
        "budget": {"replications": 5},
        "audit": False,
        "seed": 1,
    }
    results = rarecli.run(config, workers=1)
    page = text_of(results, "html")
    assert page.index("How it happens") < page.index("%: wear rises to") < page.index("Evidence")
    titles = [axes.get_title("left") for axes in results.plot("routes").axes]
    assert set(titles) == {"jobs", "wear"}
