"""All that `fit` hands to the inference: plain arrays, with no learner among them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ._types import Bools, Floats, Ints


@dataclass(frozen=True)
class Sample:
    """The rows on which a subgroup is judged. Format 1 stored no field with a default."""

    effects: Floats  # the effect model's predictions, which define the subgroups
    pseudo_outcomes: Floats
    centre: float  # subtracted before squaring, to keep precision
    weights: Floats
    treated: Bools
    clusters: Ints | None
    control_outcomes: Floats | None = None  # pseudo-outcomes of the control arm's mean
    residuals: Floats | None = None  # the outcome minus its own arm's prediction
    propensities: Floats | None = None

    def prognoses(self) -> Floats:
        """Return each row's predicted outcome, as the mean of the two arms' predictions."""
        if self.control_outcomes is None or self.residuals is None or self.propensities is None:
            return np.zeros(len(self.weights))
        correction = self.residuals / abs(self.propensities - ~self.treated)
        return self.control_outcomes + (self.pseudo_outcomes - correction) / 2

    def only(self, rows: Bools) -> Sample:
        """Return the sample with no weight outside `rows`."""
        return replace(self, weights=self.weights * rows)

    def sum_of_squares(self, terms: Floats) -> float:
        """Return the variance of a sum of row terms, adding up within clusters first."""
        totals = terms if self.clusters is None else np.bincount(self.clusters, terms)
        return float(totals @ totals)


@dataclass(frozen=True)
class Chains:
    """Refits of the effect model on nested sets of rows. A *stage* is one training size."""

    predictions: Floats  # (refits, rows), less `origin`; NaN unless the row was held out
    origin: float
    means: Floats  # of each refit's predictions for all rows, less `origin`
    stage: Ints  # of each refit, from the smallest
    chain: Ints  # of each refit
    sizes: Floats  # each stage's share of the rows
    # A cut that selects `shares[0]` of the rows a model has seen selects `shares[1]` of others.
    shares: Floats


@dataclass(frozen=True)
class AlignedRefits:
    """What format 1 stored in place of chains."""

    effects: Floats  # (refits, rows), on the fitted model's scale
    held_out: Bools
    level_response: float  # change in mean prediction per unit of mean pseudo-outcome


@dataclass(frozen=True)
class HalfSplit:
    """Predictions of an effect model fitted without the `evaluated` rows."""

    effects: Floats
    evaluated: Bools


@dataclass(frozen=True)
class Evidence:
    sample: Sample
    refits: Chains | AlignedRefits | None
    half_split: HalfSplit | None
    why_no_refits: str | None
    rows_before: Ints  # in a random order of whole clusters, which gives every subset
    clipped: Bools  # rows whose estimated propensity was clipped
    events: Bools | None  # a binary outcome, or an event seen by the horizon
    seed: int
    doubts: tuple[str, ...] = ()  # faults of the data or learners that touch every interval
    survival_target: str | None = None
    horizon: float | None = None

    @property
    def is_probability(self) -> bool:
        return self.events is not None and self.survival_target != "restricted_mean"
