"""The last steps of every question: allow for small samples, and form limits and p-values.

An `Estimate` holds one or more bounds for each limit, and a bound is a centre with a standard
error. The limit is the farthest of `centre ± z error` over its bounds. z is the *critical
value*, such as 1.96. It comes from the normal law, from a band's draws or from Algorithm 1's,
and is then raised by Student's law where the units are few.

A p-value is one less the confidence level at which a limit reaches the value that is tested. So
an interval excludes that value exactly when its p-value is under 1 - `level`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from .._evidence._counts import Counts
from .._types import Bools, Floats, Numbers
from ._effects import SIGNS, Effect, Pooled
from ._scales import Means, Scale

# Student's law fades into the normal one at so many units. With 50, a simultaneous table of
# many levels of that size would miss too often.
AMPLE_UNITS = 200
# Where `for_small_samples` floors the variance, Student's law assumes up to so many units.
# Otherwise one row with a large weight would make the interval 18 standard errors each way.
CREDITED_UNITS = 5
LEAST_DISTANCE = 0.25  # between the estimate and a limit, as a part of z standard errors
Z = 1.96  # the widening for thin arms is that of a two-sided 95% limit, at every level
MOST_RELATIVE_REACH = 0.7  # a share that may be nothing must not make a limit infinite
SKEW_RANGE = (0.15, 0.3)  # over which the widening sets in; one over the root of the events


class Bound(NamedTuple):
    """What a limit is formed from: a centre, and a standard error.

    Where the centre is a product with an estimated share, that share's `relative_error` adds
    in proportion to the limit itself, as in Fieller's interval. So it is nothing at no effect.
    """

    centre: Floats
    error: Floats
    relative_error: Floats | None = None

    def lower_limit(self, z: Numbers) -> Floats:
        """Return the L at which centre - L = z sqrt(error² + (relative_error L)²)."""
        if self.relative_error is None:
            return self.centre - z * self.error
        reach = np.fmin(z * self.relative_error, MOST_RELATIVE_REACH)
        root = np.sqrt((z * self.error) ** 2 * (1 - reach**2) + (reach * self.centre) ** 2)
        return (self.centre - root) / (1 - reach**2)

    def mirrored(self) -> Bound:
        """Return the bound of the opposite effect, for which the two limits swap."""
        return self._replace(centre=-self.centre)


class Estimate(NamedTuple):
    """An effect on the link's scale, with the bounds from which each limit is formed.

    A limit is the farthest of its bounds. For critical values under 1, the limits close in on
    `value`, so that a p-value is 1 only for an estimate of no effect.
    """

    value: Floats
    standard_error: Floats
    means: Means | None  # of the first part; a gain has none
    lower: list[Bound]
    upper: list[Bound]
    n_units: Floats | float = np.inf

    @classmethod
    def plain(cls, effect: Effect | Pooled) -> Estimate:
        """Return the estimate without selection, whose bounds are the effect and its error."""
        bound = Bound(effect.value, np.sqrt(effect.variance))
        means = effect.means[0] if effect.means else None
        return cls(bound.centre, bound.error, means, [bound], [bound])

    @property
    def centres(self) -> list[Floats]:
        """The estimate, and the centre of every bound."""
        return [self.value, *(bound.centre for bound in self.lower + self.upper)]

    def times(self, share: Floats, share_error: Floats) -> Estimate:
        """Return the estimate of this effect times a share that has its own standard error.

        The product's variance is (share * error)² + (value * share_error)². The bounds keep the
        second term as a `relative_error`, so that it vanishes at a limit of zero.
        """
        lower, upper = (
            [Bound(share * b.centre, share * b.error, share_error / share) for b in bounds]
            for bounds in (self.lower, self.upper)
        )
        error = np.hypot(share * self.standard_error, self.value * share_error)
        return Estimate(share * self.value, error, None, lower, upper, self.n_units)

    def less(self, null: float) -> Estimate:
        """Return the estimate of how far this effect exceeds the one that is tested."""
        lower, upper = (
            [bound._replace(centre=bound.centre - null) for bound in bounds]
            for bounds in (self.lower, self.upper)
        )
        return self._replace(value=self.value - null, lower=lower, upper=upper)

    def negated(self) -> Estimate:
        """Return the estimate of the opposite effect."""
        lower, upper = ([b.mirrored() for b in bounds] for bounds in (self.upper, self.lower))
        return self._replace(value=-self.value, lower=lower, upper=upper)

    def limits(self, down: Floats, up: Floats) -> tuple[Floats, Floats]:
        """Return the lower and the upper limit, given their normal critical values."""
        return (
            self.value - self._distance(student_critical_value(down, self.n_units)),
            self.value + self.negated()._distance(student_critical_value(up, self.n_units)),
        )

    def z_score(self, alternative: str) -> Floats:
        """Return the z-statistic: the normal critical value at which a limit reaches zero.

        It has the sign of the estimate. With a single bound
        and many units, it is value / error.
        """
        above, below = self._critical_value_at_zero(), -self.negated()._critical_value_at_zero()
        both = np.where(self.value > 0, above, below)
        z = {"greater": above, "less": below, "two-sided": both}[alternative]
        return normal_score(z, self.n_units)

    def _lower_bounds(self) -> list[Bound]:
        """Return the lower limit's bounds, with one that keeps it clear of the estimate."""
        return [*self.lower, Bound(self.value, LEAST_DISTANCE * self.standard_error)]

    def _distance(self, z: Numbers) -> Floats:
        """Return how far the lower limit lies under the estimate, at the critical value z.

        Under z = 1 the distance falls in proportion to z, and so reaches 0 at the estimate.
        """
        limits = [bound.lower_limit(np.maximum(z, 1)) for bound in self._lower_bounds()]
        return (self.value - np.min(limits, axis=0)) * np.minimum(z, 1)

    def _critical_value_at_zero(self) -> Floats:
        """Return the critical value at which the lower limit is zero."""
        far = np.min([bound.centre / bound.error for bound in self._lower_bounds()], axis=0)
        # A share's error is nothing at zero, so it has no say in the p-value.
        at_one = np.min([bound.centre - bound.error for bound in self._lower_bounds()], axis=0)
        return np.where(far >= 1, far, self.value / (self.value - at_one))


