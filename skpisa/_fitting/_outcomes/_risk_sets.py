"""Work out who is still at risk at each time, for the event and for censoring alike.

A model of censoring is a survival model in which being censored is the event. So one class
serves both, and `Exits` says which way of leaving is modelled. With the rows sorted by their
times, each sum over a risk set is a cumulative sum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._inputs._event_labels import CENSORED, COMPETING, EVENT
from ..._inputs._outcomes import Outcome
from ..._types import Bools, Floats


@dataclass(frozen=True)
class Exits:
    """When each row leaves, and whether by the cause that is being modelled."""

    time: Floats
    happened: Bools
    goes_first: Bools  # at a tie, these rows have left before that cause can strike

    @classmethod
    def of(cls, outcome: Outcome, cause: int) -> Exits:
        """Return the exits by one cause. At a tie the order is: event, competing event,
        censoring.
        """
        event, competing = outcome.ended_by(EVENT), outcome.ended_by(COMPETING)
        happened, goes_first = {
            EVENT: (event, np.zeros_like(event)),
            COMPETING: (competing, event),
            CENSORED: (outcome.unknown, event | competing),
        }[cause]
        return cls(outcome.time, happened, goes_first)

    def at_risk(self, time: float) -> Bools:
        """Tell which rows can still leave by this cause at this time."""
        return (self.time > time) | ((self.time == time) & ~self.goes_first)


class RiskSets:
    """The rows in the order in which they leave. Every array argument is in that `order`."""

    def __init__(self, exits: Exits, weights: Floats | None) -> None:
        distinct, rank = np.unique(exits.time, return_inverse=True)
        keys = 2 * rank + ~exits.goes_first
        self.order = np.argsort(keys, kind="stable")
        keys = keys[self.order]
        self.weights = np.ones(len(keys)) if weights is None else weights[self.order]
        self.exits = np.flatnonzero(exits.happened[self.order])
        exit_keys, first, self.tie = np.unique(
            keys[self.exits], return_index=True, return_inverse=True
        )
        self.times = distinct[exit_keys // 2]
        self.starts = np.searchsorted(keys, exit_keys)
        self.n_passed = np.searchsorted(exit_keys, keys, side="right")
        self.leaving = self._of_ties(self.weights[self.exits])
        n_tied = np.bincount(self.tie)[self.tie]
        self.gone_before = (np.arange(len(self.tie)) - first[self.tie]) / n_tied
        self.mean_weight = self.leaving[self.tie] / n_tied

    def _of_ties(self, values: Floats) -> Floats:
        return np.bincount(self.tie, values, len(self.times)).astype(float, copy=False)

    def _at_risk(self, values: Floats) -> Floats:
        return values[::-1].cumsum()[::-1][self.starts]

    def cox_loss(self, score: Floats) -> tuple[float, Floats]:
        """Return Cox's negative partial log-likelihood, and its gradient in each row's `score`.

        The score is the log of a row's relative risk. Each exit adds the log of the total risk
        in its risk set, less its own score. By Efron's method, the k-th of d tied exits finds
        (k - 1) / d of their risk already gone.
        """
        score = score - score.max()
        risk = self.weights * np.exp(score).clip(min=1e-100)
        tied = self._of_ties(risk[self.exits])
        totals = self._at_risk(risk)[self.tie] - self.gone_before * tied[self.tie]
        rates = self.mean_weight / totals
        gradient = risk * np.append(0, self._of_ties(rates).cumsum())[self.n_passed]
        spared = self._of_ties(rates * self.gone_before)[self.tie]
        gradient[self.exits] -= self.weights[self.exits] + risk[self.exits] * spared
        seen = self.weights[self.exits] @ score[self.exits]
        return self.mean_weight @ np.log(totals) - seen, gradient

    def hazard_steps(self, risk: Floats) -> Floats:
        """Return the baseline hazard's step d at each exit time, given each row's relative
        `risk`.

        d is set so that exp(-d risk) averages to the share of the risk set that stays. To solve
        that at once, the risks are taken as gamma distributed, with the mean m and the squared
        coefficient of variation c. Then d = (stays^(-c) - 1) / (c m). Where all risks are
        equal, this is exactly the Kaplan-Meier step.
        """
        total, first, second = (self._at_risk(self.weights * risk**k) for k in range(3))
        mean = first / total
        spread = (second / total / mean**2 - 1).clip(1e-12, 5)
        leaves = -np.log1p(-(self.leaving / total).clip(max=1 - 1e-12))
        return np.expm1(spread * leaves) / spread / mean
