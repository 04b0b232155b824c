"""The kernels' random draws, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from rarecli.compiler.layout import BLOCK
from rarecli.compiler.llvm.machine import vector_width
from rarecli.expressions import tree as ex
from rarecli.expressions.probability.primitives import PRIMITIVES
from tests.compiler.running import compiled, simulator

COUNT, WIDTH = 1_000_000, vector_width()
LAWS = {
    "normal(mean=1, sd=2)": stats.norm(1, 2),
    "exponential(rate=3)": stats.expon(scale=1 / 3),
    "uniform(low=-1, high=3)": stats.uniform(-1, 4),
    "lognormal(mu=0.5, sigma=1.5)": stats.lognorm(1.5, scale=np.exp(0.5)),
    "weibull(shape=0.7, scale=2)": stats.weibull_min(0.7, scale=2),
    "pareto(shape=1.5, scale=2)": stats.pareto(1.5, scale=2),
    **{f"gamma(shape={a}, scale=2)": stats.gamma(a, scale=2) for a in (0.2, 1, 4.5, 900)},
    "gumbel(loc=1, scale=2)": stats.gumbel_r(1, 2),
    **{f"student(df={df})": stats.t(df) for df in (1, 4.5)},
    **{
        f"binomial(n={n}, p={p})": stats.binom(n, p)
        for n, p in [
            (1, 0.3),
            (19, 0.5),
            (20, 0.5),
            (40, 0.97),
            (300, 0.8),
            (10**9, 2e-9),
            (10**7, 0.1),
        ]
    },
    "bernoulli(p=0.03)": stats.bernoulli(0.03),
    **{f"poisson(mean={m})": stats.poisson(m) for m in (0.05, 3, 9.9, 10, 47.5, 1e6)},
}


def drawn(text, count=COUNT, start=0):
    model = {"kind": "recursion", "state": {"x": start}, "draws": {"d": text}, "next": {"x": "d"}}
    running = simulator({"model": model, "event": {"kind": "steady_state", "target": "x > 0"}})
    return running.run_cycles(running.start(count), 1).hits.states[:, 0]


def misfit(sample, law):
    """Return the largest error of the empirical distribution function, in standard errors."""
    tails = np.array([3e-5, 1e-4, 1e-3, 0.01, 0.1, 0.3])
    points = np.unique(law.ppf([*tails, 0.5, *(1 - tails)]))
    p = law.cdf(points)
    points, p = points[p < 1 - 1e-5], p[p < 1 - 1e-5]
    found = np.searchsorted(np.sort(sample), points, "right") / len(sample)
    return np.abs((found - p) / np.sqrt(p * (1 - p) / len(sample))).max()


@pytest.mark.parametrize("text", LAWS)
def test_sampler_follows_its_law_into_the_tails(text):
    assert misfit(drawn(text), LAWS[text]) < 4


def test_a_standard_deviation_that_is_one_percent_off_fails_the_test_of_fit():
    assert misfit(drawn("normal(mean=0, sd=1)"), stats.norm(0, 1.01)) > 4


def test_poisson_means_may_differ_from_lane_to_lane():
    means = np.tile([0.5, 30.0, 0.0, 8.0], COUNT // 4)
    sample = compiled(ex.draw("poisson", "n", ex.variable(0)), means[:, None])
    assert not sample[2::4].any()
    assert all(misfit(sample[i::4], stats.poisson(means[i])) < 4 for i in (0, 1, 3))


def test_the_two_normals_of_a_pair_are_independent():
    pairs = compiled(ex.draw("normal", "z"), np.zeros((COUNT, 1))).reshape(-1, 2, WIDTH)
    first, second = pairs[:, 0].ravel(), pairs[:, 1].ravel()
    assert misfit(first**2 + second**2, stats.chi2(2)) < 4
    assert misfit(np.arctan2(first, second), stats.uniform(-np.pi, 2 * np.pi)) < 4


def test_several_normals_in_one_step_are_independent():
    a, b, c = (ex.draw("normal", name) for name in "abc")
    assert misfit(compiled(a + b + c, np.zeros((COUNT, 1))), stats.norm(0, np.sqrt(3))) < 4


@pytest.mark.parametrize("count", [1, 3, 11])
def test_draws_that_share_a_buffer_are_each_used_once(count):
    squares = [ex.draw("normal", i) * ex.draw("normal", i) * 0.5 for i in range(count)]
    waits = [ex.draw("exponential", i) for i in range(count)]
    total = ex.total([ex.draw("gamma", "g", 0.7), *squares, *waits])
    sample = compiled(total, np.zeros((COUNT, 1)))
    assert misfit(sample, stats.gamma(0.7 + 1.5 * count)) < 4
    assert abs(np.corrcoef(sample[WIDTH:], sample[:-WIDTH])[0, 1]) < 4 / np.sqrt(COUNT)


def test_streams_are_xoshiro256_plus_plus():
    mask = 2**64 - 1

    def rotate(x, k):
        return (x << k | x >> 64 - k) & mask

    s = np.random.default_rng(1).bit_generator.random_raw(4 * BLOCK)[::BLOCK].tolist()
    expected = []
    for _ in range(8):
        expected.append(((rotate(s[0] + s[3] & mask, 23) + s[0] & mask) >> 12) / 2**52)
        shifted = s[1] << 17 & mask
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2], s[3] = s[2] ^ shifted, rotate(s[3], 45)
    assert compiled(ex.draw("uniform", "u"), np.zeros((8 * WIDTH, 1)))[::WIDTH].tolist() == expected


def test_normal_polynomials_match_the_exact_functions():
    """Box–Muller takes two draws for two blocks, the radius a pair ahead. `uniform` shows them."""
    blank = np.zeros((200_000, 1))
    bits = compiled(ex.draw("uniform", "u"), blank).reshape(-1, WIDTH)
    normals = compiled(ex.draw("normal", "z"), blank).reshape(-1, 2, WIDTH)[1:-1]
    radius, angle = np.sqrt(-2 * np.log(bits[1:-3:2] + 2.0**-53)), (bits[4::2] - 0.5) * np.pi
    np.testing.assert_allclose(normals[:, 0] / radius, np.sin(angle), rtol=1e-14)
    np.testing.assert_allclose(np.abs(normals[:, 1]) / radius, np.cos(angle), rtol=0, atol=1e-14)


@pytest.mark.verify
def test_normal_tail_is_right_at_five_sigma():
    model = {"kind": "recursion", "state": {"x": 0}, "draws": {"z": "normal()"}, "next": {"x": "z"}}
    running = simulator({"model": model, "event": {"kind": "steady_state", "target": "abs(x) > 5"}})
    outcome = running.run_cycles(running.start(256), 8_000_000)
    expected = 2 * stats.norm.sf(5) * outcome.steps
    assert abs(outcome.hits.time_in_target.sum() - expected) < 4 * np.sqrt(expected)


@pytest.mark.parametrize("name", PRIMITIVES)
def test_the_kernel_and_numpy_draw_each_primitive_with_its_declared_mean_and_wholeness(name):
    primitive, count = PRIMITIVES[name], 100_000
    args = {"gamma": [2.5], "poisson": [3.5], "binomial": [9, 0.3]}.get(name, [])
    mean = primitive.mean(*map(ex.number, args)).constant
    for sample in (
        compiled(ex.draw(name, "d", *args), np.zeros((count, 1))),
        primitive.sample(np.random.default_rng(1), count, *map(np.array, args)),
    ):
        assert abs(sample.mean() - mean) < 4 * stats.sem(sample)
        assert (sample % 1 == 0).all() == primitive.whole
