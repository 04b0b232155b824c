"""Warnings about the options of a method."""

from collections.abc import Iterator

from rarecli.trust.check import check
from rarecli.trust.facts import Facts


@check("the method has no use for `truncation` or `sampling`", "remove it")
def unused_option(facts: Facts) -> Iterator[str]:
    method = facts.case.config.method
    for key in ("truncation", "sampling"):
        if getattr(method, key) and key not in method.uses:
            yield f"`{method.kind}` has no use for `{key}`. Remove it."


@check(
    "`deterministic` truncation killed paths that could have hit", "use another kind", fatal=True
)
def biased_truncation(facts: Facts) -> Iterator[str]:
    truncation = facts.tuning.plan.method.truncation if facts.tuning else None
    if truncation and truncation.kind == "deterministic":
        yield (
            "Deterministic truncation kills paths that could still have hit, so the estimate is "
            "too low by an unknown amount. Use `probabilistic`, `periodic` or `tagged`."
        )


CHECKS = (unused_option, biased_truncation)
