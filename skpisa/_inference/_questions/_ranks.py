"""How well the model ranks people: the test of heterogeneity, and the Qini area.

Both are the mean over rows of (rank - 1/2) psi, with ranks from 0 to 1. That adds up the gains
over random targeting at all shares at once.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ..._evidence._counts import effective_units
from ..._evidence._evidence import Evidence
from ..._evidence._sample import Sample
from ..._inputs._arguments import check_choice
from ..._types import Floats, Ints
from ...results import HeterogeneityTest, SubgroupInterval
from .._debiasing import chain_variance
from .._effects import Pooled
from .._intervals import interval_of
from .._limits import normal_margins
from .._methods import View
from .._pooling import ranked_refits
from .._request import Request
from .._scales import SCALES
from .._weights import OneByOne, Stability, Weights
from ._rivals import Gain, Rival, estimate_gain


def heterogeneity(evidence: Evidence, method: str = "auto") -> HeterogeneityTest:
    """Test, on one side, whether rows with higher ranks have larger effects."""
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
    """Pool the refits' rank-weighted sums. Such a sum is its own contrast with everyone."""
    sample, refits = evidence.sample, ranked_refits(evidence)
    pooled, one_chain = np.zeros(influence.shape[1]), np.zeros(())
    for refit, stage in zip(refits.each, refits.stage, strict=True):
        terms = _terms(rank_weights(refit.predictions, refit.best, sample), influence)
        pooled += refits.along_chains[stage] * terms
        one_chain += sample.sum_of_squares(np.sqrt(refits.along_chains[stage]) * terms)
    variance = sample.sum_of_squares(pooled[None])
    total, inflation = pooled.sum(keepdims=True), one_chain / variance.clip(min=1e-300)
    return Pooled(total, variance, total, variance, inflation, [])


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


def _centred(ranks: Floats, predictions: Floats, sample: Sample) -> Floats:
    """Centre each arm's ranks among the rows that have a prediction."""
    is_judged = ~np.isnan(predictions)
    total = sample.score.denominator @ is_judged or 1
    means = ranks @ sample.score.denominator / total
    return (ranks - np.outer(means, is_judged)).round(14)


def rank_weights(predictions: Floats, best: Ints, sample: Sample) -> Floats:
    """Return the centred mid-ranks, of shape (treated arms, rows)."""
    return _centred(mid_ranks(predictions, best, sample), predictions, sample)


def _terms(weights: Floats, influence: Floats) -> Floats:
    return np.einsum("ai,ai->i", weights, influence)


def qini_interval(view: View, request: Request) -> SubgroupInterval:
    """Return the interval for the area under a model's ranking, net of cost.

    It is the gain over random targeting, with ranks in place of memberships.
    """
    evidence, choice, sample = view.evidence, view.choice, view.evidence.sample
    fitted = mid_ranks(choice.benefit, choice.best, sample)
    # A model that ranks nobody has no area, whatever its refits do.
    ranks_somebody = _centred(fitted, choice.benefit, sample).any()
    weights = _refits_ranks(evidence, fitted) if view.uses_refits and ranks_somebody else None
    estimate, naive = estimate_gain(
        Gain(sample, Rival()), fitted[:, None] * ranks_somebody, weights
    )
    n_units = effective_units(evidence, sample, np.ones((1, sample.n_rows)))
    estimate, varies = estimate._replace(n_units=n_units), estimate.standard_error > 0
    margins = normal_margins(
        np.where(varies, estimate.score("two-sided"), 0), request.level, "two-sided"
    )
    scale, n_rows = SCALES["difference"], np.array([np.count_nonzero(sample.weights)])
    interval = interval_of(
        estimate, margins, scale, np.ones(1, bool), request, np.zeros(1, int)
    )
    optimism = naive.value - estimate.value if view.uses_refits else interval.optimism
    return replace(
        interval,
        n_subgroup=n_rows,
        perturbation_size=n_rows,
        naive_estimate=naive.value,
        optimism=optimism,
    )


def _refits_ranks(evidence: Evidence, fitted: Floats) -> Weights:
    """Return the Qini area's weights: the ranks that each refit gives its held-out rows."""
    sample, refits, chains = evidence.sample, ranked_refits(evidence), evidence.refits
    assert chains is not None
    ranks = [mid_ranks(refit.predictions, refit.best, sample)[:, None] for refit in refits.each]

    def flips(stage: int) -> Floats:
        """Return one less the correlation with the fitted ranks, for each refit of a stage."""
        own, found = _centred(fitted, evidence.fitted.benefit, sample), []
        for k in np.flatnonzero(refits.stage == stage):
            predictions = refits.each[k].predictions
            first, second = (
                own * ~np.isnan(predictions),
                _centred(ranks[k][:, 0], predictions, sample),
            )
            found.append([np.sum((first - second) ** 2) / (np.sum(first**2 + second**2) or 1)])
        return np.array(found)

    of_largest, near_whole = flips(refits.stage.max()), chains.near_whole
    agreement = 1 - (flips(0).mean(axis=0) + of_largest.mean(axis=0)) / 2
    return Weights(
        refits,
        fitted[:, None],
        OneByOne(refits, lambda k: ranks[k]),
        Stability(of_largest, agreement.clip(min=0)),
        near_whole=mid_ranks(near_whole.benefit, near_whole.best, sample)[:, None]
        if near_whole
        else None,
        squares=OneByOne(refits, lambda k: ranks[k] ** 2),
    )
