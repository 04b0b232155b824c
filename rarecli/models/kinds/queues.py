"""Lower `tandem` and `jackson` to a jump model, or to clocks if some times are not exponential."""

import math
from collections.abc import Iterator
from itertools import accumulate
from typing import TypeVar

from rarecli.config.model_sections import MAX_TRANSITIONS, Jackson, Tandem
from rarecli.config.source import KeyPath
from rarecli.expressions import tree as ex
from rarecli.expressions.decimals import tidy
from rarecli.expressions.tree import Expr
from rarecli.models.distributions import Law
from rarecli.models.families import JumpModel, Network, RecursionModel, Transition
from rarecli.models.kinds.chains import ROUNDING
from rarecli.models.kinds.clocks import Clock, fixed_rate, lower_clocks, read_delay
from rarecli.models.scope import Scope

T = TypeVar("T")
_Pace = float | Law
MAX_CLOCKS = 200


def lower_queues(section: Tandem | Jackson, scope: Scope) -> JumpModel | RecursionModel:
    size = len(section.service)
    scope = scope.with_variables((f"x{i + 1}" for i in range(size)), ("parameters",))
    arrivals, services = _paces(section, scope)
    network = _network(section, arrivals, services, scope)
    start = _one_each(section.start, 0, size, scope, ("start",))
    for index, (jobs, room) in enumerate(zip(start, network.capacity, strict=True)):
        if not 0 <= jobs <= room:
            message = f"queue {index + 1} holds 0 to {room:g} jobs, not {jobs}."
            raise scope.source.error(("model", "start", index), message)
    transitions = tuple(_transitions(network, section))
    clocks = [
        *_arrival_clocks(network, arrivals),
        *_service_clocks(network, services, section, scope),
    ]
    if clocks:
        return lower_clocks([*clocks, *transitions], tuple(map(float, start)), (), scope)
    if not 0 < len(transitions) <= MAX_TRANSITIONS:
        message = f"there are {len(transitions)} transitions; 1 to {MAX_TRANSITIONS} are allowed."
        raise scope.source.error(("model",), message)
    return JumpModel(scope.variables, tuple(map(float, start)), transitions, network=network)


def _one_each(
    values: tuple[T, ...] | None, default: T, size: int, scope: Scope, path: KeyPath
) -> tuple[T, ...]:
    if values is not None and len(values) != size:
        raise scope.source.error(
            ("model", *path),
            f"expected {size} values, one for each `service` rate, found {len(values)}. "
            "(Decimals take a point, not a comma.)",
        )
    return (default,) * size if values is None else values


def _paces(section: Tandem | Jackson, scope: Scope) -> tuple[list[_Pace], list[_Pace]]:
    """Of the arrivals and of the service at each queue."""

    def read(value: float | str, *path: str | int) -> _Pace:
        if not isinstance(value, str):
            return value
        law = read_delay(value, scope, ("model", *path))
        if ex.keys(*law.given.values()):
            message = "this may depend on parameters only. In a `gsmp` it may read the state."
            raise scope.source.error(("model", *path), message)
        return rate.data[0] if (rate := fixed_rate(law)) else law

    size = len(section.service)
    if isinstance(section, Tandem):
        arrivals = [read(section.arrival, "arrival"), *[0.0] * (size - 1)]
    else:
        written = _one_each(section.arrival, 0.0, size, scope, ("arrival",))
        arrivals = [read(value, "arrival", i) for i, value in enumerate(written)]
    return arrivals, [read(value, "service", i) for i, value in enumerate(section.service)]


def _network(
    section: Tandem | Jackson, arrivals: list[_Pace], services: list[_Pace], scope: Scope
) -> Network:
    """With a rate of 0 for what has a clock."""
    arrival, service = (
        tuple(0.0 if isinstance(pace, Law) else pace for pace in paces)
        for paces in (arrivals, services)
    )
    size = len(section.service)
    capacity = _one_each(section.capacity, math.inf, size, scope, ("capacity",))
    servers = _one_each(section.servers, 1.0, size, scope, ("servers",))
    if isinstance(section, Tandem):
        routing = tuple(tuple(float(j == i + 1) for j in range(size)) for i in range(size))
    else:
        routing = _one_each(section.routing, (0.0,) * size, size, scope, ("routing",))
    for index, row in enumerate(routing):
        if sum(_one_each(row, 0.0, size, scope, ("routing", index))) > 1 + ROUNDING:
            message = f"the row sums to {sum(row):g}, which is over 1."
            raise scope.source.error(("model", "routing", index), message)
    capacity, servers = (tuple(tidy(v, ROUNDING) for v in both) for both in (capacity, servers))
    return Network(arrival, service, routing, servers, capacity)


