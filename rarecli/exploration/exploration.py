"""The exploration: weighted-ensemble runs, and an estimate g of the committor fitted to them.

The committor is the probability of reaching the target from a state. The first runs need no
importance function: they share out their paths by bin allocation alone. Each later run shares out
half of its paths by weight × g, and keeps the bin allocation for the routes that g does not know.
The manual calls the exploration "the search".
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler.step.defensive_mixture import LEAP, DefensiveMixture
from rarecli.engine.particles import Particles
from rarecli.errors import RunError
from rarecli.exploration import committor_estimates
from rarecli.exploration import network as nets
from rarecli.exploration.backward_equation import backward_equation_at
from rarecli.exploration.context import PilotContext
from rarecli.exploration.label_sampling import draw_training_set
from rarecli.exploration.margin import read_margin
from rarecli.exploration.recording import MoveRecorder, MoveSample
from rarecli.exploration.records import EnsembleRun, ExplorationRecord
from rarecli.exploration.training import TrainingSet, fit
from rarecli.expressions import packing
from rarecli.expressions.batch_evaluator import BatchEvaluator
from rarecli.expressions.probability.wide_law import GREATEST_DEPTH
from rarecli.expressions.tree import TIME, Expr
from rarecli.logs import log, log_sum, normalise
from rarecli.methods.ensemble import LONGEST_STRIDE, EnsembleOptions, EnsembleRound, rounds
from rarecli.methods.replicate import means_at
from rarecli.models.analysis.branches import branches
from rarecli.models.analysis.collective_variables import (
    MAX_COLLECTIVE_VARIABLES,
    collective_variables,
    committor_depends_on_time,
    leading_collective_variables,
    mode_indicators,
    time_features,
)

ENSEMBLE_PATHS = 2000
"""The usual number of paths in a run of the ensemble."""
_FEWEST_PATHS = 500
"""The number of paths that a run has however little work is left."""
_MOST_PATHS = 16_000
"""The number of paths at which the guided runs stop growing."""
_GROWTH = 1.5
"""The factor by which each pair of guided runs has more paths than the pair before."""
_RUNS_PER_FIT = 2
"""The number of guided runs between two fits. The first fit waits for as many runs that hit."""
_MOST_MISSES = 5
"""The number of runs without a hit after which the unguided runs are given up."""
_FIRST_DEPTH = 40.0
"""The first guess at −log P(hit), in nats, if none is given."""
_DEPTH_FACTOR, _DEPTH_INCREMENT = 3, 10
"""Until a run hits, each multiplies the guess at −log P(hit) by the factor, and adds the nats."""
_RUNS_IN_BUDGET = 12
"""The work that is left before the first run, over the work that one run is meant to take."""
_SHARE_OF_TIME = 0.5
"""The share of the time left before the deadline that one run may take."""
_POOLED_RUNS = 4
"""The number of the latest runs with hits whose moves are fitted together."""
_LATE_SHARE = 0.01
"""The share of a run's estimate that may arrive after the run's `age`."""
_EARLIEST_HITS = 0.01
"""The quantile of the hits' times that shows how soon the target can be reached."""
_LOG_UNSEEN_RATIO = -12.0
"""The log likelihood ratio of a leap that no plain run will see."""
_UNSEEN_EXPONENT = 0.75
"""The power by which a likelier leap than that still counts in part as unseen."""
_COST_PER_POINT = 120.0
"""The nominal nanoseconds that one partition takes for each point, in estimating the committor."""
_COST_PER_WEIGHT = 3e5
"""The nominal nanoseconds that a fit takes for each weight of the network."""


