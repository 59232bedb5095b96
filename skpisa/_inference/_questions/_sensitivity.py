"""How far the untestable assumptions may fail before the verdict's claim does."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..._evidence import Evidence
from ..._types import Bools, Floats, Ints
from .._scales import Scale


class ClaimAtRisk(NamedTuple):
    """That treatment raises (`sign` is 1) or lowers (-1) the outcome, or neither (0)."""

    sign: int
    size: float  # how far the treated mean may move before the limit reaches no effect

    @classmethod
    def of(cls, low: float, high: float, mean_control: float, scale: Scale) -> ClaimAtRisk:
        """Return the claim of an interval with these reported limits."""
        if np.isnan(low):
            return cls(0, np.nan)
        low, high = np.log([low, high]) if scale.is_ratio else (low, high)
        limit = np.clip(0, low, high) * (-1 if scale.falls else 1)
        if limit and scale.is_ratio:
            limit = scale.inverse(scale.link(np.array(mean_control)) + limit) - mean_control
        return cls(int(np.sign(np.nan_to_num(limit))), abs(float(limit)))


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
    sample, rows = evidence.sample, np.arange(len(members))
    weights, denominator = sample.weights / sample.weights.sum(), sample.score.denominator
    inside = members * sample.weights.sum() / (denominator @ members)
    alpha = inside * sample.ip_weights * ((sample.arm == best + 1) * 1.0 - (sample.arm == 0))
    # Unlike alpha² itself, this is not thrown by small errors in the propensities.
    of_arms = 1 / sample.propensities[0] + 1 / sample.propensities[best + 1, rows]
    squares = 2 * (inside * sample.tilt) ** 2 * of_arms - alpha**2
    squares = squares if weights @ squares > 0 else alpha**2
    of_alpha, of_residual = weights @ squares, weights @ sample.residuals**2
    bound = np.sqrt(of_alpha * of_residual)
    of_bound = (
        weights * bound * (squares / of_alpha + sample.residuals**2 / of_residual - 2) / 2
    )
    effects = claim.sign * members * sample.score.difference[best, rows]
    influence = effects - effects.sum() / (denominator @ members) * members * denominator
    influence /= denominator @ members

    def remaining(share: float) -> float:
        strength = share / np.sqrt(1 - share)
        before, after = np.sqrt(
            sample.sum_of_squares(np.array([influence, influence - strength * of_bound]))
        )
        return float(claim.size - strength * bound - z * (after - before))

    return float(brentq(remaining, 0, 1 - 1e-12)) if remaining(1 - 1e-12) < 0 else 1.0


def tipping_point(evidence: Evidence, members: Bools, best: Ints, claim: ClaimAtRisk) -> float:
    """Return the shift of the missing outcomes, in both arms at once, that undoes the claim.

    Each arm's move against the claim. A 0/1 outcome moves no further than 0 or 1, so the result
    is infinite if that is not enough.
    """
    if not claim.sign:
        return claim.size
    highest_mean = evidence.outcome.highest_mean
    sample, shares, rooms = evidence.sample, np.zeros(2), np.full(2, np.inf)
    for k, (own, direction) in enumerate([(sample.arm == 0, 1), (sample.arm == best + 1, -1)]):
        weights = sample.weights * sample.ip_weights * (members & own)
        missing = weights * evidence.outcome.unknown
        shares[k] = missing.sum() / weights.sum()
        if np.isfinite(highest_mean) and missing.any():
            assumed = np.clip(missing @ sample.outcomes / missing.sum(), 0, highest_mean)
            rooms[k] = highest_mean - assumed if direction * claim.sign > 0 else assumed
    return _shift(claim.size, shares, rooms)


def _shift(size: float, shares: Floats, rooms: Floats) -> float:
    """Solve sum(shares * min(shift, rooms)) = size."""
    for k in np.argsort(rooms):
        if shares.any() and size / shares.sum() <= rooms[k]:
            return float(size / shares.sum())
        size, shares = size - shares[k] * rooms[k], shares * (np.arange(2) != k)
    return np.inf