def for_small_samples(
    estimate: Estimate, counts: Counts, scale: Scale, side: str = "above"
) -> Estimate:
    """Return the estimate with its bounds widened for small samples, and its effective units.

    There are three allowances. A difference gets `thin_arm_variance` where events are few. The
    variance gets a floor where a few units carry the estimate. And the effective number of
    units is recorded, from which `Estimate.limits` takes Student's law.
    """
    if not scale.is_ratio:  # a ratio's link already removes the skew
        upward = counts.jumps * np.array([*SIGNS[side].values()])[:, None]
        lower = _widened(estimate.lower, thin_arm_variance(counts, -upward))
        upper = _widened(estimate.upper, thin_arm_variance(counts, upward))
        estimate = estimate._replace(lower=lower, upper=upper)
    # Where a few of many units carry the estimate, their own residuals say little about its
    # variance. The usual residual then sets a floor, and that is known more surely.
    n_units = counts.effective_units.min(axis=0)
    n_credited = np.fmax(
        n_units, np.minimum(CREDITED_UNITS, counts.known_units.min(axis=(0, 1)))
    )
    least_error = np.where(n_credited > n_units, np.sqrt(counts.usual_variance.sum(axis=0)), 0)
    if scale.is_ratio and estimate.means:
        least_error = least_error * np.fmax(
            scale.slope(estimate.means.control), scale.slope(estimate.means.treated)
        )
    lower, upper = (
        [bound._replace(error=np.fmax(bound.error, least_error)) for bound in bounds]
        for bounds in (estimate.lower, estimate.upper)
    )
    return estimate._replace(lower=lower, upper=upper, n_units=n_credited)


def thin_arm_variance(counts: Counts, jumps: Floats) -> Floats:
    """Return how much more variance the arms would have if their means lay at the limit.

    An arm whose mean rests on a few large outcomes, such as rare events, usually shows too low
    a mean and too low a variance together. As in Wilson's interval, its variance v grows to v +
    j a when its mean moves by a, where the *jump* j is what one such outcome adds to the mean.
    The limit solves a = Z sqrt(v + j a), so

        a = Z² j / 2 + Z sqrt(v + (Z j / 2)²).

    `jumps` has shape (arms, parts, subgroups), and is signed toward the limit. The result is
    the sum of j a over arms and parts, phased out as the events become many.
    """
    part = np.interp(counts.n_jumps.min(axis=(0, 1)) ** -0.5, SKEW_RANGE, (0, 1))
    moves = Z**2 * jumps / 2 + Z * np.sqrt(counts.variances + (Z * jumps / 2) ** 2)
    return part * (jumps * moves).sum(axis=(0, 1)).clip(min=0)


def _widened(bounds: list[Bound], variance: Floats) -> list[Bound]:
    """Return the bounds with this variance added to each."""
    return [bound._replace(error=np.sqrt(bound.error**2 + variance)) for bound in bounds]


def student_law(n_units: Numbers) -> tuple[Floats, Floats]:
    """Return the degrees of freedom nu, and the factor by which a standard error is too small.

    1 / nu = 1 / (n_units - 1) - 1 / AMPLE_UNITS, or 0 if that is negative, which gives the
    normal law. The factor sqrt(1 + 1 / nu) is the usual n / (n - 1) in a variance.
    """
    roughness = np.fmax(1 / np.fmax(n_units - 1, 1) - 1 / AMPLE_UNITS, 0)
    return 1 / roughness, np.sqrt(1 + roughness)


