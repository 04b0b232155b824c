"""The pilot's loop: search, fit, try, check.

The kinds of importance that fit the problem take their turns, the cheapest first. Each is fitted,
and tried under the methods that suit what the search found. A candidate passes the check if its
kind covers the routes, its trial is sound, and it falls short of no other estimate, the search's
among them. The last kind is learned from the search, and has turn after turn, each on a longer
search. The loop ends when a candidate has passed and the run that it needs would cost less than
going on, or when the turns have stopped helping. The best of those that passed wins.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import repeat

import numpy as np

from rarecli.config.importance_sections import ImportanceKinds, LevelKinds, PilotLevels
from rarecli.config.method_sections import AutoMethod, MethodKinds
from rarecli.engine.meter import SECOND, OverrunError
from rarecli.exploration.context import PilotContext
from rarecli.exploration.exploration import Exploration
from rarecli.importance import kinds
from rarecli.importance.fit import NotFittedError
from rarecli.models.families import BlackBoxModel, JumpModel
from rarecli.solvers.refusal import Unsolvable
from rarecli.tuning import levels as placing
from rarecli.tuning import variants
from rarecli.tuning.allowance import Allowance
from rarecli.tuning.candidates import Candidate, FittedImportance, assemble
from rarecli.tuning.variants import PathStatistics

_AUTO = AutoMethod(kind="auto")
_FREE_LEVELS = PilotLevels(kind="pilot", probability=0.15)
"""Coarser than the textbook's, which counts steps: to pause a path costs as much as ten."""
_TURNS, _PATIENCE, _QUICK_TRIES = 8, 2, 3
_WORTH = 2.0
"""The pilot goes on while the run would cost this many times as much as it will then have."""
_LUCK = 4.0
"""A trial that rests on few roots understates its variance, by about this much for each unit."""
_LEAST_TRY = 0.15 * SECOND
"""It may need a kernel of its own."""
_EVEN_TAIL, _SHORT_RUN = 0.25, 10 * SECOND
"""A tilt whose weights have a heavier tail gives way to any other plan whose run is so short."""
_SOME_LEAPS, _NO_LEAPS = 0.05, 0.005


