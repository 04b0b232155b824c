"""Families of problems that hide a route, each drawn from a seed, with answers worked out here.

Where a family has two routes, a rate or a threshold is set so that the hidden one has a share of
the answer that is drawn too. The hard cases are those in which it is about half.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse, stats
from scipy.sparse.linalg import spsolve


@dataclass(frozen=True)
class Drawn:
    config: dict
    answer: float
    misleading: str
    """An importance that someone might well write."""


def _share(rng):
    return rng.choice([rng.uniform(0.2, 0.5), rng.uniform(0.5, 0.7), rng.uniform(0.7, 0.99)])


def _rates(shape, moves):
    """The rates of a chain on a grid. `moves` pairs a step with its rate at each state."""
    places = np.indices(shape).reshape(len(shape), -1)
    rows, columns, rates = [], [], []
    for step, rate in moves:
        to = places + np.array(step)[:, None]
        inside = ((to >= 0) & (to < np.array(shape)[:, None])).all(0)
        rows.append(np.flatnonzero(inside))
        columns.append(np.ravel_multi_index(tuple(to[:, inside]), shape))
        rates.append(np.broadcast_to(rate(*places), inside.shape)[inside] * 1.0)
    entries = np.concatenate(rates), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array(entries, (places.shape[1],) * 2), places


def _by_time(rates, hit, horizon):
    """From the first state, by uniformisation."""
    out = rates.sum(1)
    fastest, reached, total = out.max(), hit * 1.0, 0.0
    mean = fastest * horizon
    for chance in stats.poisson.pmf(np.arange(int(mean + 12 * mean**0.5 + 60)), mean):
        total += chance * reached[0]
        reached = np.where(hit, 1, (rates @ reached + (fastest - out) * reached) / fastest)
    return total


def _before_return(rates, hit, stop):
    """From the first state, which is in `stop`."""
    jumps = sparse.diags_array(1 / np.maximum(rates.sum(1), 1e-300)) @ rates
    live, chance = np.flatnonzero(~hit & ~stop), hit * 1.0
    system = sparse.eye_array(len(live)) - jumps[live][:, live]
    chance[live] = spsolve(system.tocsc(), (jumps @ chance)[live], permc_spec="NATURAL")
    return float((jumps @ chance)[0])


def _long_run(rates):
    """By the elimination of Grassmann, Taksar and Heyman."""
    q = rates.toarray()
    for k in range(len(q) - 1, 0, -1):
        q[:k, k] /= q[k, :k].sum()
        q[:k, :k] += np.outer(q[:k, k], q[k, :k])
    law = np.ones(len(q))
    for k in range(1, len(q)):
        law[k] = law[:k] @ q[:k, k]
    return law / law.sum()


def _tuned(answer, share, low, high):
    """The value at which `answer` is that much more than at `low`, where the route is shut."""
    wanted = answer(low) / (1 - share)
    if answer(high) < wanted:
        return high
    found = optimize.brentq(lambda x: math.log(answer(x) / wanted), low, high, xtol=1e-4)
    return float(f"{found:.4g}")


def _move(rate, change, when=None):
    return {"rate": rate, "set": change, **({"when": when} if when else {})}


def _server(load, top, worn, wear, mend):
    """A queue whose server stands still from `worn` on. `wear` and `mend` depend on the wear."""
    moves = [
        ((1, 0), lambda n, w: load),
        ((-1, 0), lambda n, w: w < worn),
        ((0, 1), lambda n, w: wear(w)),
        ((0, -1), lambda n, w: mend(w)),
    ]
    return _rates((top + 1, worn + 1), moves)


def hidden_switch(rng):
    load, top, worn = round(rng.uniform(0.3, 0.5), 2), rng.integers(18, 26), rng.integers(5, 11)
    horizon = rng.integers(70, 110)

    def answer(rate):
        rates, (jobs, _) = _server(load, top, worn, lambda w: rate, lambda w: w < worn)
        return _by_time(rates, jobs >= top, horizon)

    rate = _tuned(answer, _share(rng), 1e-4, 0.9)
    transitions = [
        _move("load", {"jobs": "jobs + 1"}),
        _move(1, {"jobs": "jobs - 1"}, "jobs > 0 and wear < worn"),
        _move("ageing", {"wear": "wear + 1"}, "wear < worn"),
        _move(1, {"wear": "wear - 1"}, "wear > 0 and wear < worn"),
    ]
    config = {
        "parameters": {"load": load, "top": int(top), "worn": int(worn), "ageing": rate},
        "model": {"kind": "ctmc", "state": {"jobs": 0, "wear": 0}, "transitions": transitions},
        "event": {"target": "jobs >= top", "horizon": int(horizon)},
    }
    return Drawn(config, answer(rate), "jobs")


def hidden_in_steady_state(rng):
    """The wear builds up over many of the queue's busy periods."""
    load, top, worn = round(rng.uniform(0.3, 0.5), 2), rng.integers(16, 22), rng.integers(5, 9)

    def answer(rate):
        rates, (jobs, _) = _server(load, top, worn, lambda w: rate, lambda w: 0.04)
        return _long_run(rates)[jobs >= top].sum()

    rate = _tuned(answer, _share(rng), 1e-5, 0.03)
    transitions = [
        _move("load", {"jobs": "jobs + 1"}, "jobs < top"),
        _move(1, {"jobs": "jobs - 1"}, "jobs > 0 and wear < worn"),
        _move("ageing", {"wear": "wear + 1"}, "wear < worn"),
        _move(0.04, {"wear": "wear - 1"}, "wear > 0"),
    ]
    config = {
        "parameters": {"load": load, "top": int(top), "worn": int(worn), "ageing": rate},
        "model": {"kind": "ctmc", "state": {"jobs": 0, "wear": 0}, "transitions": transitions},
        "event": {"kind": "steady_state", "target": "jobs >= top"},
    }
    return Drawn(config, answer(rate), "jobs")


