"""Lower `tandem` and `jackson` to a jump model."""

import math
from collections.abc import Iterator
from typing import TypeVar

from rarecli.config.model_sections import MAX_TRANSITIONS, Jackson, Tandem
from rarecli.config.source import KeyPath
from rarecli.expressions import tree as ex
from rarecli.expressions.decimals import tidy
from rarecli.expressions.tree import Expr
from rarecli.models.chains import ROUNDING
from rarecli.models.families import JumpModel, Network, Transition
from rarecli.models.scope import Scope

T = TypeVar("T")


def lower_queues(section: Tandem | Jackson, scope: Scope) -> JumpModel:
    size = len(section.service)
    scope = scope.with_variables((f"x{i + 1}" for i in range(size)), ("parameters",))
    network = _network(section, scope)
    start = _one_each(section.start, 0, size, scope, ("start",))
    for index, (jobs, room) in enumerate(zip(start, network.capacity, strict=True)):
        if not 0 <= jobs <= room:
            message = f"queue {index + 1} holds 0 to {room:g} jobs, not {jobs}."
            raise scope.source.error(("model", "start", index), message)
    transitions = tuple(_transitions(network, section))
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


def _network(section: Tandem | Jackson, scope: Scope) -> Network:
    size = len(section.service)
    capacity = _one_each(section.capacity, math.inf, size, scope, ("capacity",))
    if isinstance(section, Tandem):
        arrival, servers = (section.arrival, *[0.0] * (size - 1)), (1.0,) * size
        routing = tuple(tuple(float(j == i + 1) for j in range(size)) for i in range(size))
    else:
        arrival = _one_each(section.arrival, 0.0, size, scope, ("arrival",))
        servers = _one_each(section.servers, 1.0, size, scope, ("servers",))
        routing = _one_each(section.routing, (0.0,) * size, size, scope, ("routing",))
    for index, row in enumerate(routing):
        if sum(_one_each(row, 0.0, size, scope, ("routing", index))) > 1 + ROUNDING:
            message = f"the row sums to {sum(row):g}, which is over 1."
            raise scope.source.error(("model", "routing", index), message)
    capacity, servers = (tuple(tidy(v, ROUNDING) for v in both) for both in (capacity, servers))
    return Network(arrival, section.service, routing, servers, capacity)


def _transitions(network: Network, section: Tandem | Jackson) -> Iterator[Transition]:
    in_a_row = isinstance(section, Tandem)
    jobs = [ex.variable(i) for i in range(len(network.service))]
    room = [
        ex.TRUE if math.isinf(capacity) else jobs[i] < ex.number(capacity, f"capacity.{i}")
        for i, capacity in enumerate(network.capacity)
    ]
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
