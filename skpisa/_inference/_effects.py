"""The one way to sum over subgroups: multiply memberships by scores.

A *membership* u has shape (treated arms, subgroups, rows). It says how far, from 0 to 1, a
row is in each subgroup and is given each arm. docs/method/index.md has the formulas.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._evidence import Sample
from .._types import Bools, Floats, Ints
from ._scales import Scale

# Each side is a signed sum of the two parts into which a threshold cuts the rows.
SIGNS = {
    "above": {"above": 1.0},
    "below": {"below": 1.0},
    "difference": {"above": 1.0, "below": -1.0},
}
WEIGHT, CONTROL, DIFFERENCE, COST, PROGNOSIS = range(5)  # the order of `Sample.terms`


class Effect(NamedTuple):
    """On the link's scale, where higher is better. The last axis is the subgroups."""

    value: Floats
    variance: Floats
    means: Floats  # (parts, terms, subgroups); the first term is the total weight
    arm_errors: Floats  # (parts, 2, subgroups): of the control and treated means, for a ratio


class Pooled(NamedTuple):
    """An effect in which rows count in part."""

    value: Floats
    variance: Floats
    contrast_variance: Floats  # of the effect less everyone's
    hardening: Floats  # how much the variance grows if each row is wholly in or out
    means: Floats


def memberships(inside: Bools, best: Ints, n_arms: int) -> Floats:
    """Give the rows inside each subgroup their best arm."""
    return (inside & (best == np.arange(n_arms, dtype=best.dtype)[:, None, None])).astype(float)


def means_of(sample: Sample, u: Floats) -> Floats:
    """e = sum(u w psi) / sum(u w), for each of the sample's terms."""
    totals = (sample.terms @ u.transpose(0, 2, 1)).sum(axis=0)
    totals[WEIGHT + 1 :] /= totals[WEIGHT]
    return totals


def errors_of(sample: Sample, u: Floats, means: Floats, slopes: Floats) -> Floats:
    """Return each row's term u w (psi - e) / sum(u w) of the error, by the delta method.

    `slopes` are the derivatives in the control mean, the difference and the cost.
    """
    of_weight = -np.sum(slopes * means[CONTROL:PROGNOSIS], axis=0)
    coefficients = np.vstack([of_weight, slopes]) / means[WEIGHT]
    terms = coefficients.T @ sample.terms[:, :PROGNOSIS]
    terms *= u
    return sum(terms[1:], terms[0])


class Judge:
    """Measures one side of any subgroups, on one scale."""

    def __init__(self, sample: Sample, scale: Scale, side: str = "above") -> None:
        self.sample, self.scale, self.side = sample, scale, side
        self.signs = np.array([*SIGNS[side].values()])

    def parts(self, above: Floats) -> list[Floats]:
        return [above if part == "above" else 1 - above for part in SIGNS[self.side]]

    def value(self, means: Floats) -> Floats:
        return self.signs @ [self.scale.effect(part[CONTROL:PROGNOSIS]) for part in means]

    def linearised(
        self, above: Floats, around: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Return the effect, its errors and the means; the link is a line through `around`."""
        parts = self.parts(above)
        means = np.array([means_of(self.sample, u) for u in parts])
        around = means if around is None else around
        value, errors = self.value(around), []
        for u, own, anchor, sign in zip(parts, means, around, self.signs, strict=True):
            slopes = sign * self.scale.slopes(anchor[CONTROL:PROGNOSIS])
            value = value + np.sum(slopes * (own - anchor)[CONTROL:PROGNOSIS], axis=0)
            errors.append(errors_of(self.sample, u, own, slopes))
        return value, sum(errors[1:], errors[0]), means

    def effect(self, above: Floats, around: Floats | None = None) -> Effect:
        value, errors, means = self.linearised(above, around)
        arm_errors = np.zeros((len(means), 2, len(value)))
        if self.scale.is_ratio:
            for part, u in enumerate(self.parts(above)):
                for arm in (0, 1):
                    slopes = np.outer([1, arm, 0], np.ones(len(value)))
                    of_arm = errors_of(self.sample, u, means[part], slopes)
                    arm_errors[part, arm] = np.sqrt(self.sample.sum_of_squares(of_arm))
        return Effect(value, self.sample.sum_of_squares(errors), means, arm_errors)

    def pooled(self, above: Floats) -> Pooled:
        value, errors, means = self.linearised(above)
        totals, everyone = self.sample.by_unit(errors), self.signs.sum() * self.everyone[1]
        variance = np.einsum("ti,ti->t", totals, totals)
        contrast = variance - 2 * totals @ everyone + everyone @ everyone
        return Pooled(
            value, variance, contrast.clip(min=0), self._hardening(above, means), means
        )

    @cached_property
    def everyone(self) -> tuple[Floats, Floats]:
        """The means and each unit's error, if all get an even mix of the treated arms."""
        n_arms, _, n_rows = self.sample.terms.shape
        _, errors, means = Judge(self.sample, self.scale).linearised(
            np.ones((n_arms, 1, n_rows))
        )
        return means[0], np.nan_to_num(self.sample.by_unit(errors[0]))

    def _hardening(self, above: Floats, means: Floats) -> Floats:
        """Compare variances as if each arm's score had the noise of that arm's share."""
        sample, squares = self.sample, self.sample.weights**2
        noise, sizes = 1 / sample.chances.mean(axis=1), means[:, WEIGHT, :, None]
        parts = [
            u / size
            for u, size in zip(
                self.parts(above), sizes * self.signs[:, None, None], strict=True
            )
        ]
        hard = sum(
            (noise[0] + noise[1:]) @ abs(u @ squares) / size[:, 0]
            for u, size in zip(parts, sizes, strict=True)
        )
        treated = sum(parts[1:], parts[0])
        control = sum(treated[1:], treated[0])
        soft = noise[1:] @ (treated**2 @ squares) + noise[0] * (control**2 @ squares)
        return hard / np.maximum(soft, 1e-12 * hard)
