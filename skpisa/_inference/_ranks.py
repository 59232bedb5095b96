"""How well the model ranks people: the test of heterogeneity, and the Qini area.

Both are the mean over rows of (rank - 1/2) psi, with ranks from 0 to 1. That adds up the gains
over random targeting at all shares at once.
"""

from __future__ import annotations

import numpy as np

from .._evidence._sample import Sample
from .._types import Floats, Ints


def mid_ranks(predictions: Floats, best: Ints, sample: Sample) -> Floats:
    """Give each judged row's best arm its mid-rank, from 0 to 1.

    The result has shape (treated arms, rows), and is 0 for a row with no prediction.
    """
    ranks = np.zeros((sample.n_treated_arms, len(best)))
    rows = np.flatnonzero(~np.isnan(predictions))
    weights = sample.score.denominator[rows]
    if weights.any():
        level = np.unique(predictions[rows], return_inverse=True)[1]
        sizes = np.bincount(level, weights)
        ranks[best[rows], rows] = ((sizes.cumsum() - sizes / 2) / sizes.sum())[level]
    return ranks


def centred_ranks(ranks: Floats, predictions: Floats, sample: Sample) -> Floats:
    """Centre each arm's ranks among the rows that have a prediction."""
    is_judged = ~np.isnan(predictions)
    total = sample.score.denominator @ is_judged or 1
    means = ranks @ sample.score.denominator / total
    return (ranks - np.outer(means, is_judged)).round(14)
