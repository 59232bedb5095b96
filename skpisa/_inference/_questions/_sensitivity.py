"""How far the untestable assumptions may fail before the claim of a benefit does.

`claim` is how far the rosy limit lies past no effect, on the difference scale.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from ..._evidence import Evidence
from ..._types import Bools, Ints


def robustness(
    evidence: Evidence, members: Bools, best: Ints, claim: float, margin: float
) -> float:
    """Return the share r of the residual outcome and of the weights that undoes the claim.

    A confounder that explains r of both moves the effect by at most r / sqrt(1 - r) times
    sqrt(E[alpha²] E[residual²]) (Chernozhukov et al., 2022). That bound is itself estimated, so
    the limit's error, which `margin` multiplies, changes with r.
    """
    if not claim > 0:
        return claim if np.isnan(claim) else 0.0
    sample, rows = evidence.sample, np.arange(len(members))
    weights = sample.weights / sample.weights.sum()
    inside = members / (weights @ members)
    alpha = inside * sample.pulls * ((sample.arm == best + 1) * 1.0 - (sample.arm == 0))
    # Unlike alpha² itself, this is not thrown by small errors in the propensities.
    squares = (
        2 * inside**2 * (1 / sample.chances[0] + 1 / sample.chances[best + 1, rows]) - alpha**2
    )
    squares = squares if weights @ squares > 0 else alpha**2
    of_alpha, of_residual = weights @ squares, weights @ sample.residuals**2
    bound = np.sqrt(of_alpha * of_residual)
    bound_errors = (
        weights * bound * (squares / of_alpha + sample.residuals**2 / of_residual - 2) / 2
    )
    benefits = np.sign(margin) * sample.benefits[best, rows]
    errors = weights * inside * (benefits - weights @ (inside * benefits))

    def remaining(share: float) -> float:
        strength = share / np.sqrt(1 - share)
        before, after = np.sqrt(
            sample.sum_of_squares(np.array([errors, errors - strength * bound_errors]))
        )
        return float(claim - strength * bound - abs(margin) * (after - before))

    return float(brentq(remaining, 0, 1 - 1e-12)) if remaining(1 - 1e-12) < 0 else 1.0


def tipping_point(
    evidence: Evidence, members: Bools, best: Ints, claim: float
) -> tuple[float, float]:
    """Return how much worse the unseen treated outcomes must be, and their assumed mean."""
    sample = evidence.sample
    treated = sample.weights * sample.pulls * (members & (sample.arm == best + 1))
    unseen = treated * evidence.outcome.unknown
    with np.errstate(divide="ignore", invalid="ignore"):
        shift = 0.0 if claim <= 0 else claim * treated.sum() / unseen.sum()
        return float(shift), float(unseen @ sample.outcomes / unseen.sum())
