"""Small models with closed forms, and a short way to ask about them."""

import numpy as np

import rarecli


def birth_death(up, down, start=0):
    moves = [
        {"rate": up, "set": {"n": "n + 1"}},
        {"when": "n > 0", "rate": down, "set": {"n": "n - 1"}},
    ]
    return {"kind": "ctmc", "state": {"n": start}, "transitions": moves}


def recursion(update):
    return {
        "kind": "recursion",
        "state": {"x": 0},
        "draws": {"z": "normal()"},
        "next": {"x": update},
    }


SERVERS, QUEUE, WALK = birth_death(2, "n"), birth_death(1, 2), recursion("x + z")


def generator(up, down, size):
    rates = np.diag([float(up(n)) for n in range(size - 1)], 1)
    rates += np.diag([float(down(n)) for n in range(1, size)], -1)
    return rates - np.diag(rates.sum(1))


def ask(model, event, error=0.03, seed=1, **keys):
    budget = {"relative_error": error} | keys.pop("budget", {})
    config = {"model": model, "event": event, "budget": budget, "seed": seed, **keys}
    return rarecli.run(config, workers=1).rows[0]


def solved(model, event, **keys):
    return rarecli.exact({"model": model, "event": event, **keys}).rows[0]


def agrees(row, truth):
    assert row.trusted, row.warnings
    assert row.replications, "an exact solve answered this row"
    assert abs(row.estimate - truth) < 4 * row.relative_error * abs(row.estimate)
    return True


def codes(row):
    return [notice.code for notice in row.warnings]
