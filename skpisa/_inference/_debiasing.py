"""The default estimate and its two limits. docs/method/index.md gives the argument for each.

`python -m benchmarks.constants` measures what each constant here buys.
"""

from __future__ import annotations

import numpy as np

from .._types import Floats
from ._comparison import Comparison
from ._effects import CONTROL, COST, DIFFERENCE, PROGNOSIS, WEIGHT, Judge, Pooled
from ._limits import Bound, Estimate
from ._request import Cuts
from ._scales import read_scale

# In standard errors: so much of the optimism is taken as real. Keeps a lasso's or a tree's
# gloomy misses a point lower.
LEAST_LEARNING = 0.3
SLIGHT_OPTIMISM = 0.5  # the part that does not count for that; saves 0.5% of the length
USUAL_SWITCHING = 0.3  # the term for rivals that starts here halves a stump's gloomy misses
MOST_UNCONFIRMED = 1.2  # standard errors; cuts the estimate's error for a learner that overfits
# Such refits also differ from the fitted model. With 1, up to 4% of their limits were too rosy.
NEAR_WHOLE_CONTRASTS = 2
MAX_SHIFT = 0.6  # of the way to 0, or to 1: a mean that is positive, or a chance, must stay so


def debias(comparison: Comparison, means: Floats, cuts: Cuts) -> Estimate:
    rosy = [rosy_bound(comparison.chained, comparison)]
    # The subgroup's share is itself a result of the luck of all rows, which refits that copy
    # it would inherit. That matters more, the more extreme the share.
    thresholds, share = comparison.subgroups.thresholds, comparison.share
    is_by_luck = np.isfinite(thresholds)
    if cuts.are_quantiles:
        is_by_luck = comparison.refits.last_ties(thresholds)[1] & (share < 1 - 1e-9)
    if is_by_luck.any():
        own = rosy_bound(comparison.at_own_cuts(cuts), comparison)
        rosy.append(toward(rosy[0], own, is_by_luck * abs(2 * share - 1)))
    gloomy = [gloomy_bound(comparison)]
    if near := comparison.near_whole:
        bound = (
            near.value,
            np.sqrt(near.variance + NEAR_WHOLE_CONTRASTS * near.contrast_variance),
        )
        rosy = [*rosy, toward(rosy[0], bound, 1)]
        gloomy = [*gloomy, toward(gloomy[0], bound, 1)]
    lower, upper = (gloomy, rosy) if comparison.judge.side == "below" else (rosy, gloomy)
    error = np.maximum(gloomy[0][1], rosy[0][1])
    return Estimate(comparison.judge.value(means), error, means[0], lower, upper)


def chain_variance(pooled: Pooled, comparison: Comparison) -> Floats:
    """One chain's variance: each row is wholly in or out, and counts for one stage only."""
    inflation = np.where(pooled.hardening > 1 + 1e-9, comparison.refits.chain_inflation, 1)
    return pooled.variance * pooled.hardening * inflation


def rosy_bound(pooled: Pooled, comparison: Comparison) -> Bound:
    """The held-out mean along the chains, whose variance is at most one chain's."""
    # Each of two rows helps to select the other, so the contrast with everyone counts twice.
    variance = np.minimum(
        chain_variance(pooled, comparison), pooled.variance + pooled.contrast_variance
    )
    # Refits that tell no rows apart give a difference of exactly zero, with no variance.
    overall = comparison.judge.everyone[1]
    least = np.fmin(comparison.naive.variance, overall @ overall) * (pooled.hardening > 10)
    return pooled.value, np.sqrt(np.maximum(variance, least))


def gloomy_bound(comparison: Comparison) -> Bound:
    """The best held-out mean, plus the part of the optimism that may be real."""
    rosy = -1 if comparison.judge.side == "below" else 1
    error = np.sqrt(np.maximum(comparison.naive.variance, comparison.largest.variance))
    start = np.maximum(rosy * comparison.largest.value, rosy * comparison.chained.value)
    optimism = (rosy * comparison.naive.value - start).clip(min=0)
    from_more_rows = np.clip(optimism - SLIGHT_OPTIMISM * error, 0, LEAST_LEARNING * error)
    # Refits that either agree or jump to a rival understate a winner that is truly best.
    flips = comparison.largest_overlap.flips
    switching = np.nan_to_num(flips.std(axis=0) / flips.mean(axis=0))
    from_rivals = optimism * (switching - USUAL_SWITCHING).clip(0, 1)
    return rosy * (start + np.maximum(from_more_rows, from_rivals)), error


