"""How well the model ranks people: the test of heterogeneity, and the Qini area.

Both are the mean over rows of (rank - 1/2) psi, with ranks from 0 to 1. That adds up the gains
over random targeting at all shares at once.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from ..._evidence import Evidence
from ..._inputs._arguments import check_choice
from ..._sample import Sample
from ..._types import Floats, Ints
from ...results import HeterogeneityTest
from .._debiasing import chain_variance
from .._effects import Pooled
from .._pooling import ranked_refits


def heterogeneity(evidence: Evidence, method: str = "auto") -> HeterogeneityTest:
    """Test, on one side, whether rows with higher ranks have larger effects."""
    check_choice("method", method, ("auto", "debiased", "naive"))
    sample = evidence.sample
    influence = sample.centred(sample.sign * sample.score.difference)  # a cost is no effect
    if method == "naive" or (method == "auto" and evidence.provenance.has_new_rows):
        terms = _terms(
            rank_weights(evidence.fitted.benefit, evidence.fitted.best, sample), influence
        )
        total, variance = terms.sum(), sample.sum_of_squares(terms)
    else:
        evidence.require("heterogeneity_test")
        if evidence.refits is None:
            raise ValueError(
                "heterogeneity_test needs refits of the effect model, and this has none to use "
                f"({evidence.provenance.why_no_refits}). Fit an unfitted estimator with "
                "refit_cv='auto', or use method=\"naive\" if the model comes from other data."
            )
        chained = _along_chains(evidence, influence)
        total, variance = chained.value[0], chain_variance(chained, ranked_refits(evidence))[0]
    statistic = float(total / np.sqrt(variance)) if variance > 0 else 0.0
    return HeterogeneityTest(statistic, float(ndtr(-statistic)), sample.population)


def _along_chains(evidence: Evidence, influence: Floats) -> Pooled:
    """Pool the refits' rank-weighted sums. Such a sum is its own contrast with everyone."""
    sample, refits = evidence.sample, ranked_refits(evidence)
    pooled, one_chain = np.zeros(influence.shape[1]), np.zeros(())
    for refit, stage in zip(refits.each, refits.stage, strict=True):
        terms = _terms(rank_weights(refit.predictions, refit.best, sample), influence)
        pooled += refits.along_chains[stage] * terms
        one_chain += sample.sum_of_squares(np.sqrt(refits.along_chains[stage]) * terms)
    variance = sample.sum_of_squares(pooled[None])
    return Pooled(
        pooled.sum(keepdims=True), variance, variance, one_chain / variance.clip(min=1e-300), []
    )


def rank_weights(predictions: Floats, best: Ints, sample: Sample) -> Floats:
    """Give each judged row's best arm its mid-rank, and centre each arm's weights.

    The result has shape (treated arms, rows), and is 0 for a row with no prediction.
    """
    centred = np.zeros((sample.n_treated_arms, len(best)))
    rows = np.flatnonzero(predictions == predictions)
    weights = sample.score.denominator[rows]
    if not weights.any():
        return centred
    level = np.unique(predictions[rows], return_inverse=True)[1]
    sizes = np.bincount(level, weights)
    ranks = ((sizes.cumsum() - sizes / 2) / sizes.sum())[level]
    for arm, of_arm in enumerate(centred):
        given = ranks * (best[rows] == arm)
        of_arm[rows] = (given - given @ weights / sizes.sum()).round(14)
    return centred


def _terms(weights: Floats, influence: Floats) -> Floats:
    return np.einsum("ai,ai->i", weights, influence)
