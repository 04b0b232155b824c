"""Configs for queues in a row, which the tests use too."""

from typing import Any


def queues(service: list[float], target: str, stop: str = "", **model: Any) -> dict[str, Any]:
    """With no `stop`, the question is about the steady state."""
    event = {"target": target} | ({"stop": stop} if stop else {"kind": "steady_state"})
    return {"model": {"kind": "tandem", "arrival": 1, "service": service, **model}, "event": event}


def garvels(first: float, top: int) -> dict[str, Any]:
    """The second queue reaches `top` before it empties. `first` is the first server's rate."""
    return queues([first, 3], f"x2 >= {top}", "x2 == 0", capacity=[40, "inf"], start=[1, 0])


def glasserman(service: list[float], k: int) -> dict[str, Any]:
    """Both queues hold `k` at once before the system empties."""
    return queues(service, f"min(x1, x2) >= {k}", "x1 + x2 == 0")
