"""Models in which an answer stops changing long before it is right."""

import math

import numpy as np
import pytest
from scipy import special, stats

import rarecli
from rarecli.config.importance_sections import ExactImportance
from rarecli.importance import exact
from rarecli.questions.building import build_problem
from rarecli.solvers.markov import forecast
from rarecli.solvers.markov.forecast import TruncationRound, can_converge
from rarecli.solvers.markov.green import Absorption
from rarecli.solvers.markov.state_space import StateEnumerator
from rarecli.solvers.refusal import SolverBudget, Unsolvable
from rarecli.solvers.solve import solve
from tests.solvers.questions import ask, components, ctmc, probability, steady, walk


def close(value):
    return pytest.approx(value, rel=1e-6, abs=0)


def reactions(state, *moves):
    """Each move is (rate, what it adds to each variable)."""
    return ctmc(
        state, *((1, rate, {v: f"{v} + {n}" for v, n in adds.items()}) for rate, adds in moves)
    )


FUTILE_CYCLE = reactions(
    {"a": 1, "b": 50, "c": 0, "d": 1, "e": 50, "f": 0},
    ("a * b", {"a": -1, "b": -1, "c": 1}),
    ("c", {"a": 1, "b": 1, "c": -1}),
    ("0.1 * c", {"c": -1, "a": 1, "e": 1}),
    ("d * e", {"d": -1, "e": -1, "f": 1}),
    ("f", {"d": 1, "e": 1, "f": -1}),
    ("0.1 * f", {"f": -1, "d": 1, "b": 1}),
)
AWAY = (2, {"x": 1}), (1, {"x": -1})
"""A walk that reaches −5 with probability 1/32, and otherwise leaves for good."""


def test_conservation_laws_do_not_hide_the_target():
    problem = ask(FUTILE_CYCLE, target="e <= 25", horizon=100)
    assert probability(problem) == pytest.approx(1.738e-7, rel=1e-3)


@pytest.mark.verify
def test_conservation_laws_do_not_hide_the_target_from_the_exact_importance():
    problem = ask(FUTILE_CYCLE, target="e <= 25", horizon=100)
    fit = exact.fit(problem, ExactImportance(kind="exact"), np.random.default_rng(0), 100_000)
    assert math.exp(fit.log_exact) == pytest.approx(1.738e-7, rel=1e-3)


@pytest.mark.parametrize("target", ["e <= 25", "e <= 2 or e >= 99"])
def test_a_finite_chain_is_sure_to_reach_its_target_in_the_end(target):
    assert probability(ask(FUTILE_CYCLE, target=target)) == close(1)


SURE_HITS = {
    "a slow counter": (
        reactions({"x": 0, "y": 0}, *AWAY, (1e-3, {"y": 1})),
        "x <= -5 or y >= 30",
    ),
    "a slow counter with a far threshold": (
        reactions({"x": 0, "y": 0}, *AWAY, (1e-3, {"y": 1})),
        "x <= -5 or y^2 >= 1e8",
    ),
    "a stable queue beside the walk": (
        reactions({"x": 0, "y": 0}, *AWAY, (1, {"y": 1}), ("9 * (y > 0)", {"y": -1})),
        "x <= -5 or y >= 30",
    ),
    "a very rare reset": (
        ctmc({"x": 0}, (1, 2, {"x": "x + 1"}), (1, 1, {"x": "x - 1"}), (1, 1e-20, {"x": 0})),
        "x <= -5",
    ),
    "a drift that turns only on average over a phase": (
        reactions(
            {"x": 0, "on": 0},
            ("1 - on", {"on": 1}),
            ("on", {"on": -1}),
            ("4 * (1 - on)", {"x": 1}),
            ("on * (1 + x^2 / 1e6)", {"x": -1}),
        ),
        "x <= -5",
    ),
    "a guard that opens without a comparison": (
        reactions(
            {"x": 0, "y": 0}, *AWAY, ("floor(x^2 / 1e6)", {"y": 1}), ("floor(x^2 / 1e6)", {"y": -1})
        ),
        "x <= -5 or y == 3",
    ),
}


