"""Sum scores over subgroups: the effect, its influence values and its variance.

A *membership* u has shape (treated arms, subgroups, rows). It says how far, from 0 to 1, a row
is in each subgroup and is given each arm. For the fitted model it is 0 or 1. Where several
refits are pooled, it is the share of them that select the row.

With each row's score N and denominator d, from `LinearScore`, a subgroup's effect and its
variance are

    e = sum(u N) / sum(u d),    v = sum((u (N - e d) / sum(u d))²).

The terms that are squared are the influence values. A threshold cuts the rows into two *parts*,
above and below. The *side* that the user asks for is one part, or the difference of the two.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._evidence._sample import LinearScore, Sample
from .._threads import row_sums
from .._types import Bools, Floats, Ints
from ._scales import Means, Scale, Slopes

# Each side is a signed sum of the two parts into which a threshold cuts the rows.
SIGNS = {
    "above": {"above": 1.0},
    "below": {"below": 1.0},
    "difference": {"above": 1.0, "below": -1.0},
}
OF_EACH_ARM = Slopes(control=1), Slopes(control=1, difference=1)


class Effect(NamedTuple):
    """The plain effect in some subgroups, on the link's scale, where higher is better.

    `value` and `variance` have shape (subgroups,).
    """

    value: Floats
    variance: Floats
    means: list[Means]  # of each part
    arm_errors: Floats  # (parts, 2, subgroups): of the control and treated means, for a ratio


class Pooled(NamedTuple):
    """A sum of scores in which rows count in part, as they do when refits are pooled.

    Every array has shape (subgroups,).
    """

    value: Floats
    variance: Floats
    lead: Floats  # the value, less that of weights which ignore the covariates
    contrast_variance: Floats  # of that lead
    variance_inflation: Floats  # one chain's variance, divided by this pooled one
    means: list[Means]  # of each part of an effect


class Linearised(NamedTuple):
    """An effect as a sum over the rows."""

    value: Floats  # (subgroups,)
    influence: Floats  # (subgroups, rows)
    means: list[Means]  # of each part


class Overall(NamedTuple):
    """The effect in everyone, with which a subgroup's is contrasted."""

    means: Means
    influence: Floats  # (units,)


def memberships(inside: Bools, best: Ints, n_arms: int) -> Floats:
    """Return the memberships u that give each row inside a subgroup its best arm.

    `inside` has shape (subgroups, rows). `best` holds each row's treated arm, counted from 0.
    """
    if n_arms == 1:
        return inside[None].astype(float)
    return (inside & (best == np.arange(n_arms, dtype=best.dtype)[:, None, None])).astype(float)


def _over_arms(values: Floats) -> Floats:
    """Add up the first axis, with no copy where there is one treated arm."""
    return sum(values[1:], values[0])


def means_of(score: LinearScore, u: Floats) -> Means:
    """Return each subgroup's mean sum(u N) / sum(u d), for each of the score's numerators N.

    The sums run over the rows and over the treated arms.
    """
    by_arm = [row_sums(own, table.T) for own, table in zip(u, score.table, strict=True)]
    totals = dict(zip(score.TERMS, np.sum(by_arm, axis=0).T, strict=True))
    denominator = totals.pop("denominator")
    return Means(denominator, **{name: total / denominator for name, total in totals.items()})


def influence_of(score: LinearScore, u: Floats, means: Means, slopes: Slopes) -> Floats:
    """Return each row's influence value on a function of the means, of shape (subgroups, rows).

    For one mean e it is u (N - e d) / sum(u d). By the delta method, a function of several
    means adds those up, each times the function's slope in that mean.
    """
    used = {name: slope for name, slope in slopes._asdict().items() if slope is not None}
    used["denominator"] = -sum(slope * getattr(means, name) for name, slope in used.items())
    names = score.TERMS[: 1 + max(map(score.TERMS.index, used))]
    factors = np.array([used.get(name, 0) / means.denominator for name in names])
    terms = factors.T @ score.table[:, : len(names)]
    terms *= u
    return _over_arms(terms)


