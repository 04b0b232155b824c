"""The rules of the pilot's loop, on trials whose outcomes are given."""

import math
from dataclasses import replace

import numpy as np
import pytest

import rarecli
from rarecli.engine.meter import SECOND, Meter
from rarecli.engine.particles import Particles
from rarecli.exploration.context import PilotContext
from rarecli.exploration.exploration import Exploration
from rarecli.exploration.records import EnsembleRun
from rarecli.questions.building import build_problem
from rarecli.tuning import selection
from rarecli.tuning.importance_functions import importance_functions
from rarecli.tuning.selection import Selection
from rarecli.tuning.trials import Trial
from tests.answers import ruin

LOG_ANSWER = math.log(ruin(12).answer)
TILTED, EFFORT, ENSEMBLE = "weight_windows", "fixed_effort", "ensemble"
ALL_METHODS = [TILTED, EFFORT, ENSEMBLE, "weight_windows"]


def trial(run_seconds, **changes):
    """A sound trial whose run to 10 % takes so long."""
    cost, hits = run_seconds * SECOND, Particles.at(np.zeros((0, 1)))
    return replace(Trial(1000, 4, LOG_ANSWER, 0.01, 0, cost, 0, cost, hits, 0, False), **changes)


@pytest.fixture
def select(monkeypatch):
    """Run the loop on one importance function, where the trials come out as given, in order."""

    def run(*trials, log_explored=LOG_ANSWER, work=math.inf, **keys):
        config = ruin(12).config | {"budget": {"relative_error": 0.1}} | keys
        (case,) = rarecli.load(config).cases
        context = PilotContext(build_problem(case), np.random.default_rng(1), Meter(), print)
        exploration, outcomes = Exploration(context), iter(trials)
        exploration.runs = [EnsembleRun(log_explored, log_explored, 20, True, 1, 1, [])] * 4
        exploration.log_expected = log_explored
        monkeypatch.setattr(
            selection, "run_trial", lambda *_: (next(outcomes, None), Meter(cost=SECOND))
        )
        made = Selection(case, context)
        context.meter.within(lambda: made.run(importance_functions(case, exploration)), work)
        return [each.method.kind for each in made.tried], made.choice().method.kind

    return run


def test_the_loop_stops_once_the_best_run_would_cost_less_than_the_pilot_has_spent(select):
    assert select(trial(1)) == ([TILTED], TILTED)


def test_the_loop_goes_on_while_the_run_would_cost_more_and_returns_the_cheapest(select):
    assert select(trial(300), trial(100), trial(200)) == (ALL_METHODS, EFFORT)


@pytest.mark.parametrize(
    "fault", [{"variance": 2, "cost": 1}, {"spread": 9}, {"tail": 0.6}, {"cut": True}], ids=str
)
def test_an_unsound_trial_is_dropped_however_cheap_it_is(select, fault):
    assert select(trial(0.01, **fault), trial(1)) == ([TILTED, EFFORT], EFFORT)


def test_a_trial_is_dropped_when_a_later_one_finds_far_more(select):
    low = trial(100, log_estimate=LOG_ANSWER - 1)
    _, chosen = select(low, trial(200), trial(300), log_explored=LOG_ANSWER - 1)
    assert chosen == EFFORT


def test_a_trial_that_falls_short_of_the_exploration_is_dropped(select):
    assert select(trial(1, log_estimate=LOG_ANSWER - 1), trial(1)) == ([TILTED, EFFORT], EFFORT)


def test_the_ensemble_is_chosen_if_no_trial_is_sound(select):
    _, chosen = select(trial(1, cut=True), trial(1, cut=True), trial(900, cut=True))
    assert chosen == ENSEMBLE


def test_a_named_method_is_chosen_although_no_trial_of_it_is_sound(select):
    method = {"kind": EFFORT, "truncation": "probabilistic"}
    assert select(trial(1, cut=True), None, method=method) == ([EFFORT, EFFORT], EFFORT)


def test_a_tilt_with_uneven_weights_gives_way_to_a_somewhat_longer_run(select):
    assert select(trial(0.1, tail=0.35), trial(4))[1] == EFFORT
    assert select(trial(0.1, tail=0.35), trial(100), trial(100))[1] == TILTED


def test_the_trials_so_far_stand_when_the_budget_ends_the_loop(select):
    assert select(trial(300), trial(100), work=1.5 * SECOND) == ([TILTED, EFFORT], EFFORT)