@pytest.mark.parametrize("name", SURE_HITS)
def test_a_sure_hit_after_running_away_is_found_or_refused(name):
    model, target = SURE_HITS[name]
    try:
        found = probability(ask(model, target=target), max_states=20_000)
    except Unsolvable:
        return
    assert found == close(1)


@pytest.mark.verify
def test_a_walk_that_drifts_away_diagonally_is_solved():
    model = reactions({"x": 0, "y": 0}, *AWAY, (1, {"y": 1}))
    assert probability(ask(model, target="x <= -20")) == close(0.5**20)


def test_a_branching_process_dies_out_with_its_known_chance():
    assert probability(ask(walk("2 * x", "x", start=40), target="x == 0")) == close(0.5**40)


@pytest.mark.parametrize("size", [1000, 60_000])
def test_a_second_metastable_set_behind_a_conservation_law_holds_the_mass(size):
    up = "(b > 0) * (2 if 400^2 <= a * (SIZE - b) < 950^2 else 0.5)".replace("SIZE", str(size))
    model = reactions({"a": 0, "b": size}, (up, {"a": 1, "b": -1}), ("a > 0", {"a": -1, "b": 1}))
    weights = np.cumsum(np.log([1] + [2 if 400 <= a < 950 else 0.5 for a in range(1000)]))
    expected = special.logsumexp(weights[:4]) - special.logsumexp(weights)
    assert solve(steady(model, "a <= 3")).log_probability == pytest.approx(expected, abs=1e-6)


def test_a_likelier_branch_of_a_steady_target_is_found_behind_a_conservation_law():
    model = reactions({"a": 3000, "b": 3000}, ("a", {"a": -1, "b": 1}), ("b", {"a": 1, "b": -1}))
    law = stats.binom(6000, 0.5)
    found = probability(steady(model, "a >= 3500 or b^2 >= 3400^2"))
    assert found == close(law.sf(3499) + law.sf(3399))


def test_a_truncation_is_given_up_if_its_error_falls_as_a_power_but_not_geometrically():
    def rounds(gaps):
        return [TruncationRound(50_000 * 2**k, 4e8 * 2**k, gap) for k, gap in enumerate(gaps)]

    assert not can_converge(rounds([7.0, 6.3, 5.6]), SolverBudget(2_000_000))
    assert can_converge(rounds([9.2, 8.0, 5.6]), SolverBudget(2_000_000))


@pytest.mark.verify
def test_a_million_wide_states_are_refused_before_they_are_explored():
    with pytest.raises(
        Unsolvable, match=r"exploring the states, of which there are over \d{3},\d{3},"
    ):
        solve(components(22, 1e-3, 12))


def test_a_wide_model_far_over_the_limit_is_refused_after_few_rounds(monkeypatch):
    """A round calls NumPy for every transition, however few states it expands."""
    rounds, expand = [], StateEnumerator._expand
    monkeypatch.setattr(StateEnumerator, "_expand", lambda *args: rounds.append(1) or expand(*args))
    model = {"kind": "tandem", "arrival": 1, "service": [2] * 50}
    config = {"model": model, "event": {"target": "x50 >= 10"}, "importance": "exact"}
    with pytest.raises(rarecli.InputError, match="`exact` does not fit here"):
        rarecli.run(config, workers=1)
    assert len(rounds) < 150  # Batches sized for every transition to be enabled take over 300.


def test_an_answer_far_below_what_escapes_is_refused_after_one_solve(monkeypatch):
    solves, prepare = [], Absorption.__init__
    monkeypatch.setattr(Absorption, "__init__", lambda *args: solves.append(1) or prepare(*args))
    monkeypatch.setattr(forecast, "_PATIENCE", 0)
    model = {"kind": "tandem", "arrival": 1, "service": [4, 2]}

    def overflow(level):
        event = {"target": f"x2 >= {level}", "stop": "x1 + x2 == 0"}
        problem = build_problem(rarecli.load({"model": model, "event": event}).cases[0])
        return solve(problem, 130_000)

    with pytest.raises(Unsolvable):
        overflow(700)
    assert len(solves) == 1
    assert overflow(100).log_probability == pytest.approx(math.log(4 / 3 / 2**100), abs=1e-3)
