"""Test whether the learner finds any variation in the effect."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from ..._evidence import Chains, Evidence
from ..._types import Floats
from .._memberships import Stages


def heterogeneity(evidence: Evidence) -> tuple[float, float]:
    """Return the statistic and one-sided p-value of the rank-weighted held-out contrast.

    Weighting rows by their centred rank adds up the contrasts of all shares at once.
    """
    chains, sample = evidence.refits, evidence.sample
    if not isinstance(chains, Chains):
        why = evidence.why_no_refits or "it was stored by skpisa 0.1.0"
        raise ValueError(
            f"heterogeneity_test needs refits of the effect model, and this has none to use "
            f"({why}). Fit an unfitted estimator with refit_cv='auto'."
        )
    stages, weights = Stages(chains), sample.weights
    row_weights = stages.for_chain()
    errors = weights * (
        sample.pseudo_outcomes - np.average(sample.pseudo_outcomes, weights=weights)
    )
    pooled, one_chain = np.zeros(len(weights)), 0.0
    for predictions, stage in zip(chains.predictions, chains.stage, strict=True):
        ranks = _centred_ranks(predictions, weights)
        pooled += row_weights[stage] * ranks
        one_chain += sample.sum_of_squares(np.sqrt(row_weights[stage]) * ranks * errors)
    # Each of two rows helps to rank the other, so the pooled variance counts twice.
    variance = min(
        stages.chain_inflation * one_chain, 2 * sample.sum_of_squares(pooled * errors)
    )
    statistic = float(pooled @ errors / np.sqrt(variance)) if variance > 0 else 0.0
    return statistic, float(ndtr(-statistic))


def _centred_ranks(predictions: Floats, weights: Floats) -> Floats:
    """Return held-out rows' mid-ranks from -1/2 to 1/2, and zero for the others."""
    ranks, held_out = np.zeros(len(weights)), np.flatnonzero(predictions == predictions)
    level = np.unique(predictions[held_out], return_inverse=True)[1]
    sizes = np.bincount(level, weights[held_out])
    ranks[held_out] = ((sizes.cumsum() - sizes / 2) / sizes.sum() - 0.5)[level]
    return ranks
