"""Warnings about the options of a method."""

from collections.abc import Iterator

from rarecli.trust.check import check
from rarecli.trust.facts import Facts


@check("the method has no use for `truncation` or `sampling`", "remove it")
def unused_option(facts: Facts) -> Iterator[str]:
    """Warn of each of `truncation` and `sampling` that is set although the method ignores it."""
    method = facts.case.config.method
    for key in ("truncation", "sampling"):
        if getattr(method, key) and key not in method.uses:
            yield f"`{method.kind}` has no use for `{key}`. Remove it."


@check(
    "`deterministic` truncation killed paths that could have hit", "use another kind", fatal=True
)
def biased_truncation(facts: Facts) -> Iterator[str]:
    """Warn if the row ran with deterministic truncation, whose estimate is too low."""
    truncation = facts.tuning.plan.method.truncation if facts.tuning else None
    if truncation and truncation.kind == "deterministic":
        yield (
            "Deterministic truncation kills paths that could still have hit, so the estimate is "
            "too low by an unknown amount. Use `probabilistic`, `periodic` or `tagged`."
        )


@check(
    "the `importance` or the `levels` that you named could not be fitted, so others were used",
    "check that the target can be reached; raise `budget.seconds`",
)
def not_fitted(facts: Facts) -> Iterator[str]:
    """Warn if the row ran with another importance than the config's `importance` or `levels`
    need."""
    config, used = facts.case.config, facts.tuning.plan.importance if facts.tuning else None
    if used is None:
        return
    in_nats = config.levels.kind == "decay_rate" and config.importance.kind == "auto"
    if config.importance.kind not in ("auto", used.kind):
        wanted = f"`importance: {config.importance.kind}`"
    elif in_nats and not used.logarithmic:
        wanted = "An importance for `levels: decay_rate`"
    else:
        return
    yield (
        f"{wanted} could not be fitted, as the pilot found no path to the target in its time. "
        f"The row ran with `{used.kind}`, on levels that suit that."
    )


@check("`audit: false` left the audit out", "remove that key before you rely on the answer")
def not_audited(facts: Facts) -> Iterator[str]:
    """Warn if the config turned the audit off."""
    if facts.audit and facts.audit.by == "none":
        yield "`audit: false` left the audit out, so nothing looked for routes that the run missed."


CHECKS = (unused_option, biased_truncation, not_fitted, not_audited)
