"""`margin`: how far the target is from holding, as the exploration reads it off the model."""

from rarecli.config.importance_sections import Margin
from rarecli.exploration.exploration import Exploration
from rarecli.exploration.margin import written_margin
from rarecli.expressions import packing
from rarecli.expressions.tree import Expr
from rarecli.importance.fit import Arrays, Fit
from rarecli.models.problem import Problem


def fit(exploration: Exploration, section: Margin, max_states: int) -> Fit:
    """Return the margin whose terms are scaled by what a few plain paths showed."""
    return Fit({"formula": packing.pack([exploration.margin])})


def express(problem: Problem, section: Margin, arrays: Arrays) -> Expr:
    """Return the fitted margin, or the margin as written if there is no fit."""
    if "formula" in arrays:
        return packing.unpack(arrays["formula"], len(problem.variables), "margin")[0]
    return written_margin(problem)
