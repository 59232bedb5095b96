"""The default estimate and the bounds of its two limits, one formula to a function.

docs/method/index.md gives the argument for each. The limit that carries the claim of a benefit
is the *cautious* one, and a miss on its side is optimistic. The other is the *far* limit.
`python -m benchmarks.constants` measures what each constant here buys.
"""

from __future__ import annotations

import numpy as np

from .._types import Floats
from ._comparison import Comparison
from ._effects import Effect, Estimand, Pooled
from ._limits import Bound, Estimate
from ._pooling import Refits
from ._request import Cuts
from ._scales import Means, read_scale

# In standard errors: so much of the optimism is taken as real. It keeps a lasso's or a tree's
# pessimistic misses up to a point lower.
LEAST_LEARNING = 0.3
# The term for rivals starts here. It halves a stump's pessimistic misses.
USUAL_SWITCHING = 0.3
# In standard errors: so much of the lead may be kept though the chains do not confirm it. It
# takes a quarter off the estimate's error for a learner that overfits.
MOST_UNCONFIRMED = 1.2
# Refits on nearly all rows also differ from the fitted model. With 1, up to 4% of their limits
# were optimistic.
NEAR_WHOLE_CONTRASTS = 2
MAX_SHIFT = 0.6  # of the way to 0, or to 1: a mean that is positive, or a chance, must stay so


def debias(comparison: Comparison, means: list[Means], cuts: Cuts | None) -> Estimate:
    """Return the estimate from the shrunk `means`, with the bounds of both limits.

    Without `cuts`, it lacks the bound from the refits' own cuts.
    """
    cautious = [chain_bound(comparison.chained, comparison)]
    if cuts:
        cautious += own_cut_bounds(cautious[0], comparison, cuts)
    flips, sign = comparison.largest_agreement.flips, comparison.estimand.claim_sign
    far = [far_bound(comparison.naive, comparison.largest, comparison.chained, flips, sign)]
    if comparison.near_whole:
        bound = near_whole_bound(comparison.near_whole)
        cautious.append(toward(cautious[0], bound, 1))
        far.append(toward(far[0], bound, 1))
    lower, upper = (cautious, far) if comparison.estimand.claim_sign > 0 else (far, cautious)
    error = np.maximum(far[0].error, cautious[0].error)
    return Estimate(comparison.estimand.value(means), error, means[0], lower, upper)


def chain_variance(pooled: Pooled, refits: Refits) -> Floats:
    """Return V = min(v_chain, v + v_contrast), which bounds the variance of pooled refits.

    v_chain is the variance of one chain, in which a row is wholly in or out and the first
    block is never judged. The contrast with everyone counts twice in the second bound, because
    each of two rows helps to select the other.
    """
    is_selected = pooled.variance_inflation > 1 + 1e-9  # some refits differ from others
    first_block = np.where(is_selected, refits.chain_inflation, 1)
    one_chain = pooled.variance * pooled.variance_inflation * first_block
    return np.minimum(one_chain, pooled.variance + pooled.contrast_variance)


def chain_bound(pooled: Pooled, comparison: Comparison) -> Bound:
    """Return the held-out effect along the chains, with its standard error."""
    variance = chain_variance(pooled, comparison.refits)
    # Refits that tell no rows apart give a difference of exactly zero, with no variance.
    overall = comparison.estimand.everyone[1]
    least = np.fmin(comparison.naive.variance, overall @ overall)
    variance = np.maximum(variance, least * (pooled.variance_inflation > 10))
    return Bound(pooled.value, np.sqrt(variance))


def own_cut_bounds(at_share: Bound, comparison: Comparison, cuts: Cuts) -> list[Bound]:
    """Return a second cautious bound where the data chose the subgroup's share.

    Refits that copy such a share inherit its selection bias, and the more so the more extreme
    it is. So the bound moves by |2s - 1| toward that of refits which make their own cuts.
    """
    part = own_cut_part(comparison, cuts)
    if not part.any():
        return []
    return [toward(at_share, chain_bound(comparison.at_own_cuts(cuts), comparison), part)]


def own_cut_part(comparison: Comparison, cuts: Cuts) -> Floats:
    """Return |2s - 1| where the data chose the share s, as at a threshold, or else 0."""
    thresholds, share = comparison.subgroups.thresholds, comparison.share
    is_chosen = np.isfinite(thresholds)
    if cuts.are_quantiles:
        is_chosen = comparison.refits.last_ties(thresholds)[1] & (share < 1 - 1e-9)
    return is_chosen * abs(2 * share - 1)


def far_bound(
    naive: Effect | Pooled,
    largest: Effect | Pooled,
    chained: Pooled,
    flips: Floats,
    sign: int = 1,
) -> Bound:
    """Return the better held-out mean, plus the part of the optimism that may be real.

    `flips` holds each of the largest refits' disagreement with the fitted model, and `sign` is
    the direction of the selection bias.
    """
    error = np.sqrt(np.maximum(naive.variance, largest.variance))
    start = np.maximum(sign * largest.value, sign * chained.value)
    optimism = (sign * naive.value - start).clip(min=0)
    from_more_rows = np.minimum(optimism, LEAST_LEARNING * error)
    # Refits that either agree or jump to a rival understate a winner that is truly best.
    switching = np.nan_to_num(flips.std(axis=0) / flips.mean(axis=0))
    from_rivals = optimism * (switching - USUAL_SWITCHING).clip(0, 1)
    return Bound(sign * (start + np.maximum(from_more_rows, from_rivals)), error)


