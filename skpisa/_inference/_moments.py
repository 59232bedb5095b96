"""The effect in a subgroup whose rows may belong to it in part, with its variance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._evidence import Sample
from .._types import Floats, Ints
from ._running_sums import Membership, running_sums
from ._scales import Scale
from ._subgroups import SIGNS

CONTROL, EFFECT, WEIGHT = range(3)


class Terms:
    """Each row's weighted terms of the control mean, the effect and the denominator."""

    def __init__(self, sample: Sample, scale: Scale) -> None:
        self.sample, self.scale = sample, scale
        control = sample.control_outcomes
        if control is None:
            control = np.zeros(len(sample.weights))
        # The median of a few rows is near enough to keep the squares precise.
        some = np.flatnonzero(sample.weights[:10_000])[:101]
        self.centres = np.array([np.median(control[some]) if len(some) else 0, sample.centre])
        self.first = CONTROL if scale.is_ratio else EFFECT  # a difference squares no control
        size = 3 - self.first

        self.linear = np.empty((5 + size**2, len(control)))
        np.subtract(control, self.centres[CONTROL], out=self.linear[CONTROL])
        np.subtract(sample.pseudo_outcomes, sample.centre, out=self.linear[EFFECT])
        self.linear[WEIGHT] = 1
        self.linear[:3] *= sample.weights
        np.square(sample.weights, out=self.linear[3])
        np.multiply(sample.prognoses(), sample.weights, out=self.linear[-1])
        self.values = totals = self.linear[self.first : 3]
        if sample.clusters is not None:
            totals = np.array(
                [np.bincount(sample.clusters, v)[sample.clusters] for v in totals]
            )
        for k, (i, j) in enumerate(np.ndindex(size, size), 4):
            np.multiply(self.values[i], totals[j], out=self.linear[k])
        self.everyone = self.linear.sum(axis=1)

    def moments(self, membership: Membership) -> Moments:
        """The membership is of the rows above; the result is in order of threshold."""
        sums = running_sums(membership, self.linear, self.values, self.sample.clusters)
        return Moments(self, *(by_step[::-1] for by_step in sums))


@dataclass(frozen=True)
class Effect:
    """On the link's scale, one value a threshold."""

    value: Floats
    variance: Floats
    contrast_variance: Floats  # of the effect less everyone's
    hardening: Floats  # how much the variance grows if each row is wholly in or out


@dataclass(frozen=True)
class Moments:
    terms: Terms
    linear: Floats
    products: Floats
    squared_weights: Floats

    def take(self, at: Ints) -> Moments:
        return Moments(self.terms, self.linear[at], self.products[at], self.squared_weights[at])

    def _sums(self, part: str) -> Floats:
        everyone = self.terms.everyone[:3]
        if part == "everyone":
            return np.broadcast_to(everyone, (len(self.linear), 3))
        return self.linear[:, :3] if part == "above" else everyone - self.linear[:, :3]

    def means(self, part: str) -> Floats:
        """Return the control arm's mean and the difference, of shape (2, thresholds)."""
        sums = self._sums(part)
        return (sums[:, :WEIGHT] / sums[:, [WEIGHT]] + self.terms.centres).T

    def prognosis(self, part: str) -> Floats:
        above = self.linear[:, -1]
        total = above if part == "above" else self.terms.everyone[-1] - above
        return total / self._sums(part)[:, WEIGHT]

    def _gradient(self, part: str, of_control: Floats, of_treated: Floats) -> Floats:
        """Return what turns a cluster's totals into its term of the error."""
        sums = self._sums(part)
        slopes = np.column_stack([of_treated + of_control, of_treated])
        of_weight = -(slopes * sums[:, :WEIGHT]).sum(axis=1) / sums[:, WEIGHT]
        return (np.column_stack([slopes, of_weight]) / sums[:, [WEIGHT]])[:, self.terms.first :]

    def gradient(self, part: str) -> Floats:
        """Likewise, for the effect on the link's scale."""
        return self._gradient(part, *_slopes(self.terms.scale, self.means(part)))

    def _variance(self, of_above: Floats, of_everyone: Floats) -> Floats:
        size = of_above.shape[1]
        crossed = self.linear[:, 4:-1].reshape(-1, size, size)
        everyone = self.terms.everyone[4:-1].reshape(size, size)
        variance = np.einsum("ti,tij,tj->t", of_above, self.products, of_above)
        variance += 2 * np.einsum("ti,tij,tj->t", of_above, crossed, of_everyone)
        variance += np.einsum("ti,ij,tj->t", of_everyone, everyone, of_everyone)
        return variance.clip(min=0)

    def arm_errors(self, part: str) -> Floats:
        """Return the standard errors of the control and the treated mean; ratios only."""
        one = np.ones(len(self.linear))
        gradients = self._gradient(part, one, 0 * one), self._gradient(part, 0 * one, one)
        return np.sqrt([self._variance(*_as_combination(part, g)) for g in gradients])

    def effect(self, side: str, around: Moments | None = None) -> Effect:
        """With `around`, extend the link as a line from those moments' means."""
        scale = self.terms.scale
        value: Any = 0.0
        combination = of_weights = value
        for part, sign in SIGNS[side].items():
            means = self.means(part)
            anchor = means if around is None else around.means(part)
            slopes = _slopes(scale, anchor)
            moved = slopes[1] * (means - anchor).sum(0) + slopes[0] * (means - anchor)[CONTROL]
            value = value + sign * (linked(scale, anchor) + moved)
            combination += sign * _as_combination(part, self._gradient(part, *slopes))
            of_weights += sign * _as_combination(part, 1 / self._sums(part)[:, WEIGHT])
        of_above, of_everyone = combination
        overall = self.gradient("everyone")
        of_contrast = of_everyone - np.nan_to_num(sum(SIGNS[side].values()) * overall)

        a, b = of_weights
        common = 2 * a * b * self.linear[:, 3] + b**2 * self.terms.everyone[3]
        hard, soft = (
            a**2 * sums + common for sums in (self.linear[:, 3], self.squared_weights)
        )
        return Effect(
            value,
            self._variance(of_above, of_everyone),
            self._variance(of_above, of_contrast),
            hard / np.maximum(soft, 1e-12 * hard),
        )

    def overall_variance(self) -> Floats:
        gradient = self.gradient("everyone")
        return self._variance(0 * gradient, gradient)


def linked(scale: Scale, means: Floats) -> Floats:
    control, difference = means
    if not scale.is_ratio:
        return difference
    return scale.link(control + difference) - scale.link(control)


def _slopes(scale: Scale, means: Floats) -> Floats:
    """Return the effect's derivatives in the control and the treated mean."""
    return np.array([-scale.slope(means[CONTROL]), scale.slope(means.sum(axis=0))])


def _as_combination(part: str, coefficients: Floats) -> Floats:
    """Rewrite a part's totals in those of the rows above and of everyone."""
    return np.array(
        [coefficients, 0 * coefficients] if part == "above" else [-coefficients, coefficients]
    )
