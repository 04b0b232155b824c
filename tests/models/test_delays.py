"""General delays, against embedded chains and the formulas that hold for any service time."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import rarecli
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.probability.distributions import DISTRIBUTIONS
from rarecli.models.analysis.collective_variables import collective_variables
from rarecli.questions.building import build_problem
from tests.answers import agrees, estimate

PLAIN = {"method": "monte_carlo", "audit": False, "budget": {"relative_error": 0.005, "steps": 2e7}}
LOGNORMAL = "lognormal(mu=-1, sigma=0.5)"
SERVICES = {
    "uniform(low=0.2, high=0.9)": stats.uniform(0.2, 0.7),
    "gamma(shape=0.4, scale=1.2)": stats.gamma(0.4, scale=1.2),
    "weibull(shape=1.7, scale=0.6)": stats.weibull_min(1.7, scale=0.6),
    "pareto(shape=3.5, scale=0.3)": stats.pareto(3.5, scale=0.3),
    LOGNORMAL: stats.lognorm(0.5, scale=math.exp(-1)),
    "deterministic(value=0.6)": 0.6,
}


def queue(service, top):
    model = {"kind": "tandem", "arrival": 1, "service": [service]}
    return {"model": model, "event": {"target": f"x1 >= {top}", "stop": "x1 == 0"}}


def overflow(service, top):
    """From the chain of the number of jobs at the start of each service."""
    law, counts = SERVICES[service], np.arange(top)
    more_than = stats.poisson.sf(counts, law) if isinstance(law, float) else None
    if more_than is None:
        tails = integrate.quad_vec(lambda s: stats.poisson.pmf(counts, s) * law.sf(s), 0, np.inf,
                                   epsabs=1e-17, points=[0.2, 0.3, 0.9])  # fmt: skip
        more_than = tails[0]
    exactly, step = -np.diff([1, *more_than]), np.zeros((top, top))
    for jobs in range(1, top):
        step[jobs, jobs - 1 : top - 1] = exactly[: top - jobs]
    return np.linalg.solve(np.eye(top - 1) - step[1:, 1:], more_than[: top - 1][::-1])[0]


def gsmp(state, *transitions, **event):
    model = {"kind": "gsmp", "state": state, "transitions": list(transitions)}
    return {"model": model, "event": event}


@pytest.mark.parametrize(
    ("name", "given", "law"),
    [
        *(("gamma", {"shape": k, "scale": 2}, stats.gamma(k, scale=2)) for k in (0.2, 2, 300)),
        ("lognormal", {"mu": 0, "sigma": 1.5}, stats.lognorm(1.5)),
        ("weibull", {"shape": 0.5, "scale": 2}, stats.weibull_min(0.5, scale=2)),
        ("pareto", {"shape": 2, "scale": 3}, stats.pareto(2, scale=3)),
    ],
)
def test_the_time_left_follows_the_law_given_the_age(name, given, law):
    ages = [0, *law.ppf([1e-9, 0.01, 0.5]), *law.isf([1e-3, 1e-12, 1e-80])]
    pairs = np.array([(age, noise) for age in ages for noise in (1e-4, 0.3, 2, 30, 300)])
    numbers = {key: ex.number(value) for key, value in given.items()}
    left = evaluate(DISTRIBUTIONS[name](numbers).time_left(ex.variable(0), ex.variable(1)), pairs)
    used = law.logsf(pairs[:, 0]) - law.logsf(pairs[:, 0] + left)
    np.testing.assert_allclose(used, pairs[:, 1], rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("service", SERVICES)
def test_one_server_follows_its_embedded_chain(service):
    assert agrees(estimate(queue(service, 4), **PLAIN), overflow(service, 4), 0.005)


def test_a_queue_with_exponential_delays_is_solved_exactly_as_a_chain():
    config = queue("exponential(rate=2)", 20)
    assert rarecli.exact(rarecli.load(config)).rows[0].estimate == pytest.approx(1 / (2**20 - 1))


@pytest.mark.parametrize("when_full", ["block", "drop"])
def test_clocks_with_no_memory_give_the_answer_of_the_chain(when_full):
    model = {"kind": "jackson", "arrival": [1, 0.3], "service": [0.5, 1], "servers": [3, 2]}
    model |= {"routing": [[0.2, 0.7], [0.4, 0]], "capacity": [6, 2], "when_full": when_full}
    event = {"target": "x1 >= 5", "horizon": 6}
    answer = rarecli.exact(rarecli.load({"model": model, "event": event})).rows[0].estimate
    model |= {
        "arrival": ["weibull(shape=1)", 0.3],
        "service": ["gamma(shape=1, scale=2)", "gamma(shape=1)"],
    }
    assert agrees(estimate({"model": model, "event": event}, **PLAIN), answer, 0.005)


def test_each_server_keeps_its_own_age():
    model = {
        "kind": "jackson",
        "arrival": [3],
        "service": ["uniform(low=1, high=2)"],
        "servers": [16],
    }
    row = estimate({"model": model, "event": {"target": "x1 <= 2", "at": 3}}, **PLAIN)
    assert agrees(row, stats.poisson.cdf(2, 4.5), 0.005)


@pytest.mark.parametrize(("order", "answer"), [(1, 1), (-1, 0)])
def test_of_two_clocks_that_end_together_the_earlier_fires_first(order, answer):
    ticks = {"delay": "deterministic(value=0.1)", "set": {"n": "n + 1"}}
    ends = {"delay": "deterministic(value=0.3)", "set": {"over": 1}}
    config = gsmp(
        {"n": 0, "over": 0}, *[ticks, ends][::order], target="n == 3", stop="over", horizon=0.3
    )
    assert estimate(config, **PLAIN | {"budget": {"replications": 10}}).estimate == pytest.approx(
        answer
    )


def test_a_delay_keeps_the_arguments_of_its_start_and_is_dropped_with_its_guard():
    shock = {"rate": 1, "set": {"n": "n + 1"}}
    job = {"when": "n != 2", "delay": "deterministic(value=1 + n)", "set": {"done": 1}}
    config = gsmp({"n": 0, "done": 0}, shock, job, target="done", horizon=3)
    assert agrees(estimate(config, **PLAIN), stats.poisson.cdf(1, 1), 0.005)


def test_the_arguments_of_a_running_clock_are_not_checked_again():
    shock = {"rate": 1, "set": {"n": "n + 1"}}
    job = {"when": "not done", "delay": "exponential(rate=1 - n)", "set": {"done": 1}}
    config = gsmp({"n": 0, "done": 0}, shock, job, target="done", horizon=1)
    assert agrees(estimate(config, **PLAIN), -math.expm1(-1), 0.005)


def test_a_model_that_has_come_to_rest_is_still_there_later():
    job = {"when": "done == 0", "delay": "gamma(shape=3)", "set": {"done": 1}}
    config = gsmp({"done": 0}, job, target="done", at=2)
    assert agrees(estimate(config, **PLAIN), stats.gamma.cdf(2, 3), 0.005)


@pytest.mark.parametrize(
    ("rate", "mean"),
    [("2 + 2 * sin(t)", 3 + 2 * (math.cos(2.5) - math.cos(4))), ("4 * (3 <= t < 3.5)", 2)],
)
def test_seasonal_arrivals_with_a_fixed_stay_give_a_poisson_count(rate, mean):
    """Those present at time 4 are the arrivals of the last 1.5."""
    arrives = {"rate": rate, "for": "i in range(14)", "set": {"busy[i]": 1}}
    arrives["when"] = "not busy[i] and all(busy[j] for j in range(i))"
    leaves = {"delay": "deterministic(value=1.5)", "for": "i in range(14)", "when": "busy[i]"}
    leaves["set"] = {"busy[i]": 0}
    config = gsmp({"busy": {"size": 14}}, arrives, leaves, target="sum(busy) <= 2", at=4)
    assert agrees(estimate(config, **PLAIN), stats.poisson.cdf(2, mean), 0.005)


def test_a_cycle_of_zero_delays_ends_the_run():
    flip = {"delay": "deterministic(value=0)", "set": {"n": "1 - n"}}
    with pytest.raises(rarecli.RunError, match="delays of zero form a cycle"):
        estimate(gsmp({"n": 0}, flip, target="n > 5", horizon=1), **PLAIN)


def test_a_delay_that_turns_negative_ends_the_run():
    up = {"delay": "deterministic(value=1.5 - n)", "set": {"n": "n + 1"}}
    with pytest.raises(rarecli.RunError, match=r"delay: at n = 2.*the delay can be -0.5"):
        estimate(gsmp({"n": 0}, up, target="n > 5"), **PLAIN)


@pytest.mark.verify
@pytest.mark.parametrize(
    ("service", "method"),
    [
        ("deterministic(value=0.6)", "auto"),
        ("pareto(shape=3.5, scale=0.3)", "auto"),
        *(("gamma(shape=0.4, scale=1.2)", m) for m in ("fixed_effort", "restart", "adaptive")),
    ],
)
def test_a_rare_overflow_with_general_service_times_is_right_and_trusted(service, method):
    row = estimate(queue(service, 22), method=method, budget={"relative_error": 0.04})
    assert agrees(row, overflow(service, 22), 0.04) and row.trusted


@pytest.mark.verify
def test_a_loss_system_follows_erlangs_formula():
    model = {
        "kind": "jackson",
        "arrival": [1],
        "service": [LOGNORMAL],
        "servers": [6],
        "capacity": [6],
    }
    config = {"model": model, "event": {"kind": "steady_state", "target": "x1 == 6"}}
    load = SERVICES[LOGNORMAL].mean()
    row = estimate(config, budget={"relative_error": 0.03})
    assert (
        agrees(row, stats.poisson.pmf(6, load) / stats.poisson.cdf(6, load), 0.03) and row.trusted
    )


@pytest.mark.verify
def test_the_mean_time_until_a_long_gap_matches_its_formula():
    tick = {"delay": "deterministic(value=12)", "when": "n == 0", "set": {"late": 1}}
    reset, ready = {"rate": 1, "set": {"n": 1}}, {"when": "n == 1", "set": {"n": 0}}
    ready["delay"] = "deterministic(value=0)"
    config = gsmp({"n": 0, "late": 0}, tick, reset, ready, kind="mean_time", target="late")
    row = estimate(config, budget={"relative_error": 0.03, "steps": 3e7})
    assert agrees(row, math.expm1(12), 0.03) and row.trusted


def test_a_tandem_with_several_servers_is_the_network_of_that_shape():
    queues = {"service": [1, 2], "servers": [3, 2], "capacity": [5, 4]}
    event = {"kind": "steady_state", "target": "x1 == 5"}
    network = {"kind": "jackson", "arrival": [1, 0], "routing": [[0, 1], [0, 0]]}
    answers = [
        rarecli.exact({"model": shape | queues, "event": event}).rows[0].estimate
        for shape in ({"kind": "tandem", "arrival": 1}, network)
    ]
    assert answers[0] == pytest.approx(answers[1], rel=1e-9) and answers[0] < 0.01


def test_collective_variables_are_finite_while_a_clock_is_disabled():
    moves = [{"rate": 1, "set": {name: f"{name} + 1"}} for name in "ab"]
    moves += [{"when": "a > b", "delay": "deterministic(value=1)", "set": {"a": "a - 1"}}]
    model = {"kind": "gsmp", "state": {"a": 0, "b": 0}, "transitions": moves}
    config = {"model": model, "event": {"target": "a >= 9", "horizon": 1}}
    problem = build_problem(rarecli.load(config).cases[0])
    start = np.array([problem.model.start])
    assert all(
        np.isfinite(evaluate(view, start))
        for tier in collective_variables(problem)
        for view in tier
    )


@pytest.mark.verify
@pytest.mark.parametrize("name", ["erlang_tandem", "maintenance", "seasonal", "infinite_server"])
def test_an_example_agrees_with_its_reference(name):
    row = estimate(f"configs/{name}.yaml", budget={"relative_error": 0.05})
    assert agrees(row, row.reference, 0.05) and row.trusted
