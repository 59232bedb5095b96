"""How well the model ranks people: the test of heterogeneity, and the Qini area.

Both are the mean over rows of (rank - 1/2) psi, with ranks from 0 to 1. That adds up the gains
over random targeting at all shares at once.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ..._counts import effective_units
from ..._evidence import Choice, Evidence
from ..._inputs._arguments import check_choice
from ..._sample import Sample
from ..._types import Floats, Ints
from ...results import HeterogeneityTest, SubgroupInterval
from .._debiasing import MOST_UNCONFIRMED, chain_variance, far_bound, near_whole_bound
from .._effects import Pooled
from .._intervals import interval_of
from .._limits import Bound, Estimate, normal_margins
from .._pooling import ranked_refits
from .._request import Request
from .._scales import SCALES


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


def qini_interval(evidence: Evidence, choice: Choice, request: Request) -> SubgroupInterval:
    """Return the interval for the area under a model's ranking, net of cost."""
    sample = evidence.sample
    total = sample.score.denominator.sum()
    influence, weights = (
        sample.centred(sample.benefits) / total,
        rank_weights(choice.benefit, choice.best, sample),
    )
    naive = _plain(_terms(weights, influence), sample)
    bound = Bound(naive.value, np.sqrt(naive.variance))
    estimate = Estimate(bound.centre, bound.error, None, [bound], [bound])
    is_corrected = request.method == "debiased"
    # A model that ranks nobody has no area, whatever its refits do.
    if is_corrected and weights.any():
        estimate = _corrected_area(evidence, influence, weights, naive)
    n_units = effective_units(evidence, sample, np.ones((1, len(sample.arm))))
    estimate, varies = replace(estimate, n_units=n_units), estimate.standard_error > 0
    margins = normal_margins(
        np.where(varies, estimate.score("two-sided"), 0), request.level, "two-sided"
    )
    scale, n_rows = SCALES["difference"], np.array([np.count_nonzero(sample.weights)])
    interval = interval_of(
        estimate, margins, scale, np.ones(1, bool), request, np.zeros(1, int)
    )
    optimism = naive.value - estimate.value if is_corrected else interval.optimism
    return replace(
        interval,
        n_subgroup=n_rows,
        perturbation_size=n_rows,
        naive_estimate=naive.value,
        optimism=optimism,
    )


def _plain(terms: Floats, sample: Sample) -> Pooled:
    """Return a sum over rows whose weights are taken as fixed, with its variance."""
    variance = sample.sum_of_squares(sample.centred(terms[None]))
    return Pooled(terms.sum(keepdims=True), variance, variance, np.ones(1), [])


def _corrected_area(
    evidence: Evidence, influence: Floats, fitted: Floats, naive: Pooled
) -> Estimate:
    """Return the area from the refits' held-out ranks, with the bounds of both limits."""
    sample, refits = evidence.sample, ranked_refits(evidence)
    chained, largest, flips = _along_chains(evidence, influence), np.zeros(len(sample.arm)), []
    for refit, stage in zip(refits.each, refits.stage, strict=True):
        if stage in refits.of_largest:
            weights = rank_weights(refit.predictions, refit.best, sample)
            largest += refits.of_largest[stage] * _terms(weights, influence)
            own = fitted * (refit.predictions == refit.predictions)
            # One less the correlation of the two rankings.
            flips.append([np.sum((weights - own) ** 2) / (np.sum(weights**2 + own**2) or 1)])
    lower = [Bound(chained.value, np.sqrt(chain_variance(chained, refits)))]
    upper = [far_bound(naive, _plain(largest, sample), chained, np.array(flips))]
    most = MOST_UNCONFIRMED * np.sqrt(naive.variance)
    agreement = np.clip(1 - np.mean(flips), 0, 1)
    value = chained.value + np.clip(agreement * (naive.value - chained.value), -most, most)
    if near_whole := evidence.refits and evidence.refits.near_whole:
        terms = _terms(rank_weights(near_whole.benefit, near_whole.best, sample), influence)
        bound = near_whole_bound(_plain(terms, sample))
        lower, upper, value = [*lower, bound], [*upper, bound], np.minimum(value, bound.centre)
    return Estimate(value, np.maximum(upper[0].error, lower[0].error), None, lower, upper)
