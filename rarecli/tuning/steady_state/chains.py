"""Chains in their stationary law, which the pilot simulates only if something asks for them."""

from rarecli.compiler.step.programs import KernelOptions
from rarecli.config.schema import Cycled
from rarecli.engine.particles import Particles
from rarecli.exploration.context import PilotContext
from rarecli.solvers.closed_form.stationary_sampling import stationary_sampler
from rarecli.solvers.stability import instability_reason
from rarecli.tuning.steady_state.warm_up import CHAINS, measure_warm_up


class StationaryChains:
    """Many chains that have forgotten their start, and the steps that this takes."""

    def __init__(self, context: PilotContext, event: Cycled) -> None:
        if reason := instability_reason(context.problem):
            raise context.problem.scope.source.error(("model",), reason)
        self.context = context
        self._given_warm_up = event.cycles.warm_up
        self._mixed: tuple[int, Particles] | None = None

    def warm_up(self) -> int:
        """Return the steps of the burn-in: the config's, or else as many as are measured."""
        return self._mix()[0] if self._given_warm_up is None else self._given_warm_up

    def states(self) -> Particles:
        """Return the state of each chain after its burn-in."""
        return self._mix()[1]

    def _mix(self) -> tuple[int, Particles]:
        self._mixed = self._mixed or self._simulate()
        return self._mixed

    def _simulate(self) -> tuple[int, Particles]:
        context, given = self.context, self._given_warm_up
        if sampler := stationary_sampler(context.problem):
            return 0, Particles.at(sampler(CHAINS, context.rng))
        if given is None:
            context.say("sizing the warm-up")
            return measure_warm_up(context)
        simulator = context.simulator(KernelOptions())
        return given, simulator.burn_in(simulator.start(CHAINS), max(given, 1))
