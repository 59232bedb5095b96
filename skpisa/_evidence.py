"""All that `fit` hands to the inference: plain arrays, with no learner among them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ._inputs._outcomes import Outcome
from ._sample import Sample
from ._types import Bools, Floats, Ints
from ._warnings import Diagnostic

CLIPPED_SHARE = 0.01  # fewer clipped propensities cannot move the effect much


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
    """What `fit` read and checked, for the summary to show."""

    balance: dict[str, dict[str, float]] = field(default_factory=dict)
    converted: dict[str, str] = field(default_factory=dict)  # column -> what it was read as
    notes: tuple[str, ...] = ()
    lacks_an_arm: str = ""  # where overlap fails, in words
    n_sampled: int = 0  # the rows behind `balance`, if they are not all
    is_over_a_limit: bool = False  # some check is, though not clearly enough for a warning
    labels: dict[str, tuple[str, ...]] | None = None  # of the columns that hold few labels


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
    knows_propensities: bool
    outcome: Outcome  # as it was observed
    direction: bool | None  # whether greater is better; None if nobody said
    diagnostics: tuple[Diagnostic, ...] = ()  # of the data or learners; they touch every result
    checks: Checks = field(default_factory=Checks)
    # For new rows: the predictions and weights of the fitted ones.
    cut_on: tuple[Floats, Floats] | None = None
    chosen_on: Sample | None = None  # for another outcome: the one that chose the subgroup

    @property
    def n_treated_arms(self) -> int:
        return self.sample.n_treated_arms

    @property
    def has_new_rows(self) -> bool:
        """Whether the effect model has not seen these rows, as after `evaluate`."""
        return self.cut_on is not None

    @property
    def can_correct(self) -> bool:
        """Whether there are refits with which to measure the selection bias."""
        return self.why_no_refits is None

    @property
    def cut_basis(self) -> tuple[Floats, Floats]:
        """The predictions and weights to which a quantile, or "mean", refers."""
        return self.cut_on or (self.fitted.benefit, self.sample.weights)

    @property
    def is_probability(self) -> bool:
        return self.outcome.kind in ("binary", "probability", "risk")

    def require(self, feature: str) -> None:
        """Refuse a question that this evidence cannot answer; a new fit answers them all."""
