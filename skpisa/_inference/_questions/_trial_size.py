"""Size a trial that is to confirm the subgroup's effect."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..._evidence import Evidence
from ..._inputs._arguments import check_choice, check_share
from ..._types import Floats, Ints
from .._diagnostics import allowing_empty_subgroups
from .._effects import Estimand
from .._intervals import Computed
from .._request import Request
from .._scales import SCALES
from .._subgroups import Subgroups

LEAST_SIZE = 4
# In its standard deviations, the true effect is expected this far under the interval's
# midpoint. A trial is run only after a result that looked good, which the interval does not
# allow for. With 0.25, trials that are sized for 80% succeed only 77 to 79% of the time.
WINNERS_CURSE = 0.4


def check_trial(
    evidence: Evidence, power: Any, significance: Any, side: Any, allocation: Any
) -> None:
    check_share("power", power, 0.8)
    check_share("significance", significance, 0.05)
    check_share("allocation", allocation, 0.5)
    check_choice("side", side, ("above", "below"))
    if power <= significance:
        raise ValueError(
            f"power={power} must exceed significance={significance}. The usual values are 0.8 "
            "and 0.05."
        )
    evidence.require("follow_up_size")


@dataclass(frozen=True)
class TrialPlan:
    """What is known of a next trial's test, for each subgroup. Effects are benefits."""

    variance: Floats  # of its estimate, times the number of people
    critical: float  # the normal quantile of its test
    mean: Floats  # the true effect is taken to be normal, with this mean
    spread: Floats  # and this standard deviation
    cluster_size: Floats  # people of the subgroup in each cluster; 1 without clusters
    unit_size: Floats  # people who are assigned together

    @property
    def _extra(self) -> Floats:
        """A t-test needs about z² / 2 more units than a z-test."""
        return self.critical**2 / 2 * self.unit_size

    def size_for(self, benefit: Floats, power: float) -> Floats:
        """Return n = V (z + z_power)² / benefit², for a benefit that is known exactly."""
        return self._people(benefit / (self.critical + ndtri(power)))

    def assured_size(self, power: float) -> Floats:
        """Solve m - z t = z_power sqrt(t² + s²) for the trial's standard error t.

        No trial is large enough where the effect is positive with a chance under `power`.
        """
        z, k, m, s = self.critical, ndtri(power), self.mean, self.spread
        root = np.sqrt(m**2 + (z**2 - k**2) * s**2)
        error = (m**2 - (k * s) ** 2) / (z * m + k * root)
        return self._people(np.where(m > k * s, error, 0))

    def assurance(self, n_people: Any) -> Floats:
        """Return Phi((m - z t) / sqrt(t² + s²)): the power, averaged over the true effect."""
        error = np.sqrt(self.variance / np.maximum(n_people - self._extra, 1e-9))
        return ndtr((self.mean - self.critical * error) / np.hypot(error, self.spread))

    def _people(self, error: Floats) -> Floats:
        """Return the even number of people whose estimate has this standard error."""
        size = np.maximum(2 * np.ceil((self.variance / error**2 + self._extra) / 2), LEAST_SIZE)
        return np.where(np.isnan(self.mean), np.nan, np.where(error > 0, size, np.inf))


@allowing_empty_subgroups
def plan_trial(
    interval: Computed, request: Request, power: float, allocation: float
) -> tuple[TrialPlan, dict[str, Floats]]:
    """Return the plan, and its sizes by the effect that each rests on."""
    subgroups, comparison, found = interval.subgroups, interval.comparison, interval.fields
    estimand = Estimand(subgroups.sample, SCALES["difference"], request.side)

    def of_block(at: Ints) -> Floats:
        candidates = [subgroups.memberships(at)]
        if comparison:  # a model that fits noise picks rows whose outcomes are alike
            candidates.append(comparison.members(at, comparison.refits.of_largest))
        parts = (estimand.parts(above)[0].swapaxes(0, 1) for above in candidates)
        return np.fmax.reduce(
            [[_variance(subgroups, u, allocation) for u in of] for of in parts]
        )

    sign, critical = (
        estimand.claim_sign * subgroups.sample.sign,
        -ndtri((1 - request.level) / 2),
    )
    spread = (found["high"] - found["low"]) / (2 * critical)
    counts = subgroups.counts
    cluster_size = (counts.rows / counts.units)[0, interval.at]
    plan = TrialPlan(
        variance=subgroups.map(of_block)[interval.at],
        critical=critical,
        mean=sign * (found["low"] + found["high"]) / 2 - WINNERS_CURSE * spread,
        spread=spread,
        cluster_size=cluster_size,
        unit_size=cluster_size ** _assigns_whole_clusters(subgroups.evidence),
    )
    bases = {"naive": "naive_estimate", "corrected": "estimate"}
    bases["cautious"] = "low" if sign > 0 else "high"
    sizes = {name: plan.size_for(sign * found[basis], power) for name, basis in bases.items()}
    return plan, sizes | {"assured": plan.assured_size(power)}


def _assigns_whole_clusters(evidence: Evidence) -> bool:
    sample = evidence.sample
    is_control = sample.arm == 0
    return not np.any(sample.by_unit(1.0 * is_control) * sample.by_unit(1.0 * ~is_control))


def _variance(subgroups: Subgroups, u: Floats, allocation: float) -> float:
    """Return n times the variance of an unadjusted comparison of n members.

    Each arm's is that of the influence values of its plain mean or Kaplan-Meier estimate, so it
    allows for missing and censored outcomes. With clusters it grows by their design effect.
    """
    sample, outcome = subgroups.sample, subgroups.evidence.outcome
    treated = sum(of_arm * (sample.arm == a) for a, of_arm in enumerate(u, 1))
    variance, by_row, by_unit = 0.0, np.zeros(u.shape[1]), np.zeros(u.shape[1])
    for sign, members, share in [
        (1, treated, allocation),
        (-1, u.sum(axis=0) * (sample.arm == 0), 1 - allocation),
    ]:
        weights = members * sample.weights * sample.ip_weights
        weights = weights / weights.sum()
        influence = outcome.unadjusted(weights)[1]
        # Deviations from an arm's own mean are too small by the share of one unit in it.
        of_rows, of_units = 1 - weights @ weights, 1 - sample.sum_of_squares(weights)
        variance += weights @ influence**2 / of_rows / share
        by_row += sign * weights * influence / np.sqrt(of_rows)
        by_unit += sign * weights * influence / np.sqrt(of_units)
    return float(variance * np.fmax(1, sample.sum_of_squares(by_unit) / (by_row @ by_row)))
