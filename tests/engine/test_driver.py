"""The compiled driver against the same source run as plain Python."""

import ast
import operator

import numpy as np
import pytest

from rarecli.compiler.step.programs import KernelOptions
from rarecli.engine import lanes, linking
from rarecli.engine.ladder import Ladder, PauseRule
from rarecli.engine.meter import Meter
from rarecli.engine.particles import Particles, Population
from rarecli.engine.simulator import Simulator
from rarecli.engine.translator import scalars
from rarecli.errors import RunError
from rarecli.models.families.parts import LANES
from tests.answers import ruin
from tests.compiler.running import simulator
from tests.runner.runs import walk

RUIN = ruin(9, up=0.45).config
QUEUE = {
    "model": {
        "kind": "ctmc",
        "state": {"x": 0},
        "transitions": [
            {"rate": 0.8, "set": {"x": "x + 1"}},
            {"rate": 1, "when": "x > 0", "set": {"x": "x - 1"}},
        ],
    },
    "event": {"kind": "steady_state", "target": "x >= 6", "recurrence": "x == 0"},
}
LEVELS, FACTORS = np.array([2.0, 2.5, 5, 7]), np.array([1.5, 1.2, 2.5, 2])
"""One step crosses the first two levels together, and the factors need random rounding."""


def population(running, highest):
    """Return more paths than there are lanes, with unequal weights and 0 to 3 from each row."""
    rng, rows = np.random.default_rng(1), 250
    states = rng.integers(1, highest, (rows, 1), endpoint=True).astype(float)
    starts = running.evaluate_importance(Particles.at(states))
    paths = Population(starts, rng.integers(0, 4, rows), rng.uniform(-2, 0, rows))
    assert paths.size > LANES
    return paths


def launch(rule, config=RUIN, path_steps=25):
    """Launch a population under the rule, and return all that a method could learn from it."""
    cyclic = rule in (PauseRule.CYCLES, PauseRule.FINISH)
    problem = simulator(QUEUE if cyclic else config).problem
    windowed = rule in (PauseRule.WINDOWS, PauseRule.BRANCHING)
    options = KernelOptions(
        problem.scope.parse("x / 3" if windowed else "x", ()),
        window=(-0.5, 0.5) if windowed else None,
    )
    running = Simulator(problem, options, np.random.default_rng(1), Meter(path_steps=path_steps))
    paths = population(running, highest=1 if rule is PauseRule.RESTART else 5)
    found = {}
    if rule is PauseRule.FINISH:
        found["hits"] = running.finish_cycles(paths).records
    else:
        if rule is PauseRule.CYCLES:
            found["burnt in"] = running.burn_in(paths, 6).records
            outcome = running.run_cycles(paths, 20)
        elif rule is PauseRule.STRIDE:
            outcome = running.stride(paths, 6)
        elif PauseRule.ROULETTE <= rule <= PauseRule.RESTART:
            outcome = running.advance(paths, ladder=Ladder(rule, LEVELS, FACTORS, resplit=True))
        else:
            levels = LEVELS / 3 if windowed else LEVELS
            outcome = running.advance(paths, 8, Ladder(rule, levels))
        found |= {"climbed": outcome.climbed.records, "hits": outcome.hits.records}
        found["table"] = outcome.table
    assert len(found["hits"]) + len(found.get("climbed", ())) > 0
    meter = running.meter
    return found | {"work": (meter.steps, meter.cost, meter.cuts)}


def assert_drivers_agree(run, compiled=linking.driver):
    """Assert that `run()` returns exactly the same under `compiled` and under Python."""
    outcomes = []
    for driver in (compiled, linking.python_driver):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(linking, "driver", driver)
            outcomes.append(run())
    np.testing.assert_equal(*outcomes, err_msg="the drivers differ")


@pytest.mark.parametrize("rule", PauseRule, ids=lambda rule: rule.name)
def test_the_compiled_driver_does_what_python_does(rule):
    assert_drivers_agree(lambda: launch(rule))


def test_the_drivers_agree_on_a_model_written_in_python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_drivers_agree(lambda: launch(PauseRule.RESTART, walk(tmp_path)))


def test_the_drivers_agree_when_splitting_explodes(monkeypatch):
    monkeypatch.setattr(lanes, "_FREE_COPIES", 0)
    monkeypatch.setattr(lanes, "_COPIES_PER_ROOT_AND_LEVEL", 0)

    def explode():
        running = simulator(RUIN, "x")
        ladder = Ladder(PauseRule.RESTART, LEVELS, 3 * FACTORS)
        hits = running.advance(running.start(100), ladder=ladder).hits
        assert running.meter.crowded
        return hits.records

    assert_drivers_agree(explode)


def test_the_drivers_report_the_same_fault():
    moves = [{"rate": "2.5 - x", "set": {"x": "x + 1"}}]
    config = RUIN | {"model": {"kind": "ctmc", "state": {"x": 1}, "transitions": moves}}

    def fail():
        with pytest.raises(RunError) as raised:
            launch(PauseRule.PLAIN, config)
        return str(raised.value)

    assert_drivers_agree(fail)


@pytest.mark.parametrize(
    ("node", "wrong"),
    [
        (ast.RShift, (operator.rshift, "ashr", "")),
        (ast.LtE, (operator.le, "icmp sle", "fcmp olt")),
        (ast.Div, (operator.truediv, "", "fmul")),
    ],
    ids=[">> keeps the sign", "<= is strict", "/ multiplies"],
)
def test_a_wrong_translation_is_caught(monkeypatch, node, wrong):
    monkeypatch.setitem(scalars._OPERATORS, node, wrong)
    # The wrong code must pass by both caches: the one on disk, and that of `linking.driver`.
    monkeypatch.setattr("rarecli.compiler.llvm.cache.read", lambda name: None)
    monkeypatch.setattr("rarecli.compiler.llvm.cache.write", lambda name, content: None)
    with pytest.raises(AssertionError, match="the drivers differ"):
        assert_drivers_agree(lambda: launch(PauseRule.PERIODIC), linking.driver.__wrapped__)
