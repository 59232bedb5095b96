"""All that `fit` hands to the inference: plain arrays, with no learner among them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ._inputs._outcomes import Outcome
from ._types import Bools, Floats, Ints

CLIPPED_SHARE = 0.01  # fewer clipped propensities cannot move the effect much


@dataclass(frozen=True, eq=False)
class Sample:
    """The scores by which a subgroup is judged. Arm 0 is control."""

    arm: Ints
    scores: Floats  # (arms, rows): each is unbiased for the row's outcome under that arm
    chances: Floats  # (arms, rows)
    residuals: Floats  # the outcome minus its own arm's prediction
    weights: Floats
    clusters: Ints | None
    sign: int  # -1 where lower is better
    costs: Floats  # of each treated arm

    @cached_property
    def benefits(self) -> Floats:
        """Each treated arm's effect, signed so that higher is better, less its cost."""
        return self.sign * (self.scores[1:] - self.scores[0]) - self.costs[:, None]

    @cached_property
    def pulls(self) -> Floats:
        """One over the chance of the arm that the row got."""
        return 1 / np.take_along_axis(self.chances, self.arm[None], axis=0)[0]

    @property
    def predictions(self) -> Floats:
        """The outcome models' part of the scores."""
        is_own = self.arm == np.arange(len(self.scores))[:, None]
        return self.scores - is_own * (self.residuals * self.pulls)

    @property
    def outcomes(self) -> Floats:
        """Each row's outcome, free of censoring."""
        return np.take_along_axis(self.predictions, self.arm[None], axis=0)[0] + self.residuals

    @cached_property
    def terms(self) -> Floats:
        """What is summed over a subgroup, of shape (treated arms, 5, rows).

        They are the weight, and the weight times the control score, the difference in scores,
        the cost and the prognosis.
        """
        predicted, terms = self.predictions, np.empty((len(self.costs), 5, len(self.arm)))
        terms[:, 0], terms[:, 1] = 1, self.scores[0]
        terms[:, 2], terms[:, 3] = self.scores[1:] - self.scores[0], self.costs[:, None]
        terms[:, 4] = (predicted[0] + predicted[1:].mean(axis=0)) / 2
        terms *= self.weights
        return terms

    @cached_property
    def centre(self) -> float:
        """A typical benefit, which is subtracted before squaring to keep precision."""
        return float(np.median(self.benefits[0, self.weights > 0][:1000]))

    @cached_property
    def jump(self) -> float:
        """The size of a typical large residual.

        Weights count as they do in the estimate, since they may depend on the outcome.
        """
        weights, weighted = self.weights, self.weights * self.residuals
        return float(
            weighted**2
            @ weighted
            / (weighted @ weighted)
            * (weights @ weights)
            / (weights**2 @ weights)
        )

    @cached_property
    def _to_clusters(self) -> Any:
        rows = np.arange(len(self.arm))
        return sparse.csr_array((np.ones(len(rows)), (self.clusters, rows)))

    def by_unit(self, values: Any) -> Any:
        """Add up the last axis within each cluster."""
        if self.clusters is None:
            return values
        totals = [self._to_clusters @ row for row in values.reshape(-1, len(self.arm))]
        return np.reshape(totals, (*values.shape[:-1], -1))

    def sum_of_squares(self, errors: Floats) -> Floats:
        """Return the variance of a sum of row terms."""
        totals = self.by_unit(errors)
        return np.einsum("...i,...i->...", totals, totals)

    def only(self, rows: Bools) -> Sample:
        """Return the sample with no weight outside `rows`."""
        return replace(self, weights=self.weights * rows)


@dataclass(frozen=True)
class Choice:
    """Each row's best treated arm by one model, from 0, and that arm's benefit."""

    benefit: Floats
    best: Ints

    @classmethod
    def of(cls, benefits: Floats) -> Choice:
        best, highest = np.zeros(benefits.shape[1], np.int8), benefits[0]
        for arm in range(1, len(benefits)):  # much faster than argmax down so short an axis
            best[benefits[arm] > highest] = arm
            highest = np.maximum(highest, benefits[arm])
        return cls(highest, best)


@dataclass(frozen=True, eq=False)
class Chains:
    """Refits of the effect model on nested sets of rows. A *stage* is one training size."""

    predictions: Floats  # (refits, rows), less `origin`; NaN unless the row was held out
    best: Ints  # (refits, rows)
    origin: float
    means: Floats  # of each refit's predictions for all rows, less `origin`
    stage: Ints  # of each refit, from the smallest
    chain: Ints  # of each refit
    sizes: Floats  # each stage's share of the rows
    # A cut that selects `shares[0]` of the rows a model has seen selects `shares[1]` of others.
    shares: Floats
    # Where more rows make the learner worse: each row by a refit on nearly all the others.
    near_whole: Choice | None = None


@dataclass(frozen=True)
class HalfSplit:
    """The choice of an effect model fitted without the `evaluated` rows."""

    choice: Choice
    evaluated: Bools


@dataclass(frozen=True)
class Checks:
    """What `fit` found that is worth reporting, but no reason for doubt."""

    balance: dict[str, dict[str, float]] = field(default_factory=dict)
    converted: dict[str, str] = field(default_factory=dict)  # column -> what it was read as
    notes: tuple[str, ...] = ()
    lacks_an_arm: str = ""  # where overlap fails, in words
    n_sampled: int = 0  # the rows behind `balance`, if they are not all


@dataclass(frozen=True)
class Evidence:
    sample: Sample
    fitted: Choice  # defines the subgroups
    refits: Chains | None
    half_split: HalfSplit | None
    why_no_refits: str | None
    rows_before: Ints  # in a random order of whole clusters, which gives every subset
    seed: int
    clipped: Bools  # rows whose estimated propensity was clipped
    knows_chances: bool
    outcome: Outcome  # as it was seen
    direction: bool | None  # whether greater is better; None if nobody said
    doubts: tuple[str, ...] = ()  # faults of the data or learners that touch every interval
    checks: Checks = field(default_factory=Checks)
    # For new rows: the predictions and weights of the fitted ones.
    cut_on: tuple[Floats, Floats] | None = None
    chosen_on: Sample | None = None  # for another outcome: the one that chose the subgroup
    stored_method: Any = None  # an earlier release's way to form intervals

    @property
    def n_treated_arms(self) -> int:
        return len(self.sample.costs)

    @property
    def cut_basis(self) -> tuple[Floats, Floats]:
        """The predictions and weights to which a quantile, or "mean", refers."""
        return self.cut_on or (self.fitted.benefit, self.sample.weights)

    @property
    def is_probability(self) -> bool:
        return self.outcome.kind in ("binary", "probability", "risk")

    def require(self, feature: str) -> None:
        """Refuse what a stored model cannot answer."""
        if self.stored_method:
            self.stored_method.require(feature)
