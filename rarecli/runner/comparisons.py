"""Compare a finished estimate with its reference value, and with plain Monte Carlo."""

import math
from dataclasses import replace
from functools import partial

from rarecli.compiler.step.programs import KernelOptions
from rarecli.config.experiment import Case
from rarecli.engine.meter import SECOND, Meter
from rarecli.engine.simulator import Simulator
from rarecli.execution.random_streams import Phase, stream
from rarecli.execution.worker import Job
from rarecli.logs import exp, log
from rarecli.methods.plan import Plan
from rarecli.models.problem import Problem
from rarecli.runner.results import Row
from rarecli.solvers.refusal import Unsolvable, refuse
from rarecli.stats.evidence import finite, plain_cycle_variance
from rarecli.stats.summary import Summary
from rarecli.trust.solutions import no_reference


def with_reference(row: Row, case: Case, problem: Problem, log_exact: float | None) -> Row:
    """Return the row with the config's reference value, and its z-score against that value.

    `log_exact` is the natural log of the exact probability, if that is already known. Otherwise
    `reference: exact` solves the model, and the row gets a warning if that fails.
    """
    reference = case.config.reference
    if reference is None:
        return row
    if reference != "exact":
        known, log_reference = reference, log(abs(reference))
    elif log_exact is not None and problem.quantity == "probability":
        known, log_reference = math.exp(log_exact), log_exact
    else:
        from rarecli.solvers.solve import solve

        try:
            solution = solve(problem)
        except Unsolvable as error:
            return replace(row, warnings=[*row.warnings, *no_reference(error)])
        except MemoryError:
            failure = refuse("the solve ran out of memory")
            return replace(row, warnings=[*row.warnings, *no_reference(failure)])
        known, log_reference = solution.estimate, solution.log_size
    z = None
    if row.log10_estimate is not None and row.relative_error and row.replications:
        ratio = exp(log_reference - row.log10_estimate * math.log(10))
        relative_difference = 1 - ratio if (known < 0) == row.is_negative() else 1 + ratio
        z = finite(
            (-relative_difference if row.is_negative() else relative_difference)
            / row.relative_error
            + 0.0
        )
    return replace(row, reference=finite(known), z=z)


def with_gain(row: Row, job: Job, summary: Summary) -> Row:
    """Return the row with its gain, where that can be estimated.

    The gain is the work-normalized variance (wnv) of plain Monte Carlo divided by the row's own.
    """
    if not row.wnv or summary.cuts:
        return row
    if job.plan.method.is_plain:
        return replace(row, gain=1.0)
    if job.plan.problem.value is not None:
        return row
    if job.plan.cycles:
        log_plain = _log_monte_carlo_wnv_steady(job.plan, summary)
    else:
        log_plain = _log_monte_carlo_wnv_transient(job, summary)
    return row if log_plain is None else replace(row, gain=finite(exp(log_plain) / row.wnv))


def _log_monte_carlo_wnv_steady(plan: Plan, summary: Summary) -> float | None:
    """Return the log of plain Monte Carlo's wnv in steady state: exact, or else from the cycles."""
    from rarecli.solvers.closed_form.gaussian import monte_carlo_wnv

    if (exact := monte_carlo_wnv(plan.problem)) is not None:
        return log(exact)
    return plain_cycle_variance(summary)


def _log_monte_carlo_wnv_transient(job: Job, summary: Summary) -> float | None:
    """Return the log of plain Monte Carlo's wnv for the probability γ of a hit.

        wnv = (1 − γ) / γ × the mean steps of a plain path

    A few thousand paths measure that mean. Return None if none finished, or any was cut off.
    """
    plan = job.plan
    options = (
        KernelOptions()
        if plan.uses_log_committor or plan.tilt or plan.defensive_mixture
        else plan.kernel_options
    )
    meter = Meter(SECOND / 5, path_steps=job.path_steps)
    simulator = Simulator(
        plan.problem, options, stream(job.seed, job.row, Phase.PLAIN_PATHS), meter
    )
    paths = steps = 0
    while paths < 16_000 and meter.cost < SECOND / 200:
        batch = max(paths, 64)
        if not (outcome := meter.within(partial(simulator.advance, simulator.start(batch)))):
            break
        steps, paths = steps + outcome.steps, paths + batch
    if not paths or meter.cuts:
        return None
    return log(-math.expm1(min(summary.log_estimate, 0)) * steps / paths) - summary.log_estimate
