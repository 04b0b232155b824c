"""Format numbers, labels and facts about a row, for the terminal and for reports.

A function whose name ends in `_facts` returns texts by their labels, and none if none applies.
"""

import math
from typing import Any

from rarecli.runner.results import Row

_MAX_FLOAT_DIGITS = 17
"""The number of significant digits that tells any two floats apart."""


def probability(log10: float | None, digits: int = 4) -> str:
    """Format a positive number from its log10, which holds beyond the range of floats.

    `digits` counts significant digits. None gives "no hits".
    """
    if log10 is None:
        return "no hits"
    if -3 <= log10 < digits:
        return f"{10**log10:.{digits}g}"
    exponent = math.floor(log10)
    mantissa, shift = f"{10 ** (log10 - exponent):.{digits - 1}e}".split("e")
    return f"{mantissa}e{exponent + int(shift)}"


def estimate(row: Row) -> str:
    """Format a row's estimate: to 7 significant digits if it is exact, and otherwise to 4."""
    if row.log10_estimate is None:
        if row.method == "exact" or row.probability:
            return "0"
        return "no hits" if row.replications else "none"
    sign = "-" if row.is_negative() else ""
    return sign + probability(row.log10_estimate, 7 if row.method == "exact" else 4)


def estimate_with_error(row: Row) -> str:
    """Format a row's estimate, followed by its relative error if that was measured."""
    measured = row.replications and row.relative_error
    return f"{estimate(row)} ± {percent(row.relative_error)}" if measured else estimate(row)


def quantity_facts(row: Row) -> dict[str, str]:
    """Return the facts that say what an estimate is of, unless it is a plain probability."""
    facts = {"quantity": f"{row.quantity}, in {row.unit}"} if row.unit else {}
    if row.probability:
        facts["probability"] = number(row.probability, 4)
    if row.property:
        facts["property"] = f"{row.property.text} is {property_answer(row)}"
    return facts


def property_cell(row: Row) -> str:
    """Format the answer to a property for a table: a dash where it is the estimate itself."""
    asked = row.property
    return (
        property_answer(row) if asked and (asked.complement or asked.threshold is not None) else "–"
    )


def property_answer(row: Row) -> str:
    """Format the answer to a model file's property: a truth value, or a number."""
    assert row.property
    if row.property.threshold is not None:
        return {True: "true", False: "false", None: "undecided"}[row.property.holds]
    if estimate(row) == "0":
        return f"{row.property.value:g}"
    if row.log10_estimate is None:
        return f"not told apart from {row.property.value:g}" if row.replications else "not known"
    return f"1 - {estimate(row)}" if row.property.complement else estimate(row)


def method(row: Row) -> str:
    """Format a row's method, with its kinds of importance function and of sampling."""
    parts = {"importance": row.importance, "sampling": row.sampling}
    return ", ".join([str(row.method), *(f"{key} {kind}" for key, kind in parts.items() if kind)])


def method_options(method: dict[str, Any]) -> str:
    """Format a method's options as the pilot chose them, without the long list of factors."""
    return setting({key: value for key, value in method.items() if key != "factor"})


def work_facts(row: Row) -> dict[str, str]:
    """Return the facts about the cost of a row's replications and of its pilot."""
    if not row.replications:
        return {}
    work = steps_and_seconds(row.steps, row.cpu_seconds)
    return {
        "work": f"{row.replications:,} replications, {work}",
        "pilot": steps_and_seconds(row.pilot_steps, row.pilot_seconds),
    }


def steps_and_seconds(steps: int, seconds: float) -> str:
    """Format an amount of work as its steps and its seconds."""
    return f"{number(steps)} steps, {number(seconds, 2)} s"


def cycle_facts(row: Row) -> dict[str, str]:
    """Return the two factors of a steady-state estimate: the cycles' rate and time in the
    target."""
    if not (found := row.cycles) or row.quantity == "mean time":
        return {}
    stay = f"{number(found.time_in_target, 4)} ± {percent(found.time_in_target_error)}"
    return {
        "entry rate": f"{number(found.rate, 4)} ± {percent(found.rate_error)}",
        "time in target": f"{stay} a cycle",
    }


def hit_facts(row: Row) -> dict[str, str]:
    """Return the means of `observe` at the hit, and the shares of the target's branches."""
    means = {
        f"mean {name}": f"{number(mean.mean, 5)} ± {number(mean.standard_error, 2)}"
        for name, mean in row.observed.items()
    }
    return means | {f"share of {name}": percent(share.mean) for name, share in row.branches.items()}


def _audit_facts(row: Row) -> dict[str, str]:
    """Return the facts about what a row's audit found, and about any route that the run missed."""
    if not (found := row.audit):
        return {}
    if found.by == "none":
        return {"audit": "left out"}
    if found.mean is not None:
        return {"audit": f"an exact solve gives {number(found.mean, 7)}"}
    if found.log10_mean is not None:
        return {"audit": f"an exact solve gives {probability(found.log10_mean, 7)}"}
    of = "a probability of " if row.unit else ""
    if found.by == "exact":
        return {"audit": f"an exact solve gives {of}{number(found.estimate, 7)}"}
    work = steps_and_seconds(found.steps, found.seconds)
    if found.tails and not found.runs:
        return {"audit": f"a search of the tails; {work}"}
    value = f"{of}about {number(found.estimate, 2)}" if found.estimate else "no hits"
    missed = {"missed route": found.route} if found.route else {}
    return {"audit": f"a search found {value}; {work}", **missed}


