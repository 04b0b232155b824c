"""The search: ensembles that need no importance function, and the function learned from them.

The first runs have only the cover. Each later one gives half of its paths to the function learned
so far, and keeps the cover for the routes that this function does not know.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler.step.defensive_mixture import DEEPEST, LEAP, DefensiveMixture
from rarecli.engine.meter import OutOfWorkError, OverrunError
from rarecli.engine.particles import Particles
from rarecli.errors import RunError
from rarecli.exploration import committor_estimates
from rarecli.exploration import network as nets
from rarecli.exploration.backward_equation import balance_at
from rarecli.exploration.context import PilotContext
from rarecli.exploration.margin import read_margin
from rarecli.exploration.recording import Moves, Recorder
from rarecli.exploration.training import TrainingSet, fit
from rarecli.expressions import packing
from rarecli.expressions.batch_evaluator import BatchEvaluator
from rarecli.expressions.tree import TIME, Expr
from rarecli.logs import log, log_sum, normalise
from rarecli.methods.ensemble import EnsembleOptions, Round, rounds
from rarecli.methods.replicate import means_at
from rarecli.models.analysis.branches import branches
from rarecli.models.analysis.collective_variables import (
    MOST_COLLECTIVE_VARIABLES,
    clocks,
    collective_variables,
    leading_collective_variables,
    modes,
    timed,
)
from rarecli.models.families import JumpModel

PATHS, _FEWEST_PATHS, _MOST_PATHS = 2000, 500, 16_000
_FIRST_DEPTH = 40.0
"""Nats. A run that finds nothing makes the next one look three times as deep."""
_MOST_MISSES = 5
_SHARE_OF_TIME = 0.5
"""Of what is left, for one run."""
_POOLED, _LABELS = 4, 2500
_IRRELEVANT = -13.0
"""Below this log of weight × g over the answer, times the paths, a state need only stay low.
Were it higher, the net could dive next to a small route, and a tilt would never take that."""
_UNSEEN = -12.0
"""The log likelihood ratio of a leap that no plain run will see. Lesser ones count in part."""
_EVEN, _BAND, _FEW = 0.4, 2.0, 50.0
"""So much of the labels is shared evenly among bands of so many nats, unless one has so few to
give. The rest go where the paths are, which is where the small routes branch off."""
_EARLIEST = 0.01
"""The share of the hits that shows how soon the target can be reached."""
_PASS_COST, _FIT_COST = 120.0, 3e5


@dataclass(frozen=True)
class EnsembleRun:
    """What one run found. If its work ran out first, that is a lower bound."""

    log_hit: float
    """The probability of a hit; in steady state, of one in a cycle."""
    log_answer: float
    """That probability; in steady state, the time in the target for each step of the chain."""
    age: int
    """The steps of a path after which the run had nearly all of its weight."""
    guided: bool
    paths: int
    cost: float
    branches: list[float]
    """The share of its hits that meets each branch of the target."""


@dataclass(frozen=True)
class ExplorationRecord:
    """What a search has found and learned, in a form that a checkpoint can hold."""

    findings: list[EnsembleRun]
    log_expected: float
    origin_error: float
    leaps: float
    unseen_leaps: float
    formulas: list[list[float]]
    """The margin, followed by the net's other inputs if there is a net, packed."""
    net: list[list[float]] | None


