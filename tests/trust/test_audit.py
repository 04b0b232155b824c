import json
from dataclasses import replace

import pytest

import rarecli
from rarecli.config.method_sections import FixedEffort
from rarecli.report.document import render
from rarecli.runner import row_run
from rarecli.runner.checkpoint import Journal
from rarecli.tuning import pilot, selection
from rarecli.tuning.importance_functions import stand_in
from tests.answers import agrees, codes, estimate, tandem
from tests.coverage import families
from tests.coverage.study import EITHER
from tests.runner.runs import CtrlC

WORN = families.draw(families.hidden_switch, 6)
MISLED = {"importance": "jobs", "method": "fixed_effort"}
SEARCHED = {"relative_error": 0.05, "steps": 1e7, "states": 0}


def missed(row):
    (notice,) = (notice for notice in row.warnings if notice.code == "missed_route")
    assert not row.trusted
    return notice.message


@pytest.mark.parametrize(("states", "by"), [(0, "search"), (None, "exact")])
def test_a_missed_route_is_told_in_words_and_the_row_still_ran_as_written(states, by):
    row = estimate(WORN.config, budget=SEARCHED | {"states": states}, **MISLED)
    assert (row.importance, row.method, row.audit.by) == ("expression", "fixed_effort", by)
    assert "wear rises to 6, then jobs rises to 22" in missed(row)
    assert row.estimate < 0.5 * WORN.answer < row.audit.estimate < 2 * WORN.answer


def test_a_missed_route_that_builds_up_over_many_cycles_is_told_in_words():
    drawn = families.draw(families.hidden_in_steady_state, 0)
    assert "wear rises" in missed(estimate(drawn.config, budget=SEARCHED, **MISLED))


def test_a_missed_route_of_one_huge_step_is_told_as_one_step():
    model = {
        "kind": "recursion",
        "state": {"s": 0},
        "draws": {"x": "pareto(shape=6, scale=1)"},
        "next": {"s": "s + x"},
    }
    config = {"model": model, "event": {"target": "s >= 200", "horizon": 20}}
    row = estimate(config, method="monte_carlo", budget={"steps": 1e6})
    assert "(mostly in one step)" in missed(row)


def test_the_audits_work_is_counted_apart_and_the_audit_can_be_left_out():
    known = tandem(15)
    audited, bare = (estimate(known.config, budget=SEARCHED, audit=on) for on in (True, False))
    assert (audited.estimate, audited.steps, audited.wnv) == (bare.estimate, bare.steps, bare.wnv)
    assert audited.audit.steps > 0 and not codes(audited)
    assert (bare.audit.by, codes(bare), bare.trusted) == ("none", {"not_audited"}, True)


def test_a_branch_that_the_audit_shows_to_be_negligible_costs_no_trust():
    settings = {"event__target": "x1 >= 12 or x2 >= 70", "importance": "x1", "budget": SEARCHED}
    assert estimate(EITHER, **settings).trusted
    assert "unseen_branch" in codes(estimate(EITHER, audit=False, **settings))


def test_an_audit_that_had_no_time_says_so_and_is_made_up_for(tmp_path, monkeypatch):
    config = WORN.config | MISLED | {"budget": SEARCHED, "seed": 1}
    with monkeypatch.context() as patch:
        patch.setattr("rarecli.trust.audit._MOST_WORK", 1e6)
        (row,) = rarecli.run(config, out=tmp_path, workers=1).rows
    assert "audit_pending" in codes(row) and not row.trusted
    assert missed(rarecli.run(config, out=tmp_path, workers=1, resume=True).rows[0])


def test_an_interrupted_row_is_not_trusted_before_its_audit():
    config = WORN.config | MISLED | {"budget": SEARCHED, "seed": 1}
    with pytest.raises(rarecli.Interrupted) as caught:
        rarecli.run(config, workers=1, progress=CtrlC(0, 20))
    assert "audit_pending" in codes(caught.value.results.rows[0])


def test_a_resume_keeps_the_audit(tmp_path, monkeypatch):
    config = WORN.config | MISLED | {"budget": SEARCHED, "seed": 1}
    (first,) = rarecli.run(config, out=tmp_path, workers=1).rows
    monkeypatch.delattr(row_run, "audit")
    (again,) = rarecli.run(config, out=tmp_path, workers=1, resume=True).rows
    assert (again.audit, missed(again)) == (first.audit, missed(first))
    assert rarecli.read(tmp_path).rows[0].audit == first.audit
    assert "a search found about" in render(tmp_path, "html")


@pytest.mark.parametrize("event", [{"horizon": 200}, {"kind": "steady_state"}], ids=str)
def test_a_row_that_is_resumed_before_its_audit_gets_the_audit_of_an_unbroken_one(event, tmp_path):
    transitions = [
        {"delay": "weibull(shape=2, scale=50)", "set": {"down": "down + 1"}},
        {"when": "down > 0", "delay": "lognormal(sigma=0.8)", "set": {"down": "down - 1"}},
    ]
    config = {
        "model": {"kind": "gsmp", "state": {"down": 0}, "transitions": transitions},
        "event": {"target": "down >= 3", **event},
        "budget": {"relative_error": 0.1},
        "seed": 1,
    }
    (unbroken,) = rarecli.run(config, workers=1).rows
    with pytest.raises(rarecli.Interrupted):
        rarecli.run(config, out=tmp_path, workers=1, progress=CtrlC(0, 5))
    (resumed,) = rarecli.run(config, out=tmp_path, workers=1, resume=True).rows
    assert unbroken.audit.by == "search"
    assert replace(resumed.audit, seconds=0) == replace(unbroken.audit, seconds=0)


