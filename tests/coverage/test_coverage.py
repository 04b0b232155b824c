import pytest

import rarecli
from benchmarks.tandems import glasserman
from tests.answers import agrees, codes, estimate
from tests.coverage import families, routes
from tests.coverage.study import EITHER, VALIDATION, Count, counts, table

GLASSERMAN = 2.637889e-23


@pytest.mark.verify
def test_intervals_cover_and_bad_rows_are_flagged_on_pairs_not_used_for_the_thresholds():
    found = counts(VALIDATION)
    total, shown = sum(found, Count()), table(VALIDATION, found)
    good = sum((c for pair, c in zip(VALIDATION, found, strict=True) if pair.good), Count())
    print(shown)
    assert total.covered >= 0.93 * total.trusted, shown
    assert total.far_untrusted >= 0.95 * total.far > 0, shown
    assert good.trusted >= 0.95 * good.rows, shown


@pytest.mark.verify
def test_hidden_routes_are_found_by_the_pilot_or_flagged_by_the_audit():
    found = routes.counts()
    total, shown = sum(found, routes.Count()), routes.table(found)
    print(shown)
    assert total.trusted >= 0.95 * total.auto, shown
    assert total.wrong <= 0.01 * total.auto, shown
    assert total.covered >= 0.93 * total.trusted, shown
    assert total.flagged >= 0.95 * total.halved > 0, shown
    assert total.alarms <= 0.02 * total.good, shown
    assert all(mean > 1 - 4 * error for mean, error in map(routes.Count.mean_ratio, found)), shown


@pytest.mark.parametrize(
    "family", [families.hidden_switch, families.hidden_in_steady_state, families.flag]
)
def test_a_familys_own_answer_is_that_of_the_solver(family):
    drawn = families.draw(family, 0)
    assert rarecli.exact(drawn.config).rows[0].estimate == pytest.approx(drawn.answer, rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "fixed_splitting", "fixed_effort", "restart"])
@pytest.mark.parametrize(
    ("seeds", "steps"), [(range(2), 3e7), pytest.param(range(2, 7), 5e8, marks=pytest.mark.verify)]
)
def test_the_apparent_bias_of_the_naive_importance_is_flagged(method, seeds, steps):
    for seed in seeds:
        settings = {"importance": "min(x1, x2)", "method": method, "budget": {"steps": steps}}
        settings["audit"] = False
        row = estimate(glasserman([2, 3], 30), seed, **settings)
        # An ensemble, which `auto` may choose, finds the route whatever its importance.
        assert not row.trusted or (row.method == "ensemble" and agrees(row, GLASSERMAN, 0.3))


def test_the_same_question_is_trusted_and_right_when_left_to_the_pilot():
    row = estimate(glasserman([2, 3], 30), budget={"relative_error": 0.04, "states": 0})
    assert row.trusted
    assert agrees(row, GLASSERMAN, 0.04)


def test_a_collapse_names_its_level_and_the_remedy():
    settings = {"importance": "min(x1, x2)", "method": "fixed_effort", "budget": {"steps": 1e8}}
    (collapse,) = (
        w
        for w in estimate(glasserman([2, 3], 20), **settings).warnings
        if w.code == "ancestry_collapse"
    )
    assert "worst at level" in collapse.message
    assert "importance: learned" in collapse.message


def test_a_branch_that_the_importance_ignores_is_named():
    row = estimate(EITHER, importance="x1", budget={"relative_error": 0.05}, audit=False)
    (warning,) = (w for w in row.warnings if w.code == "unseen_branch")
    assert "ignores the branch x2 >= 42" in warning.message
    assert not row.trusted


def test_a_spent_budget_warns_and_is_still_trusted():
    row = estimate(glasserman([3, 2], 5), budget={"relative_error": 1e-4, "replications": 20})
    assert codes(row) == {"budget_spent"}
    assert row.trusted


def test_too_few_replications_are_untrusted():
    row = estimate(glasserman([3, 2], 5), budget={"replications": 3})
    assert codes(row) == {"few_replications"}
    assert not row.trusted


def test_a_level_that_almost_nobody_passes_and_die_outs_are_reported():
    method = {"kind": "fixed_effort", "effort": 300}
    row = estimate(
        glasserman([3, 2], 7),
        importance="min(x1, x2)",
        levels=[1, 6],
        method=method,
        budget={"replications": 400},
    )
    assert {"thin_level", "died_out"} <= codes(row)


def test_uneven_likelihood_ratios_are_untrusted():
    method = {"kind": "importance_sampling", "sampling": {"rates": {"arrival": 9}}}
    row = estimate(glasserman([3, 2], 12), method=method, budget={"steps": 1e7})
    assert "uneven_weights" in codes(row)
