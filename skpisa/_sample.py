"""The doubly robust scores by which any subgroup is judged. Arm 0 is control.

Every effect is a ratio of two sums over rows, `sum(u N) / sum(u d)`, or a link of two such
ratios: `u` is a row's membership, `N` its score and `d` its denominator.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ._types import Bools, Floats, Ints

# Each population tilts everyone by g(pi) = a + b pi + c pi², where pi is the propensity.
TILTS = {"treated": (0, 1, 0), "untreated": (1, -1, 0), "overlap": (0, 1, -1)}
# A pseudo-outcome divides by the tilt. Below this it would swamp a learner without weights.
LEAST_TILT = 0.01
LEAST_R_WEIGHT = 1e-8  # keeps the target finite for a row that could get only one arm


class LinearScore:
    """The denominator and the numerators that are summed over a subgroup, times the weights.

    They are views of one `table`, of shape (treated arms, terms, rows), so that a single
    product with the memberships gives every sum.
    """

    TERMS = ("denominator", "difference", "cost", "control", "prognosis")

    def __init__(self, n_treated_arms: int, n_rows: int) -> None:
        self.table = np.empty((n_treated_arms, len(self.TERMS), n_rows))
        self.denominator: Floats = self["denominator"][0]
        self.difference = self["difference"]  # each treated arm's score less the control arm's
        self.cost = self["cost"]  # of each treated arm

    def __getitem__(self, name: str) -> Floats:
        return self.table[:, self.TERMS.index(name)]


@dataclass(frozen=True, eq=False)
class Sample:
    """The cross-fitted nuisance predictions of every row, and the scores made of them."""

    arm: Ints
    predictions: Floats  # (arms, rows): h_a, the outcome predicted under each arm
    propensities: Floats  # (arms, rows)
    residuals: Floats  # U - h_A: the outcome, free of censoring, less its own arm's prediction
    weights: Floats
    clusters: Ints | None
    sign: int  # -1 where lower is better
    costs: Floats  # (treated arms, rows), or (treated arms, 1) if they are the same for all
    population: str = "all"
    # One over the chance that the outcome was observed, and 0 where it was not; None if all
    # were.
    observation_weights: Floats | None = None

    @property
    def n_treated_arms(self) -> int:
        return len(self.predictions) - 1

    @cached_property
    def tilt(self) -> Any:
        """g(pi): how much a person with this row's covariates counts in the population."""
        if self.population == "all":
            return 1.0
        return np.polynomial.polynomial.polyval(self.propensities[1], TILTS[self.population])

    @cached_property
    def denominators(self) -> Any:
        """d = g + g'(pi) (A - pi), which is the arm itself for the effect on the treated."""
        if self.population == "all":
            return 1.0
        if self.population == "overlap":
            return (self.arm - self.propensities[1]) ** 2
        return 1.0 * (self.arm == (self.population == "treated"))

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

        `weights` have the shape (treated arms, questions, rows). None stands for all the
        scores.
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
                f"{len(self.arm)} rows had no chance of getting (its propensity is 0), so "
                "these data cannot answer it. From a live policy's log, gain(policy=...) "
                "compares the arms that the policy chose with those that the held-out rows "
                "got. It needs some rows to have been held out at random."
            )

    def of_own_arm(self, by_arm: Floats) -> Floats:
        return np.take_along_axis(by_arm, self.arm[None], axis=0)[0]

    @property
    def outcomes(self) -> Floats:
        """U: each row's outcome, free of censoring and of missing values."""
        return self.of_own_arm(self.predictions) + self.residuals

    def _scores(self, denominators: Any, ip_weights: Floats) -> Floats:
        """N_a = g 1{A = a} (U - h_a) / pi_a + d h_a, of shape (arms, rows)."""
        is_own = self.arm == np.arange(len(self.predictions))[:, None]
        return denominators * self.predictions + is_own * (ip_weights * self.residuals)

    @cached_property
    def score(self) -> LinearScore:
        scores, predicted = self._scores(self.denominators, self.ip_weights), self.predictions
        score = LinearScore(self.n_treated_arms, len(self.arm))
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

    @property
    def benefits(self) -> Floats:
        """The numerators of each treated arm's benefit: higher is better, net of cost."""
        return self.sign * self.score.difference - self.score.cost

    @cached_property
    def overall_benefits(self) -> Floats:
        return self.benefits.sum(axis=1) / self.score.denominator.sum()

    def centred(self, numerators: Floats) -> Floats:
        """Return N - e d, where e is everyone's ratio: the influence values times sum(d)."""
        denominator = self.score.denominator
        return numerators - numerators.sum(-1, keepdims=True) / denominator.sum() * denominator

    @property
    def learner_tilt(self) -> Any:
        """The effect model is weighted by this, so that it serves the population."""
        return np.maximum(self.tilt, LEAST_TILT)

    @cached_property
    def pseudo_outcomes(self) -> Floats:
        """Each row's noisy benefit from each treated arm, of shape (treated arms, rows)."""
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

    @cached_property
    def jump(self) -> float:
        """The size of a typical large residual: the third moment over the second.

        Weights count as they do in the estimate, since they may depend on the outcome.
        """
        weights = self.population_weights
        weighted = weights * self.residuals
        of_residuals = weighted**2 @ weighted / (weighted @ weighted)
        return float(of_residuals * (weights @ weights) / (weights**2 @ weights))

    @cached_property
    def within_correlation(self) -> float:
        """The correlation of the scores within clusters, from 0 to 1.

        A cluster's variance grows with its size if this is 0, and with its size squared if it
        is 1 (Imbens and Kolesár, 2016). Every cluster counts alike in this analysis of
        variance.
        """
        scores = self.centred(self.score.difference).mean(axis=0)
        sizes = self.by_unit(1.0 * (self.weights > 0))
        squares, totals = self.by_unit(scores**2), self.by_unit(scores)
        has_pairs = sizes > 1
        if not squares[has_pairs].any():
            return 0.0
        excess = np.sum(((totals**2 - squares) / sizes.clip(min=1))[has_pairs])
        return float(
            np.clip(excess / np.sum((squares * (1 - 1 / sizes.clip(min=1)))[has_pairs]), 0, 1)
        )

    @property
    def population_weights(self) -> Floats:
        """How much each row counts in the population that the effects describe."""
        return self.weights * self.tilt

    def unit_variances(self, loads: Floats) -> Floats:
        """Return each unit's variance, given the standard deviations of the rows' scores."""
        if self.clusters is None:
            return loads**2
        rho = self.within_correlation
        return (1 - rho) * self.by_unit(loads**2) + rho * self.by_unit(loads) ** 2

    @cached_property
    def _to_clusters(self) -> Any:
        rows = np.arange(len(self.arm))
        return sparse.csr_array((np.ones(len(rows)), (self.clusters, rows)))

    def by_unit(self, values: Any) -> Any:
        """Add up the last axis within each cluster. A *unit* is a cluster, or else a row."""
        if self.clusters is None:
            return values
        totals = [self._to_clusters @ row for row in values.reshape(-1, len(self.arm))]
        return np.reshape(totals, (*values.shape[:-1], -1))

    @cached_property
    def _is_unweighted(self) -> bool:
        return bool(np.all(self.weights == 1))

    def weight_of(self, rows: Bools) -> Floats:
        """Return the weight of each set of rows. Counting is much faster than adding."""
        if self._is_unweighted:
            return np.array([np.count_nonzero(of_set) for of_set in rows], float)
        return rows @ self.weights

    def sum_of_products(self, first: Floats, second: Floats) -> Floats:
        """Return the covariance of two sums of influence values, allowing for clusters."""
        totals = self.by_unit(first)
        others = totals if second is first else self.by_unit(second)
        return np.einsum("...i,...i->...", totals, others)

    def sum_of_squares(self, influence: Floats) -> Floats:
        """Return the variance of a sum of influence values, allowing for clusters."""
        return self.sum_of_products(influence, influence)

    def of_one_arm(self, arm: int) -> Sample:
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

    def only(self, rows: Bools) -> Sample:
        """Return the sample with no weight outside `rows`."""
        return replace(self, weights=self.weights * rows)