def test_an_audit_that_cannot_rule_out_a_missing_half_is_weak(tmp_path):
    config = tandem(10).config | {"budget": {"relative_error": 0.05, "states": 0}, "seed": 1}
    (row,) = rarecli.run(config, out=tmp_path, workers=1).rows
    journal = Journal(tmp_path)
    journal.read()
    summary = journal.rows[0].summary
    agreeing = replace(row.audit, estimate=row.estimate, log10_typical=row.log10_estimate, runs=8)
    assert not replace(agreeing, relative_error=0.2).is_weak(summary)
    assert replace(agreeing, relative_error=0.57).is_weak(summary)


def test_like_branches_that_a_learned_importance_has_lost_are_named(monkeypatch):
    """Each of eight walks is as likely to get there. The importance is made blind to two."""
    model = {
        "kind": "recursion",
        "state": {"x": {"size": 8, "value": 0}},
        "draws": {"z": "normal(size=8)"},
        "next": {"x": "x + z"},
    }
    config = {"model": model, "event": {"target": "max(x) >= 40", "horizon": 25}}
    blind = {"importance": "max(x[i] for i in range(6))", "method": "fixed_effort"}
    monkeypatch.setattr("rarecli.tuning.pilot.Tuning.informed", True)
    row = estimate(config, budget={"replications": 100}, **blind)
    assert row.audit.neglected.positions == [6, 7]
    (notice,) = (notice for notice in row.warnings if notice.code == "unseen_branch")
    assert "x[6] >= 40 and 1 more" in notice.message and not row.trusted


@pytest.fixture
def careless_pilot(monkeypatch):
    """At first it takes the margin, unchecked."""
    careful = pilot.importance_functions

    def functions(case, exploration):
        is_first = case.config.importance.kind == "auto"
        return [stand_in(case, exploration)] if is_first else careful(case, exploration)

    def methods(method, fitted, problem):
        return [FixedEffort(kind="fixed_effort") if method.kind == "auto" else method]

    monkeypatch.setattr(pilot, "importance_functions", functions)
    monkeypatch.setattr(selection, "methods_for", methods)
    monkeypatch.setattr(selection.Selection, "is_sound", lambda self, candidate: True)


@pytest.mark.usefixtures("careless_pilot")
def test_a_bad_plan_of_the_pilots_own_is_given_up_and_the_new_run_replays(tmp_path):
    config = WORN.config | {"budget": {"relative_error": 0.05, "states": 0}, "seed": 1}
    (row,) = rarecli.run(config, out=tmp_path, workers=1).rows
    assert (row.importance, row.method, row.trusted) == ("learned", "ensemble", True)
    assert agrees(row, WORN.answer, 0.05) and row.seed != 1
    (resumed,) = rarecli.run(config, out=tmp_path, workers=1, resume=True).rows
    (replayed,) = rarecli.run(tmp_path / "config.resolved.yaml", workers=1).rows
    assert row.estimate == resumed.estimate == replayed.estimate


def test_a_later_run_that_falls_short_of_an_earlier_one_is_not_trusted(tmp_path):
    config = tandem(10).config | {"budget": {"replications": 30}, "seed": 1}
    (row,) = rarecli.run(config, out=tmp_path, workers=1).rows
    journal = Journal(tmp_path)
    journal.read()
    state = journal.rows[0]
    state.witness = state.summary.log_estimate + 1
    journal.restate(0, json.loads(json.dumps(state.question)))
    assert row.trusted
    assert "An earlier run" in missed(rarecli.run(config, out=tmp_path, resume=True).rows[0])


def test_an_answer_that_no_simulated_path_reaches_is_given_by_the_exact_solve():
    """Each side takes 60 heads in a row, and a tail starts over. So the first toss decides."""
    transitions = [
        {"when": "x == 0", "probability": 0.3, "set": {"x": 1}},
        {"when": "x == 0", "probability": 0.7, "set": {"x": -1}},
        {"when": "x != 0", "probability": 0.5, "set": {"x": "x + (1 if x > 0 else -1)"}},
        {"when": "x != 0", "probability": 0.5, "set": {"x": 0}},
    ]
    config = {
        "model": {"kind": "dtmc", "state": {"x": 0}, "transitions": transitions},
        "event": {"target": "x >= 60", "stop": "x <= -60"},
        "budget": {"seconds": 3, "path_steps": 1000, "give_up_steps": 1e6},
    }
    row = estimate(config)
    assert (row.trusted, row.method, codes(row)) == (True, "exact", {"solved_instead"})
    assert row.estimate == pytest.approx(0.3)
    assert not estimate(config, method="monte_carlo").trusted
