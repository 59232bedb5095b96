"""Measure how far the untestable assumptions may fail before the verdict's claim does.

`robustness` does that for unmeasured confounding, and `tipping_point` for outcomes that are not
missing at random. Each finds the strength of the failure at which the limit that carries the
claim just reaches the value that is tested.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..._evidence._arm_sample import ArmSample
from ..._evidence._evidence import Evidence
from ..._inference._effects import EffectStatistic, means_of, memberships
from ..._inference._scales import Means, Scale
from ..._types import Bools, Floats, Ints


class ClaimAtRisk(NamedTuple):
    """That the treated mean is above (`sign` is 1) or below (-1) the null, or neither (0)."""

    sign: int
    slack: float  # the distance from the nearer limit to what is tested, on the link's scale
    means: Means  # the group's corrected ones
    scale: Scale

    @classmethod
    def of(cls, low: float, high: float, means: Means, scale: Scale) -> ClaimAtRisk:
        """Return the claim of an interval with these reported limits."""
        if np.isnan(low):
            return cls(0, np.nan, means, scale)
        least, most = np.sort(scale.benefit_of(np.array([low, high])) - scale.null)
        nearer = max(least, 0) + min(most, 0)  # 0 if the interval holds the null
        return cls(scale.sign * int(np.sign(nearer)), abs(float(nearer)), means, scale)

    @property
    def size(self) -> float:
        """How far the treated mean may move before the limit reaches what is tested."""
        scale = self.scale
        if not (self.sign and scale.is_ratio):
            return self.slack
        tested = scale.link(self.means.control) + scale.sign * scale.null
        return abs(
            scale.inverse(tested + self.sign * self.slack) - scale.inverse(tested)
        ).item()


def robustness(
    evidence: Evidence, members: Bools, best: Ints, claim: ClaimAtRisk, z: float
) -> float:
    """Return the share r of the residual outcome and of the weights that undoes the claim.

    A confounder that explains r of both moves the effect by at most r / sqrt(1 - r) times
    sqrt(E[alpha²] E[residual²]) (Chernozhukov et al., 2022). That bound is itself estimated, so
    the limit's error, which `z` multiplies, changes with r.
    """
    if not claim.sign:
        return claim.size
    sample = evidence.sample
    weights, denominator = sample.weights / sample.weights.sum(), sample.score.denominator
    inside = members * sample.weights.sum() / (denominator @ members)
    squares = sample.squared_representers(inside, best)
    of_alpha, of_residual = weights @ squares, weights @ sample.residuals**2
    bound = np.sqrt(of_alpha * of_residual)
    of_bound = (
        weights * bound * (squares / of_alpha + sample.residuals**2 / of_residual - 2) / 2
    )
    effects = claim.sign * members * sample.score.difference[best, np.arange(sample.n_rows)]
    influence = effects - effects.sum() / (denominator @ members) * members * denominator
    influence /= denominator @ members

    def remaining(share: float) -> float:
        strength = share / np.sqrt(1 - share)
        before, after = np.sqrt(
            sample.sum_of_squares(np.array([influence, influence - strength * of_bound]))
        )
        return float(claim.size - strength * bound - z * (after - before))

    return float(brentq(remaining, 0, 1 - 1e-12)) if remaining(1 - 1e-12) < 0 else 1.0


def tipping_point(
    evidence: Evidence, members: Bools, best: Ints, claim: ClaimAtRisk, z: float
) -> float:
    """Return the shift of the missing outcomes, in both arms at once, that undoes the claim.

    Each arm's missing outcomes move against the claim, and the limit is worked out again, with
    the standard error that `z` multiplies. Their mean moves no further than 0 or 1 for a 0/1
    outcome, so the result is infinite if even that worst case leaves the claim standing. It is
    0 if there is no claim, and NaN if there is no interval.
    """
    if not claim.sign:
        return claim.slack
    sample, outcome = evidence.arm_sample, evidence.outcome
    is_control, is_treated = members & (sample.arm == 0), members & (sample.arm == best + 1)
    # 1 where an outcome must rise to weaken the claim, and -1 where it must fall.
    against = claim.sign * (is_control.astype(float) - is_treated)
    if not np.any(against * outcome.unknown):
        return np.inf
    slack_with = _slack_with(sample, members, best, claim, z)

    rooms = np.full(len(against), np.inf)  # how far each row's arm may move
    if np.isfinite(outcome.highest_mean):
        extremes = outcome.highest_mean * (against > 0)
        if slack_with(np.where(outcome.unknown, extremes, outcome.values)) > 0:
            return np.inf
        rooms[:] = 0
        for rows in (is_control & outcome.unknown, is_treated & outcome.unknown):
            weights = rows * sample.weights * sample.ip_weights
            rooms[rows] = abs(weights @ (extremes - sample.outcomes) / weights.sum())

    def slack_after(shift: float) -> float:
        return slack_with(sample.outcomes + against * outcome.unknown * rooms.clip(max=shift))

    if np.isinf(farthest := rooms.max()):
        farthest = claim.size
        while slack_after(farthest) > 0:
            farthest *= 4
    if slack_after(farthest) > 0:  # the claim falls only once every such outcome is extreme
        return float(farthest)
    return float(brentq(slack_after, 0, farthest, xtol=1e-9 * farthest))


def _slack_with(
    sample: ArmSample, members: Bools, best: Ints, claim: ClaimAtRisk, z: float
) -> Callable[[Floats], float]:
    """Return the function from other outcomes of the rows to the slack that the claim has."""
    scale, u = claim.scale, memberships(members[None], best, sample.n_treated_arms)
    assumed = means_of(sample.score, u)

    def limit_with(outcomes: Floats) -> float:
        changed = replace(sample, residuals=outcomes - sample.of_own_arm(sample.predictions))
        seen = means_of(changed.score, u)
        means = claim.means._replace(
            control=claim.means.control + seen.control - assumed.control,
            difference=claim.means.difference + seen.difference - assumed.difference,
        )
        error = np.sqrt(EffectStatistic(changed, scale).effect(u, around=[means]).variance)
        return (claim.sign * scale.sign * scale.effect(means) - z * error).item()

    undone_at = limit_with(sample.outcomes) - claim.slack
    # A ratio is undefined only once a mean has passed zero, and the claim has gone.
    return lambda outcomes: float(np.nan_to_num(limit_with(outcomes) - undone_at, nan=-1))
