"""The default estimate: the naive one, with a part of its lead over everyone taken off.

The naive estimate is too high, and the held-out ones are noisy and somewhat too low. So the
estimate is

    everyone's effect + omega (naive estimate - everyone's effect),

where omega, from 0 to 1, is the part of the lead that the refits support. With no signal it is
near 0. For a subgroup that every refit finds again it is 1, and the estimate is the naive one.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Floats
from ._effects import EffectStatistic, Pooled
from ._scales import SCALES, Means
from ._weights import Weights

# In standard errors: so much of the lead may be kept though the chains do not confirm it. It
# takes a quarter off the estimate's error for a learner that overfits.
MOST_UNCONFIRMED = 1.2
MAX_SHIFT = 0.6  # of the way to 0, or to 1: a mean that is positive, or a chance, must stay so


class Sums(NamedTuple):
    """One statistic under the weights of the fitted model, and under those of its refits."""

    naive: Pooled
    chained: Pooled
    largest: Pooled
    near_whole: Pooled | None


def kept_part(
    naive: Floats, chained: Floats, near_whole: Floats | None, agreement: Floats, error: Floats
) -> Floats:
    """Return omega, the part of the naive lead over everyone that is kept.

    The first three arguments are leads, and `error` is the standard error of the naive one.
    With confirmed = chained / naive, kept between 0 and 1,

        omega = confirmed + min(agreement (1 - confirmed), MOST_UNCONFIRMED error / |naive|).

    The second term is there because small refits understate a subgroup that they mostly find
    again. It is capped, because a learner that overfits has a large lead. Where more rows make
    the learner worse, omega is at most what the refits on nearly all rows confirm.
    """
    confirmed = (chained / naive).clip(0, 1)
    unconfirmed = np.minimum(agreement * (1 - confirmed), MOST_UNCONFIRMED * error / abs(naive))
    kept = confirmed + unconfirmed
    if near_whole is not None:
        kept = np.fmin(kept, (near_whole / naive).clip(min=0))
    return np.nan_to_num(kept, nan=1)


class ShrunkEffect(EffectStatistic):
    """The effect on one side of some subgroups, as a statistic for `debias`."""

    def shrink(self, sums: Sums, weights: Weights) -> tuple[Floats, list[Means]]:
        """Return the shrunk effect, and each part's shrunk means.

        Each mean becomes target + omega (own - target). The target is everyone's mean, moved by
        what is known of the subgroup without its outcomes: its predicted prognosis and its
        cost.
        """
        everyone, scale = self.everyone.means, self.scale
        kept, parts = self._kept_part(sums, weights), []
        for own in sums.naive.means:
            control = everyone.control + _prognosis_shift(own, everyone)
            # The subgroup's cost is known exactly, so it is the net benefit that is shrunk.
            difference = everyone.difference + scale.sign * (own.cost - everyone.cost)
            shrunk = own._replace(
                control=control + kept * (own.control - control),
                difference=difference + kept * (own.difference - difference),
            )
            parts.append(self._clip_shrunk_ratio(shrunk, own) if scale.is_ratio else shrunk)
        return self.value(parts), parts

    @cached_property
    def _as_a_difference(self) -> EffectStatistic:
        return EffectStatistic(
            self.sample, replace(SCALES["difference"], sign=self.sample.sign)
        )

    def _kept_part(self, sums: Sums, weights: Weights) -> Floats:
        """Return omega for these subgroups.

        The leads are taken as differences, so that every side and scale gets the same omega.
        """
        sample, scale = self.sample, self._as_a_difference.scale
        everyone, influence = self._as_a_difference.everyone

        def lead(pooled: Pooled) -> Floats:
            """With two arms, this is the subgroup's effect less the rest's."""
            part = pooled.means[0]
            rest = 1 - part.denominator / everyone.denominator  # of pairs of a row and an arm
            return (scale.effect(part) - scale.effect(everyone)) / rest

        share, agreement = weights.refits.share_of(weights.fitted), weights.stability.agreement
        error = np.sqrt(influence @ influence / (share * (1 - share / sample.n_treated_arms)))
        near_whole = lead(sums.near_whole) if sums.near_whole else None
        return kept_part(lead(sums.naive), lead(sums.chained), near_whole, agreement, error)

    def _clip_shrunk_ratio(self, shrunk: Means, own: Means) -> Means:
        """Clip the shrunk ratio to lie between the overall ratio and the naive one.

        The two arms' means are shrunk separately. So where the subgroup's baseline risk is
        unusual, their ratio can fall outside both. The control mean is kept, and the treated
        mean is moved.
        """
        scale = self.scale
        overall, effect, naive = map(scale.effect, (self.everyone.means, shrunk, own))
        naive = np.where(np.isnan(naive), np.copysign(np.inf, effect - overall), naive)
        kept = scale.sign * effect.clip(np.minimum(overall, naive), np.maximum(overall, naive))
        difference = scale.inverse(scale.link(shrunk.control) + kept) - shrunk.control
        return shrunk._replace(
            difference=np.where(np.isnan(difference), shrunk.difference, difference)
        )


def _prognosis_shift(own: Means, everyone: Means) -> Floats:
    """Return the subgroup's mean predicted outcome, less everyone's."""
    # Means that look positive, or like chances, must not be moved past 0, or past 1.
    least, most = np.sort([everyone.control[0], everyone.treated[0]])
    down = np.where((least > 0) & (own.prognosis > 0), least * MAX_SHIFT, np.inf)
    up = np.where(
        (least > 0) & (most < 1) & (own.prognosis < 1), (1 - most) * MAX_SHIFT, np.inf
    )
    return np.clip(own.prognosis - everyone.prognosis, -down, up)
