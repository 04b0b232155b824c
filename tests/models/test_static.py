"""Static models, and each distribution far into both of its tails."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from rarecli.config.experiment import read_experiment
from rarecli.errors import RunError
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.models.analysis.collective_variables import collective_variables
from rarecli.questions.building import build_problem
from tests.answers import agrees, estimate
from tests.compiler.running import compiled
from tests.compiler.test_draws import LAWS

CURVED = [text for text in LAWS if not text.startswith(("normal", "student", "bernoulli"))]


def static(target, **draws):
    return {"model": {"kind": "static", "draws": draws}, "event": {"target": target}}


@pytest.mark.parametrize(("op", "true"), [("erf", special.erf), ("normal_cdf", special.ndtr)])
def test_the_error_functions_keep_their_digits(op, true):
    x = np.concatenate([np.linspace(-37, 9, 2001), [1e-200, -1e-9, math.inf, -math.inf, math.nan]])
    np.testing.assert_allclose(compiled(ex.apply(op, ex.variable(0)), x[:, None]), true(x), 1e-12)


@pytest.mark.parametrize("text", CURVED)
def test_a_static_draw_is_the_quantile_of_its_normal_score(text):
    model = build_problem(read_experiment(static("x > 0", x=text)).cases[0]).model
    still = {node: ex.ZERO for node in ex.walk(model.updates) if node.op == "draw"}
    reach = 4.5 if text.startswith(("uniform", "pareto")) else 9  # Beyond, x is its bound.
    z, law = np.linspace(-reach, reach, 38), LAWS[text]
    x = compiled(ex.substitute(model.updates[0], still), np.column_stack([z, z]))
    tail, low = special.ndtr(-abs(z)), (z < 0) == (x[0] < x[-1])
    if isinstance(law.dist, stats.rv_discrete):
        assert (np.where(low, law.cdf(x), law.sf(x - 1)) >= tail).all()
        assert (np.where(low, law.cdf(x - 1), law.sf(x)) <= tail).all()
    else:
        np.testing.assert_allclose(np.where(low, law.cdf(x), law.sf(x)), tail, rtol=1e-6)


def test_both_tails_of_a_student_draw_are_counted():
    row = estimate(static("abs(x) > 60", x="student(df=4.5)"), budget={"relative_error": 0.04})
    assert agrees(row, 2 * stats.t.sf(60, 4.5), 0.04) and row.trusted


def test_a_mean_needs_no_target():
    config = static(None, x="exponential(rate=2)") | {"event": {"value": "x^2"}}
    row = estimate(config, budget={"relative_error": 0.02})
    assert agrees(row, 0.5, 0.02) and (row.trusted, row.method) == (True, "monte_carlo")


def test_a_draw_may_depend_on_an_earlier_one():
    config = static("n >= 9", rate="gamma(shape=3)", n="poisson(mean=rate)")
    row = estimate(config, method="monte_carlo", budget={"relative_error": 0.01})
    assert agrees(row, stats.nbinom.sf(8, 3, 0.5), 0.01)


@pytest.mark.parametrize(
    "config",
    [
        static("sum(z > 2) >= 3", z="normal(size=4)"),
        static("sum(d) >= 3", m="deterministic(value=0.02)", d="bernoulli(p=m, size=4)"),
    ],
)
def test_a_count_has_a_collective_variable_that_tells_near_misses_apart(config):
    problem = build_problem(read_experiment(config).cases[0])
    states = np.zeros((2, len(problem.variables)))
    states[1, -4:] = 1 if "z" in config["model"]["draws"] else -1
    plain, *soft = (evaluate(view, states, 0.5) for view in collective_variables(problem)[0])
    assert plain[0] == plain[1] and soft and all(near > far for far, near in soft)


def test_coins_are_tossed_in_turn_each_by_its_own_chance():
    config = static("sum(c) + 1 - up >= 4", c="bernoulli(p=chances)", up="bernoulli(p=0.999)")
    config |= {"parameters": {"chances": [0.01, 0.002, 0.03]}}
    row = estimate(config, budget={"relative_error": 0.03})
    assert agrees(row, 0.01 * 0.002 * 0.03 * 0.001, 0.03) and row.trusted


def defaults_of_a_portfolio():
    def density(m):
        return stats.norm.pdf(m) * stats.binom.sf(8, 12, stats.norm.sf((3.5 - 0.6 * m) / 0.8))

    return integrate.quad(density, -8, 12, epsabs=0, points=[5])[0]


def load_over_strength():
    def density(load):
        return stats.gumbel_r.pdf(load, 100, 8) * stats.lognorm.cdf(load, 0.08, scale=math.exp(5.6))

    return integrate.quad(density, 100, 500, epsabs=0, points=[250])[0]


@pytest.mark.verify
@pytest.mark.parametrize(
    ("config", "answer"),
    [
        ("configs/limit_state.yaml", 1.4533e-7),
        ("configs/four_branch.yaml", 2.4897e-10),
        ("configs/hundred_normals.yaml", stats.norm.sf(6)),
        (static("sum(c) >= 8", c="bernoulli(p=0.01, size=30)"), stats.binom.sf(7, 30, 0.01)),
        (static("sum(x) >= 55", x="exponential(size=20)"), stats.gamma.sf(55, 20)),
        (
            static("s > r", s="gumbel(loc=100, scale=8)", r="lognormal(mu=5.6, sigma=0.08)"),
            load_over_strength(),
        ),
        (
            static("sum(0.6 * m + 0.8 * e > 3.5) >= 9", m="normal()", e="normal(size=12)"),
            defaults_of_a_portfolio(),
        ),
    ],
)
def test_a_rare_failure_of_a_static_model_is_right_and_trusted(config, answer):
    row = estimate(config, budget={"relative_error": 0.04})
    assert agrees(row, answer, 0.04) and row.trusted


@pytest.mark.verify
@pytest.mark.parametrize(
    ("text", "target", "answer"),
    [
        ("binomial(n=200, p=0.3)", "x >= 100", stats.binom.sf(99, 200, 0.3)),
        ("binomial(n=200, p=0.3)", "x <= 25", stats.binom.cdf(25, 200, 0.3)),
        ("binomial(n=12, p=0.97)", "x <= 5", stats.binom.cdf(5, 12, 0.97)),
        ("gumbel()", "x >= 25", stats.gumbel_r.sf(25)),
        ("gumbel()", "x <= -3", stats.gumbel_r.cdf(-3)),
        ("student(df=3)", "x <= -500", stats.t.cdf(-500, 3)),
    ],
)
def test_a_defensive_mixture_reaches_the_far_tails_of_a_draw(text, target, answer):
    model = {"kind": "recursion", "state": {"x": 0}, "draws": {"d": text}, "next": {"x": "d"}}
    method = {"kind": "importance_sampling", "sampling": {"kind": "stretched", "share": 0.5}}
    config = {"model": model, "event": {"target": target, "at": 1}}
    row = estimate(
        config, method=method, audit=False, budget={"relative_error": 0.03, "steps": 1e8}
    )
    assert agrees(row, answer, 0.03)


def test_the_target_needs_a_value_only_at_the_end():
    row = estimate(static("x / y > 10", x="normal()", y="normal()"), method="monte_carlo")
    assert agrees(row, stats.cauchy.sf(10), 0.02)
    with pytest.raises(RunError, match="not a number"):
        estimate(static("log(x) > 1", x="normal()"), method="monte_carlo")
