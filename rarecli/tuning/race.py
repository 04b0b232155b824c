"""The race behind `auto`: try importance functions, then methods, while it is worth the work.

Cheap candidates go first. The race ends as soon as the leader is sound and the run that it would
need costs less than looking further.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from rarecli.config.importance_sections import (
    DecayRateLevels,
    ImportanceKinds,
    LevelKinds,
    ListedLevels,
    PilotLevels,
    UniformLevels,
)
from rarecli.config.method_sections import (
    AutoMethod,
    FixedEffort,
    ImportanceSampling,
    MethodKinds,
    MonteCarlo,
    Sampling,
    Truncation,
    WeightWindows,
)
from rarecli.engine.meter import SECOND, OverrunError
from rarecli.expressions import tree as ex
from rarecli.importance import kinds
from rarecli.importance.fit import NotFittedError
from rarecli.importance.workshop import Workshop
from rarecli.models.branches import branches
from rarecli.models.families import JumpModel
from rarecli.solvers.refusal import Unsolvable
from rarecli.tuning.allowance import Allowance
from rarecli.tuning.candidates import Candidate, Guide, assemble

SMALL_MODEL, LARGE_MODEL = 100_000, 2_000_000
"""The most states that the pilot enumerates on its own accord, and when asked to."""
_ORDER = ("margin", "lagged", "exact", "learned", "decay_rate", "reverse_time")
_WORTH = {"lagged": 0.0, "exact": 0.5, "method": 1.0, "reverse_time": 60.0}
"""The nominal seconds that a run must cost for this to be tried. For the rest it is 2."""
_DEARER = 20
"""It must also cost this many times what a trial does."""
_SOUND_SPREAD, _IDEAL_SPREAD, _SOUND_MARGIN = 3.0, 0.7, 6.0
_PROBE = FixedEffort(
    kind="fixed_effort", resampling="weighted", truncation=Truncation(kind="probabilistic", depth=1)
)
_AUTO_PROBABILITY, _AUTO_WIDTH = 0.15, 20.0
"""Coarser than the textbook's, which counts steps: to pause a path costs as much as ten."""


