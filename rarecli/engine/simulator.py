"""The Simulator, through which every method runs the paths of a model."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from rarecli.compiler import kernel as kernels
from rarecli.compiler import layout
from rarecli.compiler.step.programs import KernelOptions
from rarecli.compiler.step.starts import random_states
from rarecli.engine import protocol as at
from rarecli.engine.ladder import Ladder, PauseRule
from rarecli.engine.lanes import Lanes, LaunchOutcome
from rarecli.engine.meter import BLACK_BOX_STEP_COST, Meter
from rarecli.engine.particles import Particles, Population
from rarecli.expressions import tree as ex
from rarecli.models.problem import Problem

PATH_STEPS = 3_000_000
"""The usual number of steps after which a path is cut off. See `Simulator.path_steps`."""
_PLAIN_LADDER = Ladder()


class Simulator:
    """A Markov process with a target and a stop set, simulated a population of paths at a time.

    This is all that a method knows of a model. A particle is a state with its time, log weight,
    importance and parent (see `Particles`). A population says how many paths start from each
    particle, and with what weight. Splitting for a hitting probability needs only two calls:

        population = simulator.start(n)                # n roots, each of weight 1/n
        outcome = simulator.advance(population, high)  # to the level `high`, or to the target

    The weighted ensemble uses `stride` in place of `advance`. A steady state also needs `burn_in`,
    `run_cycles`, `finish_cycles`, `run_time_average` and `evaluate_importance`. An implementation
    must keep to the following.

    - Markov property. A particle holds all that its future depends on. Paths that start from
      copies of it are independent, unless the ladder's rule couples their roulette.
    - Weights. Let a path start at x with weight w, and let X be its first state that is in the
      target or has an importance of at least `high`. The particles Xᵢ that `advance` returns for
      it, with weights Wᵢ, satisfy for every function f

          E[Σ Wᵢ f(Xᵢ)] = w · Eₓ[f(X); the path reaches X before it stops],

      where the right side is under the model's own law. So a change of measure multiplies the
      weight by its likelihood ratio, splitting divides it among the copies, and Russian roulette
      divides it by the probability of survival. Weight is lost only to a ladder's `floor`, to a
      cut, and to a fault on a path that a defensive mixture has made negligibly light.
    - Stopping. A path stops when it enters the stop set, passes the horizon or cannot move. One
      that starts inside the stop set must first leave it. A step into both the target and the
      stop set is a hit, except in steady state. `advance` does not return paths that stop.
    - Importance. `values` holds the importance function at each particle, and +inf in the target.
      Particles that were made elsewhere go through `evaluate_importance` before `advance`.
    - Ancestry. A returned particle's parent is the row of the population that it descends from,
      or its path's number in the order of launch if the population is `numbered`. Particles come
      back in no particular order, and the population is left unchanged.
    - Randomness. Every draw derives from `rng`, so the same seed and calls give the same paths.
    - Work. Steps and their nominal time are charged to `meter`, whose OverrunError may end a call
      midway. `advance` and `finish_cycles` cut a path off after `path_steps` steps, and count it
      in `meter.cuts`. A fault in the model, such as a negative rate, raises RunError.

    `problem` is the model with its event. `kernel_options` holds the importance function and any
    change of measure. The steady-state calls always step by the model's own law, restart each
    path's clock at 0, and ignore its weight.
    """

    def __init__(
        self, problem: Problem, options: KernelOptions, rng: np.random.Generator, meter: Meter
    ) -> None:
        self.problem = problem
        self.kernel_options = options
        self._lanes = Lanes(problem.model)
        self.reset(rng, meter)

    def reset(self, rng: np.random.Generator, meter: Meter) -> None:
        """Take a new generator and meter, and reseed the lanes, as a new simulator would."""
        self.rng, self.meter = rng, meter
        self._lanes.seed(rng)

    def start(self, count: int) -> Population:
        """Return `count` paths at the model's start, each of weight 1/count. If a random start is
        drawn from a defensive mixture, the weight includes its likelihood ratio."""
        model = self.problem.model
        if model.python_start is not None:
            states = model.python_start(count, self.rng)
            particles = self.evaluate_importance(Particles.at(states))
            return Population.of(particles.reweighted(-math.log(count)))
        if model.random_start:
            states, log_ratios = random_states(
                model, count, self.rng, self.kernel_options.defensive_mixture
            )
            particles = self.evaluate_importance(Particles.at(states))
            return Population.of(particles.reweighted(log_ratios - math.log(count)))
        log_weights = np.array([-math.log(count)])
        return Population(self._start, np.array([count]), log_weights, numbered=True)

    def advance(
        self, population: Population, high: float = math.inf, ladder: Ladder = _PLAIN_LADDER
    ) -> LaunchOutcome:
        """Run each path until its importance reaches `high`, it hits the target, it stops, or the
        ladder kills it. The outcome has the first kind in `climbed`, and the second in `hits`."""
        settings = {at.CEILING: high, at.ALLOWANCE: self.path_steps}
        if self.kernel_options.window:
            settings[at.WINDOW_LOW], settings[at.WINDOW_HIGH] = self.kernel_options.window
        return self._lanes.launch(
            self._advance_kernel, population, ladder, settings, self.rng, self.meter
        )

    def stride(self, population: Population, steps: int) -> LaunchOutcome:
        """Run each path for `steps` steps, or until a step whose likelihood ratio is tiny. The
        outcome has the paths that go on in `climbed`, and those that reached the target in
        `hits`."""
        settings = {at.CEILING: math.inf, at.ALLOWANCE: steps}
        return self._lanes.launch(
            self._advance_kernel,
            population,
            Ladder(PauseRule.STRIDE),
            settings,
            self.rng,
            self.meter,
        )

    def finish_cycles(self, population: Population) -> Particles:
        """Run each path to its next entry into the recurrence set, and return it there.

        `time_in_target` has the time that it spent in the target on the way. If the event has a
        value, `values` has the integral of the value over that time.
        """
        kernel = kernels.cycle_kernel(self.problem, None if self.problem.value else ex.ZERO)
        return self._launch_steady_state(
            kernel, population, PauseRule.FINISH, {at.ALLOWANCE: self.path_steps}
        ).hits

    def run_cycles(self, population: Population, steps: int) -> LaunchOutcome:
        """Run each path for `steps` steps, through the target and the recurrence set alike.

        The outcome's `climbed` has the entries into the recurrence set, each with the peak
        importance since the entry before as its value. `hits` has the paths' last states.
        """
        kernel = kernels.cycle_kernel(self.problem, self.kernel_options.importance)
        return self._launch_steady_state(
            kernel, population, PauseRule.CYCLES, {at.ALLOWANCE: steps}
        )

    def run_time_average(self, population: Population, steps: int) -> LaunchOutcome:
        """Run each path for `steps` steps, ignoring the recurrence set. The outcome's `hits` has
        the paths' last states, with the time in the target and the value as in `finish_cycles`."""
        problem = replace(self.problem, stop=ex.FALSE)
        kernel = kernels.cycle_kernel(problem, None if problem.value else ex.ZERO)
        return self._launch_steady_state(
            kernel, population, PauseRule.CYCLES, {at.ALLOWANCE: steps}
        )

    def burn_in(self, population: Population, steps: int) -> Particles:
        """Return each path's state after `steps` to 1.5 × `steps` steps, in the order of launch.
        The lengths differ so that a periodic chain forgets its phase."""
        kernel = kernels.cycle_kernel(replace(self.problem, stop=ex.FALSE), ex.ZERO)
        settings = {at.ALLOWANCE: steps, at.JITTER: steps / 2 + 1}
        ended = self._launch_steady_state(
            kernel, population.with_numbers(), PauseRule.CYCLES, settings
        ).hits
        return ended[np.argsort(ended.parents)]

    def evaluate_importance(self, particles: Particles) -> Particles:
        """Return the particles with their importance, and whether they are in the stop set, filled
        in. It takes no step."""
        if not len(particles):
            return particles
        kernel, count = (
            kernels.importance_kernel(self.problem, self.kernel_options.importance),
            len(particles),
        )
        lanes = np.zeros((layout.RECORD + particles.records.shape[1], count + layout.BLOCK))
        lanes[layout.RECORD :, :count] = particles.records.T
        lanes[layout.STATUS, count:] = layout.VACANT
        kernel.step_once(lanes, self._lanes.streams, count)
        if lanes[layout.STATUS].min() < 0:
            raise kernel.fault(lanes[:, lanes[layout.STATUS].argmin()])
        return Particles(lanes[layout.RECORD :, :count].T.copy())

    @cached_property
    def step_cost(self) -> float:
        """The nominal time of one step of `advance`, in nanoseconds."""
        return self._advance_kernel.cost + (BLACK_BOX_STEP_COST if self._lanes.python_step else 0)

    @cached_property
    def _advance_kernel(self) -> kernels.Kernel:
        return kernels.path_kernel(self.problem, self.kernel_options)

    @cached_property
    def _start(self) -> Particles:
        """The single particle at the model's fixed start."""
        assert self.problem.model.start is not None
        return self.evaluate_importance(Particles.at(np.array([self.problem.model.start])))

    @property
    def path_steps(self) -> float:
        """The number of steps after which a path is cut off.

        Unless the meter sets it, it covers a horizon in discrete time. It is larger than usual with
        a horizon in continuous time, and smaller with no horizon if steps are costly.
        """
        if self.meter.path_steps is not None:
            return self.meter.path_steps
        timed = math.isfinite(self.problem.horizon)
        if timed and not self.problem.continuous_time:
            return self.problem.horizon / self.problem.dt + 2
        relative_cost = max(self.step_cost * self._lanes.size / 256, 1)
        usual = 10 * PATH_STEPS if timed else PATH_STEPS // relative_cost
        return max(min(usual, self.meter.longest_path), 30_000)

    def _launch_steady_state(
        self,
        kernel: kernels.Kernel,
        population: Population,
        rule: PauseRule,
        settings: dict[int, float],
    ) -> LaunchOutcome:
        """Launch the paths with their time, time in the target and peak importance reset."""
        records = population.particles.records.copy()
        records[:, layout.TIME], records[:, layout.VALUE] = 0, -layout.LARGEST
        blank = replace(
            population, particles=Particles(records), log_weights=np.zeros(len(records))
        )
        return self._lanes.launch(kernel, blank, Ladder(rule), settings, self.rng, self.meter)
