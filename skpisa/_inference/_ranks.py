"""Rank the rows by a model's predictions, for the test of heterogeneity and the Qini area.

Both are the mean over rows of (rank - 1/2) psi, where psi is a row's score and the ranks run
from 0 to 1. That is the covariance of rank and effect, and it adds up the gains over random
targeting at all shares at once.
"""

from __future__ import annotations

import numpy as np

from .._evidence._sample import Sample
from .._types import Floats, Ints


def mid_ranks(predictions: Floats, best: Ints, sample: Sample) -> Floats:
    """Return each row's weighted mid-rank, from 0 to 1, in the place of its best arm.

    The mid-rank is the share of the weight below the row's prediction, plus half of that which
    ties with it. The result has shape (treated arms, rows). It is 0 for the other arms, and for
    a row with no prediction.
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
    """Take each arm's weighted mean off its ranks, among the rows that have a prediction."""
    is_judged = ~np.isnan(predictions)
    total = sample.score.denominator @ is_judged or 1
    means = ranks @ sample.score.denominator / total
    return (ranks - np.outer(means, is_judged)).round(14)
