"""A distribution inside a formula gets advice that works for its kind of model."""

import pytest

import rarecli

DRAW = "1 + poisson(mean=2)"
EVENT = {"target": "x >= 9", "horizon": 5}


def chain(kind, **move):
    return {"kind": kind, "state": {"x": 0}, "transitions": [{"set": {"x": "x + 1"}} | move]}


def complaint(model, **event):
    with pytest.raises(rarecli.InputError, match=r"poisson\(…\) is random") as caught:
        rarecli.load({"model": model, "event": EVENT | event})
    return str(caught.value)


@pytest.mark.parametrize(
    ("model", "event", "advice"),
    [
        (chain("ctmc", rate=DRAW), {}, "`kind: gsmp`"),
        (chain("ctmc", rate=1, set={"x": DRAW}), {}, "share of the `rate`"),
        (chain("dtmc", probability=1, set={"x": DRAW}), {}, "share of the `probability`"),
        (chain("gsmp", rate=DRAW), {}, "whole of a `delay`"),
        ({"kind": "sde", "state": {"x": 0}, "drift": {"x": DRAW}, "dt": 1}, {}, "`diffusion`"),
        ({"kind": "ou", "matrix": 1, "dt": 0.1}, {"target": DRAW}, "`kind: recursion`"),
        ({"kind": "tandem", "arrival": 1, "service": [2]}, {"target": DRAW}, "`service`"),
        ({"kind": "tandem", "arrival": DRAW, "service": [2]}, {}, "its whole value"),
    ],
)
def test_a_kind_without_draws_is_not_advised_to_use_draws(model, event, advice):
    message = complaint(model, **event)
    assert advice in message and "`draws`" not in message


def test_the_event_of_a_recursion_is_told_to_keep_the_draw_in_a_variable():
    model = {"kind": "recursion", "state": {"x": 0}, "next": {"x": "x + 1"}}
    assert "keep it in a variable" in complaint(model, target=f"x > {DRAW}")
    assert "keep it" not in complaint(model | {"next": {"x": DRAW}})
