"""Turn the law of an estimate's error into confidence limits and p-values.

All in units of the standard error. Limits and p-values come from the same order
statistics, so an interval excludes zero exactly when its p-value is below the level.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._types import Floats


class Margins(NamedTuple):
    """How far each limit lies from the estimate, and the p-value for no effect."""

    down: Floats
    up: Floats
    pvalue: Floats


def n_tails(alternative: str) -> int:
    return 2 if alternative == "two-sided" else 1


def draws_in_tail(tail: float, n_draws: int) -> int:
    return int(tail * (n_draws + 1) + 1e-9)


def _choose(
    down: Floats, up: Floats, p_greater: Floats, p_less: Floats, alternative: str
) -> Margins:
    unbounded = np.full(len(p_less), np.inf)
    if alternative == "greater":
        return Margins(down, unbounded, p_greater)
    if alternative == "less":
        return Margins(unbounded, up, p_less)
    return Margins(down, up, np.minimum(1, 2 * np.minimum(p_greater, p_less)))


def normal_margins(score: Floats, level: float, alternative: str) -> Margins:
    """`score` is the estimate over its standard error."""
    margin = np.full(len(score), -ndtri((1 - level) / n_tails(alternative)))
    return _choose(margin, margin, ndtr(-score), ndtr(score), alternative)


def reflected_margins(errors: Floats, score: Floats, level: float, alternative: str) -> Margins:
    """Return the basic interval from `errors`, of shape (thresholds, draws)."""
    n_draws = errors.shape[1]
    n_tail = draws_in_tail((1 - level) / n_tails(alternative), n_draws)
    errors = np.sort(errors, axis=1)
    p_greater = (1 + np.count_nonzero(errors >= score[:, None], axis=1)) / (n_draws + 1)
    p_less = (1 + np.count_nonzero(errors <= score[:, None], axis=1)) / (n_draws + 1)
    return _choose(errors[:, -n_tail], -errors[:, n_tail - 1], p_greater, p_less, alternative)


def band_margins(
    pointwise: Margins, extremes: Floats, score: Floats, level: float, alternative: str
) -> Margins:
    """Widen pointwise margins to hold at all thresholds at once."""
    least, greatest = extremes
    worst, observed = {
        "greater": (greatest, score),
        "less": (-least, -score),
        "two-sided": (np.maximum(greatest, -least), np.abs(score)),
    }[alternative]
    worst = np.sort(worst)
    margin = worst[-draws_in_tail(1 - level, len(worst))]
    pvalue = (1 + len(worst) - np.searchsorted(worst, observed)) / (len(worst) + 1)
    return Margins(
        np.maximum(pointwise.down, margin),
        np.maximum(pointwise.up, margin),
        np.maximum(pointwise.pvalue, pvalue),
    )