@dataclass
class Race:
    search: Exploration
    allowance: Allowance
    levels: LevelKinds
    doubted: bool = False
    """Whether a run was given up. Then only the sturdiest are tried: `learned`, in an ensemble."""
    entrants: list[Candidate] = field(default_factory=list)
    log_exact: float | None = None
    borrowed: bool = False
    """Whether the search ran on other cycles. Its routes hold for these; its estimates do not."""

    @property
    def context(self) -> PilotContext:
        return self.search.context

    def choose_guide(
        self, section: ImportanceKinds, method: MethodKinds
    ) -> FittedImportance | None:
        """None if no kind could be fitted. A named kind that is too large raises Unsolvable."""
        guide, best, stale, named = None, math.inf, 0, section.kind != "auto"
        with suppress(OverrunError):
            for turn in self._turns(section, method):
                begun = self.context.meter.cost - self._looking
                try:
                    guide = self.fit(turn, self.allowance.states(named))
                except NotFittedError:
                    break
                except Unsolvable:
                    if named:
                        raise
                    continue
                if (named and not kinds.KINDS[turn.kind].is_learned) or self.log_exact is not None:
                    return guide
                if not (guide.importance.logarithmic or self._terrain(guide).plain):
                    continue  # Only a g can say what a leap is worth.
                # A g that is good enough to split by may be far too rough to tilt by.
                self._try(guide, method if method.tilts else _AUTO, explore=False)
                if leader := self._leader(self.entrants, passed=True):
                    score = self.score(leader)
                    stale, best = (stale + 1) * (score > best / 1.3), score
                    cost = self.context.meter.cost - self._looking - begun
                    if stale >= _PATIENCE or not self._worth(leader, cost):
                        break
        leader = self._leader(self.entrants, passed=True)
        return (leader and leader.guide) or guide

    def _turns(self, section: ImportanceKinds, method: MethodKinds) -> Iterator[ImportanceKinds]:
        named = section.kind != "auto"
        names = [section.kind] if named else placing.kinds_for(self.levels)
        for name, kind in ((name, kinds.KINDS[name]) for name in names):
            turn = section if named else kinds.section_for(name)
            # To tilt by a solved g would be the exact solve, under the name of a method.
            barred = kind.is_exact and (method.tilts or not self.allowance.states(named))
            unfit = barred or kind.misfit(self.context.problem, turn)
            if kind.is_learned:
                yield from repeat(turn, _TURNS)
            elif named or not (
                unfit or self.doubted or not kind.covers_all_routes(self.context.problem)
            ):
                yield turn

    def fit(self, section: ImportanceKinds, most_states: int) -> FittedImportance:
        """Raises Unsolvable or NotFittedError."""
        kinds.check_fits(self.context.problem, section)
        if fit := kinds.KINDS[section.kind].fit:
            self.context.say(f"fitting the importance `{section.kind}`")
            found = fit(self.search, section, most_states)
            self.context.meter.steps += found.steps
            self.log_exact = self.log_exact if found.log_exact is None else found.log_exact
            section = section.model_copy(update={"fitted": found.arrays})
        return FittedImportance(section, self.search)

    def choose_method(self, guide: FittedImportance | None, method: MethodKinds) -> Candidate:
        """The method with whatever it leaves open, other than its size, settled."""
        if not isinstance(method, AutoMethod):
            first, *others = variants.named_variants(method, self.context.problem)
            if not others:
                return assemble(self.context, guide, self.levels, first)
        heats = self._try(guide, method, explore=True)
        sturdy = self._leader([heat for heat in heats if not self._is_rough(heat)], passed=True)
        if sturdy and self._stake(sturdy) < max(_SHORT_RUN, self.context.meter.cost):
            return sturdy
        hitting = [heat for heat in heats if method != _AUTO or (heat.trial and heat.trial.found)]
        if leader := self._leader(heats, passed=True) or self._leader(hitting, passed=False):
            return leader
        if method == _AUTO:  # No trial got to the target, and an ensemble needs no measuring.
            return assemble(self.context, guide, self.levels, variants.ENSEMBLE)
        if not heats:
            raise OverrunError
        return heats[0]

    def _try(
        self, guide: FittedImportance | None, method: MethodKinds, explore: bool
    ) -> list[Candidate]:
        """Try the variants until one passes and, to `explore`, while it is worth the work."""
        heats: list[Candidate] = []
        free = isinstance(method, AutoMethod)
        levels = _FREE_LEVELS if free and self.levels == PilotLevels(kind="pilot") else self.levels
        choices = self._choices(guide, method)
        most = self._quick * (1 + explore) if free else math.inf
        for variant in choices:
            if not self._wants_more(heats, explore, free):
                break
            known = [c for c in self.entrants if c.guide is guide and c.written == variant]
            known = [c for c in known if c.trial or not explore]
            with suppress(OverrunError):
                if not known:
                    candidate = assemble(self.context, guide, levels, variant, free)
                    known = [candidate.tried(self.context, most)]
                    self.entrants += known
                heats += known
        return heats

    def _choices(
        self, guide: FittedImportance | None, method: MethodKinds
    ) -> Iterator[MethodKinds]:
        problem = self.context.problem
        if guide and self.doubted:
            return iter([variants.ENSEMBLE])
        if guide and isinstance(method, AutoMethod):
            return variants.variants(method, problem, self._terrain(guide), guide.importance)
        return variants.named_variants(method, problem)

    def _wants_more(self, heats: list[Candidate], explore: bool, free: bool) -> bool:
        leader, few = self._leader(heats, passed=True), len(heats) < _QUICK_TRIES
        if not (leader and leader.trial):
            return explore or few
        rough = free and few and all(map(self._is_rough, filter(self.passes, heats)))
        return explore and (rough or self._worth(leader, leader.trial.cost * leader.trial.runs))

    @property
    def _looking(self) -> float:
        """The work of the first runs of the search, which no later turn has to repeat."""
        return sum(finding.cost for finding in self.search.runs if not finding.guided)

    @property
    def _quick(self) -> float:
        """The most for a trial of the pilot's own choosing. One that needs more is seldom good."""
        return max([4 * _LEAST_TRY, *(finding.cost / 2 for finding in self.search.runs[-1:])])

    def _terrain(self, guide: FittedImportance) -> PathStatistics:
        if self.log_exact is not None:  # No search is needed, and the scout sees enough.
            survey = guide.survey
            unlikely = survey.steep or survey.stiff
            return PathStatistics(survey.curve.log_target, not unlikely, unlikely, 10)
        search = self.search
        with suppress(OverrunError):
            search.ensure_started()
        if not search.runs_with_hits or isinstance(self.context.problem.model, BlackBoxModel):
            return PathStatistics(search.log_expected, True, False, 1)
        plain, age = search.unseen_leaps < _NO_LEAPS, max(search.runs_with_hits[-1].age, 1)
        return PathStatistics(
            search.log_expected, plain, not plain or search.leaps > _SOME_LEAPS, age
        )

    @property
    def _yardstick(self) -> float:
        """The highest log probability of a hit that any trial or the search vouches for."""
        lows = [c.trial.log_estimate - c.trial.log_margin for c in self.entrants if c.trial]
        logs = [finding.log_hit for finding in self.search.runs_with_hits[-4:]]
        if logs and not self.borrowed:
            spread = max(float(np.std(logs)), 0.3)
            lows.append(float(np.mean(logs)) - 2 * spread / len(logs) ** 0.5)
        return max(lows, default=-math.inf)

    def score(self, candidate: Candidate) -> float:
        return candidate.trial.score(self._yardstick) if candidate.trial else math.inf

    def passes(self, candidate: Candidate) -> bool:
        return candidate.trial is not None and candidate.trial.is_sound(self._yardstick)

    def _leader(self, candidates: list[Candidate], passed: bool) -> Candidate | None:
        """Among near equals the latest, which rests on the longest search."""
        kept = [c for c in candidates if (self.passes(c) if passed else c.trial)]
        scores = [self.score(candidate) for candidate in kept]
        near = [c for c, score in zip(kept, scores, strict=True) if score <= 1.15 * min(scores)]
        return near[-1] if near else None

    def _is_rough(self, candidate: Candidate) -> bool:
        """Whether it tilts a chain by a g that is far from exact. Each jump that g despises starts
        a small route, and together those can outweigh an error that is too fine to audit."""
        uneven = candidate.trial is not None and candidate.trial.tail > _EVEN_TAIL
        return (
            uneven and self.log_exact is None and isinstance(self.context.problem.model, JumpModel)
        )

    def _stake(self, candidate: Candidate) -> float:
        """What its run would cost."""
        trial = candidate.trial
        assert trial
        score = self.score(candidate) * (1 + _LUCK * trial.variance)
        return self.allowance.stake(score, trial.cost / max(trial.steps, 1))

    def _worth(self, leader: Candidate, cost: float) -> bool:
        return self._stake(leader) > _WORTH * (self.context.meter.cost + max(cost, _LEAST_TRY))

    def on(self, context: PilotContext, guide: FittedImportance) -> "Race":
        """A race on other cycles, whose trials cannot be compared with these. A guide that was
        learned from the search needs no second search to vouch for it."""
        borrowed = kinds.KINDS[guide.section.kind].is_learned and bool(self.search.runs)
        search = copy(self.search) if borrowed else Exploration(context)
        search.context = context
        return replace(self, search=search, entrants=[], borrowed=borrowed)