class EffectStatistic:
    """Computes the effect on one side of any subgroups, on one scale, from their memberships.

    Each method takes the memberships of the rows above the threshold, whatever the side.
    """

    def __init__(self, sample: Sample, scale: Scale, side: str = "above") -> None:
        self.sample, self.scale, self.side = sample, scale, side
        self.signs = np.array([*SIGNS[side].values()])
        self.claim_sign = -1 if side == "below" else 1  # the direction of the selection bias
        self.is_contrast = side == "difference"

    def parts(self, above: Floats) -> list[Floats]:
        """Return the memberships of the side's parts: one, or two for a difference."""
        return [above if part == "above" else 1 - above for part in SIGNS[self.side]]

    def value(self, means: list[Means]) -> Floats:
        """Return the side's effect from each part's means: one effect, or above less below."""
        return self.signs @ [self.scale.effect(part) for part in means]

    def linearised(self, above: Floats, around: list[Means] | None = None) -> Linearised:
        """Return the effect, its influence values and each part's means.

        A ratio is not linear in the means, so its link is replaced by a tangent. That touches
        it at `around` if those means are given, and otherwise at the subgroup's own.
        """
        score, parts = self.sample.score, self.parts(above)
        for u in parts:
            self.sample.require_chances(u)
        means = [means_of(score, u) for u in parts]
        around = around if around and self.scale.is_ratio else means
        value, influence = self.value(around), []
        for u, own, anchor, sign in zip(parts, means, around, self.signs, strict=True):
            slopes = Slopes(*(s if s is None else sign * s for s in self.scale.slopes(anchor)))
            if own is not anchor:
                value = value + slopes.control * (own.control - anchor.control)
                value = value + slopes.difference * (own.difference - anchor.difference)
            influence.append(influence_of(score, u, own, slopes))
        return Linearised(value, sum(influence[1:], influence[0]), means)

    def effect(self, above: Floats, around: list[Means] | None = None) -> Effect:
        """Return the effect and its variance, as if the subgroups had been named in advance.

        For a ratio, each arm's mean also gets its standard error, by which `review_ratio` tells
        whether the ratio is defined.
        """
        value, influence, means = self.linearised(above, around)
        arm_errors = np.zeros((len(means), 2, len(value)))
        for part, u in enumerate(self.parts(above) if self.scale.is_ratio else ()):
            for arm, slopes in enumerate(OF_EACH_ARM):
                of_arm = influence_of(self.sample.score, u, means[part], slopes)
                arm_errors[part, arm] = np.sqrt(self.sample.sum_of_squares(of_arm))
        return Effect(value, self.sample.sum_of_squares(influence), means, arm_errors)

    def pooled(
        self, u: Floats, squares: Floats | None = None, around: Pooled | None = None
    ) -> Pooled:
        """Return the effect under pooled memberships, with the parts of its variance.

        The lead is the effect less everyone's. With the influence values a of the effect and b
        of everyone's, its variance is sum((a - b)²). `squares` only says that the variance
        inflation is wanted: one refit's membership is 0 or 1, so the pooled squares equal u.
        """
        value, influence, means = self.linearised(u, around.means if around else None)
        overall, everyone = self.everyone
        if self.is_contrast:  # everyone's effect cancels
            lead, everyone = value, np.zeros_like(everyone)
        else:
            lead = value - self.scale.effect(overall)
        totals = self.sample.by_unit(influence)
        variance = np.einsum("ti,ti->t", totals, totals)
        contrast = variance - 2 * row_sums(totals, everyone) + everyone @ everyone
        inflation = (
            np.ones(len(value)) if squares is None else self._variance_inflation(u, means)
        )
        return Pooled(value, variance, lead, contrast.clip(min=0), inflation, means)

    def at_threshold(self, threshold: Floats, pooled: Pooled) -> Floats | None:
        """Return one side's effect if its benefit were the threshold; None for a difference."""
        if self.is_contrast:
            return None
        (means,) = pooled.means
        difference = self.scale.sign * (threshold + means.cost)
        return self.scale.effect(means._replace(difference=difference))

    @property
    def overall_variance(self) -> float:
        """The variance of everyone's effect."""
        return float(self.everyone.influence @ self.everyone.influence)

    @cached_property
    def everyone(self) -> Overall:
        """The means and each unit's influence, if all get an even mix of the treated arms."""
        u = np.ones((self.sample.n_treated_arms, 1, self.sample.n_rows))
        _, influence, (means,) = EffectStatistic(self.sample, self.scale).linearised(u)
        return Overall(means, np.nan_to_num(self.sample.by_unit(influence[0])))

    @cached_property
    def _noise(self) -> tuple[Floats, Floats]:
        return self.sample.noise_factors

    def _variance_inflation(self, above: Floats, means: list[Means]) -> Floats:
        """Return the variance of one chain's sum, over that of the pooled sum.

        In one chain a row is wholly in or out, and it is in with the chance u. So its term has
        the variance u w², where w is the standard deviation of its score. Pooled, it has u² w².
        The ratio is sum(u w²) / sum(u² w²), which is 1 if all refits agree.
        """
        (of_arms, of_rows), parts = self._noise, self.parts(above)
        whole = sum(
            (of_arms[0] + of_arms[1:]) @ row_sums(u, of_rows) / part.denominator**2
            for u, part in zip(parts, means, strict=True)
        )
        treated, size = parts[0], means[0].denominator
        if len(parts) > 1:  # a row counts for the difference of its two shares
            treated = treated - parts[1] * (size / means[1].denominator)[:, None]
        of_treated = row_sums(np.square(treated), of_rows)
        of_control = of_treated[0] if len(treated) == 1 else treated.sum(0) ** 2 @ of_rows
        partial = (of_arms[1:] @ of_treated + of_arms[0] * of_control) / size**2
        return whole / np.maximum(partial, 1e-12 * whole)