def near_whole_bound(pooled: Pooled) -> Bound:
    """Return the held-out mean of the refits on nearly all rows, with V = v + 2 v_contrast."""
    variance = pooled.variance + NEAR_WHOLE_CONTRASTS * pooled.contrast_variance
    return Bound(pooled.value, np.sqrt(variance))


def toward(start: Bound, end: Bound, part: Floats | float) -> Bound:
    """Move a part of the way from one bound to another, where that is known."""
    is_known = np.isfinite(end.centre + end.error)
    pairs = (start.centre, end.centre), (start.error, end.error)
    centre, error = (np.where(is_known, a + part * (b - a), a) for a, b in pairs)
    return Bound(centre, error)


def seed_error(comparison: Comparison) -> Floats:
    """Return about how far the chains' mean moves with the fold assignment."""
    pooled, n_chains = comparison.chained, len(np.unique(comparison.chains.chain))
    within_chain = pooled.variance * (pooled.variance_inflation - 1)
    return np.sqrt(within_chain.clip(min=0) / n_chains / 2)


def shrinkage_factor(comparison: Comparison) -> Floats:
    """Return w = c + min(a (1 - c), b), the part of the naive lead over everyone that is kept.

    c is the part that the chains confirm, and a is the refits' agreement with the fitted model
    beyond chance: small refits understate a subgroup that they mostly find again. The bound b
    is for a learner that overfits, whose lead is large however well its refits agree.
    """
    evidence, share = comparison.subgroups.evidence, comparison.share
    scale = read_scale("difference", evidence)
    everyone, influence = Estimand(evidence.sample, scale).everyone

    def lead(means: list[Means]) -> Floats:
        """With two arms, this is the subgroup's effect less the rest's, seen from either."""
        rest = 1 - means[0].denominator / everyone.denominator  # of pairs of a row and an arm
        return (scale.effect(means[0]) - scale.effect(everyone)) / rest

    naive = lead(comparison.naive.means)
    confirmed = (lead(comparison.chained.means) / naive).clip(0, 1)
    by_chance = share * (2 - share - share / evidence.n_treated_arms)
    stages = comparison.smallest_agreement, comparison.largest_agreement
    flips = np.mean([stage.flips.mean(axis=0) for stage in stages], axis=0)
    unconfirmed = (1 - flips / by_chance).clip(min=0) * (1 - confirmed)
    error = np.sqrt(influence @ influence / (share * (1 - share / evidence.n_treated_arms)))
    factor = confirmed + np.minimum(unconfirmed, MOST_UNCONFIRMED * error / abs(naive))
    if comparison.near_whole:
        factor = np.fmin(factor, (lead(comparison.near_whole.means) / naive).clip(min=0))
    return np.nan_to_num(factor, nan=1)


def shrunk_means(comparison: Comparison) -> list[Means]:
    """Return everyone + w (naive - everyone), for the arms' means in each part."""
    everyone, scale = comparison.estimand.everyone[0], comparison.estimand.scale
    w, parts = shrinkage_factor(comparison), []
    for own in comparison.naive.means:
        control = everyone.control + _prognosis_shift(own, everyone)
        # The subgroup's cost is known exactly, so it is the net benefit that is shrunk.
        difference = everyone.difference + scale.sign * (own.cost - everyone.cost)
        shrunk = own._replace(
            control=control + w * (own.control - control),
            difference=difference + w * (own.difference - difference),
        )
        parts.append(_between(shrunk, own, comparison.estimand) if scale.is_ratio else shrunk)
    return parts


def _between(shrunk: Means, own: Means, estimand: Estimand) -> Means:
    """Keep a ratio between everyone's and the naive one; a sicker subgroup's may leave them."""
    scale = estimand.scale
    overall, effect, naive = map(scale.effect, (estimand.everyone[0], shrunk, own))
    naive = np.where(np.isnan(naive), np.copysign(np.inf, effect - overall), naive)
    kept = scale.sign * effect.clip(np.minimum(overall, naive), np.maximum(overall, naive))
    difference = scale.inverse(scale.link(shrunk.control) + kept) - shrunk.control
    return shrunk._replace(
        difference=np.where(np.isnan(difference), shrunk.difference, difference)
    )


def _prognosis_shift(own: Means, everyone: Means) -> Floats:
    """Return how much sicker or healthier the subgroup's people are predicted to be."""
    least, most = np.sort([everyone.control[0], everyone.treated[0]])
    down = np.where((least > 0) & (own.prognosis > 0), least * MAX_SHIFT, np.inf)
    up = np.where(
        (least > 0) & (most < 1) & (own.prognosis < 1), (1 - most) * MAX_SHIFT, np.inf
    )
    return np.clip(own.prognosis - everyone.prognosis, -down, up)