def student_critical_value(z: Floats, n_units: Numbers) -> Floats:
    """Return Student's critical value that leaves the same tail as the normal one, z."""
    degrees, factor = student_law(n_units)
    is_rough = np.isfinite(degrees) & np.isfinite(z)
    return np.where(is_rough, -factor * stdtrit(degrees, ndtr(-z)), z)


def normal_score(z_score: Floats, n_units: Numbers) -> Floats:
    """Return the normal z-statistic with the tail that this score has under Student's law."""
    degrees, factor = student_law(n_units)
    normal = -np.sign(z_score) * ndtri(stdtr(degrees, -abs(z_score) / factor))
    return np.where(np.isfinite(degrees), normal, z_score)


def reported(
    estimate: Estimate, critical: CriticalValues, scale: Scale, usable: Bools
) -> dict[str, Floats]:
    """Return the numbers on the user's scale; NaN where there is too little information."""
    low, high = scale.report_limits(*estimate.limits(critical.down, critical.up))
    fields = {
        "mean_treated": estimate.means.treated if estimate.means else np.nan,
        "mean_control": estimate.means.control if estimate.means else np.nan,
        "estimate": scale.report(estimate.value),
        "low": low,
        "high": high,
        "standard_error": estimate.standard_error,
        "pvalue": critical.pvalue,
    }
    return {name: np.where(usable, values, np.nan) for name, values in fields.items()}


class CriticalValues(NamedTuple):
    """Each limit's critical value, and the p-value. Each has shape (points,)."""

    down: Floats
    up: Floats
    pvalue: Floats


def n_tails(alternative: str) -> int:
    return 2 if alternative == "two-sided" else 1


def draws_in_tail(tail: float, n_draws: int) -> int:
    """Return how many draws lie beyond a limit that leaves this share in its tail."""
    return int(tail * (n_draws + 1) + 1e-9)


def _choose(
    down: Floats, up: Floats, p_greater: Floats, p_less: Floats, alternative: str
) -> CriticalValues:
    """Keep the critical values and the p-value that the alternative asks for."""
    unbounded = np.full(len(p_less), np.inf)
    if alternative == "greater":
        return CriticalValues(down, unbounded, p_greater)
    if alternative == "less":
        return CriticalValues(unbounded, up, p_less)
    return CriticalValues(down, up, np.minimum(1, 2 * np.minimum(p_greater, p_less)))


def normal_critical_values(z_score: Floats, level: float, alternative: str) -> CriticalValues:
    """Return the normal law's critical values, and the p-value of the z-statistic `z_score`."""
    z = np.full(len(z_score), -ndtri((1 - level) / n_tails(alternative)))
    return _choose(z, z, ndtr(-z_score), ndtr(z_score), alternative)


def reflected_critical_values(
    errors: Floats, z_score: Floats, level: float, alternative: str
) -> CriticalValues:
    """Return the critical values of the basic bootstrap interval, and its p-value.

    `errors` holds standardised draws, of shape (thresholds, draws). The lower limit takes their
    upper quantile, and the upper limit their lower one. The p-value counts the observed
    `z_score` as one more draw.
    """
    n_draws = errors.shape[1]
    n_tail = draws_in_tail((1 - level) / n_tails(alternative), n_draws)
    errors = np.sort(errors, axis=1)
    p_greater = (1 + np.count_nonzero(errors >= z_score[:, None], axis=1)) / (n_draws + 1)
    p_less = (1 + np.count_nonzero(errors <= z_score[:, None], axis=1)) / (n_draws + 1)
    return _choose(errors[:, -n_tail], -errors[:, n_tail - 1], p_greater, p_less, alternative)


def band_critical_values(
    pointwise: CriticalValues, extremes: Floats, z_score: Floats, level: float, alternative: str
) -> CriticalValues:
    """Raise pointwise critical values so that the limits hold at all thresholds at once.

    `extremes`, of shape (2, draws), holds each draw's least and greatest standardised error
    along the curve. The band's critical value is a quantile of the worst of them, and a point's
    adjusted p-value is the share of draws whose worst error exceeds its `z_score`.
    """
    least, greatest = extremes
    worst, observed = {
        "greater": (greatest, z_score),
        "less": (-least, -z_score),
        "two-sided": (np.maximum(greatest, -least), np.abs(z_score)),
    }[alternative]
    worst = np.sort(worst)
    z = worst[-draws_in_tail(1 - level, len(worst))]
    pvalue = (1 + len(worst) - np.searchsorted(worst, observed)) / (len(worst) + 1)
    return CriticalValues(
        np.maximum(pointwise.down, z),
        np.maximum(pointwise.up, z),
        np.maximum(pointwise.pvalue, pvalue),
    )
