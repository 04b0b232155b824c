"""Lower `tandem` and `jackson` to a jump model, or to clocks if some times are not exponential."""

import math
from collections.abc import Iterator
from itertools import accumulate
from typing import TypeVar

from rarecli.config.model_sections import MAX_TRANSITIONS, Jackson, Tandem
from rarecli.config.source import KeyPath
from rarecli.expressions import tree as ex
from rarecli.expressions.decimals import round_to_short_decimal
from rarecli.expressions.tree import Expr
from rarecli.models.families import JumpModel, QueueingNetwork, RecursionModel, Transition
from rarecli.models.kinds.chains import ROUNDING
from rarecli.models.kinds.clocks import CheckedDelay, Clock, lower_clocks, read_delay
from rarecli.models.scope import Scope

T = TypeVar("T")
_RateOrDelay = float | CheckedDelay
"""The timing of arrivals or of service: an exponential rate, or the distribution of a delay."""
MAX_CLOCKS = 200
"""The most servers, over all queues, whose service time may be other than exponential."""


def lower_queues(section: Tandem | Jackson, scope: Scope) -> JumpModel | RecursionModel:
    """Lower queues to a jump model, or to a recursion if some time is not exponential."""
    size = len(section.service)
    scope = scope.with_variables((f"x{i + 1}" for i in range(size)), ("parameters",))
    arrivals, services = _read_timings(section, scope)
    network = _network(section, arrivals, services, scope)
    start = _one_per_queue(section.start, 0, size, scope, ("start",))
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


def _one_per_queue(
    values: tuple[T, ...] | None, default: T, size: int, scope: Scope, path: KeyPath
) -> tuple[T, ...]:
    """Return `values`, checked to have one entry for each queue, or else `default` for each."""
    if values is not None and len(values) != size:
        raise scope.source.error(
            ("model", *path),
            f"expected {size} values, one for each `service` rate, found {len(values)}. "
            "(Decimals take a point, not a comma.)",
        )
    return (default,) * size if values is None else values


def _read_timings(
    section: Tandem | Jackson, scope: Scope
) -> tuple[list[_RateOrDelay], list[_RateOrDelay]]:
    """Return the timing of the arrivals at each queue, and that of the service."""

    def read(value: float | str, *path: str | int) -> _RateOrDelay:
        if not isinstance(value, str):
            return value
        delay = read_delay(value, scope, ("model", *path))
        if ex.keys(*delay.law.arguments.values()):
            message = "this may depend on parameters only. In a `gsmp` it may read the state."
            raise scope.source.error(("model", *path), message)
        return rate.data[0] if (rate := delay.law.fixed_rate()) else delay

    size = len(section.service)
    if isinstance(section, Tandem):
        arrivals = [read(section.arrival, "arrival"), *[0.0] * (size - 1)]
    else:
        written = _one_per_queue(section.arrival, 0.0, size, scope, ("arrival",))
        arrivals = [read(value, "arrival", i) for i, value in enumerate(written)]
    return arrivals, [read(value, "service", i) for i, value in enumerate(section.service)]


def _network(
    section: Tandem | Jackson,
    arrivals: list[_RateOrDelay],
    services: list[_RateOrDelay],
    scope: Scope,
) -> QueueingNetwork:
    """Return the checked network, with a rate of 0 for each arrival or service that has a clock."""
    arrival, service = (
        tuple(0.0 if isinstance(timing, CheckedDelay) else timing for timing in timings)
        for timings in (arrivals, services)
    )
    size = len(section.service)
    capacity = _one_per_queue(section.capacity, math.inf, size, scope, ("capacity",))
    servers = _one_per_queue(section.servers, 1.0, size, scope, ("servers",))
    if isinstance(section, Tandem):
        routing = tuple(tuple(float(j == i + 1) for j in range(size)) for i in range(size))
    else:
        routing = _one_per_queue(section.routing, (0.0,) * size, size, scope, ("routing",))
    for index, row in enumerate(routing):
        if sum(_one_per_queue(row, 0.0, size, scope, ("routing", index))) > 1 + ROUNDING:
            message = f"the row sums to {sum(row):g}, which is over 1."
            raise scope.source.error(("model", "routing", index), message)
    capacity, servers = (
        tuple(round_to_short_decimal(v, ROUNDING) for v in both) for both in (capacity, servers)
    )
    return QueueingNetwork(arrival, service, routing, servers, capacity)


def _has_room(network: QueueingNetwork) -> list[Expr]:
    """Return, for each queue, the condition that it is not full."""
    return [
        ex.TRUE if math.isinf(capacity) else ex.variable(i) < ex.number(capacity, f"capacity.{i}")
        for i, capacity in enumerate(network.capacity)
    ]


