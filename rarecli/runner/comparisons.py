"""What a finished estimate is compared with: its reference, and plain Monte Carlo."""

import math
from dataclasses import replace

from rarecli.compiler.step.programs import KernelOptions
from rarecli.config.experiment import Case
from rarecli.config.method_sections import MonteCarlo
from rarecli.engine.meter import SECOND, Meter, OverrunError
from rarecli.engine.simulator import Simulator
from rarecli.execution.random_streams import Phase, stream
from rarecli.execution.worker import Job
from rarecli.logs import exp, log
from rarecli.methods.plan import Plan
from rarecli.models.families import RecursionModel
from rarecli.models.problem import Problem
from rarecli.runner.results import Row
from rarecli.solvers.refusal import Unsolvable, refuse
from rarecli.stats.evidence import finite, plain_cycle_variance
from rarecli.stats.summary import Summary
from rarecli.trust.solutions import no_reference


def with_reference(row: Row, case: Case, problem: Problem, log_exact: float | None) -> Row:
    """`log_exact` is that of the probability, if it is known."""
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
        miss = 1 - ratio if (known < 0) == row.is_negative() else 1 + ratio
        z = finite((-miss if row.is_negative() else miss) / row.relative_error + 0.0)
    return replace(row, reference=finite(known), z=z)


def with_gain(row: Row, job: Job, summary: Summary) -> Row:
    if not row.wnv or summary.cuts:
        return row
    if isinstance(job.plan.method, MonteCarlo):
        return replace(row, gain=1.0)
    if job.plan.problem.value is not None:
        return row
    log_plain = _plain_steady(job.plan, summary) if job.plan.cycles else _plain_hit(job, summary)
    return row if log_plain is None else replace(row, gain=finite(exp(log_plain) / row.wnv))


def _plain_steady(plan: Plan, summary: Summary) -> float | None:
    if isinstance(plan.problem.model, RecursionModel):
        from rarecli.solvers.closed_form.gaussian import monte_carlo_wnv

        if (exact := monte_carlo_wnv(plan.problem)) is not None:
            return log(exact)
    return plain_cycle_variance(summary)


def _plain_hit(job: Job, summary: Summary) -> float | None:
    """log of (1 − γ)/γ × the mean steps of a plain path, which a few thousand paths measure."""
    plan = job.plan
    guidance = (
        KernelOptions()
        if plan.weighs or plan.tilt or plan.defensive_mixture
        else plan.kernel_options
    )
    meter = Meter(SECOND / 5, path_steps=job.path_steps)
    simulator = Simulator(
        plan.problem, guidance, stream(job.seed, job.row, Phase.PLAIN_PATHS), meter
    )
    paths = steps = 0
    try:
        while paths < 16_000 and meter.cost < SECOND / 200:
            steps += simulator.advance(simulator.start(max(paths, 64))).steps
            paths += max(paths, 64)
    except OverrunError:
        pass
    if not paths or meter.cuts:
        return None
    return log(-math.expm1(min(summary.log_estimate, 0)) * steps / paths) - summary.log_estimate
