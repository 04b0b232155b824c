"""Bisewski, Crommelin and Mandjes: Figs. 2 to 6."""

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from papers.findings import Picture
from rarecli.arrays import Floats
from rarecli.engine.meter import SECOND, Meter
from rarecli.engine.particles import Population
from rarecli.engine.simulator import Simulator
from rarecli.expressions.interpreter import evaluate
from rarecli.methods.cycles import TOP_CYCLES, find_entries, stationary_chains
from rarecli.methods.plan import Plan
from rarecli.report.canvas import BLUE, RED, panels
from rarecli.report.contour_plot import STOP_COLOUR, TARGET_COLOUR, draw_paths, example_paths

_SEED = 1
_PATH_WORK = 60 * SECOND
"""The nominal time for sampling a figure's paths. The climate model needs more than the usual."""
_TRACED = (
    "each traced back through its ancestors, from its origin (a ring) to its first hit (a dot)"
)


def wide_paths(plan: Plan) -> Picture:
    caption = f"Fig. 2: cycles of the ten-dimensional stand-in that hit at γ = 1e-6, {_TRACED}."
    return Picture("fig2", caption, _cycles(plan, 4))


def spiral_paths(plan: Plan) -> Picture:
    caption = f"Fig. 3: cycles that hit at θ = 3 and γ = 1e-6, {_TRACED}."
    return Picture("fig3", caption, _cycles(plan, 5))


def climate_path(plan: Plan) -> Picture:
    caption = "Fig. 6: a cycle of the climate model, from its origin (a ring) to x1 ≥ 17.5 (a dot)."
    return Picture("fig6", caption, _cycles(plan, 1))


def origins(plan: Plan) -> Picture:
    everywhere, highest = cycle_origins(plan)
    figure, (axes,) = panels(1, 5.2, 3.4)
    edges = np.linspace(-3, 3, 61).tolist()
    axes.hist(everywhere[:, 1], edges, density=True, color=BLUE, alpha=0.4, label="all cycles")
    name = f"the highest {TOP_CYCLES:.0%}"
    axes.hist(highest[:, 1], edges, density=True, color=RED, histtype="step", lw=1.3, label=name)
    axes.set(xlabel="x2 at the cycle's origin", ylabel="density")
    axes.legend()
    all_far, high_far = (np.mean(np.abs(states[:, 1]) >= 1) for states in (everywhere, highest))
    caption = (
        f"Fig. 4: quantile validation at θ = 3. Of {len(everywhere):,} cycles, {all_far:.0%} start "
        f"at |x2| ≥ 1; of those that climb highest, {high_far:.0%} do."
    )
    return Picture("fig4", caption, figure)


def cycle_origins(plan: Plan) -> tuple[Floats, Floats]:
    """The first states of all cycles, and of those that climb highest."""
    assert plan.cycles
    sizes = plan.cycles.model_copy(update={"chains": 256, "steps": 30_000})
    entries = find_entries(_simulator(plan), sizes)
    order = np.argsort(entries.origins.parents, kind="stable")
    # An entry carries the peak of the cycle that it ends, which began at its chain's last entry.
    whole = np.diff(entries.origins.parents[order]) == 0
    states, peaks = entries.origins.states[order[:-1][whole]], entries.peaks[order[1:][whole]]
    return states, states[peaks >= np.quantile(peaks, 1 - TOP_CYCLES)]


def climate_density(plan: Plan, looks: int) -> Picture:
    """From so many looks at each of 256 stationary chains."""
    assert plan.cycles
    simulator, seen = _simulator(plan), []
    chains = stationary_chains(simulator, plan.cycles.model_copy(update={"chains": 256}))
    for _ in range(looks):
        chains = Population.of(simulator.burn_in(chains, 10))
        seen.append(chains.particles.states[:, :2])
    x1, x2 = np.concatenate(seen).T
    edges = np.linspace(-4, 14, 121), np.linspace(-4, 5, 91)
    counts = np.histogram2d(x1, x2, edges)[0]
    density = gaussian_filter(counts, 1.0) / len(x1) / np.prod([e[1] - e[0] for e in edges])
    figure, (axes,) = panels(1, 5.6, 3.6)
    centres = [(e[1:] + e[:-1]) / 2 for e in edges]
    filled = axes.contourf(*centres, density.T, levels=12, cmap="Blues")
    figure.colorbar(filled, label="density")
    axes.set(xlabel="x1", ylabel="x2")
    caption = (
        f"Fig. 5: the stationary density of the climate model's slow variables, from {len(x1):,} "
        f"states and slightly smoothed. In {np.mean(x1 >= x2):.0%} of them x1 ≥ x2."
    )
    return Picture("fig5", caption, figure)


def _simulator(plan: Plan) -> Simulator:
    return Simulator(plan.problem, plan.kernel_options, np.random.default_rng(_SEED), Meter())


def _cycles(plan: Plan, count: int) -> Figure:
    figure, (axes,) = panels(1, 5.2, 3.8)
    paths = example_paths(plan, _SEED, 0, count, _PATH_WORK)
    assert paths
    draw_paths(axes, [path.states[:, :2] for path in paths])
    # Both sets are half-spaces in x1.
    states = np.zeros((2000, len(plan.problem.variables)))
    states[:, 0] = np.linspace(*axes.get_xlim(), len(states))
    axes.set(xlabel="x1", ylabel="x2", xlim=axes.get_xlim())
    for condition, colour, name in (
        (plan.problem.stop, STOP_COLOUR, "recurrence set A"),
        (plan.problem.target, TARGET_COLOUR, "target B"),
    ):
        if len(inside := states[evaluate(condition, states) != 0, 0]):
            axes.axvspan(inside[0], inside[-1], color=colour, lw=0, zorder=0, label=name)
    figure.legend(loc="outside upper center", ncols=2)
    return figure
