"""Correct another outcome for the luck that it shares with the one that chose the subgroup.

Its score is split as beta psi + r. The selection did not see r, whose plain mean is fair.
"""

from __future__ import annotations

import numpy as np

from ..._evidence import Sample
from ..._types import Floats, Ints
from .._comparison import Comparison
from .._effects import CONTROL, DIFFERENCE, PROGNOSIS, Judge
from .._limits import Bound, Estimate

LEAST_LUCK = 0.02  # the say of any member, which gives a beta where no refit differs


def carry_over(
    first: Comparison, first_means: Floats, corrected: Estimate, judge: Judge
) -> tuple[Floats, Estimate]:
    """Return the other outcome's corrected means and estimate; `judge` holds its scores."""
    subgroups, refits = first.subgroups, first.refits
    luck = [
        first.judge.scale.effect(part[CONTROL:PROGNOSIS])
        for part in first.naive.means - first_means
    ]
    luck_by_part = np.array(luck)
    noise = first.judge.sample.sign * _noise(first.judge.sample, subgroups.best)[1]
    other_noise = _noise(judge.sample, subgroups.best)

    def of_block(at: Ints) -> tuple[Floats, Floats, Floats]:
        own = subgroups.memberships(at)
        found_again = refits.pool(first.picks(at), refits.of_largest)
        means = judge.linearised(own)[2]
        beta = extra = np.zeros(len(at))
        parts = zip(
            judge.parts(own), judge.parts(found_again), means, luck_by_part[:, at], strict=True
        )
        for u, again, of_part, of_luck in parts:
            # Beta may vary with X, so it comes from the rows that luck moved in or out.
            say = (abs(u - again) + LEAST_LUCK * u).sum(axis=0) * judge.sample.weights
            information = say @ noise**2
            betas = np.nan_to_num(other_noise @ (say * noise).T / information)
            of_part[[CONTROL, DIFFERENCE]] -= betas * of_luck
            slopes = judge.scale.slopes(of_part[CONTROL:PROGNOSIS])[:2]
            of_effect = (slopes * betas).sum(axis=0)
            rest = slopes.T @ other_noise - of_effect[:, None] * noise
            extra = (
                extra
                + of_luck**2 * judge.sample.sum_of_squares(say * noise * rest) / information**2
            )
            beta = beta + of_effect / len(means)
        rest = (
            judge.linearised(own, around=means)[1]
            - beta[:, None] * first.judge.linearised(own)[1]
        )
        return means, beta, judge.sample.sum_of_squares(rest) + np.nan_to_num(extra)

    means, beta, variance = subgroups.map(of_block)
    value = judge.value(means)

    def carried(if_rising: list[Bound], if_falling: list[Bound]) -> list[Bound]:
        bounds = []
        for k in range(max(len(if_rising), len(if_falling))):
            centre, error = np.where(
                beta >= 0, if_rising[k % len(if_rising)], if_falling[k % len(if_falling)]
            )
            bounds.append(
                (
                    value + beta * (centre - corrected.value),
                    np.sqrt(variance + (beta * error) ** 2),
                )
            )
        return bounds

    error = np.sqrt(variance + (beta * corrected.standard_error) ** 2)
    lower = carried(corrected.lower, corrected.upper)
    upper = carried(corrected.upper, corrected.lower)
    return means, Estimate(value, error, means[0], lower, upper)


def _noise(sample: Sample, best: Ints) -> Floats:
    """Return the residuals' part of the control score, and of the chosen arm's difference."""
    weighted = sample.residuals * sample.pulls
    control = weighted * (sample.arm == 0)
    return np.array([control, weighted * (sample.arm == best + 1) - control])