def _room(network: Network) -> list[Expr]:
    return [
        ex.TRUE if math.isinf(capacity) else ex.variable(i) < ex.number(capacity, f"capacity.{i}")
        for i, capacity in enumerate(network.capacity)
    ]


def _arrival_clocks(network: Network, arrivals: list[_Pace]) -> Iterator[Clock]:
    """The stream goes on while the queue is full."""
    for i, (pace, room) in enumerate(zip(arrivals, _room(network), strict=True)):
        if isinstance(pace, Law):
            yield Clock(f"arrival{i + 1}", ex.TRUE, pace, ((i, ex.variable(i) + room),))


def _service_clocks(
    network: Network, services: list[_Pace], section: Tandem | Jackson, scope: Scope
) -> Iterator[Clock]:
    """A clock for each server. The busy ones come first: the last moves into a gap."""
    room, blocks, count = _room(network), section.when_full == "block", 0
    for i, pace in enumerate(services):
        if not isinstance(pace, Law):
            continue
        jobs, servers = ex.variable(i), min(network.servers[i], network.capacity[i])
        if (count := count + int(min(servers, 1e9))) > MAX_CLOCKS:
            message = (
                f"each server with such a service time needs a clock, and {MAX_CLOCKS} are allowed "
                "in all. Give fewer `servers`, or a `capacity`."
            )
            raise scope.source.error(("model", "service", i), message)
        row, point = network.routing[i], ex.draw("uniform", f"routing{i + 1}")
        stays, updates, way_out = ex.FALSE, [], ex.number(not blocks or sum(row) < 1 - ROUNDING)
        for j, edge in enumerate(accumulate(row)):
            if not row[j]:
                continue
            chosen = ex.TRUE if row[j] == 1 else (point >= edge - row[j]) & (point < edge)
            if j == i:
                stays |= chosen
            else:
                updates.append((j, ex.variable(j) + (chosen & room[j])))
                stays |= chosen & ~room[j] if blocks else ex.FALSE
                way_out |= room[j]
        updates.append((i, jobs - ~stays))
        names = [f"service{i + 1}" + f"[{k}]" * (servers > 1) for k in range(int(servers))]
        last = (~stays & ex.apply("eq", jobs, k + 1) for k in range(len(names)))
        heirs = tuple(zip(last, names, strict=True))[1:]
        for k, name in enumerate(names):
            yield Clock(name, (jobs > k) & way_out, pace, tuple(updates), heirs)


def _transitions(network: Network, section: Tandem | Jackson) -> Iterator[Transition]:
    in_a_row = isinstance(section, Tandem)
    jobs = [ex.variable(i) for i in range(len(network.service))]
    room = _room(network)
    for i, rate in enumerate(network.arrival):
        if rate > 0:
            name = "arrival" if in_a_row else f"arrival{i + 1}"
            yield Transition(name, room[i], ex.number(rate, f"{name}.rate"), ((i, jobs[i] + 1),))
    for i, row in enumerate(network.routing):
        busy, leaves = jobs[i] > 0, (i, jobs[i] - 1)
        for j, share in enumerate(row):
            if j == i or share * network.service[i] == 0:  # Rejoining one's queue changes nothing.
                continue
            name = f"service{i + 1}" if in_a_row else f"service{i + 1}_{j + 1}"
            speed = _speed(network, i, share, name)
            if section.when_full == "block":
                yield Transition(name, busy & room[j], speed, (leaves, (j, jobs[j] + 1)))
            else:
                joins = ex.where(room[j], jobs[j] + 1, jobs[j])
                yield Transition(name, busy, speed, (leaves, (j, joins)))
        if (share := 1 - math.fsum(row)) > 1e-15 and network.service[i] > 0:
            name = f"service{i + 1}"
            yield Transition(name, busy, _speed(network, i, share, name), (leaves,))


def _speed(network: Network, queue: int, share: float, name: str) -> Expr:
    rate, servers = (
        ex.number(network.service[queue] * share, f"{name}.rate"),
        network.servers[queue],
    )
    if servers == 1:
        return rate
    return rate * ex.minimum(ex.variable(queue), ex.number(servers, f"servers.{queue}"))
