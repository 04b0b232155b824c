"""The search of `find`, on estimates with a known law."""

import math

import numpy as np
import pytest
from scipy import stats

from rarecli.stats.crossing import Crossing, CrossingSearch, NextRun, Probe

FIGURE = 1e-9
LOG = math.log(FIGURE)
TAIL = math.sqrt(-2 * LOG)


def searched(log_p, ends, seed=0, error=0.03, figure=FIGURE):
    """Search whole numbers if the ends are ints."""
    whole, ends = isinstance(ends[0], int), tuple(map(float, ends))
    rng, search = np.random.default_rng(seed), CrossingSearch(ends, figure, 3 * error, whole)
    while isinstance(advice := search.advice(), NextRun) and len(search.probes) < 40:
        assert ends[0] <= advice.value <= ends[1]
        noise = error if advice.precise else 3 * error
        log = log_p(advice.value) + math.log1p(noise * rng.normal())
        log10 = log / math.log(10) if log > -700 else None
        above = log > math.log(figure)
        search.probes.append(Probe(advice.value, log10, noise, above, advice.precise, True))
    return search, advice


CURVES = {
    "a steep threshold": (lambda k: -0.7 * k, (1, 500), 30),
    "a close call": (lambda k: LOG * k / 40.02, (1, 500), 41),
    "a shallow threshold": (lambda k: LOG * k / 7000.5, (1, 10**6), 7001),
    "a rising count": (lambda n: -60 + 1.1 * n, (1, 50), 35),
    "a normal tail": (lambda x: -x * x / 2, (0.5, 30.0), math.sqrt(-2 * LOG)),
    "a power of a rate": (lambda r: 4 * math.log(r), (1e-6, 0.5), FIGURE**0.25),
    "a load": (lambda r: 30 * math.log(r), (0.1, 0.95), FIGURE ** (1 / 30)),
    "a plateau first": (lambda x: -max(x - 300, 0), (0.5, 1000.0), 300 - LOG),
    "a step": (lambda x: -2 * math.ceil(x), (0.5, 40.0), 10),
    "the low end": (lambda x: LOG - (x - 0.52), (0.5, 40.0), 0.52),
    "the high end": (lambda x: LOG - (x - 39.98), (0.5, 40.0), 39.98),
    "an offset": (lambda x: -(((x - 1e6) / 1e-3) ** 2) / 2, (1e6, 1e6 + 0.02), 1e6 + 1e-3 * TAIL),
    "a tiny unit": (lambda x: -((x / 1e-20) ** 2) / 2, (0.0, 2e-19), 1e-20 * TAIL),
    "near one": (lambda a: 2 * math.log(1 - a), (0.9, 0.9999999), 1 - FIGURE**0.5),
    "near zero": (lambda r: 0.75 * math.log(r) if r else -math.inf, (0.0, 1.0), 1e-12),
    "a steep ramp": (lambda x: LOG - 5 * math.tanh((x - 7.1) / 0.01), (0.0, 15.0), 7.1),
    "a step at an offset": (lambda x: -2 * math.ceil(x - 1e6), (1e6, 1e6 + 40), 1e6 + 10),
    "a step at zero": (lambda x: -3 if x <= 0 else -30, (-1.5, 13.5), 0),
    "a step in a slope": (lambda x: -x - 10 * (x > 15.3), (0.5, 40.0), 15.3),
}
MOST_RUNS = {
    "a plateau first": 17,
    "an offset": 11,
    "near one": 10,
    "near zero": 22,
    "a steep ramp": 20,
}


@pytest.mark.parametrize("name", CURVES)
def test_the_interval_covers_the_crossing(name):
    log_p, ends, truth = CURVES[name]
    searches = [searched(log_p, ends, seed) for seed in range(300)]
    found = [advice for _, advice in searches if isinstance(advice, Crossing)]
    runs = np.mean([len(search.probes) for search, _ in searches])
    covered = sum(each.low <= truth <= each.high for each in found)
    assert covered >= 0.93 * 300
    assert all(each.run.precise for each in found)
    jumps = name.startswith("a step")
    assert runs < (25 if jumps else MOST_RUNS.get(name, 9))
    assert all(bool(each.jump) == jumps for each in found)
    if not jumps and isinstance(ends[0], float):
        assert all(abs(log_p(each.run.value) - LOG) < 0.2 for each in found)


def test_a_search_ends_on_a_jump_where_floats_run_out():
    ends = (1e15, 1e15 + 8)  # Floats are 0.125 apart here.
    _, found = searched(lambda x: LOG - 10 * (x - 1e15 - 3.06), ends)
    assert (found.low - 1e15, found.high - 1e15) == (3.0, 3.125)
    assert found.jump


def test_a_search_finds_a_near_crossing_without_visiting_the_high_end():
    search, _ = searched(lambda k: -0.7 * k, (1, 500))
    assert max(probe.value for probe in search.probes) < 40
    assert len(search.probes) <= 5


@pytest.mark.parametrize("ends", [(0.5, 50.0), (1, 500)])
def test_a_normal_tail_is_not_overshot_far(ends):
    def log_p(x):
        return math.log(-math.expm1(-40 * stats.norm.sf(min(x / 1.66, 30))))

    search, found = searched(log_p, ends)
    assert isinstance(found, Crossing)
    assert sum(log_p(probe.value) for probe in search.probes) > 12 * LOG


def test_an_answer_waits_for_a_precise_run_in_place_of_an_untrusted_coarse_one():
    search = CrossingSearch((1.0, 100.0), FIGURE, 0.1, whole=True)
    search.probes += [
        Probe(9, -8.5, 0.1, True, False, False),
        Probe(10, -9.5, 0.03, False, True, True),
    ]
    assert search.advice() == NextRun(9, precise=True)


@pytest.mark.parametrize("log_p", [lambda k: -0.01 * k, lambda k: -30 - k, lambda k: -3.0])
def test_ends_on_one_side_give_no_crossing(log_p):
    assert searched(log_p, (1, 100))[1] is None


def test_a_reversal_is_reported_only_for_an_estimate_that_is_not_monotone():
    assert searched(lambda k: -1 - abs(k - 12), (1, 100))[0].reversal()
    assert not searched(lambda k: -0.7 * k, (1, 100))[0].reversal()
