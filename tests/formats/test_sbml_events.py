"""SBML's events, against closed forms and against a plain interpreter of the standard's rules."""

import math
import random

import numpy as np
import pytest
from scipy import stats

import rarecli
from rarecli.errors import InputError, RunError
from rarecli.expressions.interpreter import evaluate
from rarecli.models.analysis.collective_variables import collective_variables
from rarecli.models.faults import raise_first_fault
from rarecli.questions.building import build_problem
from rarecli.solvers.markov.lookahead import first_box
from tests.answers import agrees
from tests.config.test_work import CallCounter
from tests.formats.sbml_writing import event, loaded, parameter, reaction, rule, sbml, species

BIRTHS = species("X"), reaction("birth", "-> X", "2")
Y = parameter("y", 0, constant=False)


@pytest.fixture
def solved(tmp_path):
    def solve(*parts, value="y", at=1, **model):
        experiment = loaded(tmp_path, sbml(*parts, **model), {"value": value, "at": at})
        return pytest.approx(rarecli.exact(experiment).rows[0].estimate, rel=1e-6)

    return solve


@pytest.fixture
def simulated(tmp_path):
    def simulate(*parts, error=0.005, **asked):
        settings = {"budget": {"relative_error": error}, "seed": 1}
        return rarecli.run(loaded(tmp_path, sbml(*parts), asked, **settings), workers=1).rows[0]

    return simulate


def poisson_mean(function, mean=2):
    return sum(function(n) * stats.poisson.pmf(n, mean) for n in range(60))


