"""A warning does not advise what its row already does."""

from dataclasses import replace

import pytest

import rarecli
from rarecli.questions.building import build_problem
from rarecli.runner.means import plain_unless_rare
from rarecli.runner.piloting import pilot_row
from rarecli.runner.progress import Progress
from rarecli.stats.audit import Audit
from rarecli.stats.evidence import Evidence
from rarecli.stats.summary import Summary
from rarecli.trust import ending, remedies, replications, routes
from rarecli.trust.facts import Facts
from tests.answers import ruin

WALK = ruin(8).config | {"importance": "auto", "budget": {"states": 0}}
RATES = {"rates": {"up": "0.7", "down": "0.3"}}
UNEVEN = Evidence(3.0, 1000.0, 0.9, 0.9, 0.9, None, 0)


def facts(config=WALK, **keys):
    """Those of a row that has been tuned, and whose 20 replications all missed."""
    (case,) = rarecli.load(config | keys).cases
    case, problem = plain_unless_rare(case, build_problem(case), 1, 0)
    tuning, _ = pilot_row(case, problem, 1, 0, Progress())
    return Facts(case, problem, tuning, Summary(count=20), "replications", False, None, None)


def message(check, given, **changes):
    (notice,) = check(replace(given, **changes))
    return notice.message


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({}, "if it can, give it a larger budget"),
        ({"importance": "x"}, "if it can, leave `importance` to the pilot."),
        ({"method": "restart"}, "if it can, leave `method` to the pilot."),
        ({"importance": "x", "levels": [3]}, "leave `importance` and `levels` to the pilot."),
    ],
)
def test_no_hits_advises_leaving_out_only_the_keys_that_were_set(keys, advice):
    assert advice in message(replications.no_hits, facts(**keys))


@pytest.mark.parametrize("kind", ["weight_windows", "importance_sampling"])
@pytest.mark.parametrize("sampling", ["importance", RATES], ids=["importance", "rates"])
def test_uneven_weights_advises_another_method_and_only_rates_that_exist(kind, sampling):
    given = facts(importance="x", method={"kind": kind, "sampling": sampling})
    text = message(replications.uneven_weights, given, evidence=UNEVEN)
    assert kind not in text and "fixed_effort" in text
    assert ("`sampling` rates" in text) == (sampling == RATES)


def test_missed_route_advises_neither_the_method_in_use_nor_leaving_out_an_absent_key():
    missed = Audit("exact", 1e-3, -3.0, 0.0)
    given = facts(method="ensemble")
    assert message(routes.missed_route, given, audit=missed).endswith("`method` to the pilot.")
    assert "`importance`" not in message(routes.missed_route, given, audit=missed)
    chosen = replace(given, case=rarecli.load(WALK).cases[0])
    assert "ensemble" not in message(routes.missed_route, chosen, audit=missed)


def test_a_learned_importance_is_not_advised_where_it_was_asked_for_and_did_not_fit():
    given = facts(importance="margin")
    assert "importance: learned" in remedies.better_importance(given)
    asked = replace(given, case=rarecli.load(WALK | {"importance": "learned"}).cases[0])
    assert "learned" not in remedies.better_importance(asked)
    left_out = replace(given, case=rarecli.load(WALK).cases[0])
    assert remedies.better_importance(left_out) == "Use `importance: learned`."


def test_a_method_that_the_pilot_chose_does_not_count_as_set():
    given = facts(event={"kind": "mean_time", "target": "x >= 2 or x <= 0"})
    assert given.case.config.method.kind == "monte_carlo"
    assert "pilot" not in remedies.better_importance(given)


def test_path_cut_advises_a_horizon_only_where_there_is_none():
    cut = Summary(count=20, cuts=1)
    assert "`horizon`" in message(ending.path_cut, facts(), summary=cut)
    bounded = facts(event=WALK["event"] | {"horizon": 50})
    assert "`horizon`" not in message(ending.path_cut, bounded, summary=cut)


@pytest.mark.parametrize("method", ["restart", "weight_windows"])
def test_factors_are_mentioned_only_for_a_method_that_has_them(method):
    given = facts(importance="x", method=method)
    crowded = message(ending.population_capped, given, summary=Summary(count=20, crowded=1))
    cut = message(ending.replication_cut, given, reason="replication_cut")
    assert ("`factor`" in crowded) == ("`factor`" in cut) == (method == "restart")
    assert "pilot" not in crowded