class Exploration:
    def __init__(self, context: PilotContext, log_expected: float | None = None) -> None:
        """`log_expected` is a guess at the probability of a hit, if there is one."""
        self.context, self.findings = context, list[EnsembleRun]()
        self.log_expected = -_FIRST_DEPTH if log_expected is None else log_expected
        self.net: Floats | None = None
        self.leaps = self.unseen_leaps = 0.0
        """The mean number of leaps on a path to the target, and of those that are so unlikely
        that a run without stretching would have to do without them."""
        self.origin_error = 0.0
        """In steady state, the relative error that all runs share, from their sample of origins."""
        self.has_news = False
        """Whether a run has hit since the last fit."""
        self._moves: list[Moves] = []

    @cached_property
    def margin(self) -> Expr:
        return read_margin(self.context)

    @cached_property
    def inputs(self) -> list[Expr]:
        """Of the net. They are settled by the first runs that hit."""
        problem, moves = self.context.problem, self.moves
        hits = moves.ends[moves.hits]
        order = np.argsort(hits.times)
        first = order[np.searchsorted(normalise(hits.log_weights[order])[0].cumsum(), _EARLIEST)]
        climb = float(f"{2 * hits.times[first]:.1g}")
        *tiers, members = collective_variables(problem)
        others = [view for tier in tiers for view in tier if view is not TIME]
        few = len(members) <= MOST_COLLECTIVE_VARIABLES
        others += [*members, *modes(problem)] if few else [*modes(problem), *members]
        return list(dict.fromkeys([self.margin, *clocks(problem, climb), *others]))

    @cached_property
    def _gauges(self) -> BatchEvaluator:
        return BatchEvaluator(self.inputs, len(self.context.problem.variables))

    @property
    def moves(self) -> Moves:
        """Those of the latest runs that hit."""
        return Moves.joined(self._moves)

    @property
    def hitting(self) -> list[EnsembleRun]:
        return [finding for finding in self.findings if finding.log_hit > -math.inf]

    def record(self) -> ExplorationRecord:
        formulas = packing.pack([self.margin] if self.net is None else self.inputs)
        return ExplorationRecord(
            list(self.findings),
            self.log_expected,
            self.origin_error,
            self.leaps,
            self.unseen_leaps,
            formulas.tolist(),
            None if self.net is None else self.net.tolist(),
        )

    @staticmethod
    def resumed(context: PilotContext, record: ExplorationRecord) -> "Exploration":
        """Return a search that goes on from the record. Its next fit has only new runs to use."""
        search = Exploration(context, record.log_expected)
        search.findings, search.origin_error = list(record.findings), record.origin_error
        search.leaps, search.unseen_leaps = record.leaps, record.unseen_leaps
        formulas = packing.unpack(
            np.array(record.formulas), len(context.problem.variables), "input"
        )
        search.margin = formulas[0]
        if record.net is not None:
            search.inputs, search.net = formulas, np.array(record.net)
        return search

    def branch_shares(self) -> list[float]:
        """Return the share that meets each branch, over the latest runs that hit."""
        latest = self.hitting[-_POOLED:]
        weights = normalise(np.array([finding.log_hit for finding in latest]))[0]
        return [*map(float, weights @ np.array([finding.branches for finding in latest]))]

    def log_g(self, particles: Particles) -> Floats:
        assert self.net is not None
        return np.minimum(nets.value(self.net, self._gauges(particles.states, particles.times)), 0)

    def look(self) -> None:
        """Run the cover until it has hit twice, and learn from that. Only the first call does."""
        if self.findings:
            return
        while len(self.hitting) < 2 and len(self.findings) - len(self.hitting) < _MOST_MISSES:
            self.context.say("searching for the routes to the target")
            self._run_in_share(PATHS)
        self.learn()

    def go_on(self) -> None:
        """Two guided runs, larger than the last two, and a new fit."""
        self.look()
        if self.net is not None:
            if self.context.meter.left < min(self._share, self.findings[-1].cost):
                raise OutOfWorkError  # A stump of a run would only mislead the fit and the audit.
            done = sum(finding.guided for finding in self.findings) // 2
            self.context.say(f"learning the importance, round {done + 1}")
            for _ in range(2):
                self._run_in_share(min(PATHS * 1.5**done, _MOST_PATHS))
            self.learn()

    def _run_in_share(self, paths: float) -> None:
        """Where one time is like another, a part of a run teaches as much as the whole."""
        if self.net is not None and timed(self.context.problem) and TIME not in self.inputs:
            self.run(int(paths), self._share)
        else:
            self.run(self.affordable(paths, self._share), 2 * self._share)

    @cached_property
    def _share(self) -> float:
        """The work of a run, out of what there was for the first."""
        return self.context.meter.left / 12

    def affordable(self, paths: float, work: float) -> int:
        """So many paths, or fewer if the last run says that they would cost more than `work`."""
        if self.findings:
            paths = min(paths, self.findings[-1].paths * work / self.findings[-1].cost)
        return int(max(paths, _FEWEST_PATHS))

    def run(
        self, paths: int, most_work: float, watch: Callable[[Round], None] | None = None
    ) -> EnsembleRun:
        context, guided = self.context, self.net is not None
        context.meter.charge(0, 0)  # A run that is cut short is kept, but none begins too late.
        simulator = context.searcher(DefensiveMixture.for_answer(self.log_expected))
        others = leading_collective_variables(context.problem, context.rng)
        guide, cover = (self.log_g, 0.5) if guided else (None, 1.0)
        steering = EnsembleOptions(self.margin, others, paths, self.log_expected, guide, cover)
        population = context.start(simulator)(paths).singly()
        recorder, begun = Recorder(context.rng), context.meter.cost
        log_hits, ages = [-math.inf], [0.0]
        # A `python` model may fail in states that only the cover reaches. That ends this run.
        with suppress(OverrunError, RunError), context.meter.allowing(most_work, _SHARE_OF_TIME):
            for step in rounds(simulator, population, steering):
                recorder.add(step)
                log_hits.append(log_sum(step.hits.log_weights))
                ages.append(ages[-1] + step.steps / max(step.starts.size, 1))
                if watch:
                    watch(step)
        cost, reached = context.meter.cost - begun + 1, np.logaddexp.accumulate(log_hits)
        log_hit = log_answer = float(reached[-1])
        shares: list[float] = []
        if log_hit > -math.inf:
            moves, self.has_news = recorder.moves(), True
            self._moves = [*self._moves[1 - _POOLED :], moves]
            self.log_expected = max([log_hit, *(each.log_hit for each in self.hitting[-2:])])
            hits = moves.ends[moves.hits]
            shares = means_at(hits, branches(context.problem.target)).tolist()
            if context.origins:
                log_answer += log(float(context.worths(hits)[1].mean()))
        elif not self.hitting:
            self.log_expected = max(3 * self.log_expected - 10, -DEEPEST)
        age = math.ceil(ages[int(np.searchsorted(reached, log_hit - 0.01))])
        self.findings.append(EnsembleRun(log_hit, log_answer, age, guided, paths, cost, shares))
        return self.findings[-1]

    def learn(self) -> None:
        """Fit the net to the latest runs that hit."""
        if not self.has_news:
            return
        moves, rng, self.has_news = self.moves, self.context.rng, False
        points = committor_estimates.points_of(moves)
        x = self._gauges(points.states, points.times)
        net = nets.blank(len(x)) if self.net is None else self.net
        members = collective_variables(self.context.problem)[-1]
        telling = len(x) - len(members) * (len(members) > MOST_COLLECTIVE_VARIABLES)
        trees = committor_estimates.trees(x[:telling], rng)
        jumps = isinstance(self.context.problem.model, JumpModel)
        labels = committor_estimates.label(moves, np.minimum(nets.value(net, x), 0), trees, jumps)
        self.leaps = float(labels.flows[moves.log_ratios < LEAP].sum())
        unseen = np.exp(0.75 * np.minimum(_UNSEEN - moves.log_ratios, 0))
        self.unseen_leaps = float(labels.flows @ (unseen * (moves.log_ratios < LEAP)))
        worth = moves.starts.log_weights + labels.log_success - self.log_expected + math.log(PATHS)
        chances = np.exp(np.clip(worth + 2, -3, 0))
        bands = (np.maximum(labels.log_success, -1e4) // -_BAND).astype(np.int64)
        even = chances / (np.bincount(bands, chances)[bands] + _FEW)
        chances = _EVEN * even / even.sum() + (1 - _EVEN) * chances / chances.sum()
        rows = rng.choice(len(chances), _LABELS, p=chances)
        below = np.maximum(_IRRELEVANT - worth[rows], 0)
        y = np.minimum(labels.log_success[rows] + below, 0)
        balance = None
        if self.net is not None:  # From a blank start, the equation would hold the net flat.
            balance = balance_at(self.context.problem, moves.starts[rows[below == 0]], self._gauges)
        # Every path passes the start, however few of a long run's moves are near it.
        sources = -1 - rng.integers(len(moves.sources), size=_LABELS // 50)
        y, ceilings = np.r_[y, labels.at_sources[sources]], np.r_[below > 0, sources > 0]
        self.net = fit(
            net, TrainingSet(x[:, np.r_[rows, sources]], y, ceilings, telling, balance), rng
        )
        if self.context.origins:
            origins = self.context.origins().particles
            by_chain = np.bincount(origins.parents, normalise(self.log_g(origins))[0])
            self.origin_error = float(by_chain.std()) * math.sqrt(len(by_chain))
        fitted = (min(telling, nets.INNER_INPUTS) + 2) * (nets.UNITS + 1) + len(x)
        fitted *= 2 if balance else 1
        self.context.meter.charge(0, _PASS_COST * len(trees) * len(points) + _FIT_COST * fitted)
