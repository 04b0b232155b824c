"""`learned`: the log committor, as one network fitted to the exploration's runs on every route."""

import math
from functools import reduce

import numpy as np

from rarecli.config.importance_sections import Learned
from rarecli.exploration import network as nets
from rarecli.exploration.exploration import Exploration
from rarecli.expressions import packing
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.importance import regions
from rarecli.importance.fit import Arrays, Fit
from rarecli.models.analysis.collective_variables import committor_depends_on_time
from rarecli.models.problem import Problem


def fit(exploration: Exploration, section: Learned, max_states: int) -> Fit | None:
    """Take the exploration one fit further, and return its network, or the values of `regions`.

    If the budget runs out first, the last fit stands. Return None if no run has reached the target.
    """
    exploration.context.meter.within(exploration.refine)
    if exploration.net is None:
        return None
    problem = exploration.context.problem
    if section.regions:
        return Fit(regions.fit(problem, regions.axes(problem, section.regions), exploration.moves))
    return Fit({"nets": exploration.net[np.newaxis], "inputs": packing.pack(exploration.inputs)})


def express(problem: Problem, section: Learned, arrays: Arrays) -> Expr:
    """Return the fitted log committor as an expression.

    Arrays without `inputs` hold a network for each route, on the variables and the time. Their
    probabilities are added up.
    """
    if section.regions:
        return regions.expression(regions.axes(problem, section.regions), arrays)
    size = len(problem.variables)
    if "inputs" in arrays:
        unit_inputs = nets.MOST_UNIT_INPUTS
        inputs = packing.unpack(arrays["inputs"], size, "input")
    else:
        unit_inputs = None
        inputs = [ex.variable(i) for i in range(size)]
        if committor_depends_on_time(problem):
            inputs.append(ex.TIME)
    stack = arrays.get("nets", np.empty(0))
    if stack.ndim != 3 or not stack.size or stack.shape[1] != len(inputs) + 2:
        raise ValueError(f"the fitted network is not one for {len(inputs)} inputs")
    parts = [nets.expression(net, inputs, f"net.{i}", unit_inputs) for i, net in enumerate(stack)]
    return reduce(_log_add, parts)


def _log_add(a: Expr, b: Expr) -> Expr:
    """Return log(eᵃ + eᵇ), to within 0.08, without a logarithm."""
    reach = 4 * math.log(2)
    near = ex.maximum(reach - abs(a - b), 0)
    return ex.apply("fma", near * near, 1 / (4 * reach), ex.maximum(a, b))
