"""Build the `Problem` of a row from its `model` and `event` sections."""

import math
from dataclasses import replace

from rarecli.config.experiment import Case
from rarecli.config.model_sections import (
    Ctmc,
    Dtmc,
    FileModel,
    Gsmp,
    Jackson,
    ModelSection,
    Ou,
    Python,
    Recursion,
    Sde,
    Static,
    Tandem,
)
from rarecli.config.schema import Cycled, Hit, MeanTime, PropertyEvent
from rarecli.config.validation import read_parameters
from rarecli.expressions import tree as ex
from rarecli.models.families import JumpModel, Model
from rarecli.models.kinds.chains import NO_TIME, lower_chain, without_self_loops
from rarecli.models.kinds.gsmp import lower_gsmp
from rarecli.models.kinds.queues import lower_queues
from rarecli.models.kinds.recursions import lower_formulas, lower_ou
from rarecli.models.kinds.static import NO_STATIC_TIME, lower_static
from rarecli.models.problem import Problem
from rarecli.models.scope import Scope
from rarecli.questions.events import as_mean_time, static_event, with_query, with_times, with_value


def build_problem(case: Case) -> Problem:
    """Lower the case's model and event to a `Problem`. Raise `InputError` if either is faulty."""
    event = case.config.event
    parameters = read_parameters(case.document, case.source)
    scope = Scope(
        case.source,
        {name: value.meant for name, value in parameters.items()},
        case.config.define,
        kind=case.config.model.kind,
    )
    section, query, units_warning = case.config.model, None, None
    if isinstance(section, FileModel):
        from rarecli.models.kinds.model_files import lower_file

        model, scope, query, units_warning = lower_file(case, section, scope)
    elif isinstance(event, PropertyEvent):
        message = "a property needs a model file. Ask of this model with `target`."
        raise case.source.error(("event", "property"), message)
    kind = query.kind if query else event.kind
    steady = kind == "steady_state"
    if steady:
        scope = replace(scope, no_time_reason="nothing may depend on `t` in a steady state.")
    if not isinstance(section, FileModel):
        model = _lower(section, scope)
    if isinstance(model, JumpModel) and model.network is None and not steady:
        model = without_self_loops(model)  # In steady state nothing ends, and a chain may stay put.
    scope = replace(scope, variables=model.variables, grid=model.grid())
    if not isinstance(case.config.model, Recursion):  # Its definitions may read its draws.
        scope.check_definitions()
    problem = Problem(
        model, ex.TRUE, ex.FALSE, math.inf, steady, (), scope, units_warning=units_warning
    )
    if problem.is_static:
        event = static_event(event, scope)
    if steady and problem.reads_time:
        message = "the model changes with the time, so it has no steady state to speak of."
        raise case.source.error(("event",), message)
    if isinstance(event, PropertyEvent):
        assert query
        problem = with_query(problem, query, event)
    else:
        set_scope, path = _scope_for_sets(problem), ("event", "target")
        target = ex.TRUE if event.target is None else set_scope.condition(event.target, path)
        problem = replace(problem, target=target, checks=set_scope.definedness_checks(target, path))
    if kind == "mean_time":
        problem = as_mean_time(problem)
        is_monte_carlo = case.config.method.is_plain
        if is_monte_carlo or problem.reads_time or problem.starts_in_target:
            return problem
        return _with_stop(problem.restarted(), event)
    if isinstance(event, PropertyEvent):
        return _with_stop(problem, event) if steady else problem
    problem = _with_stop(problem, event)
    assert not isinstance(event, MeanTime)
    if isinstance(event, Hit):
        observe = {
            name: scope.formula(formula, ("event", "observe", name))
            for name, formula in event.observe.items()
        }
        problem = with_times(replace(problem, observe=observe), event)
    return with_value(problem, event)


def _scope_for_sets(problem: Problem) -> Scope:
    """Return the scope of the target and the stop set, which may read `t` only in discrete time."""
    if problem.is_static:
        reason = NO_STATIC_TIME
    elif problem.continuous_time:
        reason = NO_TIME
    else:
        reason = ""
    return replace(problem.scope, no_time_reason=problem.scope.no_time_reason or reason)


def _with_stop(problem: Problem, event: Hit | Cycled) -> Problem:
    """Return the problem with the event's stop set, or its recurrence set if that is a formula."""
    key, text = ("stop", event.stop) if isinstance(event, Hit) else ("recurrence", event.recurrence)
    set_scope = _scope_for_sets(problem)
    stop = set_scope.condition(text, ("event", key)) if isinstance(text, str) else ex.FALSE
    return replace(
        problem,
        stop=stop,
        checks=problem.checks + set_scope.definedness_checks(stop, ("event", key)),
    )


def _lower(section: ModelSection, scope: Scope) -> Model:
    """Lower a model section, other than a model file, to its family."""
    if isinstance(section, Tandem | Jackson):
        return lower_queues(section, scope)
    if isinstance(section, Ctmc | Dtmc):
        return lower_chain(section, scope)
    if isinstance(section, Gsmp):
        return lower_gsmp(section, scope)
    if isinstance(section, Static):
        return lower_static(section, scope)
    if isinstance(section, Recursion | Sde):
        return lower_formulas(section, scope)
    if isinstance(section, Ou):
        return lower_ou(section, scope)
    assert isinstance(section, Python)
    # It imports NumPy, which `check` avoids.
    from rarecli.models.kinds.python import lower_black_box

    return lower_black_box(section, scope)
