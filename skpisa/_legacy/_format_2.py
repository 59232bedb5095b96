"""What a model of release 0.2.0 holds of a time to an event. Its refits serve as today's do."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._fitting._outcomes._censored import LEAST_CHANCE
from .._inputs._outcomes import Outcome, target_value
from .._inputs._unadjusted import observed_mean
from .._types import Floats, Table


@dataclass(frozen=True)
class OutcomeWithoutTimes(Outcome):
    """Only the events were stored, and U, which stands in for the outcomes in a variance."""

    uncensored: Any = None

    def unadjusted(self, weights: Floats) -> tuple[float, Floats]:
        return np.nan, observed_mean(self.uncensored, weights / weights.sum())[1]


@dataclass(frozen=True)
class OldArmModel:
    """Its Q(t) comes from the area under the survival curve; it serves `score`."""

    censoring: Any
    survival: Any
    knots: Floats
    middles: Floats
    grid: Floats
    target: str

    def _expected(self, X: Table, after: Floats) -> Floats:
        reached = self.survival.survival(X, after).clip(1e-300) if after.size else after
        if self.target == "probability":
            chance = self.survival.survival(X, self.grid[None, -1:])
            return np.column_stack([chance, chance / reached])
        widths = np.diff(self.grid)
        chances = self.survival.survival(X, self.grid[None, :-1] + widths / 2)
        remaining = (chances * widths)[:, ::-1].cumsum(axis=1)[:, ::-1]
        row = np.arange(len(chances))[:, None]
        cell = self.grid[1:-1].searchsorted(after, "right")
        later = remaining[row, cell] - chances[row, cell] * (after - self.grid[cell])
        return np.column_stack([remaining[:, 0], after + later / reached])

    def predict(self, X: Table) -> Floats:
        return self._expected(X, np.zeros((1, 0)))[:, 0]

    def unbiased(self, X: Table, _: Table, seen: Outcome) -> Floats:
        time, repeats = seen.time, (len(seen.values), 1)
        times = np.column_stack([np.tile(self.knots, repeats), time])
        followed = self.censoring.survival(X, times, just_before=True).clip(LEAST_CHANCE)
        expected = self._expected(X, np.column_stack([np.tile(self.middles, repeats), time]))
        known = target_value(seen.kind, seen.horizon, time, seen.events)
        final = np.where(seen.unknown, expected[:, -1], known)
        last = expected[np.arange(len(time)), self.knots.searchsorted(time, side="right")]
        news = np.column_stack([np.diff(expected[:, :-1]), final - last])
        return (expected[:, 0] + ((times <= time[:, None]) * news / followed).sum(axis=1))[None]
