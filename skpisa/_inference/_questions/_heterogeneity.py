"""Test whether the learner finds any variation in the effect."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from ..._evidence import Evidence
from ..._inputs._arguments import check_choice
from ..._sample import Sample
from ..._types import Floats, Ints
from .._pooling import ranked_refits


def heterogeneity(evidence: Evidence, method: str = "auto") -> tuple[float, float]:
    """Return the statistic and one-sided p-value of the rank-weighted held-out contrast.

    Weighting rows by their centred rank adds up the contrasts of all shares at once.
    """
    check_choice("method", method, ("auto", "debiased", "naive"))
    sample = evidence.sample
    influence = sample.centred(sample.sign * sample.score.difference)  # a cost is no effect
    if method == "naive" or (method == "auto" and evidence.has_new_rows):
        terms = _terms(evidence.fitted.benefit, evidence.fitted.best, influence, sample)
        total, variance = terms.sum(), sample.sum_of_squares(terms)
    else:
        total, variance = _along_chains(evidence, influence)
    statistic = float(total / np.sqrt(variance)) if variance > 0 else 0.0
    return statistic, float(ndtr(-statistic))


def _along_chains(evidence: Evidence, influence: Floats) -> tuple[float, Floats]:
    evidence.require("heterogeneity_test")
    if evidence.refits is None:
        raise ValueError(
            "heterogeneity_test needs refits of the effect model, and this has none to use "
            f"({evidence.why_no_refits}). Fit an unfitted estimator with refit_cv='auto', or "
            'use method="naive" if the model comes from other data.'
        )
    sample, refits = evidence.sample, ranked_refits(evidence)
    pooled, one_chain = np.zeros(influence.shape[1]), np.zeros(())
    for refit, stage in zip(refits.each, refits.stage, strict=True):
        terms = _terms(refit.predictions, refit.best, influence, sample)
        weights = refits.along_chains[stage]
        pooled += weights * terms
        one_chain += sample.sum_of_squares(np.sqrt(weights) * terms)
    # Each of two rows helps to rank the other, so the pooled variance counts twice.
    return pooled.sum(), np.minimum(
        refits.chain_inflation * one_chain, 2 * sample.sum_of_squares(pooled)
    )


def _terms(predictions: Floats, best: Ints, influence: Floats, sample: Sample) -> Floats:
    """Weight each judged row's best arm by its mid-rank, and centre each arm's weights."""
    terms, rows = np.zeros(len(best)), np.flatnonzero(predictions == predictions)
    weights = sample.score.denominator[rows]
    if not weights.any():
        return terms
    level = np.unique(predictions[rows], return_inverse=True)[1]
    sizes = np.bincount(level, weights)
    ranks = ((sizes.cumsum() - sizes / 2) / sizes.sum())[level]
    for arm, of_arm in enumerate(influence):
        given = ranks * (best[rows] == arm)
        terms[rows] += (given - given @ weights / sizes.sum()).round(14) * of_arm[rows]
    return terms
