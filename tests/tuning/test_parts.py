"""The parts of the pilot, each by itself."""

import math
import pickle
from dataclasses import replace
from importlib import import_module
from itertools import islice

import numpy as np
import pytest

import rarecli
from benchmarks.ablation import VARIANTS
from rarecli.config.method_sections import FixedEffort
from rarecli.config.schema import Budget
from rarecli.engine.meter import SECOND, Meter
from rarecli.exploration.context import PilotContext
from rarecli.exploration.exploration import Exploration
from rarecli.expressions import tree as ex
from rarecli.methods.catalogue import suitable_methods
from rarecli.methods.plan import Importance, Plan
from rarecli.methods.suitability import PathStatistics
from rarecli.questions.building import build_problem
from rarecli.tuning.allowance import Allowance
from rarecli.tuning.importance_functions import importance_functions
from rarecli.tuning.level_probabilities import measure_levels
from rarecli.tuning.sizing import replication_size
from rarecli.tuning.trials import TrialTask, run_trial
from tests.answers import queues, ruin
from tests.questions.asking import WALK

RUIN = ruin(12)
SPLITTING = ["weight_windows importance", "fixed_effort", "ensemble", "weight_windows"]
POSITION = Importance("expression", ex.variable(0))


def context_of(config):
    (case,) = rarecli.load(config).cases
    return case, PilotContext(build_problem(case), np.random.default_rng(1), Meter(), print)


def trial_task(seed, work=math.inf):
    method = FixedEffort(kind="fixed_effort", effort=2000)
    plan = Plan(context_of(RUIN.config)[1].problem, method, POSITION, np.arange(3.0, 12, 2))
    return TrialTask(plan, None, np.random.SeedSequence(seed), work)


def test_a_trial_depends_on_nothing_but_its_task():
    first, _ = run_trial(trial_task(1))
    other, _ = run_trial(trial_task(2))
    again, _ = run_trial(pickle.loads(pickle.dumps(trial_task(1))))
    assert first.log_estimate == again.log_estimate != other.log_estimate


def test_a_trial_finds_the_answer_and_the_variance_of_the_theory():
    trial, _ = run_trial(trial_task(1))
    reached = np.array([1, *(ruin(level).answer for level in (3, 5, 7, 9, 11, 12))])
    variance = np.sum(reached[:-1] / reached[1:] - 1) / 2000
    assert abs(trial.log_estimate - math.log(RUIN.answer)) < 2 * trial.log_margin
    assert variance / 2 < trial.variance < 2 * variance


def test_a_trial_that_rests_on_too_few_roots_is_repeated_at_a_larger_size():
    task = trial_task(1)
    small = replace(task, plan=replace(task.plan, method=task.plan.method.with_size(40)))
    assert run_trial(small)[0].size == 200 and run_trial(task)[0].size == 2000


def test_a_trial_that_runs_out_of_work_keeps_its_finished_runs_or_is_none():
    whole, meter = run_trial(trial_task(1))
    assert (whole.runs, run_trial(trial_task(1, 0.6 * meter.cost))[0].runs) == (4, 2)
    assert run_trial(trial_task(1, 0.01 * meter.cost))[0] is None


@pytest.mark.parametrize(
    ("config", "kinds"),
    [
        (RUIN.config, ["exact"]),
        (RUIN.config | {"budget": {"states": 0}}, ["margin", "learned", "learned"]),
        (RUIN.config | {"levels": [4, 8]}, ["margin"]),
        (queues([2, 3], "x2 >= 9", "x1 + x2 == 0") | {"budget": {"states": 0}}, ["learned"] * 3),
    ],
    ids=["solved", "one variable", "numeric levels", "two variables"],
)
def test_importance_functions_come_cheapest_first_and_none_after_an_exact_one(config, kinds):
    case, context = context_of(config | {"importance": "auto"})
    context.meter.limit = 20 * SECOND
    functions = islice(importance_functions(case, Exploration(context)), 3)
    assert [fitted.section.kind for fitted in functions] == kinds


@pytest.mark.parametrize(
    ("log_probability", "plain", "expected"),
    [
        (-1, True, ["monte_carlo", *SPLITTING]),
        (-20, True, SPLITTING),
        (-20, False, ["ensemble", "weight_windows stretched"]),
    ],
)
def test_a_recursion_is_offered_the_methods_that_can_follow_its_paths(
    log_probability, plain, expected
):
    _, context = context_of({"model": WALK, "event": {"target": "x >= 9", "horizon": 9}})
    committor = Importance("learned", ex.variable(0), logarithmic=True)
    paths = PathStatistics(context.problem, committor, log_probability, plain, not plain, 9)
    names = [f"{m.kind} {m.sampling.kind if m.sampling else ''}" for m in suitable_methods(paths)]
    assert [name.strip() for name in names] == expected


def test_the_measured_levels_of_a_ruin_have_its_probabilities():
    measured = measure_levels(context_of(RUIN.config)[1], ex.variable(0), None, False)
    exact = [math.log(ruin(level).answer) for level in measured.curve.importance]
    assert measured.reached and not measured.has_leaps
    # Each of the eleven rises is measured by some 800 of 2,000 paths, to 2.7 %.
    assert measured.curve.log_probability == pytest.approx(exact, abs=4 * 0.027 * math.sqrt(11))


def test_a_replication_is_sized_so_that_a_small_budget_holds_thirty():
    trial, _ = run_trial(task := trial_task(1))
    size = replication_size(task.plan, trial, Allowance(Budget(steps=10 * round(trial.steps))))
    assert size == pytest.approx(trial.size / 3, rel=0.05)


def test_a_task_that_runs_out_of_budget_gives_none_and_leaves_the_outer_limit():
    meter = Meter(limit=100)

    def spend(cost):
        meter.charge(0, cost)
        return cost

    assert (meter.within(lambda: spend(5), 10), meter.within(lambda: spend(20), 10)) == (5, None)
    assert list(meter.each_within(map(spend, [30] * 9))) == [30, 30]
    assert meter.limit == 100


@pytest.mark.parametrize(("module", "constant", "value"), VARIANTS)
def test_each_variant_of_the_ablation_changes_a_constant_that_exists(module, constant, value):
    assert getattr(import_module(f"rarecli.{module}"), constant) != value
