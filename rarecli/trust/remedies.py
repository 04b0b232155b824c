"""The advice in warnings. Each function leaves out what the row already does, or cannot do."""

import math

from rarecli.config.method_sections import Factored
from rarecli.errors import listing
from rarecli.trust.facts import Facts

_RAISE_BUDGET = "give it a larger budget"


def sentence(options: list[str]) -> str:
    """Join alternatives as "A, b, or c."."""
    text = ", or ".join([", ".join(options[:-1]), options[-1]]) if options[1:] else options[0]
    return f"{text[0].upper()}{text[1:]}."


def leave_to_pilot(facts: Facts, *keys: str) -> list[str]:
    """Return the advice to leave out those of the keys that the user set, if there are any."""
    config = facts.case.config
    is_set = {
        "importance": config.importance.kind != "auto",
        "levels": config.levels.kind != "pilot",
        "method": config.method.kind != "auto" and not facts.case.source.is_tuned("method", "kind"),
        "factor": getattr(config.method, "factor", None) is not None,
        "recurrence": getattr(config.event, "recurrence", None) is not None,
    }
    names = listing(f"`{key}`" for key in keys if is_set[key])
    return [f"leave {names} to the pilot"] if names else []


def use_method(facts: Facts, kind: str) -> list[str]:
    """Return the advice to use this method, unless the row ran with it."""
    used = facts.tuning.plan.method.kind if facts.tuning else facts.case.config.method.kind
    return [] if kind == used else [f"use `method: {kind}`"]


def for_unreached_target(facts: Facts, *keys: str) -> list[str]:
    """Return what to do about paths to the target that the run did not take."""
    return leave_to_pilot(facts, *keys) or [_RAISE_BUDGET, *use_method(facts, "ensemble")]


def better_importance(facts: Facts) -> str:
    """Return a sentence of advice for a row whose paths did not follow the likely routes."""
    if facts.tuning and facts.tuning.plan.importance is None:
        return sentence([_RAISE_BUDGET, *leave_to_pilot(facts, "method")])
    if facts.informed or facts.case.config.importance.kind == "learned":  # It may not have fitted.
        return sentence([_RAISE_BUDGET, "write an `importance` by hand"])
    return sentence(["use `importance: learned`", *leave_to_pilot(facts, "importance")])


def even_weights(facts: Facts) -> str:
    """Return a sentence of advice for a row in which a few likelihood ratios dominate."""
    assert facts.tuning
    method = facts.tuning.plan.method
    by_rates = method.sampling is not None and method.sampling.kind == "rates"
    options = ["choose other `sampling` rates"] if by_rates else []
    options += use_method(facts, "weight_windows")
    options.append("use `method: fixed_effort`, which splits with no `sampling`")
    return sentence(options)


def _has_factors(facts: Facts) -> bool:
    return facts.tuning is not None and isinstance(facts.tuning.plan.method, Factored)


def _size_keys(facts: Facts) -> str:
    """Name the options that set the work in one replication of the row's method."""
    if facts.tuning is None:
        return "the size of a replication"
    size = f"`{facts.tuning.plan.method.size_key}`"
    return f"{size} or `factor`" if _has_factors(facts) else size


def shorter_replications(facts: Facts) -> str:
    """Return a sentence of advice for a row whose replications take too long."""
    return sentence([f"lower {_size_keys(facts)}", "raise `budget.seconds`"])


def surviving_replications(facts: Facts) -> str:
    """Return a sentence of advice for a row in which most replications die out."""
    return sentence([f"raise {_size_keys(facts)}", "add levels"])


def smaller_population(facts: Facts) -> str:
    """Return a sentence of advice for a row whose population of paths explodes."""
    if _has_factors(facts):
        return sentence(["lower `factor`", *leave_to_pilot(facts, "factor")])
    return sentence(["use `method: fixed_effort`, whose population is fixed"])


def ending_paths(facts: Facts) -> str:
    """Return a sentence of advice for a row whose paths had to be cut off."""
    problem = facts.problem
    options = ["raise `budget.path_steps`"]
    if math.isinf(problem.horizon) and not (problem.steady or problem.mean_time):
        options.insert(0, "give the event a `horizon` or a `stop` that ends every path")
    return sentence(options)