def hidden_count(rng):
    """Repairs stop, and the server with them, once so many of 32 components are down."""
    load, top, worn = round(rng.uniform(0.3, 0.5), 2), rng.integers(16, 22), rng.integers(7, 12)
    names, horizon = [f"d{i}" for i in range(32)], 60

    def answer(rate):
        wear, mend = lambda w: rate * (len(names) - w), lambda w: 0.3 * w * (w < worn)
        rates, (jobs, _) = _server(load, top, worn, wear, mend)
        return _by_time(rates, jobs >= top, horizon)

    rate, down = _tuned(answer, _share(rng), 1e-5, 0.1), " + ".join(names)
    transitions = [
        _move("load", {"jobs": "jobs + 1"}),
        _move(1, {"jobs": "jobs - 1"}, f"jobs > 0 and {down} < worn"),
        *(_move("failing", {name: 1}, f"{name} == 0") for name in names),
        *(_move(0.3, {name: 0}, f"{name} == 1 and {down} < worn") for name in names),
    ]
    state = dict.fromkeys(["jobs", *names], 0)
    config = {
        "parameters": {"load": load, "top": int(top), "worn": int(worn), "failing": rate},
        "model": {"kind": "ctmc", "state": state, "transitions": transitions},
        "event": {"target": "jobs >= top", "horizon": horizon},
    }
    return Drawn(config, answer(rate), "jobs")


def heavy_tail(rng):
    """A sum of draws, near where one huge draw takes over from many large ones."""
    count, kind = int(rng.integers(30, 80)), rng.choice(["pareto", "lognormal", "weibull"])
    shape = round(
        rng.uniform(*{"pareto": (6, 9), "lognormal": (0.5, 0.7)}.get(kind, (0.6, 0.7))), 2
    )
    law, draw = {
        "pareto": (stats.pareto(shape), "pareto(shape=shape, scale=1)"),
        "lognormal": (stats.lognorm(shape), "lognormal(mu=0, sigma=shape)"),
        "weibull": (stats.weibull_min(shape), "weibull(shape=shape, scale=1)"),
    }[kind]
    low, cells = law.support()[0], 4000
    width = (count * (law.mean() - low) + 1.5 * law.isf(1e-13)) / cells
    edges = low + width * np.arange(cells + 1)
    mass = -np.diff(law.sf(edges))
    # Each cell's mass is shared between its ends so as to keep its mean.
    fine = law.sf(edges[:-1, None] + width * (np.arange(50) + 0.5) / 50).mean(1)
    upper = fine - law.sf(edges[1:])
    points = np.append(mass - upper, law.sf(edges[-1])) + np.append(0, upper)

    def tails(single):
        total, power, left = np.eye(1, cells + 1)[0], single, count
        while left:
            total = _capped_sum(total, power) if left % 2 else total
            power, left = _capped_sum(power, power), left // 2
        return total[::-1].cumsum()[::-1] - total / 2

    whole, ordinary = tails(points), tails(points * (edges < law.isf(1e-8)))
    index = int(np.argmax((whole < 1e-4) & (1 - ordinary / whole > _share(rng))))
    config = {
        "parameters": {"shape": shape, "top": float(count * low + index * width)},
        "model": {
            "kind": "recursion",
            "state": {"s": 0},
            "draws": {"x": draw},
            "next": {"s": "s + x"},
        },
        "event": {"target": "s >= top", "horizon": count},
    }
    return Drawn(config, float(whole[index]), f"s - {law.mean():.4f} * t")