@dataclass
class Race:
    shop: Workshop
    allowance: Allowance
    levels: LevelKinds
    entrants: list[Candidate] = field(default_factory=list)
    log_exact: float | None = None
    earlier: list[tuple[Candidate, float]] = field(default_factory=list)

    def restart(self, shop: Workshop) -> None:
        """Go on with other cycles, whose trials cannot be compared with those so far."""
        self.earlier, self.entrants, self.shop = self.scored(), [], shop

    def scored(self) -> list[tuple[Candidate, float]]:
        return [*self.earlier, *((entrant, self.score(entrant)) for entrant in self.entrants)]

    def score(self, candidate: Candidate) -> float:
        trials = [entrant.trial for entrant in self.entrants if entrant.trial]
        return candidate.trial.score(trials) if candidate.trial else math.inf

    def best(self, candidates: list[Candidate]) -> Candidate:
        return min(reversed(candidates), key=self.score)

    def enter(self, guide: Guide | None, method: MethodKinds, free: bool = True) -> Candidate:
        """`free` says that the method is the pilot's own choice, and so is the levels' spacing."""
        levels = self.levels
        if free and isinstance(levels, PilotLevels) and levels.probability is None:
            levels = PilotLevels(kind="pilot", probability=_AUTO_PROBABILITY)
        self.entrants.append(assemble(self.shop, guide, levels, method).tried(self.shop))
        return self.entrants[-1]

    def worth(self, leader: Candidate, attempt: str) -> bool:
        if not (trial := leader.trial):
            return True
        stake = self.allowance.stake(self.score(leader), trial.cost / max(trial.steps, 1))
        return stake > max(_WORTH.get(attempt, 2.0) * SECOND, _DEARER * trial.cost * trial.runs)

    def prepare(self, section: ImportanceKinds, most_states: int) -> Guide:
        """Raises Unsolvable or NotFittedError."""
        kinds.check_fits(self.shop.problem, section)
        if kinds.needs_fit(section) and (fit := kinds.KINDS[section.kind].fit):
            self.shop.say(f"fitting the importance `{section.kind}`")
            with self.shop.meter.allowing(0.75 * self.shop.meter.left):
                found = fit(self.shop, section, most_states)
            self.shop.meter.steps += found.steps
            self.log_exact = self.log_exact if found.log_exact is None else found.log_exact
            section = section.model_copy(update={"fitted": found.arrays})
        return Guide(section, self.shop)

    def choose_guide(self, method: MethodKinds) -> Guide:
        """Race the kinds of importance. Tilting needs other virtues, so it has its own heats."""
        probe = _PROBE if not _tilts(method) else _with_sampling(method, "importance")
        heats: list[Candidate] = []
        most_states = int(SMALL_MODEL * min(self.allowance.pilot / (5 * SECOND), 1))
        for name in self._kinds():
            leader = self.best(heats) if heats else None
            if leader and self._is_enough(leader, name):
                continue
            if name == "exact" and _tilts(method) and not (heats and _by_single_steps(heats[0])):
                continue  # That would be the exact solve in disguise.
            with suppress(Unsolvable, NotFittedError, *[OverrunError] * bool(heats)):
                heats.append(self.enter(self.prepare(kinds.section_for(name), most_states), probe))
        # Only a function with a part for each route can be relied on to follow them all.
        routes = branches(self.shop.problem.target)
        informed = [heat for heat in heats if routes and _follows_all_routes(heat)]
        steep = heats and _by_single_steps(heats[0]) and isinstance(method, AutoMethod)
        solved = [heat for heat in heats if steep and heat.kind == "exact"]
        guide = self.best(solved or informed or heats).guide
        assert guide
        return guide

    def _kinds(self) -> list[str]:
        levels = self.levels
        fitting = [name for name in _ORDER if name in kinds.fitting_kinds(self.shop.problem)]
        if isinstance(levels, DecayRateLevels):
            return (
                ["decay_rate"] if "decay_rate" in fitting else [*{"exact"} & {*fitting}, "learned"]
            )
        scaled = isinstance(levels, UniformLevels) and {*levels.written()} - {"kind", "count"}
        return ["margin"] if scaled or isinstance(levels, ListedLevels) else fitting

    def _is_enough(self, leader: Candidate, rival: str) -> bool:
        trial, problem = leader.trial, self.shop.problem
        assert leader.plan.importance
        if leader.kind == "exact":
            return True
        if rival != "exact" and leader.guide and leader.guide.survey.tilted:
            return True  # The others learn from plain paths, which do not get through.
        if rival == "exact" and _by_single_steps(leader):
            return False
        if not trial or not trial.found or trial.variance > 1 or trial.spread > _SOUND_SPREAD:
            return False
        if (branches(problem.target) and not _follows_all_routes(leader)) or _steep(leader):
            return rival not in ("exact", "learned")
        one_dimensional = len(problem.variables) == 1 and math.isinf(problem.horizon)
        if one_dimensional and ex.keys(leader.plan.importance.function) and not leader.plan.tilt:
            return True
        # Unevenness compounds from level to level, and a short trial sees only some of it.
        if leader.kind == "margin" and trial.spread * len(leader.plan.levels) > _SOUND_MARGIN:
            return rival not in ("lagged", "exact", "learned")
        ideal = trial.spread < _IDEAL_SPREAD and not leader.plan.tilt and rival != "lagged"
        return ideal or not self.worth(leader, rival)

    def choose_method(self, guide: Guide | None, method: MethodKinds) -> Candidate:
        """The method with whatever it leaves open, other than its size, settled."""
        variants = list(self._variants(guide, method))
        free = isinstance(method, AutoMethod)
        if len(variants) == 1 and not free:
            return assemble(self.shop, guide, self.levels, variants[0])
        heats: list[Candidate] = []
        for variant in variants:
            leader = self.best(heats) if heats else None
            if leader and not (
                _tilts(variant) or variant.kind == "monte_carlo" or self.worth(leader, "method")
            ):
                continue
            known = [c for c in self.entrants if c.guide is guide and c.plan.method == variant]
            with suppress(*[OverrunError] * bool(heats)):
                heats.append(known[0] if known and free else self.enter(guide, variant, free))
        return self.best(heats)

    def _variants(self, guide: Guide | None, method: MethodKinds) -> Iterator[MethodKinds]:
        if not isinstance(method, AutoMethod):
            if isinstance(method, ImportanceSampling) and method.sampling is None:
                yield from (_with_sampling(method, kind) for kind in ("importance", "balanced"))
            else:
                yield from _truncations(method, method.truncation)
            return
        assert guide
        if method.sampling:
            yield ImportanceSampling(kind="importance_sampling", sampling=method.sampling)
            yield WeightWindows(kind="weight_windows", sampling=method.sampling)
            return
        yield from _truncations(_PROBE, method.truncation or Truncation(kind="auto"))
        if method.truncation:
            return
        yield WeightWindows(kind="weight_windows", width=_AUTO_WIDTH)
        if guide.survey.curve.log_target > math.log(1e-3) and not self.shop.problem.steady:
            yield MonteCarlo(kind="monte_carlo")
        if (guide.survey.steep or guide.survey.stiff) and isinstance(
            self.shop.problem.model, JumpModel
        ):
            for kind in ("importance", "balanced"):
                yield _with_sampling(ImportanceSampling(kind="importance_sampling"), kind)
                yield _with_sampling(WeightWindows(kind="weight_windows"), kind)


def _truncations(method: MethodKinds, given: Truncation | None) -> Iterator[MethodKinds]:
    if given is None or given.kind == "none":
        yield method.model_copy(update={"truncation": given})
        return
    kind = "probabilistic" if given.kind == "auto" else given.kind
    resplits = (None, True) if given.kind == "auto" and given.resplit is None else (given.resplit,)
    # Shallow deterministic truncation would win any race, by its bias.
    depths = (given.depth,) if given.depth else (4,) if kind == "deterministic" else (1, 2)
    for resplit in resplits:
        for depth in depths:
            chosen = given.model_copy(update={"kind": kind, "depth": depth, "resplit": resplit})
            yield method.model_copy(update={"truncation": chosen})


def _with_sampling(method: MethodKinds, kind: str) -> MethodKinds:
    return method.model_copy(update={"sampling": Sampling.model_validate({"kind": kind})})


def _tilts(method: MethodKinds) -> bool:
    if isinstance(method, ImportanceSampling):
        return True
    return method.sampling is not None and method.sampling.kind == "importance"


def _steep(candidate: Candidate) -> bool:
    return bool(candidate.guide and candidate.guide.survey.steep)


def _by_single_steps(candidate: Candidate) -> bool:
    return _steep(candidate) or bool(candidate.guide and candidate.guide.survey.stiff)


def _follows_all_routes(candidate: Candidate) -> bool:
    return candidate.kind in ("exact", "learned")
