"""Find a jump so unlikely that plain paths hardly ever take it."""

import numpy as np

from rarecli.arrays import Floats
from rarecli.expressions.interpreter import evaluate
from rarecli.models.families import Model


def rarest_jump(model: Model, states: Floats) -> tuple[float, str]:
    """Return the smallest positive probability of a jump from any of the states, and its name.

    The probability is the transition's share of the total rate. A model with no transitions
    gives 1 and an empty name.
    """
    if not model.transitions:
        return 1.0, ""
    rates = np.array([evaluate(move.enabled_rate, states) for move in model.transitions])
    rates[~np.isfinite(rates)] = 0  # A hazard may be infinite at time 0.
    shares = np.divide(rates, rates.sum(0), out=np.ones_like(rates), where=rates > 0).min(1)
    return float(shares.min()), model.transitions[int(shares.argmin())].name
