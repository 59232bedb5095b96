"""An arm's unadjusted result, with no model behind it, and its influence values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats


def observed_mean(values: Floats, weights: Floats) -> tuple[float, Floats]:
    """Return the mean of the values that are not missing. `weights` add up to 1."""
    is_observed = ~np.isnan(values)
    share = weights @ is_observed
    mean = weights @ np.nan_to_num(values) / share
    return float(mean), np.where(is_observed, values - mean, 0) / share


class IncidenceCurve(NamedTuple):
    """Aalen-Johansen's estimate at each distinct time; with one cause, Kaplan-Meier's."""

    times: Floats
    at: np.ndarray  # each row's place among the times
    at_risk: Floats
    hazard: Floats  # of the event
    competing_hazard: Floats

    @classmethod
    def of(
        cls, time: Floats, event: Bools, competing: Bools, weights: Floats
    ) -> IncidenceCurve:
        times, at = np.unique(time, return_inverse=True)
        at_risk = np.bincount(at, weights)[::-1].cumsum()[::-1].clip(min=1e-300)
        hazards = (np.bincount(at, weights * ended) / at_risk for ended in (event, competing))
        return cls(times, at, at_risk, *hazards)

    @property
    def survival(self) -> Floats:
        """The chance of no event of any kind, just after each time."""
        return (1 - self.hazard - self.competing_hazard).clip(min=0).cumprod()

    @property
    def risks(self) -> Floats:
        """The chance that the event comes at each time. They add up to its incidence."""
        return self.hazard * np.append(1, self.survival[:-1])

    def influence(self, changes: Floats, event: Bools, competing: Bools) -> Floats:
        """Return each row's influence on sum(risks * changes), for Greenwood's variance.

        A row that leaves at a time gives up what a survivor of that time can still expect.
        """
        terms, survival = self.risks * changes, self.survival
        expected = (terms.sum() - terms.cumsum()) / np.where(survival > 1e-12, survival, np.inf)
        weight = np.append(1, survival[:-1]) / self.at_risk
        if_event, if_competing = weight * (changes - expected), -weight * expected
        while_at_risk = (if_event * self.hazard + if_competing * self.competing_hazard).cumsum()
        at = self.at
        return event * if_event[at] + competing * if_competing[at] - while_at_risk[at]