def check_facts(row: Row) -> dict[str, str]:
    """Return the facts about a row's audit, its scheme's step and the runs that it gave up."""
    facts = _audit_facts(row)
    if effect := row.step_effect:
        error = f" ± {percent(effect.log_error)}" if effect.log_error else ""
        factor = f"{number(effect.factor)}{error}"
        facts["step"] = f"{number(effect.step, 6)} gives {factor} times the equation's answer"
    for index, run in enumerate(row.earlier_runs, 1):
        found = probability(run.log10_estimate, 2)
        facts[f"given up {index}"] = f"{run.method} found {found}; {', '.join(run.reasons)}"
    return facts


def found_value(row: Row) -> str:
    """Format the value that a `find` found, with its interval."""
    found = row.found
    if not found or found.value is None:
        return "–"
    if found.ci_low == found.ci_high or found.ci_low is None or found.ci_high is None:
        return number(found.value, _MAX_FLOAT_DIGITS)
    width, size = found.ci_high - found.ci_low, max(abs(found.ci_low), abs(found.ci_high))
    digits = min(math.ceil(math.log10(size / width)) + 2, _MAX_FLOAT_DIGITS)
    if all(x.is_integer() for x in (found.value, found.ci_low, found.ci_high)):
        digits = max(digits, 10)
    value, low, high = (number(x, digits) for x in (found.value, found.ci_low, found.ci_high))
    return f"{value} ({low} to {high})"


def question(row: Row) -> str:
    """Return a row's question in words, with the aim of its `find` if it has one.

    The row of a `find` is one of its runs, whose own question says nothing of the search.
    """
    if not (found := row.found):
        return row.question
    aim = f"brings it to {number(found.figure, 7)}"
    if found.value is None:
        return f"{row.question} No {found.parameter} was found that {aim}."
    return f"{row.question} That is for the {found.parameter} that {aim}."


def find_facts(row: Row) -> dict[str, str]:
    """Return the facts about a row's `find`: the value found, and the runs and time it took."""
    if not (found := row.found):
        return {}
    answer = "nothing" if found.value is None else f"{found.parameter} = {found_value(row)}"
    spent = f"{len(found.runs)} runs, {number(found.seconds, 2)} s"
    return {"found": answer, "find": f"for {number(found.figure, 7)}: {spent}"}


def estimate_heading(rows: list[Row]) -> str:
    """Return the heading for these rows' estimates: the kind of mean they share, or "estimate"."""
    quantities = {row.quantity for row in rows}
    return quantities.pop() if len(quantities) == 1 and rows[0].unit else "estimate"


def number(value: float | None, digits: int = 3) -> str:
    """Format a number to `digits` significant digits, with a short exponent. None gives a dash."""
    if value is None:
        return "–"
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    if exponent and 0 < int(exponent) < 4:
        return f"{float(f'{value:.{digits}g}'):.0f}"
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def percent(value: float | None) -> str:
    """Format a fraction as a percentage with two significant digits. None gives a dash."""
    return "–" if value is None else f"{number(100 * value, 2)}%"


def score(z: float | None) -> str:
    """Format a z-score: with its sign and one decimal, unless it is huge. None gives a dash."""
    if z is None:
        return "–"
    return f"{z:+.1f}" if abs(z) < 1000 else number(z, 2)


def settings(values: list[Any]) -> list[str]:
    """Return a column of swept values, with enough digits to tell its numbers apart."""
    floats, digits = {value for value in values if isinstance(value, float)}, 7
    distinct = floats | {value for value in values if isinstance(value, int)}
    while digits < _MAX_FLOAT_DIGITS and len({number(x, digits) for x in distinct}) < len(distinct):
        digits += 1
    return [number(x, digits) if isinstance(x, float) else setting(x) for x in values]


def setting(value: Any) -> str:
    """Format a swept value, which may be a list or a config section, in a short form."""
    if isinstance(value, dict):
        parts = [
            setting(item) if key == "kind" else key if item is True else f"{key} {setting(item)}"
            for key, item in value.items()
        ]
        return ", ".join(parts)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(setting, value))}]"
    if isinstance(value, float):
        return number(value, 7)
    return "–" if value is None else str(value)


def varying_keys(labels: list[dict[str, Any]]) -> list[str]:
    """Return the parameters and swept keys whose values differ between the rows."""
    names = dict.fromkeys(name for label in labels for name in label)
    return [name for name in names if len({repr(label.get(name)) for label in labels}) > 1]


def row_names(labels: list[dict[str, Any]]) -> list[str]:
    """Return a name for each row from the keys that vary, as in "L = 8", or else "row 1"."""
    cells = {name: settings([label.get(name) for label in labels]) for name in varying_keys(labels)}
    return [
        ", ".join(f"{name} = {cells[name][index]}" for name in cells if name in label)
        or f"row {index + 1}"
        for index, label in enumerate(labels)
    ]