def test_an_event_fires_each_time_that_its_trigger_turns_true(solved):
    reset = event("reset", "X >= 3", {"X": 0, "y": "y + 1"})
    assert solved(*BIRTHS, Y, reset, value="X") == poisson_mean(lambda n: n % 3)
    assert solved(*BIRTHS, Y, reset) == poisson_mean(lambda n: n // 3)
    assert solved(*BIRTHS, Y, event("once", "X >= 1", {"y": "y + 1"})) == 1 - math.exp(-2)


def test_the_assignments_of_an_event_are_simultaneous(solved):
    swap = event("swap", "X >= 1", {"y": "z", "z": "y"})
    parts = *BIRTHS, Y, parameter("z", 5, constant=False), swap
    assert solved(*parts, value="z") == 5 * math.exp(-2)


@pytest.mark.parametrize(("before", "value"), [(True, 1), (False, 8)])
def test_a_trigger_that_holds_at_the_start_fires_only_if_it_was_false(solved, before, value):
    start = event("start", "X < 5", {"y": 7}, before=before)
    assert solved(*BIRTHS, Y, start, value="y + 1") == value


def test_an_event_reads_and_sets_concentrations(solved):
    parts = species("X", hasOnlySubstanceUnits=False), reaction("birth", "-> X", "2")
    mean = solved(*parts, event("halve", "X >= 0.6", {"X": 0.1}), value="X", size=10)
    assert mean == poisson_mean(lambda n: n and 1 + (n - 1) % 5)


def test_a_change_of_volume_keeps_the_amounts(solved):
    parts = species("X", 2, hasOnlySubstanceUnits=False), reaction("decay", "X ->", "X")
    grow = event("grow", "X * cell <= 1", {"cell": 4})
    mean = solved(*parts, grow, value="X", fixed_size=False)
    assert mean == 2 * math.exp(-2) + 2 / 1.75 * (math.exp(-0.25) - math.exp(-2))


def settled(events, old, new):
    """The standard's rules, with a queue. Also the number of events that fired."""
    queue, fired = [], 0

    def notice(old, new):
        for each in events:
            if eval(each["trigger"], {}, new) and not eval(each["trigger"], {}, old):
                queue.append((each, {k: eval(v, {}, new) for k, v in each["sets"].items()}))
        queue[:] = [q for q in queue if q[0]["persistent"] or eval(q[0]["trigger"], {}, new)]
        queue.sort(key=lambda q: -q[0]["priority"])

    notice(old, new)
    while queue and fired < 50:
        each, values = queue.pop(0)
        late = {k: eval(v, {}, new) for k, v in each["sets"].items()}
        old, new, fired = new, new | (values if each["early"] else late), fired + 1
        notice(old, new)
    return new, fired


def test_random_cascades_follow_the_standard(tmp_path):
    draw, names, lengths = random.Random(1), ["X", "y", "z"], []
    states = np.array([(x, y, z) for x in range(4) for y in range(4) for z in range(4)], float)
    watched = ["X", "X", "X + y", "z - y", "y"]
    for _ in range(25):
        events = [
            {
                "trigger": f"{draw.choice(watched)} >= {draw.randint(1, 3)}",
                "sets": {
                    k: draw.choice(["0", "X", "y + 1", "z + 1"]) for k in draw.sample(names, 2)
                },
                "priority": priority,
                "persistent": draw.random() < 0.5,
                "early": draw.random() < 0.5,
            }
            for priority in draw.sample(range(1, 5), 4)
        ]
        parts = [event(f"e{i}", **each) for i, each in enumerate(events)]
        parts += [*BIRTHS, Y, parameter("z", 0, False), event("idle", "false", {"y": 0, "z": 0})]
        model = build_problem(loaded(tmp_path, sbml(*parts)).cases[0]).model
        order = [names.index(name) for name in model.variables]
        after = states[:, order].copy()
        for index, value in model.transitions[0].updates:
            after[:, index] = evaluate(value, states[:, order])
        stopped = sum(
            evaluate(c.failed, states[:, order]) for c in model.checks if "again" in c.complaint
        )
        for state, found, stops in zip(states, after, stopped + np.zeros(len(states)), strict=True):
            old = dict(zip(names, state, strict=True))
            new, fired = settled(events, old, old | {"X": old["X"] + 1})
            assert fired > 1 if stops else [new[name] for name in model.variables] == [*found]
            lengths += [] if stops else [fired]
    assert lengths.count(2) > 50 and lengths.count(3) > 10


@pytest.mark.parametrize(
    ("parts", "complaint"),
    [
        (
            [event("on", "X > 0 && y == 0", {"y": 1}), event("off", "y == 1", {"y": 0})],
            r'm.xml:\d+: at y = 0, X = 0, the event "on" would be set off again',
        ),
        (
            [event("a", "X > 0", {"y": 1}, priority=2), event("b", "X > 0", {"y": 2}, priority=2)],
            'the events "a" and "b" would fire together, with one priority',
        ),
        ([event("e", "X > 2", {"X": "X / 2", "y": 1})], "X would become 1.5, which is not whole"),
    ],
)
def test_a_cascade_with_no_one_outcome_ends_the_run(solved, parts, complaint):
    with pytest.raises(RunError, match=complaint):
        solved(*BIRTHS, Y, *parts)


def test_equal_priorities_do_no_harm_where_the_order_cannot_matter(solved):
    a, b = event("a", "X > 0", {"y": 1}, priority=2), event("b", "X > 0", {"z": 2}, priority=2)
    later = event("c", "X > 1", {"y": 1}, priority=2)
    parts = *BIRTHS, Y, parameter("z", 0, False), a, b, later
    assert solved(*parts, value="y + z") == 3 * (1 - math.exp(-2))


def test_events_at_set_times_fire_then_and_may_set_a_real_rate(simulated):
    parts = species("X"), parameter("k", 2, False), reaction("birth", "-> X", "k")
    parts += (
        event("slow", "2 * time - 1 > 1", {"k": "k / 8"}),
        event("add", "time == 3", {"X": "X + 4"}),
    )
    assert agrees(simulated(*parts, value="X", at=2.9), 2 + 1.9 / 4, 0.005)
    assert agrees(simulated(*parts, value="X", at=3), 2 + 2 / 4 + 4, 0.005)


def test_an_event_may_set_the_time_of_the_next(simulated):
    parts = species("X"), parameter("next", 0, False), reaction("decay", "X ->", "X")
    dose = event("dose", "time >= next", {"X": "X + 3", "next": "next + 0.7"}, before=False)
    truth = sum(3 * math.exp(0.7 * n - 3) for n in range(5))
    assert agrees(simulated(*parts, dose, value="X", at=3), truth, 0.005)


def test_a_reaction_may_start_a_timer(simulated):
    arm = event("arm", "X >= 1", {"due": "time + 0.5"})
    parts = *BIRTHS, Y, parameter("due", 99, False), arm, event("ring", "time >= due", {"y": 1})
    assert agrees(simulated(*parts, value="y", at=1), 1 - math.exp(-1), 0.005)


def test_a_trigger_may_mix_the_time_and_the_state(simulated):
    window = event("window", "time > 0.5 && time < 1 && X >= 2", {"y": "y + 1"})
    assert agrees(simulated(*BIRTHS, Y, window, value="y", at=2), stats.poisson.sf(1, 2), 0.005)


def test_an_assignment_at_a_time_is_checked_only_then(simulated):
    parts = species("X"), reaction("birth", "-> X", "100")
    row = simulated(*parts, event("take", "time >= 1", {"X": "X - 10"}), value="X", at=1)
    assert agrees(row, 90, 0.005)
    with pytest.raises(RunError, match=r"m.xml:\d+: at X = \d+.*X would become -\d+"):
        simulated(*parts, event("take", "time >= 1", {"X": "X - 999"}), value="X", at=1)


@pytest.mark.verify
def test_a_rare_event_after_a_timed_dose_is_estimated_correctly(simulated):
    parts = *BIRTHS, reaction("death", "X ->", "X"), event("dose", "time >= 1", {"X": 5})
    counts, kept = np.arange(6), math.exp(-2)
    truth = stats.binom.pmf(counts, 5, kept) @ stats.poisson.sf(15 - counts, 2 - 2 * kept)
    row = simulated(*parts, error=0.05, target="X >= 16", at=3)
    assert row.trusted and agrees(row, truth, 0.05)


def test_a_model_that_reads_the_time_has_no_steady_state(simulated):
    with pytest.raises(InputError, match="changes with the time, so it has no steady state"):
        simulated(*BIRTHS, event("e", "time >= 1", {"X": 0}), kind="steady_state", value="X")
    with pytest.raises(InputError, match='"y" changes with the time'):
        simulated(*BIRTHS, Y, rule("y", "time"), target="y > 1")


def staircase(count, **options):
    """Each event sets off the next, so the second birth takes X to `count` + 2."""
    steps = (event(f"e{i}", f"X >= {i + 2}", {"X": "X + 1"}, **options) for i in range(count))
    return *BIRTHS, *steps


def test_a_long_cascade_runs_to_its_end(solved):
    assert solved(*staircase(12), value="X") == poisson_mean(lambda n: n + 12 * (n >= 2))


@pytest.mark.parametrize("options", [{}, {"priority": 1}, {"before": False, "persistent": False}])
def test_the_work_of_reading_a_cascade_grows_as_the_square_of_its_events(tmp_path, options):
    def calls(count):
        text = sbml(*staircase(count, **options))
        with CallCounter() as counter:
            loaded(tmp_path, text)
        return counter.calls

    calls(1)  # It imports the reader.
    assert calls(24) < 5 * calls(12)


@pytest.mark.parametrize(
    "step",
    [
        collective_variables,
        lambda problem: first_box(problem, problem.model, 1000),
        lambda problem: raise_first_fault(problem, problem.model.checks, np.zeros((1, 1))),
    ],
    ids=["views", "first_box", "faults"],
)
def test_the_shared_parts_of_a_cascade_are_visited_once(tmp_path, step):
    def calls(count):
        problem = build_problem(loaded(tmp_path, sbml(*staircase(count))).cases[0])
        with CallCounter() as counter:
            step(problem)
        return counter.calls

    assert calls(20) < 5 * calls(10)


def test_a_tie_of_priorities_names_the_events_that_may_take_part(solved):
    events = [event(name, "X > 0", {"y": i}, priority=2) for i, name in enumerate("abc")]
    with pytest.raises(RunError, match='the events "a" and "b" or "c" would fire together'):
        solved(*BIRTHS, Y, *events)
