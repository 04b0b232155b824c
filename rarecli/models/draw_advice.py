"""Advice for a user who writes a distribution inside a formula, by the kind of model."""

from rarecli.config.source import KeyPath

_NAME_THE_DRAW = "give it a name under `draws`, and use that."
_ONE_TRANSITION_PER_OUTCOME = "Write a transition for each outcome, with its share of the"
_QUEUE_ADVICE = "a queue takes a distribution only as a whole entry of `arrival` or `service`."
_ADVICE_BY_KIND = {
    "static": _NAME_THE_DRAW,
    "recursion": _NAME_THE_DRAW,
    "tandem": _QUEUE_ADVICE,
    "jackson": _QUEUE_ADVICE,
    "ctmc": f"a `ctmc` draws only its next transition. {_ONE_TRANSITION_PER_OUTCOME} `rate`. For a "
    "random delay, use `kind: gsmp`, and give the transition a `delay`.",
    "dtmc": f"a `dtmc` draws only its next transition. {_ONE_TRANSITION_PER_OUTCOME} "
    "`probability`, or use `kind: recursion`.",
    "gsmp": "a `gsmp` takes a distribution only as the whole of a `delay`. For a random outcome, "
    "write a transition for each.",
    "sde": "an `sde` has its noise from `diffusion`, and takes a distribution only as a start in "
    "`state`. For other noise, use `kind: recursion`.",
    "ou": "an `ou` model has only its own normal noise. For other noise, use `kind: recursion`.",
    "python": "draw it in the model's `step`, keep it in a variable, and use that.",
}
_MODEL_FILE_ADVICE = (
    "a model file has only its own transitions. Add a variable there, and use that."
)
_KEEP_IN_A_VARIABLE = (
    "give it a name under `draws`, keep it in a variable by `next`, and use that variable."
)


def advice_on_a_draw(kind: str, path: KeyPath) -> str:
    """Return advice on what to write in place of a distribution in the formula at `path`."""
    if kind == "recursion" and path[:2] == ("model", "state"):
        return "a start takes one distribution, with fixed arguments."
    if kind == "recursion" and path[0] not in ("model", "define"):  # Only a step sees the draws.
        return _KEEP_IN_A_VARIABLE
    return _ADVICE_BY_KIND.get(kind, _MODEL_FILE_ADVICE)
