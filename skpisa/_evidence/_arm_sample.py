"""The doubly robust (AIPW) scores of a study with arms. Arm 0 is control.

A row's score for arm a is the predicted outcome h_a, plus its residual over its propensity if
it really got that arm. To describe another population than everyone, such as the treated, each
row is *tilted* by a function g of its propensity pi.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._types import Bools, Floats, Ints, Numbers
from ._sample import LinearScore, Sample

# Each population tilts everyone by g(pi) = a + b pi + c pi², where pi is the propensity.
TILTS = {"treated": (0, 1, 0), "untreated": (1, -1, 0), "overlap": (0, 1, -1)}
# A pseudo-outcome divides by the tilt. Below this it would swamp a learner without weights.
LEAST_TILT = 0.01
LEAST_R_WEIGHT = 1e-8  # keeps the target finite for a row that could get only one arm


@dataclass(frozen=True, eq=False, kw_only=True)
class ArmSample(Sample):
    """The cross-fitted nuisance predictions of every row, and the scores made of them.

    The residuals are U - h_A: the outcome, free of censoring, less its own arm's prediction.
    """

    arm: Ints
    predictions: Floats  # (arms, rows): h_a, the outcome predicted under each arm
    propensities: Floats  # (arms, rows)

    @property
    def treatment(self) -> Ints:
        return self.arm

    @cached_property
    def tilt(self) -> Numbers:
        """g(pi): how much a person with this row's covariates counts in the population."""
        if self.population == "all":
            return 1.0
        return np.polynomial.polynomial.polyval(self.propensities[1], TILTS[self.population])

    @cached_property
    def denominators(self) -> Numbers:
        """d = g + g'(pi) (A - pi), which is the arm itself for the effect on the treated."""
        if self.population == "all":
            return 1.0
        if self.population == "overlap":
            return (self.arm - self.propensities[1]) ** 2
        return (self.arm == (self.population == "treated")).astype(float)

    @cached_property
    def ip_weights(self) -> Floats:
        """The inverse-propensity weights g / pi_A, for the arm that each row got."""
        return self.tilt / self.of_own_arm(self.propensities)

    @cached_property
    def had_no_chance(self) -> Bools | None:
        """The arms that each row could not have got, as in a log; None if there are none."""
        if self.propensities.all():
            return None
        return (self.propensities == 0) & (self.population_weights > 0)

    def require_chances(self, weights: Floats | None = None) -> None:
        """Refuse a sum of scores that needs an arm which some row could not have got.

        `weights` have the shape (treated arms, points, rows). None stands for all the scores.
        """
        if (is_lacking := self.had_no_chance) is None:
            return
        if weights is not None:
            # A score compares an arm with control, which cancels between two treated arms.
            with_control = np.concatenate([weights.sum(axis=0, keepdims=True), weights])
            is_lacking = is_lacking & (abs(with_control) > 1e-9).any(axis=1)
        if n_rows := np.count_nonzero(is_lacking.any(axis=0)):
            raise ValueError(
                f"This question needs the outcome under an arm that {n_rows} of the "
                f"{self.n_rows} rows had no chance of getting (its propensity is 0), so "
                "these data cannot answer it. From a live policy's log, gain(policy=...) "
                "compares the arms that the policy chose with those that the held-out rows "
                "got. It needs some rows to have been held out at random."
            )

    def of_own_arm(self, by_arm: Floats) -> Floats:
        return np.take_along_axis(by_arm, self.arm[None], axis=0)[0]

    @property
    def outcomes(self) -> Floats:
        return self.of_own_arm(self.predictions) + self.residuals

    def _scores(self, denominators: Numbers, ip_weights: Floats) -> Floats:
        """N_a = g 1{A = a} (U - h_a) / pi_a + d h_a, of shape (arms, rows)."""
        is_own = self.arm == np.arange(len(self.predictions))[:, None]
        return denominators * self.predictions + is_own * (ip_weights * self.residuals)

    @cached_property
    def score(self) -> LinearScore:
        scores, predicted = self._scores(self.denominators, self.ip_weights), self.predictions
        score = LinearScore(self.n_treated_arms, self.n_rows)
        score["denominator"][:] = self.denominators
        score["difference"][:] = scores[1:] - scores[0]
        score["cost"][:] = self.denominators * self.costs
        score["control"][:] = scores[0]
        # The predicted outcome, halfway between control and the treated arms.
        score["prognosis"][:] = (
            self.denominators * (predicted[0] + predicted[1:].mean(axis=0)) / 2
        )
        score.table *= self.weights
        return score

    def compared(self, given: Ints, control: Ints | int) -> Bools:
        return np.array([self.arm == control, self.arm == given])

    @property
    def learner_tilt(self) -> Numbers:
        """The effect model is weighted by this, so that it serves the population."""
        return np.maximum(self.tilt, LEAST_TILT)

    @cached_property
    def pseudo_outcomes(self) -> Floats:
        scores = self._scores(1.0, self.ip_weights / self.learner_tilt)
        return self.sign * (scores[1:] - scores[0]) - self.costs

    def r_learner_rows(self) -> tuple[Floats, Floats]:
        """Return the R-learner's targets, as benefits, and its weights (Nie and Wager, 2021).

        With m = pi h_1 + (1 - pi) h_0, the target is (U - m) / (A - pi) and the weight is
        (A - pi)². So a row whose arm was nearly certain, and whose pseudo-outcome could be
        huge, hardly counts. Each treated arm is fitted on its own rows and control's, and both
        results have shape (treated arms, rows).
        """
        is_own = self.arm == np.arange(1, self.n_treated_arms + 1)[:, None]
        surprises = is_own - self.propensities[1:] / (
            self.propensities[1:] + self.propensities[0]
        )
        information = np.maximum(surprises**2, LEAST_R_WEIGHT)
        effects = (
            self.predictions[1:]
            - self.predictions[0]
            + self.residuals * surprises / information
        )
        weights = self.weights * information * (is_own | (self.arm == 0))
        if self.population != "overlap":  # those weights are overlap weights already
            weights = weights * self.learner_tilt
        weights *= (np.count_nonzero(weights, axis=1) / weights.sum(axis=1))[:, None]
        return self.sign * effects - self.costs, weights

    @property
    def population_weights(self) -> Floats:
        return self.weights * self.tilt

    @property
    def noise_factors(self) -> tuple[Floats, Floats]:
        return 1 / self.propensities.mean(axis=1), self.population_weights**2

    @property
    def score_spreads(self) -> Floats:
        return self.weights * np.sqrt(self.tilt)

    def squared_representers(self, memberships: Floats, best: Ints) -> Floats:
        """Return each row's term of E[alpha²], where alpha is its inverse-propensity weight."""
        control, treated = self.compared(best + 1, 0)
        squares = (memberships * self.ip_weights * (control | treated)) ** 2
        # Unlike those squares, these terms are not thrown by small errors in the propensities.
        of_best = self.propensities[best + 1, np.arange(self.n_rows)]
        of_arms = 1 / self.propensities[0] + 1 / of_best
        steady = 2 * (memberships * self.tilt) ** 2 * of_arms - squares
        return steady if self.weights @ steady > 0 else squares

    def of_one_arm(self, arm: int) -> ArmSample:
        """Return the sample of control and one treated arm, weighted to stand for everyone."""
        pair = [0, arm]
        chance = self.propensities[pair].sum(axis=0)
        weights = self.weights * np.isin(self.arm, pair) / chance
        return replace(
            self,
            arm=(self.arm == arm).astype(self.arm.dtype),
            predictions=self.predictions[pair],
            propensities=self.propensities[pair] / chance,
            weights=weights / weights[weights > 0].mean(),
            costs=self.costs[[arm - 1]],
        )


def with_arms(sample: Sample) -> ArmSample:
    """Return the sample as one of arms, in code that a dose never reaches."""
    assert isinstance(sample, ArmSample)
    return sample
