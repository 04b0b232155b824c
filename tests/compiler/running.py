"""Run a hand-made Program in lanes."""

import numpy as np

from rarecli.compiler import layout
from rarecli.compiler.kernel import compile_program
from rarecli.compiler.llvm.draws import STREAM_WORDS
from rarecli.compiler.program import Program, Stage
from rarecli.compiler.step.programs import KernelOptions
from rarecli.config.experiment import read_experiment
from rarecli.engine.meter import Meter
from rarecli.engine.simulator import Simulator
from rarecli.expressions import tree as ex
from rarecli.questions.building import build_problem


def compiled(expression, states, large=False):
    """Return the expression's value for each row of states, as a kernel computes it."""
    count, first = len(states), layout.RECORD + layout.STATE
    lanes = np.zeros((first + states.shape[1], count + layout.BLOCK))
    lanes[first:, :count], lanes[layout.STATUS, count:] = states.T, layout.VACANT
    streams = np.random.default_rng(1).bit_generator.random_raw(STREAM_WORDS)
    kernel = compile_program(None, Program([Stage({ex.variable(0): expression})], large=large))
    kernel.step_once(lanes, streams, count)
    return lanes[first, :count]


def simulator(config, importance="0", seed=1, **meter):
    """Return a Simulator of the config's first row, under the model's own law."""
    problem = build_problem(read_experiment(config).cases[0])
    options = KernelOptions(problem.scope.parse(importance, ()))
    return Simulator(problem, options, np.random.default_rng(seed), Meter(**meter))
