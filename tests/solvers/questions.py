"""Short ways to write a model and ask about it."""

import math

from rarecli.config.experiment import read_experiment
from rarecli.questions.building import build_problem
from rarecli.solvers.solve import solve

INF = "inf"


def ask(model, **event):
    return build_problem(read_experiment({"model": model, "event": event}).cases[0])


def steady(model, target, **event):
    return ask(model, kind="steady_state", target=target, **event)


def tandem(arrival, service, **rest):
    return {"kind": "tandem", "arrival": arrival, "service": service, **rest}


def ctmc(state, *moves):
    """Each move is (when, rate, set)."""
    transitions = [{"when": str(w), "rate": r, "set": s} for w, r, s in moves]
    return {"kind": "ctmc", "state": state, "transitions": transitions}


def dtmc(state, *moves):
    transitions = [{"when": str(w), "probability": p, "set": s} for w, p, s in moves]
    return {"kind": "dtmc", "state": state, "transitions": transitions}


def walk(up, down, start=0, kind=ctmc):
    return kind({"x": start}, (1, up, {"x": "x + 1"}), (1, down, {"x": "x - 1"}))


def ou(matrix, dt=0.01, **rest):
    return {"kind": "ou", "matrix": matrix, "dt": dt, **rest}


def garvels(first, level):
    model = tandem(1, [first, 3], capacity=[40, INF], start=[1, 0])
    return ask(model, target=f"x2 >= {level}", stop="x2 == 0")


def garvels_three(level):
    model = tandem(1, [2, 2, 4], capacity=[40, 20, INF], start=[1, 1, 0])
    return ask(model, target=f"x3 >= {level}", stop="x3 == 0")


def components(count, failure, least_down):
    """Parts that fail and are repaired on their own: do so many fail before all are up again?"""
    names = [f"d{i}" for i in range(count)]
    moves = [(f"{n} == 0", failure, {n: 1}) for n in names] + [(n, 1, {n: 0}) for n in names]
    down = " + ".join(names)
    model = ctmc(dict.fromkeys(names, 0), *moves)
    return ask(model, target=f"{down} >= {least_down}", stop=f"{down} == 0")


def probability(problem, **limits):
    return math.exp(solve(problem, **limits).log_probability)
