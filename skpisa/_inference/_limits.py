"""The last step: from an estimate and the law of its error to limits and p-values.

Margins are in standard errors. Limits and p-values come from the same order statistics, so an
interval excludes zero exactly when its p-value is below the level.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from .._types import Floats
from ._effects import CONTROL, DIFFERENCE
from ._scales import Scale

Bound = tuple[Floats, Floats]  # a centre and a standard error

AMPLE_UNITS = 50  # from which Student's law is taken for the normal one
LEAST_MARGIN = 0.25  # of the usual one, between the estimate and a limit


@dataclass(frozen=True)
class Estimate:
    """On the link's scale. A limit is the farthest of its bounds.

    Below one standard error the limits close in on `value`, so that a p-value is 1 only for
    an estimate of no effect, and is one-sided below one half only on the estimate's side.
    """

    value: Floats
    standard_error: Floats
    means: Floats  # of the first part
    lower: list[Bound]
    upper: list[Bound]
    n_units: Floats | float = np.inf

    @classmethod
    def symmetric(cls, value: Floats, variance: Floats, means: Floats) -> Estimate:
        bound = value, np.sqrt(variance)
        return cls(*bound, means, [bound], [bound])

    def limits(self, down: Floats, up: Floats) -> tuple[Floats, Floats]:
        """`down` and `up` are normal margins."""
        return (
            self.value - self._distance(self._student(down), self.lower, 1),
            self.value + self._distance(self._student(up), self.upper, -1),
        )

    def score(self, alternative: str) -> Floats:
        """Return the margin at which a limit reaches zero; negative for the upper one."""
        above, below = self._reach(self.lower, 1), -self._reach(self.upper, -1)
        both = np.where(self.value > 0, above, below)
        found = {"greater": above, "less": below, "two-sided": both}[alternative]
        normal = -np.sign(found) * ndtri(stdtr(self._degrees, -abs(found)))
        return np.where(np.isfinite(self._degrees), normal, found)

    def fields(self, scale: Scale, low: Floats, high: Floats) -> dict[str, Any]:
        """Return the numbers in the user's own terms."""
        return {
            "mean_treated": self.means[CONTROL] + self.means[DIFFERENCE],
            "mean_control": self.means[CONTROL],
            "estimate": scale.report(self.value),
            **dict(zip(("low", "high"), scale.report_limits(low, high), strict=True)),
            "standard_error": self.standard_error,
        }

    def _with_floor(self, bounds: list[Bound]) -> list[Bound]:
        return [*bounds, (self.value, LEAST_MARGIN * self.standard_error)]

    def _distance(self, margin: Any, bounds: list[Bound], sign: int) -> Floats:
        distances = [
            sign * (self.value - centre) + np.maximum(margin, 1) * error
            for centre, error in self._with_floor(bounds)
        ]
        return np.max(distances, axis=0) * np.minimum(margin, 1)

    def _reach(self, bounds: list[Bound], sign: int) -> Floats:
        far = np.min(
            [sign * centre / error for centre, error in self._with_floor(bounds)], axis=0
        )
        return np.where(far >= 1, far, sign * self.value / self._distance(1, bounds, sign))

    @property
    def _degrees(self) -> Floats:
        return 1 / np.fmax(1 / np.fmax(self.n_units - 1, 1) - 1 / AMPLE_UNITS, 0)

    def _student(self, margin: Floats) -> Floats:
        is_rough = np.isfinite(self._degrees) & np.isfinite(margin)
        return np.where(is_rough, -stdtrit(self._degrees, ndtr(-margin)), margin)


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
