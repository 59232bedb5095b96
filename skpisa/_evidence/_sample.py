"""The scores by which any subgroup is judged.

A score is a noisy but unbiased measurement of one row's treatment effect, such as the AIPW
pseudo-outcome. Every effect is a ratio of two sums over the rows, `sum(u N) / sum(u d)`. Here
`u` is a row's membership of the subgroup, `N` its score and `d` its denominator, which is 1 in
a plain trial. A risk ratio, or an odds ratio, compares two such ratios: one for each arm's
mean.

Variances are sums of squared influence values. With clusters, the values are first added up
within each cluster. A *unit* is a cluster, or else a row.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._types import Bools, Floats, Ints, Numbers, Sparse

Self = TypeVar("Self", bound="Sample")


class LinearScore:
    """The denominator and the numerators that are summed over a subgroup, times the weights.

    The numerators are these. `difference` is a treated arm's score less the control arm's.
    `cost` is what that arm costs. `control` is the control arm's score, which ratios need.
    `prognosis` is the outcome that the models predict, halfway between control and treatment,
    and has no noise from the row's own outcome.

    All are views of one `table`, of shape (treated arms, terms, rows), so that a single product
    with the memberships gives every sum.
    """

    TERMS = ("denominator", "difference", "cost", "control", "prognosis")

    def __init__(self, n_treated_arms: int, n_rows: int) -> None:
        self.table = np.empty((n_treated_arms, len(self.TERMS), n_rows))
        self.denominator: Floats = self["denominator"][0]
        self.difference = self["difference"]  # each treated arm's score less the control arm's
        self.cost = self["cost"]  # of each treated arm

    def __getitem__(self, name: str) -> Floats:
        return self.table[:, self.TERMS.index(name)]


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample(ABC):
    """The scores of every row, and all that the inference needs to know about them.

    `ArmSample` makes the scores from arms, and `DoseSample` from a dose, which counts as one
    treated arm. Either way, a score compares rows that got more treatment with rows that got
    less, and its noise is the row's `residuals` times its `ip_weights`.
    """

    residuals: Floats  # the outcome, less what is predicted for the row's own treatment
    weights: Floats
    clusters: Ints | None
    sign: int  # -1 where lower is better
    costs: Floats  # (treated arms, rows), or (treated arms, 1) if they are the same for all
    population: str = "all"
    # One over the chance that the outcome was observed, and 0 where it was not; None if all
    # were.
    observation_weights: Floats | None = None

    @property
    def n_rows(self) -> int:
        return len(self.weights)

    @property
    def n_treated_arms(self) -> int:
        return len(self.costs)

    @property
    @abstractmethod
    def treatment(self) -> Floats | Ints:
        """Each row's arm, or its dose."""

    @property
    @abstractmethod
    def outcomes(self) -> Floats:
        """Each row's outcome, made free of censoring and of missing values. It is called U."""

    @cached_property
    @abstractmethod
    def score(self) -> LinearScore:
        """Each row's denominator and numerators, times its weight."""

    @cached_property
    @abstractmethod
    def ip_weights(self) -> Floats:
        """The size of the factor by which a row's score multiplies its residual."""

    @abstractmethod
    def compared(self, given: Ints, control: Ints | int) -> Bools:
        """Mark the rows whose outcomes a score subtracts, and those whose outcomes it adds.

        `given` holds the arm that each row would get, and `control` the arm with which that is
        compared. The result has shape (2, rows).
        """

    @cached_property
    @abstractmethod
    def pseudo_outcomes(self) -> Floats:
        """Each row's noisy benefit from each treated arm, of shape (treated arms, rows)."""

    @property
    @abstractmethod
    def learner_tilt(self) -> Numbers:
        """How much each pseudo-outcome counts in the effect model's loss."""

    @abstractmethod
    def r_learner_rows(self) -> tuple[Floats, Floats]:
        """Return the R-learner's targets and weights, each of shape (treated arms, rows)."""

    @property
    @abstractmethod
    def noise_factors(self) -> tuple[Floats, Floats]:
        """A score's variance, roughly, as a factor for each arm times one for each row."""

    @property
    @abstractmethod
    def score_spreads(self) -> Floats:
        """Each score's standard deviation, up to a factor, for equally noisy outcomes."""

    @abstractmethod
    def squared_representers(self, memberships: Floats, best: Ints) -> Floats:
        """Return each row's term of E[alpha²], where a subgroup's effect is E[alpha Y].

        alpha is the effect's Riesz representer: for two arms, the signed inverse-propensity
        weight. `best` holds each row's treated arm, from 0. The `memberships`, of shape
        (rows,), are scaled so that their denominators have a weighted mean of 1.
        """

    @property
    def population_weights(self) -> Floats:
        """How much each row counts in a description of the population."""
        return self.weights

    def require_chances(self, weights: Floats | None = None) -> None:  # noqa: B027
        """Refuse a sum of scores that these rows cannot estimate. Most can estimate any."""

    @property
    def benefits(self) -> Floats:
        """The numerators of each treated arm's benefit: higher is better, net of cost."""
        return self.sign * self.score.difference - self.score.cost

    @cached_property
    def overall_benefits(self) -> Floats:
        """Everyone's mean benefit from each treated arm."""
        return self.benefits.sum(axis=1) / self.score.denominator.sum()

    def centred(self, numerators: Floats) -> Floats:
        """Return N - e d, where e is everyone's ratio: the influence values times sum(d)."""
        denominator = self.score.denominator
        return numerators - numerators.sum(-1, keepdims=True) / denominator.sum() * denominator

    @cached_property
    def jump(self) -> float:
        """The residuals' third moment over their second: their skew, in the outcome's unit.

        For rare events it is near 1, the size of one event, and for a symmetric outcome it is
        near 0. It is negative if the long tail points down. Weights count as they do in the
        estimate, since they may depend on the outcome.
        """
        weights = self.population_weights
        weighted = weights * self.residuals
        of_residuals = weighted**2 @ weighted / (weighted @ weighted)
        return float(of_residuals * (weights @ weights) / (weights**2 @ weights))

    @cached_property
    def within_correlation(self) -> float:
        """The correlation of the scores within clusters, from 0 to 1.

        A cluster's variance grows with its size if this is 0, and with its size squared if it
        is 1 (Imbens and Kolesár, 2016). For a cluster of m rows whose centred scores have the
        total T and the sum of squares S, it is estimated as

            sum over clusters of (T² - S) / m,  divided by  sum over clusters of S (m - 1) / m.
        """
        scores = self.centred(self.score.difference).mean(axis=0)
        sizes = self.by_unit((self.weights > 0).astype(float))
        squares, totals = self.by_unit(scores**2), self.by_unit(scores)
        has_pairs = sizes > 1
        if not squares[has_pairs].any():
            return 0.0
        excess = np.sum(((totals**2 - squares) / sizes.clip(min=1))[has_pairs])
        return float(
            np.clip(excess / np.sum((squares * (1 - 1 / sizes.clip(min=1)))[has_pairs]), 0, 1)
        )

    def unit_variances(self, loads: Floats) -> Floats:
        """Return each unit's variance, given the standard deviations of the rows' scores.

        With the correlation rho within clusters, that is (1 - rho) sum(s²) + rho sum(s)², over
        the cluster's rows. The last axis changes from rows to units.
        """
        if self.clusters is None:
            return loads**2
        rho = self.within_correlation
        return (1 - rho) * self.by_unit(loads**2) + rho * self.by_unit(loads) ** 2

    @cached_property
    def _to_clusters(self) -> Sparse:
        rows = np.arange(self.n_rows)
        return sparse.csr_array((np.ones(len(rows)), (self.clusters, rows)))

    def by_unit(self, values: NDArray[Any]) -> Floats:
        """Add up the last axis within each cluster. A *unit* is a cluster, or else a row."""
        if self.clusters is None:
            return values
        totals = [self._to_clusters @ row for row in values.reshape(-1, self.n_rows)]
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

    def only(self: Self, rows: Bools) -> Self:
        """Return the sample with no weight outside `rows`."""
        return replace(self, weights=self.weights * rows)