def _arrival_clocks(network: QueueingNetwork, arrivals: list[_RateOrDelay]) -> Iterator[Clock]:
    """Yield a clock for each non-exponential arrival stream. It runs on while its queue is full."""
    for i, (timing, room) in enumerate(zip(arrivals, _has_room(network), strict=True)):
        if isinstance(timing, CheckedDelay):
            yield Clock(f"arrival{i + 1}", ex.TRUE, timing, ((i, ex.variable(i) + room),))


def _service_clocks(
    network: QueueingNetwork, services: list[_RateOrDelay], section: Tandem | Jackson, scope: Scope
) -> Iterator[Clock]:
    """Yield a clock for each server whose service time is not exponential.

    The busy servers of a queue come first. When a job leaves, the last busy server's job moves into
    the gap, and keeps its age.
    """
    room, blocks, count = _has_room(network), section.when_full == "block", 0
    for i, timing in enumerate(services):
        if not isinstance(timing, CheckedDelay):
            continue
        jobs, servers = ex.variable(i), min(network.servers[i], network.capacity[i])
        count += int(min(servers, 1e9))
        if count > MAX_CLOCKS:
            message = (
                f"each server with such a service time needs a clock, and {MAX_CLOCKS} are allowed "
                "in all. Give fewer `servers`, or a `capacity`."
            )
            raise scope.source.error(("model", "service", i), message)
        row, routing_draw = network.routing[i], ex.draw("uniform", f"routing{i + 1}")
        stays, updates = ex.FALSE, []
        can_leave = ex.number(not blocks or sum(row) < 1 - ROUNDING)
        for j, cumulative in enumerate(accumulate(row)):
            if not row[j]:
                continue
            chosen = (
                ex.TRUE
                if row[j] == 1
                else (routing_draw >= cumulative - row[j]) & (routing_draw < cumulative)
            )
            if j == i:
                stays |= chosen
            else:
                updates.append((j, ex.variable(j) + (chosen & room[j])))
                stays |= chosen & ~room[j] if blocks else ex.FALSE
                can_leave |= room[j]
        updates.append((i, jobs - ~stays))
        base = f"service{i + 1}"
        names = [f"{base}[{k}]" if servers > 1 else base for k in range(int(servers))]
        last = (~stays & ex.apply("eq", jobs, k + 1) for k in range(len(names)))
        age_transfers = tuple(zip(last, names, strict=True))[1:]
        for k, name in enumerate(names):
            yield Clock(name, (jobs > k) & can_leave, timing, tuple(updates), age_transfers)


def _transitions(network: QueueingNetwork, section: Tandem | Jackson) -> Iterator[Transition]:
    """Yield the transitions of the arrivals and services that are exponential."""
    is_tandem = isinstance(section, Tandem)
    jobs = [ex.variable(i) for i in range(len(network.service))]
    room = _has_room(network)
    for i, rate in enumerate(network.arrival):
        if rate > 0:
            name = "arrival" if is_tandem else f"arrival{i + 1}"
            yield Transition(name, room[i], ex.number(rate, f"{name}.rate"), ((i, jobs[i] + 1),))
    for i, row in enumerate(network.routing):
        busy, leaves = jobs[i] > 0, (i, jobs[i] - 1)
        for j, share in enumerate(row):
            if j == i or share * network.service[i] == 0:  # Rejoining one's queue changes nothing.
                continue
            name = f"service{i + 1}" if is_tandem else f"service{i + 1}_{j + 1}"
            service_rate = _service_rate(network, i, share, name)
            if section.when_full == "block":
                yield Transition(name, busy & room[j], service_rate, (leaves, (j, jobs[j] + 1)))
            else:
                joins = ex.where(room[j], jobs[j] + 1, jobs[j])
                yield Transition(name, busy, service_rate, (leaves, (j, joins)))
        if (share := 1 - math.fsum(row)) > 1e-15 and network.service[i] > 0:
            name = f"service{i + 1}"
            yield Transition(name, busy, _service_rate(network, i, share, name), (leaves,))


def _service_rate(network: QueueingNetwork, queue: int, share: float, name: str) -> Expr:
    """Return the rate at which the busy servers of a queue finish this `share` of its jobs."""
    rate = ex.number(network.service[queue] * share, f"{name}.rate")
    servers = network.servers[queue]
    if servers == 1:
        return rate
    return rate * ex.minimum(ex.variable(queue), ex.number(servers, f"servers.{queue}"))