class Exploration:
    """The weighted-ensemble runs made on one problem so far, and the network fitted to them."""

    def __init__(self, context: PilotContext, log_expected: float | None = None) -> None:
        self.context = context
        self.runs: list[EnsembleRun] = []
        """The result of every run, the oldest first."""
        self.log_expected = -_FIRST_DEPTH if log_expected is None else log_expected
        """The present guess at the log of the probability of a hit."""
        self.net: Floats | None = None
        """The weights of the network for log g, or None before the first fit."""
        self.leaps = 0.0
        """The mean number of leaps on a path to the target. A leap is a move so unlikely that plain
        paths hardly ever take it."""
        self.unseen_leaps = 0.0
        """The mean number of those leaps that only a run with a defensive mixture would see."""
        self.origin_error = 0.0
        """In steady state, the relative error that all runs share, from their sample of origins."""
        self._has_hit_since_fit = False
        self._moves: list[MoveSample] = []

    @cached_property
    def margin(self) -> Expr:
        """The margin of the problem's target. The first access simulates a few plain paths."""
        return read_margin(self.context)

    @cached_property
    def inputs(self) -> list[Expr]:
        """The quantities that the network reads, the most informative first. They are fixed by the
        first runs that reach the target."""
        problem, moves = self.context.problem, self.moves
        hits = moves.ends[moves.hits]
        order = np.argsort(hits.times)
        cumulative_weights = normalise(hits.log_weights[order])[0].cumsum()
        early_hit = order[np.searchsorted(cumulative_weights, _EARLIEST_HITS)]
        time_to_target = float(f"{2 * hits.times[early_hit]:.1g}")
        *tiers, members = collective_variables(problem)
        others = [quantity for tier in tiers for quantity in tier if quantity is not TIME]
        if len(members) <= MAX_COLLECTIVE_VARIABLES:
            others += [*members, *mode_indicators(problem)]
        else:
            others += [*mode_indicators(problem), *members]
        return list(dict.fromkeys([self.margin, *time_features(problem, time_to_target), *others]))

    @cached_property
    def _input_evaluator(self) -> BatchEvaluator:
        return BatchEvaluator(self.inputs, len(self.context.problem.variables))

    @property
    def moves(self) -> MoveSample:
        """The pooled sample of moves from the latest runs that reached the target."""
        return MoveSample.joined(self._moves)

    @property
    def runs_with_hits(self) -> list[EnsembleRun]:
        """The runs that reached the target, the oldest first."""
        return [run for run in self.runs if run.log_hit > -math.inf]

    def record(self) -> ExplorationRecord:
        """Return what a checkpoint keeps of the exploration, which is all but its moves."""
        formulas = packing.pack([self.margin] if self.net is None else self.inputs)
        return ExplorationRecord(
            list(self.runs),
            self.log_expected,
            self.origin_error,
            self.leaps,
            self.unseen_leaps,
            formulas.tolist(),
            None if self.net is None else self.net.tolist(),
        )

    @staticmethod
    def resumed(context: PilotContext, record: ExplorationRecord) -> "Exploration":
        """Return an exploration that goes on from the record. Its next fit uses only new runs."""
        exploration = Exploration(context, record.log_expected)
        exploration.runs = list(record.findings)
        exploration.origin_error = record.origin_error
        exploration.leaps = record.leaps
        exploration.unseen_leaps = record.unseen_leaps
        formulas = packing.unpack(
            np.array(record.formulas), len(context.problem.variables), "input"
        )
        exploration.margin = formulas[0]
        if record.net is not None:
            exploration.inputs = formulas
            exploration.net = np.array(record.net)
        return exploration

    def with_context(self, context: PilotContext) -> "Exploration":
        """Return an exploration in another context, which starts from what this one has found."""
        if not self.runs:
            return Exploration(context)
        return Exploration.resumed(context, self.record())

    def branch_shares(self) -> list[float]:
        """Return the share of the latest runs' hits that meets each branch of the target."""
        latest = self.runs_with_hits[-_POOLED_RUNS:]
        weights = normalise(np.array([run.log_hit for run in latest]))[0]
        return [*map(float, weights @ np.array([run.branches for run in latest]))]

    def log_g(self, particles: Particles) -> Floats:
        """Return the network's estimate of the log committor at each particle, capped at 0."""
        assert self.net is not None
        inputs = self._input_evaluator(particles.states, particles.times)
        return np.minimum(nets.value(self.net, inputs), 0)

    def ensure_started(self) -> None:
        """Make unguided runs until two have hit, or too many have missed, and fit the network.
        Do nothing if there has been a run already."""
        if self.runs:
            return
        while (
            len(self.runs_with_hits) < _RUNS_PER_FIT
            and len(self.runs) - len(self.runs_with_hits) < _MOST_MISSES
        ):
            self.context.say("searching for the routes to the target")
            self._run_within_budget(ENSEMBLE_PATHS)
        self.learn()

    def refine(self) -> None:
        """Make two guided runs, larger than the last two, and fit the network again. The unguided
        runs come first if there are none yet, and if they find no hit nothing follows. Nor does it
        if too little work is left for a run."""
        self.ensure_started()
        if self.net is None:
            return
        if self.context.meter.left < min(self._work_per_run, self.runs[-1].cost):
            return  # A small part of a run would only mislead the fit and the audit.
        refinements = sum(run.guided for run in self.runs) // _RUNS_PER_FIT
        self.context.say(f"learning the importance, round {refinements + 1}")
        for _ in range(_RUNS_PER_FIT):
            self._run_within_budget(min(ENSEMBLE_PATHS * _GROWTH**refinements, _MOST_PATHS))
        self.learn()

    def _run_within_budget(self, paths: float) -> None:
        """Make a run that takes about `_work_per_run`, by cutting it short or with fewer paths."""
        if (
            self.net is not None
            and committor_depends_on_time(self.context.problem)
            and TIME not in self.inputs
        ):
            # One time is like another here, so a part of a run teaches as much as the whole.
            self.run(int(paths), self._work_per_run)
        else:
            self.run(self.affordable_paths(paths, self._work_per_run), 2 * self._work_per_run)

    @cached_property
    def _work_per_run(self) -> float:
        """The nominal nanoseconds that a run is meant to take. The first access fixes them."""
        return self.context.meter.left / _RUNS_IN_BUDGET

    def affordable_paths(self, paths: float, work: float) -> int:
        """Return `paths`, or fewer if by the last run they would take more than `work` nominal
        nanoseconds. It is never less than `_FEWEST_PATHS`."""
        if self.runs:
            paths = min(paths, self.runs[-1].paths * work / self.runs[-1].cost)
        return int(max(paths, _FEWEST_PATHS))

    def run(
        self,
        paths: int,
        most_work: float,
        watch: Callable[[EnsembleRound], None] | None = None,
        longest_stride: int = LONGEST_STRIDE,
    ) -> EnsembleRun:
        """Run one weighted ensemble, keep a sample of its moves, and return its result.

        The run is guided by the network if there is one, and is cut short after `most_work` nominal
        nanoseconds. `watch` is called after each round, of at most `longest_stride` steps.
        """
        context, guided = self.context, self.net is not None
        context.meter.charge(0, 0)  # A run that is cut short is kept, but none begins too late.
        simulator = context.exploration_simulator(DefensiveMixture.for_answer(self.log_expected))
        quantities = leading_collective_variables(context.problem, context.rng)
        log_g, share_by_bins = (self.log_g, 0.5) if guided else (None, 1.0)
        options = EnsembleOptions(
            self.margin,
            quantities,
            paths,
            self.log_expected,
            log_g,
            share_by_bins,
            longest_stride=longest_stride,
        )
        population = context.start(simulator)(paths).singly()
        recorder, cost_before = MoveRecorder(context.rng), context.meter.cost
        log_hits, ages = [-math.inf], [0.0]
        # A `python` model may fail in states that only the exploration reaches. That ends this run.
        with suppress(RunError):
            all_rounds = rounds(simulator, population, options)
            for step in context.meter.each_within(all_rounds, most_work, _SHARE_OF_TIME):
                recorder.add(step)
                log_hits.append(log_sum(step.hits.log_weights))
                ages.append(ages[-1] + step.steps / max(step.starts.size, 1))
                if watch:
                    watch(step)
        cost = context.meter.cost - cost_before + 1
        log_hit_so_far = np.logaddexp.accumulate(log_hits)
        log_hit = log_answer = float(log_hit_so_far[-1])
        shares: list[float] = []
        if log_hit > -math.inf:
            moves = recorder.moves()
            self._has_hit_since_fit = True
            self._moves = [*self._moves[1 - _POOLED_RUNS :], moves]
            self.log_expected = max([log_hit, *(run.log_hit for run in self.runs_with_hits[-2:])])
            hits = moves.ends[moves.hits]
            shares = means_at(hits, branches(context.problem.target)).tolist()
            if context.origins:
                _, contributions = context.sample_contributions(hits)
                log_answer += log(float(contributions.mean()))
        elif not self.runs_with_hits:
            self.log_expected = max(
                _DEPTH_FACTOR * self.log_expected - _DEPTH_INCREMENT, -GREATEST_DEPTH
            )
        age = math.ceil(ages[int(np.searchsorted(log_hit_so_far, log_hit - _LATE_SHARE))])
        self.runs.append(EnsembleRun(log_hit, log_answer, age, guided, paths, cost, shares))
        return self.runs[-1]

    def learn(self) -> None:
        """Fit the network to the latest runs that hit. Do nothing if none has since the last fit.

        1. Estimate log g at the start of each recorded move, by correcting the network's present
           values with the flow to the target (`committor_estimates`).
        2. Draw a training set from those states, by their relevance (`label_sampling`).
        3. Fit the network to it by least squares, from its present weights (`training`).
        """
        if not self._has_hit_since_fit:
            return
        self._has_hit_since_fit = False
        problem, rng, moves = self.context.problem, self.context.rng, self.moves
        points = committor_estimates.points_of(moves)
        inputs = self._input_evaluator(points.states, points.times)
        leading_inputs = self._count_leading_inputs()
        net = nets.blank(len(inputs)) if self.net is None else self.net

        partitions = committor_estimates.random_partitions(inputs[:leading_inputs], rng)
        guess = np.minimum(nets.value(net, inputs), 0)
        estimates = committor_estimates.estimate_committor(
            moves, guess, partitions, few_outcomes=problem.model.traits.enumerable
        )
        self.leaps, self.unseen_leaps = _mean_leaps(moves.log_ratios, estimates.flows)

        log_relevance = self._log_relevance(moves.starts.log_weights, estimates.log_committor)
        equation_at = None
        if self.net is not None:  # From a blank start, the equation would hold the network flat.
            equation_at = partial(backward_equation_at, problem, evaluator=self._input_evaluator)
        training_set = draw_training_set(
            moves, estimates, log_relevance, inputs, leading_inputs, equation_at, rng
        )

        self.net = fit(net, training_set, rng)
        if self.context.origins:
            self.origin_error = self._relative_error_from(self.context.origins().particles)
        estimation_cost = _COST_PER_POINT * len(partitions) * len(points)
        self.context.meter.charge(0, estimation_cost + _fit_cost(training_set))

    def _count_leading_inputs(self) -> int:
        """Return the number of inputs that the partitions and the network's units may read. That is
        all but the variables inside aggregates, where there are too many of those."""
        *_, members = collective_variables(self.context.problem)
        if len(members) > MAX_COLLECTIVE_VARIABLES:
            return len(self.inputs) - len(members)
        return len(self.inputs)

    def _log_relevance(self, log_weights: Floats, log_committor: Floats) -> Floats:
        """Return log(weight × g / P(hit) × the usual number of paths) for each state."""
        return log_weights + log_committor - self.log_expected + math.log(ENSEMBLE_PATHS)

    def _relative_error_from(self, origins: Particles) -> float:
        """Return the relative standard error of the mean of g over the cycles' origins.

        The origins come from n independent chains. If chain c holds the share s_c of Σ weight × g,
        the error is √n × the standard deviation of the s_c.
        """
        shares = np.bincount(origins.parents, normalise(self.log_g(origins))[0])
        return float(shares.std()) * math.sqrt(len(shares))


def _mean_leaps(log_ratios: Floats, flows: Floats) -> tuple[float, float]:
    """Return the mean number of leaps on a path to the target, and of those no plain run sees.

    A move has the likelihood ratio L, and the share f of the answer passes through it. With sums
    over the leaps, L₀ = exp(`_LOG_UNSEEN_RATIO`) and a = `_UNSEEN_EXPONENT`, the two means are

        Σ f    and    Σ f · min(L₀ / L, 1)^a.
    """
    is_leap = log_ratios < LEAP
    unseen = np.exp(_UNSEEN_EXPONENT * np.minimum(_LOG_UNSEEN_RATIO - log_ratios, 0))
    return float(flows[is_leap].sum()), float(flows @ (unseen * is_leap))


def _fit_cost(training_set: TrainingSet) -> float:
    """Return the nominal nanoseconds of a fit. The backward equation doubles them."""
    unit_inputs = min(training_set.leading_inputs, nets.MOST_UNIT_INPUTS)
    weights = (unit_inputs + 2) * (nets.UNITS + 1) + len(training_set.inputs)
    return _COST_PER_WEIGHT * (2 * weights if training_set.equation else weights)
