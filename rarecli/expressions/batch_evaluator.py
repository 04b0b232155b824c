"""Evaluate a few fixed expressions again and again, without walking their trees each time."""

from collections.abc import Sequence

import numpy as np

from rarecli.arrays import Floats
from rarecli.expressions.analysis.conditions import linear_terms
from rarecli.expressions.interpreter import evaluate_all
from rarecli.expressions.tree import Expr, Key


class BatchEvaluator:
    """A fixed list of expressions, prepared for evaluation on many batches of states.

    Each is written as a linear combination of the variables, the time and any nonlinear terms. Most
    have no nonlinear term, so that evaluating them all is one matrix product.
    """

    def __init__(self, roots: Sequence[Expr], variables: int) -> None:
        forms = [linear_terms(root) for root in roots]
        nonlinear = {term: None for terms, _ in forms for term in terms if term.op != "variable"}
        self.nonlinear_terms = list(nonlinear)
        columns: dict[Expr | Key, int] = {key: key for key in range(variables)}
        columns["t"] = variables
        columns |= {term: variables + 1 + i for i, term in enumerate(self.nonlinear_terms)}
        self.offsets = np.array([[offset] for _, offset in forms])
        self.coefficients = np.zeros((len(roots), len(columns)))
        for row, (terms, _) in enumerate(forms):
            for term, coefficient in terms.items():
                self.coefficients[row, columns[term.data if term.op == "variable" else term]] = (
                    coefficient
                )

    def __call__(self, states: Floats, times: Floats) -> Floats:
        """Return the values, with a row for each expression and a column for each state.

        A nonlinear term that is NaN counts as 0, and every term is clipped to ±1e100.
        """
        variables = states.shape[1]
        rows = np.empty((self.coefficients.shape[1], len(states)))
        rows[:variables], rows[variables] = states.T, times
        known: dict[Key, Floats] = {**dict(enumerate(rows[:variables])), "t": times}
        for row, values in enumerate(evaluate_all(self.nonlinear_terms, known), variables + 1):
            rows[row] = values
        np.clip(rows, -1e100, 1e100, out=rows)
        rows[variables + 1 :][np.isnan(rows[variables + 1 :])] = 0
        result: Floats = self.coefficients @ rows + self.offsets
        return result
