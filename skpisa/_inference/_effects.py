"""The one way to sum over subgroups: multiply memberships by scores.

A *membership* u has shape (treated arms, subgroups, rows). It says how far, from 0 to 1, a
row is in each subgroup and is given each arm. docs/method/index.md has the formulas.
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
    """On the link's scale, where higher is better. The last axis is the subgroups."""

    value: Floats
    variance: Floats
    means: list[Means]  # of each part
    arm_errors: Floats  # (parts, 2, subgroups): of the control and treated means, for a ratio


class Pooled(NamedTuple):
    """A sum of scores in which rows count in part, as they do when refits are pooled."""

    value: Floats
    variance: Floats
    lead: Floats  # the value, less that of weights which ignore the covariates
    contrast_variance: Floats  # of that lead
    variance_inflation: Floats  # if each row had one refit's weight, as it has in one chain
    means: list[Means]  # of each part of an effect


def memberships(inside: Bools, best: Ints, n_arms: int) -> Floats:
    """Give the rows inside each subgroup their best arm."""
    if n_arms == 1:
        return inside[None].astype(float)
    return (inside & (best == np.arange(n_arms, dtype=best.dtype)[:, None, None])).astype(float)


def _over_arms(values: Floats) -> Floats:
    """Add up the first axis, with no copy where there is one treated arm."""
    return sum(values[1:], values[0])


def means_of(score: LinearScore, u: Floats) -> Means:
    """e = sum(u N) / sum(u d), for each of the numerators."""
    by_arm = [row_sums(own, table.T) for own, table in zip(u, score.table, strict=True)]
    totals = dict(zip(score.TERMS, np.sum(by_arm, axis=0).T, strict=True))
    denominator = totals.pop("denominator")
    return Means(denominator, **{name: total / denominator for name, total in totals.items()})


def influence_of(score: LinearScore, u: Floats, means: Means, slopes: Slopes) -> Floats:
    """Return each row's influence value u (N - e d) / sum(u d), by the delta method."""
    used = {name: slope for name, slope in slopes._asdict().items() if slope is not None}
    used["denominator"] = -sum(slope * getattr(means, name) for name, slope in used.items())
    names = score.TERMS[: 1 + max(map(score.TERMS.index, used))]
    factors = np.array([used.get(name, 0) / means.denominator for name in names])
    terms = factors.T @ score.table[:, : len(names)]
    terms *= u
    return _over_arms(terms)


class EffectStatistic:
    """The effect on one side of any subgroups, on one scale."""

    def __init__(self, sample: Sample, scale: Scale, side: str = "above") -> None:
        self.sample, self.scale, self.side = sample, scale, side
        self.signs = np.array([*SIGNS[side].values()])
        self.claim_sign = -1 if side == "below" else 1  # the direction of the selection bias
        self.is_contrast = side == "difference"

    def parts(self, above: Floats) -> list[Floats]:
        return [above if part == "above" else 1 - above for part in SIGNS[self.side]]

    def value(self, means: list[Means]) -> Floats:
        return self.signs @ [self.scale.effect(part) for part in means]

    def linearised(
        self, above: Floats, around: list[Means] | None = None
    ) -> tuple[Floats, Floats, list[Means]]:
        """Return the effect, its influence values and the means.

        A ratio's link is replaced by its tangent at `around`, or else at the means themselves.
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
        return value, sum(influence[1:], influence[0]), means

    def effect(self, above: Floats, around: list[Means] | None = None) -> Effect:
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
        """Return the effect under pooled memberships, which are their own `squares`."""
        value, influence, means = self.linearised(u, around.means if around else None)
        overall, everyone = self.everyone
        if self.is_contrast:  # everyone's effect cancels
            lead, everyone = value, 0 * everyone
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
        return float(self.everyone[1] @ self.everyone[1])

    @cached_property
    def everyone(self) -> tuple[Means, Floats]:
        """The means and each unit's influence, if all get an even mix of the treated arms."""
        u = np.ones((self.sample.n_treated_arms, 1, self.sample.n_rows))
        _, influence, (means,) = EffectStatistic(self.sample, self.scale).linearised(u)
        return means, np.nan_to_num(self.sample.by_unit(influence[0]))

    @cached_property
    def _noise(self) -> tuple[Floats, Floats]:
        return self.sample.noise_factors

    def _variance_inflation(self, above: Floats, means: list[Means]) -> Floats:
        """Return sum(u w²) / sum(u² w²), with each arm's score weighted by its noise."""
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
