"""Answer `heterogeneity_test`: does the effect model find any real variation in the effect?

The statistic is the covariance of the rows' ranks with their scores, over its standard error.
The ranks come from refits that held the rows out. If everyone has the same effect, they are
then unrelated to the scores, and the statistic has mean zero for any learner.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from .._analysis._analysis import Analysis, question
from .._evidence._evidence import Evidence
from .._evidence._sample import Sample
from .._inference._debiasing import chain_variance
from .._inference._effects import Pooled
from .._inference._intervals import diagnose_everyone
from .._inference._pooling import ranked_refits
from .._inference._ranks import centred_ranks, mid_ranks
from .._inputs._arguments import check_choice
from .._types import Floats, Ints
from .._warnings import warn
from ..results import HeterogeneityTest


@question
def heterogeneity_test(analysis: Analysis, method: str) -> HeterogeneityTest:
    """Test whether the effect model finds any real variation in the effect."""
    result = heterogeneity(analysis.evidence, method)
    warn(diagnose_everyone(analysis.evidence))
    return result


def heterogeneity(evidence: Evidence, method: str = "auto") -> HeterogeneityTest:
    """Return z, and its upper-tail p-value, for larger effects at higher ranks.

    The sum is that of (rank - mean rank) (score - mean score) over the rows. Its variance is
    `chain_variance`, or the plain one if the model has not seen these rows.
    """
    check_choice("method", method, ("auto", "debiased", "naive"))
    sample = evidence.sample
    sample.require_chances()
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
    """Return the refits' pooled sum of rank times score, which is its own lead."""
    sample, refits = evidence.sample, ranked_refits(evidence)
    pooled, one_chain = np.zeros(influence.shape[1]), np.zeros(())
    for refit, stage in zip(refits.each, refits.stage, strict=True):
        terms = _terms(rank_weights(refit.predictions, refit.best, sample), influence)
        pooled += refits.along_chains[stage] * terms
        one_chain += sample.sum_of_squares(np.sqrt(refits.along_chains[stage]) * terms)
    variance = sample.sum_of_squares(pooled[None])
    total, inflation = pooled.sum(keepdims=True), one_chain / variance.clip(min=1e-300)
    return Pooled(
        value=total,
        variance=variance,
        lead=total,
        contrast_variance=variance,
        variance_inflation=inflation,
        means=[],
    )


def rank_weights(predictions: Floats, best: Ints, sample: Sample) -> Floats:
    """Return the centred mid-ranks, of shape (treated arms, rows)."""
    return centred_ranks(mid_ranks(predictions, best, sample), predictions, sample)


def _terms(weights: Floats, influence: Floats) -> Floats:
    """Return each row's term of the sum, from two arrays of shape (treated arms, rows)."""
    return np.einsum("ai,ai->i", weights, influence)
