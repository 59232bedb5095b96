"""The scores of a dose: those of the partially linear model (Robinson, 1988).

Let w = E[W | X] be the expected dose and m = E[Y | X] the expected outcome. A row's score is
N = (W - w)(Y - m), and its denominator is d = (W - w)². A subgroup's sum(u N) / sum(u d) is
then the slope of the one residual on the other. That is the effect of one more unit, among
people who are weighted by the variance of their dose.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Bools, Floats, Ints
from ._sample import LinearScore, Sample

# As a share of the mean weight. It keeps the R-learner's target finite where a row got just the
# expected dose. The rows under it weigh too little to affect a learner.
LEAST_R_WEIGHT = 1e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class DoseSample(Sample):
    """Each row's dose and outcome, and how far they lie from what was expected.

    The residuals are (Y - m) - `slope` (W - w), which is what everyone's slope leaves.
    """

    doses: Floats
    dose_residuals: Floats  # W - w
    expected_outcomes: Floats  # m
    slope: float  # everyone's
    variance_in_strata: float  # of the dose; without strata, its whole variance

    @property
    def treatment(self) -> Floats:
        return self.doses

    @property
    def outcome_residuals(self) -> Floats:
        """Y - m."""
        return self.residuals + self.slope * self.dose_residuals

    @property
    def outcomes(self) -> Floats:
        return self.expected_outcomes + self.outcome_residuals

    @cached_property
    def score(self) -> LinearScore:
        score, squares = LinearScore(1, self.n_rows), self.dose_residuals**2
        score["denominator"][:] = squares
        score["difference"][:] = self.dose_residuals * self.outcome_residuals
        score["cost"][:] = squares * self.costs
        score["control"][:] = score["prognosis"][:] = np.nan  # a slope has no arms' means
        score.table *= self.weights
        return score

    @cached_property
    def ip_weights(self) -> Floats:
        return abs(self.dose_residuals)

    def compared(self, given: Ints, control: Ints | int) -> Bools:
        """Mark the rows that got less than their expected dose, and those that got more."""
        return np.array([self.dose_residuals < 0, self.dose_residuals > 0])

    @cached_property
    def residual_variance(self) -> float:
        """The mean of (W - w)²: the variance of the dose that the covariates leave."""
        return float(np.average(self.dose_residuals**2, weights=self.weights))

    @cached_property
    def _centred_doses(self) -> Floats:
        return self.doses - np.average(self.doses, weights=self.weights)

    @cached_property
    def dose_variance(self) -> float:
        return float(np.average(self._centred_doses**2, weights=self.weights))

    @property
    def unexplained_share(self) -> float:
        """The share of the dose's variance, within any strata, that the covariates leave."""
        return self.residual_variance / self.variance_in_strata

    def variances_in(self, inside: Bools) -> tuple[Floats, Floats]:
        """Return the variance of the dose, and of its residuals, in each of some sets of rows.

        `inside` has shape (sets, rows). The results are shares of `variance_in_strata`.
        """
        doses = self._centred_doses
        powers = np.array([np.ones(self.n_rows), doses, doses**2, self.dose_residuals**2])
        size, *totals = (self.weights * powers) @ inside.T
        mean, mean_square, of_residuals = np.array(totals) / size
        return (
            mean_square - mean**2
        ) / self.variance_in_strata, of_residuals / self.variance_in_strata

    @property
    def learner_tilt(self) -> Floats:
        """(W - w)², scaled to a mean of 1."""
        return np.maximum(self.dose_residuals**2 / self.residual_variance, LEAST_R_WEIGHT)

    @cached_property
    def pseudo_outcomes(self) -> Floats:
        """(Y - m) / (W - w), as a benefit. It is of use only with the weights (W - w)².

        Where a weight is raised to its floor, the target is drawn toward everyone's slope.
        """
        squares = self.learner_tilt * self.residual_variance
        slopes = self.slope + self.residuals * self.dose_residuals / squares
        return self.sign * slopes[None] - self.costs

    def r_learner_rows(self) -> tuple[Floats, Floats]:
        weights = self.weights * self.learner_tilt
        return self.pseudo_outcomes, weights[None] / weights[weights > 0].mean()

    @property
    def noise_factors(self) -> tuple[Floats, Floats]:
        # The lower and the higher doses stand for control and treated, and count alike.
        return np.ones(2), self.score_spreads**2

    @property
    def score_spreads(self) -> Floats:
        return self.weights * self.ip_weights

    def squared_representers(self, memberships: Floats, best: Ints) -> Floats:
        return (memberships * self.dose_residuals) ** 2
