"""Large jump models: the time to compile one, and of its step, against the release."""

import random
import tempfile
from typing import Any

from benchmarks.measuring import Table
from benchmarks.release import CHECKOUT, answer, release

_SCRIPT = """
import json, sys, time
from benchmarks.measuring import nanoseconds, simulator
from benchmarks.kernels import OU

def paths(running, count):
    return running.advance(running.start(count)).steps

paths(simulator(OU | {"event": {"target": "x1 >= 1", "horizon": 1}}, "x1"), 1)  # The driver.
found = []
for config, importance, tilted in json.load(sys.stdin):
    running = simulator(config, importance)
    if tilted:
        first = hasattr(running, "guidance")  # The first release has other names.
        name, top = ("guidance", "top") if first else ("kernel_options", "target_importance")
        options = getattr(running, name)
        tilt = sys.modules[options.__module__].Tilt(**{top: running.problem.scope.parse("32", ())})
        setattr(running, name, type(options)(options.importance, tilt))
    begun = time.thread_time()
    paths(running, 1)
    found.append([time.thread_time() - begun, *nanoseconds(lambda: paths(running, 1024))])
print(json.dumps(found))
"""


def _move(when: str, rate: str, **steps: int) -> dict[str, Any]:
    return {"when": when, "rate": rate, "set": {x: f"{x} + {step}" for x, step in steps.items()}}


def reactions(species: int, count: int) -> tuple[dict[str, Any], str]:
    """Conversions, half of them with a catalyst, between species that are picked at random."""
    rng, names, moves = random.Random(1), [f"x{i}" for i in range(species)], []
    for number in range(count):
        a, b, catalyst = rng.sample(names, 3)
        rate = f"{rng.uniform(0.5, 1.5):.4f} * {a}" + f" * {catalyst} / 5" * (number % 2)
        moves.append(_move(f"{a} > 0 and {b} < 50", rate, **{a: -1, b: 1}))
    model = {"kind": "ctmc", "state": dict.fromkeys(names, 5), "transitions": moves}
    return {"model": model, "event": {"target": "x0 >= 50", "horizon": 0.04}}, "x0"


def _disabled(move: dict[str, Any]) -> str:
    """As in a Petri net whose places hold one token: an input is empty, or an output is full."""
    bars = (f"{x} < 1" if "-" in new else f"{new} > 1" for x, new in move["set"].items())
    return f"({' or '.join(bars)})"


def philosophers(seats: int) -> tuple[dict[str, Any], str]:
    """Each takes one fork, then the other, eats and thinks. Do all get stuck with one?"""
    state: dict[str, int] = {}
    moves = []
    for seat in range(seats):
        eats, thinks, waits, own = (f"{name}{seat}" for name in ("eat", "think", "wait", "fork"))
        other = f"fork{(seat + 1) % seats}"
        state |= {eats: 0, thinks: 1, waits: 0, own: 1}
        moves += [
            _move(f"{thinks} >= 1 and {own} >= 1", own, **{thinks: -1, own: -1, waits: 1}),
            _move(f"{waits} >= 1 and {other} >= 1", other, **{waits: -1, other: -1, eats: 1}),
            _move(f"{eats} >= 1", eats, **{eats: -1, own: 1, other: 1, thinks: 1}),
        ]
    stuck = " and ".join(map(_disabled, moves))
    model = {"kind": "ctmc", "state": state, "transitions": moves}
    waiting = " + ".join(f"wait{seat}" for seat in range(seats))
    return {"model": model, "event": {"target": stuck, "horizon": 5}}, waiting


def against_the_release() -> Table:
    yield ["Model", "Measured", "c538958", "This code", "Ratio"]
    cases = {
        "100 variables, 1000 transitions": (*reactions(100, 1000), False),
        "32 philosophers": (*philosophers(32), False),
        "the same, tilted by g at every landing": (*philosophers(32), True),
    }
    with release() as old, tempfile.TemporaryDirectory() as cache:
        before, now = (
            answer(source, _SCRIPT, [*cases.values()], RARECLI_CACHE=cache)
            for source in (old, CHECKOUT)
        )
    for name, *pair in zip(cases, before, now, strict=True):
        for what, slow, fast in zip(("compiling, s", "a step, ns"), *pair, strict=True):
            yield [name, what, f"{slow:.3g}", f"{fast:.3g}", f"{slow / fast:.1f}"]