def _capped_sum(first, second):
    both = np.convolve(first, second)
    return np.append(both[: len(first) - 1], both[len(first) - 1 :].sum())


def two_channels(rng):
    """A walk on a landscape with a ridge. One pass is straight ahead, and one far to the side."""
    height, side = round(rng.uniform(14, 20), 1), int(rng.integers(7, 11))
    slope, width = round(rng.uniform(1.0, 1.3), 2), 12

    def answer(dip):
        def level(x, y):
            ridge = np.sin(np.pi * x / width) * (1 - dip * np.exp(-((y - side) ** 2) / 2))
            return height * ridge + slope * y

        def rate(dx, dy):
            return lambda x, y: np.exp((level(x, y) - level(x + dx, y + dy)) / 2)

        steps = [(1, 0), (-1, 0), (0, 1), (0, -1)]
        rates, (x, y) = _rates((width + 1, side + 3), [(step, rate(*step)) for step in steps])
        return _before_return(rates, x >= width, x + y == 0)

    def level(x, y):
        ridge = f"sin(pi * ({x}) / {width}) * (1 - dip * exp(-({y} - side)^2 / 2))"
        return f"(height * {ridge} + slope * ({y}))"

    def move(name, change, when):
        x, y = (f"{each} {change}" if each == name else each for each in "xy")
        return _move(
            f"exp(({level('x', 'y')} - {level(x, y)}) / 2)", {name: f"{name} {change}"}, when
        )

    dip = _tuned(answer, _share(rng), 0.0, 1.0)
    transitions = [
        move("x", "+ 1", None),
        move("x", "- 1", "x > 0"),
        move("y", "+ 1", "y < side + 2"),
        move("y", "- 1", "y > 0"),
    ]
    config = {
        "parameters": {"height": height, "side": side, "slope": slope, "dip": dip},
        "model": {"kind": "ctmc", "state": {"x": 0, "y": 0}, "transitions": transitions},
        "event": {"target": f"x >= {width}", "stop": "x + y == 0"},
    }
    return Drawn(config, answer(dip), "x")


def fixed_time(rng):
    """A damped rotation with noise, which must be far out at its last step."""
    steps, sigmas = int(rng.integers(20, 80)), rng.uniform(5, 7)
    radius, angle = rng.uniform(0.85, 1), rng.uniform(0, 0.3)
    c, s = round(radius * math.cos(angle), 3), round(radius * math.sin(angle), 3)
    matrix, covariance = np.array([[c, -s], [s, c]]), np.zeros((2, 2))
    for _ in range(steps):
        covariance = matrix @ covariance @ matrix.T + np.diag([1, 0.25])
    model = {
        "kind": "recursion",
        "state": {"x": 0, "y": 0},
        "draws": {"u": "normal()", "v": "normal(sd=0.5)"},
        "next": {"x": "c * x - s * y + u", "y": "s * x + c * y + v"},
    }
    config = {
        "parameters": {"c": c, "s": s, "T": steps, "top": sigmas * covariance[0, 0] ** 0.5},
        "model": model,
        "event": {"target": "t >= T and x >= top", "horizon": "T"},
    }
    return Drawn(config, stats.norm.sf(sigmas), "x")


def flag(rng):
    """A job is lost at the second of two queues."""
    first, second = round(rng.uniform(1.6, 4), 2), round(rng.uniform(2, 3), 2)
    room = int(rng.integers(15, 26))
    moves = [
        ((1, 0), lambda x, y: 1),
        ((-1, 1), lambda x, y: first),
        ((0, -1), lambda x, y: second),
    ]
    rates, (x, y) = _rates((41, room + 2), moves)
    transitions = [
        _move(1, {"x": "x + 1"}, "x < 40"),
        _move("first", {"x": "x - 1", "y": "y + 1"}, "x > 0 and y < room"),
        _move("first", {"x": "x - 1", "lost": 1}, "x > 0 and y >= room"),
        _move("second", {"y": "y - 1"}, "y > 0"),
    ]
    state = {"x": 0, "y": 0, "lost": 0}
    config = {
        "parameters": {"first": first, "second": second, "room": room},
        "model": {"kind": "ctmc", "state": state, "transitions": transitions},
        "event": {"target": "lost == 1", "stop": "x + y == 0"},
    }
    return Drawn(config, _before_return(rates, y > room, x + y == 0), "y")


FAMILIES = (
    hidden_switch,
    hidden_in_steady_state,
    hidden_count,
    heavy_tail,
    two_channels,
    fixed_time,
    flag,
)


def draw(family, number):
    return family(np.random.default_rng([FAMILIES.index(family), number]))
