"""Correct another outcome for the selection bias that it shares with the first.

A subgroup that was chosen for lucky outcomes is also lucky in any outcome that correlates with
them. So the other outcome's score is split as beta psi + r, where psi is the score of the
outcome that chose the subgroup. The selection did not see the remainder r, so its plain mean is
unbiased. The corrected effect is

    the other outcome's naive effect - beta (the first outcome's selection bias).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._evidence._sample import Sample
from .._types import Floats, Ints
from ._effects import EffectStatistic
from ._limits import Bound, Estimate
from ._refitted_subgroups import RefittedSubgroups
from ._scales import Means, read_scale

# Every member has this weight in the regression, so that beta exists where all refits agree.
LEAST_WEIGHT = 0.02


class Split(NamedTuple):
    """Another outcome's effect, as a multiple of the first's and a remainder."""

    means: list[Means]  # less their share of the first outcome's selection bias
    beta: Floats
    variance: Floats  # of the remainder, and from estimating beta
    covariance: Floats  # of the remainder with beta times the first effect


def split_outcome(first: RefittedSubgroups, biases: Floats, other: EffectStatistic) -> Split:
    """Return another outcome's corrected means, its beta and its remainder's variance.

    `biases`, of shape (parts, subgroups), is the first outcome's naive effect less its
    corrected one. beta is the least-squares slope, through the origin, of the other outcome's
    noise on the first's. Its sandwich variance, times the squared bias, adds to the
    remainder's.
    """
    subgroups, sample = first.subgroups, other.sample
    difference = read_scale("difference", subgroups.evidence)
    of_first = EffectStatistic(subgroups.sample, difference, subgroups.side)
    noise = subgroups.sample.sign * _noise(subgroups.sample, subgroups.best)[1]
    other_noise = _noise(sample, subgroups.best)

    def of_block(at: Ints) -> Split:
        own, again = subgroups.memberships(at), first.by_largest(at)
        means, beta, of_beta = other.linearised(own).means, np.zeros(len(at)), np.zeros(len(at))
        for k, (u, held_out) in enumerate(zip(*map(other.parts, (own, again)), strict=True)):
            x, y = _regression_terms(sample, u, held_out, noise, other_noise)
            information, bias = np.sum(x**2, axis=-1), biases[k, at]
            of_control, of_difference = np.nan_to_num(np.sum(x * y, axis=-1) / information)
            means[k] = means[k]._replace(
                control=means[k].control - of_control * bias,
                difference=means[k].difference - of_difference * bias,
            )
            slopes = other.scale.slopes(means[k])
            on_control = 0.0 if slopes.control is None else slopes.control
            of_effect = on_control * of_control + slopes.difference * of_difference
            residuals = (on_control * y[0].T + slopes.difference * y[1].T - of_effect * x.T).T
            of_beta += np.nan_to_num(
                bias**2 * np.sum((x * residuals) ** 2, -1) / information**2
            )
            beta += of_effect / len(means)
        shared = beta[:, None] * of_first.linearised(own).influence
        remainder = other.linearised(own, around=means).influence - shared
        variance = sample.sum_of_squares(remainder) + of_beta
        return Split(means, beta, variance, sample.sum_of_products(remainder, shared))

    return subgroups.map(of_block)


def _regression_terms(
    sample: Sample, own: Floats, held_out: Floats, noise: Floats, other_noise: Floats
) -> tuple[Floats, Floats]:
    """Return the units' totals x and y of the two outcomes' noise, whose regression gives beta.

    beta may vary with the covariates, and between and within clusters. So the totals are those
    that made the selection bias: of the rows that the refits move in or out, with opposite
    signs. Each row is multiplied by the root of how far it moves, which makes that its weight
    in the squares. A second set of totals gives every member `LEAST_WEIGHT`, and the two sets
    stand side by side. So x has shape (subgroups, 2 * units). y has a further first axis, for
    the control mean and the difference.
    """
    moved = (own - held_out).sum(axis=0)
    moved = np.where(moved < 0, -1, 1) * np.sqrt(abs(own - held_out).sum(axis=0))
    contrasts = moved, np.sqrt(LEAST_WEIGHT * own.sum(axis=0))
    x, y = (
        np.concatenate([sample.by_unit(c * terms) for c in contrasts], axis=-1)
        for terms in (noise, other_noise[:, None])
    )
    return x, y


def _noise(sample: Sample, best: Ints) -> Floats:
    """Return the residuals' part of the control score, and of the chosen arm's difference.

    The result has shape (2, rows). It is the part of a score that a model can overfit.
    """
    weighted = sample.weights * sample.ip_weights * sample.residuals
    control, treated = weighted * sample.compared(best + 1, 0)
    return np.array([control, treated - control])


def carry_over(split: Split, value: Floats, first: Estimate) -> Estimate:
    """Return the other outcome's estimate, with a bound for each of the `first` one's.

    A bound that lies a distance a from the first estimate lies beta a from `value`, so a
    negative beta swaps the two limits. Its variance is the remainder's plus beta² times the
    first bound's. A covariance between the two counts only if it is positive.
    """
    beta, variance = split.beta, split.variance + 2 * split.covariance.clip(min=0)

    def carried(if_rising: list[Bound], if_falling: list[Bound]) -> list[Bound]:
        bounds = []
        for k in range(max(len(if_rising), len(if_falling))):
            pair = if_rising[k % len(if_rising)], if_falling[k % len(if_falling)]
            centre = np.where(beta >= 0, pair[0].centre, pair[1].centre)
            error = np.where(beta >= 0, pair[0].error, pair[1].error)
            shift = beta * (centre - first.value)
            bounds.append(Bound(value + shift, np.sqrt(variance + (beta * error) ** 2)))
        return bounds

    error = np.sqrt(variance + (beta * first.standard_error) ** 2)
    lower, upper = carried(first.lower, first.upper), carried(first.upper, first.lower)
    return Estimate(value, error, split.means[0], lower, upper)
