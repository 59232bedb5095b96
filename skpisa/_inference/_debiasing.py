"""The default interval's two limits. docs/method/index.md gives the argument for each."""

from __future__ import annotations

import numpy as np

from .._types import Floats
from ._estimate import Bound, Estimate
from ._moments import Effect, linked
from ._request import Request
from ._selection import Comparison
from ._subgroups import SIGNS

# These were chosen by simulation.
FULL_DISAGREEMENT = 0.25  # of the smallest refits, as a share of that by chance
OWN_CUT_RANGE = (0.05, 0.3)  # of the share's distance from one half
SWITCHING_RANGE = (0.3, 1.0)  # of the spread of the largest refits' flips, over their mean
SLIGHT_OPTIMISM, LEAST_LEARNING = 0.5, 0.3  # in standard errors
STUDENT = 2.4  # the variance of a t quantile near 2 exceeds the normal's by this over df


def debias(comparison: Comparison, request: Request) -> Estimate:
    side, scale = request.side, comparison.terms.scale
    rosy = -1 if side == "below" else 1
    means = {part: comparison.corrected_means(part) for part in SIGNS[side]}
    value = np.sum([sign * linked(scale, means[part]) for part, sign in SIGNS[side].items()], 0)
    # A lucky subgroup's own means can be impossible for a ratio.
    naive = comparison.fitted.effect(side, around=comparison.largest)
    largest = comparison.largest.effect(side)
    chained = comparison.chained.effect(side)

    bounds = [_rosy_bound(chained, naive, comparison)]
    if not request.cuts.are_quantiles and np.isfinite(comparison.subgroups.thresholds).any():
        own = comparison.at_own_cuts(request.cuts.is_mean).effect(side)
        bounds.append(_toward(bounds[0], _rosy_bound(own, naive, comparison), comparison.share))
    error = np.sqrt(np.maximum(naive.variance, largest.variance))
    values = rosy * np.array([naive.value, largest.value, chained.value])
    centre = _gloomy_centre(values, error, comparison)
    lower, upper = (bounds, [(rosy * centre, error)])[::rosy]
    return Estimate(
        value, np.maximum(error, bounds[0][1]), next(iter(means.values())), lower, upper
    )


def _rosy_bound(pooled: Effect, naive: Effect, comparison: Comparison) -> Bound:
    """The held-out mean along the chains, whose variance is at most one chain's."""
    share = comparison.share
    by_chance = np.maximum(2 * share * (1 - share), 1e-12)
    unstable = (comparison.flips(0).mean(axis=0) / by_chance / FULL_DISAGREEMENT).clip(max=1)
    one_chain = pooled.variance * pooled.hardening * comparison.stages.chain_inflation
    # Each of two rows helps to select the other, so the contrast with everyone counts twice.
    selected = np.minimum(one_chain, pooled.variance + pooled.contrast_variance)
    variance = pooled.variance + unstable * (selected - pooled.variance)
    n_units = np.min([part.count_units() for part in comparison.subgroups.parts], axis=0)
    variance *= 1 + unstable * STUDENT / n_units
    # Refits that tell no rows apart give a difference of exactly zero, with no variance.
    least = unstable * np.fmin(naive.variance, comparison.fitted.overall_variance())
    return pooled.value, np.sqrt(np.maximum(variance, least * (pooled.hardening > 10)))


def _toward(aligned: Bound, own: Bound, share: Floats) -> Bound:
    """Move to the bound of refits that cut for themselves, as the share grows extreme.

    At a fixed threshold the share is itself a result of the luck of all rows, which
    refits that copy it would inherit.
    """
    part = np.interp(abs(share - 0.5), OWN_CUT_RANGE, (0, 1))
    is_known = np.isfinite(own[0] + own[1])
    centre, error = (
        np.where(is_known, a + part * (b - a), a) for a, b in zip(aligned, own, strict=True)
    )
    return centre, error


def _gloomy_centre(values: Floats, error: Floats, comparison: Comparison) -> Floats:
    """Give back the part of the optimism that may be real; higher values are rosier."""
    naive, largest, chained = values
    start = np.maximum(largest, chained)
    optimism = (naive - start).clip(min=0)
    # Unlucky large refits hide what more rows teach, just when the limit is too gloomy.
    least = np.minimum(optimism - SLIGHT_OPTIMISM * error, LEAST_LEARNING * error)
    from_more_rows = np.minimum(optimism, np.maximum(start - chained, least))
    # Refits that either agree or jump to a rival understate a winner that is truly best.
    flips = comparison.flips(-1)
    switching = np.nan_to_num(flips.std(axis=0) / flips.mean(axis=0))
    from_rivals = optimism * (switching.clip(*SWITCHING_RANGE) - SWITCHING_RANGE[0])
    return start + np.maximum(from_more_rows, from_rivals)
