"""`learned`: log P(success | state), fitted to what the search saw. One net covers every route."""

import math
from functools import reduce

import numpy as np

from rarecli.config.importance_sections import Learned
from rarecli.engine.meter import OverrunError
from rarecli.exploration import network as nets
from rarecli.exploration.exploration import Exploration
from rarecli.expressions import packing
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.importance import regions
from rarecli.importance.fit import Arrays, Fit, NotFittedError
from rarecli.models.analysis.collective_variables import timed
from rarecli.models.problem import Problem


def fit(search: Exploration, section: Learned, most_states: int) -> Fit:
    """Each call takes the search further."""
    before = search.net
    try:
        search.go_on()
    except OverrunError:
        if search.net is before:
            raise
    if search.net is None:
        raise NotFittedError("no path of the search reached the target")
    problem = search.context.problem
    if section.regions:
        return Fit(regions.fit(problem, regions.axes(problem, section.regions), search.moves))
    return Fit({"nets": search.net[np.newaxis], "inputs": packing.pack(search.inputs)})


def express(problem: Problem, section: Learned, arrays: Arrays) -> Expr:
    """Without `inputs`, the arrays are a net for each route, on the variables and the time."""
    if section.regions:
        return regions.expression(regions.axes(problem, section.regions), arrays)
    size, inner = len(problem.variables), nets.INNER_INPUTS if "inputs" in arrays else None
    if inner:
        inputs = packing.unpack(arrays["inputs"], size, "input")
    else:
        inputs = [ex.variable(i) for i in range(size)] + [ex.TIME] * timed(problem)
    stack = arrays.get("nets", np.empty(0))
    if stack.ndim != 3 or not stack.size or stack.shape[1] != len(inputs) + 2:
        raise ValueError(f"the fitted net is not one for {len(inputs)} inputs")
    parts = [nets.expression(net, inputs, f"net.{i}", inner) for i, net in enumerate(stack)]
    return reduce(_log_add, parts)


def _log_add(a: Expr, b: Expr) -> Expr:
    """log(eᵃ + eᵇ), to within 0.08, without a logarithm."""
    reach = 4 * math.log(2)
    near = ex.maximum(reach - abs(a - b), 0)
    return ex.apply("fma", near * near, 1 / (4 * reach), ex.maximum(a, b))
