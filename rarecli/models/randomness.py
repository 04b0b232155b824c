"""Where each kind of model takes its random numbers, for the message about a misplaced one."""

from rarecli.config.source import KeyPath

_NAMED = "give it a name under `draws`, and use that."
_OUTCOMES = "Write a transition for each outcome, with its share of the"
_QUEUES = "a queue takes a distribution only as a whole entry of `arrival` or `service`."
_ADVICE = {
    "static": _NAMED,
    "recursion": _NAMED,
    "tandem": _QUEUES,
    "jackson": _QUEUES,
    "ctmc": f"a `ctmc` draws only its next transition. {_OUTCOMES} `rate`. For a random delay, "
    "use `kind: gsmp`, and give the transition a `delay`.",
    "dtmc": f"a `dtmc` draws only its next transition. {_OUTCOMES} `probability`, or use "
    "`kind: recursion`.",
    "gsmp": "a `gsmp` takes a distribution only as the whole of a `delay`. For a random outcome, "
    "write a transition for each.",
    "sde": "an `sde` has its noise from `diffusion`, and takes a distribution only as a start in "
    "`state`. For other noise, use `kind: recursion`.",
    "ou": "an `ou` model has only its own normal noise. For other noise, use `kind: recursion`.",
    "python": "draw it in the model's `step`, keep it in a variable, and use that.",
}
_IN_A_FILE = "a model file has only its own transitions. Add a variable there, and use that."
_KEPT = "give it a name under `draws`, keep it in a variable by `next`, and use that variable."


def advice_on_a_draw(kind: str, path: KeyPath) -> str:
    """Say what to write in place of a distribution in the formula at `path`."""
    if kind == "recursion" and path[:2] == ("model", "state"):
        return "a start takes one distribution, with fixed arguments."
    if kind == "recursion" and path[0] not in ("model", "define"):  # Only a step sees the draws.
        return _KEPT
    return _ADVICE.get(kind, _IN_A_FILE)