def toward(start: Bound, end: Bound, part: Floats | float) -> Bound:
    """Move a part of the way from one bound to another, where that is known."""
    is_known = np.isfinite(end[0] + end[1])
    centre, error = (
        np.where(is_known, a + part * (b - a), a) for a, b in zip(start, end, strict=True)
    )
    return centre, error


def seed_error(comparison: Comparison) -> Floats:
    """Return about how far the chains' mean moves with the deal of the rows."""
    pooled, n_chains = comparison.chained, len(np.unique(comparison.chains.chain))
    return np.sqrt((pooled.variance * (pooled.hardening - 1)).clip(min=0) / n_chains / 2)


def trust(comparison: Comparison) -> Floats:
    """Return w, the part of the naive lead over everyone that is taken as real.

    It is what the chains confirm, and a part of the remainder as far as the refits agree with
    the fitted model: small refits understate a subgroup that they mostly find again.
    """
    evidence, n_arms = comparison.subgroups.evidence, comparison.refits.n_arms
    scale = read_scale("difference", evidence)
    everyone, errors = Judge(evidence.sample, scale).everyone
    overall = scale.effect(everyone[CONTROL:PROGNOSIS])

    def lead(means: Floats) -> Floats:
        """With two arms, this is the subgroup's effect less the rest's, seen from either."""
        rest = 1 - means[0, WEIGHT] / everyone[WEIGHT]  # of all pairs of a row and an arm
        return (scale.effect(means[0, CONTROL:PROGNOSIS]) - overall) / rest

    naive, share = lead(comparison.naive.means), comparison.share
    confirmed = (lead(comparison.chained.means) / naive).clip(0, 1)
    by_chance = share * (2 - share - share / n_arms)
    flips = comparison.smallest_overlap.flips.mean(0) + comparison.largest_overlap.flips.mean(0)
    agreement = (1 - flips / 2 / by_chance).clip(min=0)
    error = np.sqrt(errors @ errors / (share * (1 - share / n_arms)))
    found = confirmed + np.minimum(
        agreement * (1 - confirmed), MOST_UNCONFIRMED * error / abs(naive)
    )
    if comparison.near_whole:
        found = np.fmin(found, (lead(comparison.near_whole.means) / naive).clip(min=0))
    return np.nan_to_num(found, nan=1)


def shrunk_means(comparison: Comparison) -> Floats:
    """Return everyone + w (naive - everyone), for the arms' means in each part."""
    judge, naive, w = comparison.judge, comparison.naive.means, trust(comparison)
    everyone, scale, sign = judge.everyone[0], judge.scale, judge.scale.sign
    means = naive.copy()
    for own, of_part in zip(naive, means, strict=True):
        # Cost is no matter of luck, so it is the benefit that is shrunk.
        difference = everyone[DIFFERENCE] + sign * (own[COST] - everyone[COST])
        anchor = np.array([everyone[CONTROL] + _prognosis_shift(own, everyone), difference])
        of_part[CONTROL:COST] = anchor + w * (own[CONTROL:COST] - anchor)
        if scale.is_ratio:  # a sicker subgroup's ratio can leave that range
            overall, found, seen = (
                scale.effect(m[CONTROL:PROGNOSIS]) for m in (everyone, of_part, own)
            )
            seen = np.where(np.isnan(seen), np.copysign(np.inf, found - overall), seen)
            kept = sign * found.clip(np.minimum(overall, seen), np.maximum(overall, seen))
            treated = scale.inverse(scale.link(of_part[CONTROL]) + kept)
            of_part[DIFFERENCE] = np.where(
                np.isnan(treated), of_part[DIFFERENCE], treated - of_part[CONTROL]
            )
    return means


def _prognosis_shift(own: Floats, everyone: Floats) -> Floats:
    """The subgroup may hold sicker or healthier people than the study does."""
    least, most = np.sort(
        [everyone[CONTROL, 0], everyone[CONTROL, 0] + everyone[DIFFERENCE, 0]]
    )
    down = np.where((least > 0) & (own[PROGNOSIS] > 0), least * MAX_SHIFT, np.inf)
    up = np.where(
        (least > 0) & (most < 1) & (own[PROGNOSIS] < 1), (1 - most) * MAX_SHIFT, np.inf
    )
    return np.clip(own[PROGNOSIS] - everyone[PROGNOSIS], -down, up)
