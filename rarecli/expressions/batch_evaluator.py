"""Evaluate a few fixed expressions again and again, without walking their trees each time."""

from collections.abc import Sequence

import numpy as np

from rarecli.arrays import Floats
from rarecli.expressions.analysis.conditions import linear_terms
from rarecli.expressions.interpreter import evaluate_all
from rarecli.expressions.tree import Expr, Key


class BatchEvaluator:
    """Most of them are linear in the variables, and are then one matrix product."""

    def __init__(self, roots: Sequence[Expr], variables: int) -> None:
        forms = [linear_terms(root) for root in roots]
        others = {term: None for terms, _ in forms for term in terms if term.op != "variable"}
        self.others = list(others)
        columns: dict[Expr | Key, int] = {key: key for key in range(variables)}
        columns["t"] = variables
        columns |= {term: variables + 1 + i for i, term in enumerate(self.others)}
        self.offsets = np.array([[offset] for _, offset in forms])
        self.factors = np.zeros((len(roots), len(columns)))
        for row, (terms, _) in enumerate(forms):
            for term, factor in terms.items():
                self.factors[row, columns[term.data if term.op == "variable" else term]] = factor

    def __call__(self, states: Floats, times: Floats) -> Floats:
        """A row for each expression. Where one has no value, it reads 0."""
        size = states.shape[1]
        rows = np.empty((self.factors.shape[1], len(states)))
        rows[:size], rows[size] = states.T, times
        known: dict[Key, Floats] = {**dict(enumerate(rows[:size])), "t": times}
        for row, values in enumerate(evaluate_all(self.others, known), size + 1):
            rows[row] = values
        np.clip(rows, -1e100, 1e100, out=rows)
        rows[size + 1 :][np.isnan(rows[size + 1 :])] = 0
        result: Floats = self.factors @ rows + self.offsets
        return result
