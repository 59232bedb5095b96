"""Cox's model of two arms, with no covariates: its hazard ratio, and whether that is constant.

No interval for a subgroup rests on this. It gives the figure that a trial publishes, and it
checks what a size by events assumes. Tied events are handled by Efron's method.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from .._evidence._evidence import Evidence
from .._inputs._event_labels import COMPETING, EVENT
from .._inputs._outcomes import Outcome
from .._types import Bools, Floats

LARGEST_LOG_RATIO = 20.0
LEAST_EVENTS = 5  # in each arm, for the test of proportional hazards


class PartialLikelihood:
    """The partial likelihood of the log hazard ratio, for events up to the outcome's horizon.

    A competing event ends a row's follow-up, which gives the cause-specific hazard. With
    `is_subdistribution` the row stays at risk instead, for as long as it would probably have
    gone uncensored (Fine and Gray, 1999). Arrays have a first axis for control and treated,
    and a last one for the distinct times.
    """

    def __init__(
        self,
        outcome: Outcome,
        is_treated: Bools,
        weights: Floats,
        is_subdistribution: bool = False,
    ) -> None:
        self.weights, self.arm = weights, is_treated.astype(int)
        self.has_event = outcome.ended_by(EVENT) & (weights > 0)
        self.stays = outcome.ended_by(COMPETING) & is_subdistribution
        curves = [outcome.curve(weights * (self.arm == arm)) for arm in (0, 1)]
        self.at = curves[0].at
        at_risk = np.array([curve.at_risk for curve in curves])
        self.events = at_risk * [curve.hazard for curve in curves]
        # Each arm's size, times its chance of not being censored before each time.
        self.followed = at_risk / [np.append(1, c.survival[:-1]).clip(1e-300) for c in curves]
        if is_subdistribution:  # all who have not had the event itself count as at risk
            at_risk = self.followed * [1 - (c.risks.cumsum() - c.risks) for c in curves]

        # One term for each event. The k-th of d tied ones finds (k - 1) / d of them gone.
        self.times = np.sort(self.at[self.has_event])
        n_tied = np.bincount(self.times)[self.times]
        gone = (np.arange(len(self.times)) - self.times.searchsorted(self.times)) / n_tied
        self.risk_sets = at_risk[:, self.times] - gone * self.events[:, self.times]
        self.term_weights = self.events.sum(axis=0)[self.times] / n_tied

    def treated_shares(self, log_ratio: float) -> Floats:
        """Return, for each event, the chance that it falls in the treated arm."""
        treated = np.exp(log_ratio) * self.risk_sets[1]
        return treated / (treated + self.risk_sets[0])

    def information(self, log_ratio: float) -> Floats:
        """Return each event's information on the log ratio: its weight times p (1 - p).

        p is the chance that it falls in the treated arm. The variance is one over the sum.
        """
        shares = self.treated_shares(log_ratio)
        return self.term_weights * shares * (1 - shares)

    def maximum(self) -> float:
        """Return the log ratio at which the score is zero; NaN if it would be infinite."""

        def score(log_ratio: float) -> float:
            return self.events[1].sum() - self.term_weights @ self.treated_shares(log_ratio)

        if not score(-LARGEST_LOG_RATIO) > 0 > score(LARGEST_LOG_RATIO):
            return np.nan
        return float(brentq(score, -LARGEST_LOG_RATIO, LARGEST_LOG_RATIO))

    def residuals(self, log_ratio: float, trend: Floats) -> Floats:
        """Return each row's part in the score for an effect that follows `trend` in time.

        `trend` has a value for each distinct time. A row adds its arm less the treated share
        at its own event, and takes off what was expected of it while it was at risk.
        """
        shares, n_times = self.treated_shares(log_ratio), len(trend)
        n_tied = np.bincount(self.times, minlength=n_times).clip(min=1)
        mean_shares = np.bincount(self.times, shares, n_times) / n_tied
        seen = self.has_event * (self.arm - mean_shares[self.at]) * trend[self.at]

        information = self.information(log_ratio) * trend[self.times]
        expected = np.array(
            [
                sign * np.bincount(self.times, information / risk_set.clip(1e-300), n_times)
                for sign, risk_set in zip((-1, 1), self.risk_sets, strict=True)
            ]
        )
        # A row that stays after a competing event counts less and less, as others are censored.
        until_exit, if_followed = expected.cumsum(axis=1), expected * self.followed
        after_exit = if_followed.sum(axis=1, keepdims=True) - if_followed.cumsum(axis=1)
        own = self.arm, self.at
        staying = np.where(self.stays, after_exit[own] / self.followed[own], 0)
        return np.where(self.weights > 0, self.weights * (seen - until_exit[own] - staying), 0)


def cox_ratio(
    evidence: Evidence, arm: int, level: float, until: float, is_weighted: bool = False
) -> dict[str, float]:
    """Return Cox's unadjusted hazard ratio of one arm against control, with its limits.

    Events count `until` that time, and a competing one ends the follow-up. `is_weighted` adds
    inverse-propensity weights. With any weights or clusters, the variance is the robust one.
    """
    sample, design = evidence.arm_sample, evidence.design
    weights = sample.weights * np.isin(sample.arm, (0, arm))
    if is_weighted:
        weights = np.where(weights > 0, weights * sample.ip_weights, 0)
    model = PartialLikelihood(replace(evidence.outcome, horizon=until), sample.arm > 0, weights)
    log_ratio = model.maximum()
    information = model.information(log_ratio).sum()
    if design.weights is None and design.groups is None and not is_weighted:
        variance = weights.max() / information  # the weights are equal, but need not be 1
    else:
        residuals = model.residuals(log_ratio, np.ones(model.events.shape[1]))
        variance = _by_cluster(evidence, residuals) / information**2
    reach = -ndtri((1 - level) / 2) * np.sqrt(variance)
    estimate, low, high = np.exp([log_ratio, log_ratio - reach, log_ratio + reach]).tolist()
    return {"estimate": estimate, "low": low, "high": high}


def proportional_hazards_pvalue(evidence: Evidence, weights: Floats) -> float:
    """Test whether the hazard ratio of these rows drifts with time; NaN with too few events.

    It is Grambsch and Therneau's (1994) score test, for a trend in the rank of the time. With
    competing events it is about the subdistribution hazard, as `scale="hazard_ratio"` is.
    """
    is_treated = evidence.arm_sample.arm > 0
    model = PartialLikelihood(evidence.outcome, is_treated, weights, is_subdistribution=True)
    if np.bincount(is_treated[model.has_event], minlength=2).min() < LEAST_EVENTS:
        return np.nan
    log_ratio, events = model.maximum(), model.events.sum(axis=0)
    ranks, information = events.cumsum() - events / 2, model.information(log_ratio)
    trend = ranks - information @ ranks[model.times] / information.sum()
    residuals = model.residuals(log_ratio, trend)
    # With few events the robust variance is often too small, so the model's own is a floor.
    usual_weight = np.sum(weights**2 * model.has_event) / events.sum()
    of_model = usual_weight * np.sum(information * trend[model.times] ** 2)
    expected = np.sum(model.term_weights * model.treated_shares(log_ratio) * trend[model.times])
    score = model.events[1] @ trend - expected
    return float(
        2 * ndtr(-abs(score) / np.sqrt(max(_by_cluster(evidence, residuals), of_model)))
    )


def _by_cluster(evidence: Evidence, residuals: Floats) -> float:
    """Return the variance of a sum of residuals, allowing for the clusters."""
    groups = evidence.design.groups
    totals = residuals if groups is None else np.bincount(groups, residuals)
    return float(totals @ totals)
