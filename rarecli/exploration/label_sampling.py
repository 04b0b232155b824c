"""Choose the states at which the network is trained, and the label of each.

The candidates are the starts of the recorded moves. A state of weight w and estimated committor g
has the relevance

    R = N · w · g / p,

where p is the probability of a hit and N is the usual size of an ensemble. That is the number of
paths that the state would get if all N were shared out by weight × g.
"""

from collections.abc import Callable

import numpy as np

from rarecli.arrays import Floats
from rarecli.engine.particles import Particles
from rarecli.exploration.backward_equation import BackwardEquation
from rarecli.exploration.committor_estimates import CommittorEstimates
from rarecli.exploration.recording import MoveSample
from rarecli.exploration.training import TrainingSet

_LABELS = 2500
"""The number of labels that are drawn from the starts of the moves."""
_INITIAL_LABELS = _LABELS // 50
"""The number of further labels at the runs' initial states. Every path passes those, however few
of a long run's moves are near them."""
_LOG_FULL_RELEVANCE = -2.0
"""The log R from which a state has the full priority, 1."""
_LOG_LOWEST_PRIORITY = -3.0
"""The log of the priority that a state has however small its R is."""
_LOG_NEGLIGIBLE_RELEVANCE = -13.0
"""The log R below which a state's label is only an upper bound. Were it higher, the network could
fall steeply next to a minor route, and a tilt would never take that route."""
_STRATIFIED_SHARE = 0.4
"""The share of the labels that is spread evenly over bands of log g. The rest go where the paths
are, which is where the minor routes branch off."""
_BAND_WIDTH = 2.0
"""The width of a band of log g, in nats."""
_SPARSE_BAND = 50.0
"""The total priority at which a band gets half of a full band's labels."""
_LOWEST_LOG_COMMITTOR = -1e4
"""The log g below which all states are in one band."""


def draw_training_set(
    moves: MoveSample,
    estimates: CommittorEstimates,
    log_relevance: Floats,
    inputs: Floats,
    leading_inputs: int,
    equation_at: Callable[[Particles], BackwardEquation | None] | None,
    rng: np.random.Generator,
) -> TrainingSet:
    """Return a random sample of states with their labels, which estimate log g.

    `log_relevance` is log R for each move, and `inputs` has a column for each of `points_of` the
    moves. `equation_at` gives the backward equation at some states, if the fit is to use it.

    A state with R under the negligible R₀ need only stay negligible. Its label is the upper bound
    log g + log(R₀ / R), and the equation is not imposed there.
    """
    probabilities = _sampling_probabilities(estimates.log_committor, log_relevance)
    rows = rng.choice(len(probabilities), _LABELS, p=probabilities)
    slack = np.maximum(_LOG_NEGLIGIBLE_RELEVANCE - log_relevance[rows], 0)
    labels = np.minimum(estimates.log_committor[rows] + slack, 0)
    equation = equation_at(moves.starts[rows[slack == 0]]) if equation_at else None
    # The initial states are the last of the points, so they are counted from the end.
    initial_rows = -1 - rng.integers(len(moves.initial_particles), size=_INITIAL_LABELS)
    return TrainingSet(
        inputs=inputs[:, np.r_[rows, initial_rows]],
        labels=np.r_[labels, estimates.initial_log_committor[initial_rows]],
        is_upper_bound=np.r_[slack > 0, np.zeros(_INITIAL_LABELS, dtype=bool)],
        leading_inputs=leading_inputs,
        equation=equation,
    )


def _sampling_probabilities(log_committor: Floats, log_relevance: Floats) -> Floats:
    """Return the probability with which each state is drawn.

    priority     q = R / (the full relevance), clipped to [the lowest priority, 1]
    stratified   s = q / (Σ q over the state's band of log g + `_SPARSE_BAND`)
    probability    = α · s / Σ s + (1 − α) · q / Σ q,    with α = `_STRATIFIED_SHARE`
    """
    priorities = np.exp(np.clip(log_relevance - _LOG_FULL_RELEVANCE, _LOG_LOWEST_PRIORITY, 0))
    bands = (np.maximum(log_committor, _LOWEST_LOG_COMMITTOR) // -_BAND_WIDTH).astype(np.int64)
    stratified = priorities / (np.bincount(bands, priorities)[bands] + _SPARSE_BAND)
    probabilities: Floats = (
        _STRATIFIED_SHARE * stratified / stratified.sum()
        + (1 - _STRATIFIED_SHARE) * priorities / priorities.sum()
    )
    return probabilities
