"""All that `fit` hands to the inference: plain arrays, with no learner among them.

The `Sample` says how much each row seems to gain. A `Choice` says whom one model would treat,
and `Chains` holds the choices of all the refits. Every question combines the two.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._inputs._outcomes import Outcome
from .._inputs._strata import StudyDesign
from .._types import Bools, Floats, Ints
from .._warnings import Diagnostic
from ..results._findings import Checks
from ..results._provenance import Provenance
from ._arm_sample import ArmSample, with_arms
from ._dose_sample import DoseSample
from ._sample import Sample

CLIPPED_SHARE = 0.01  # fewer clipped propensities cannot move the effect much
SHARE_GRID = (1 - np.cos(np.linspace(0, np.pi, 101))) / 2  # finer toward both ends


@dataclass(frozen=True)
class Choice:
    """Each row's best treated arm by one model, from 0, and that arm's benefit."""

    benefit: Floats
    best: Ints
    by_arm: Floats | None = None  # every treated arm's benefit, where there are several

    @classmethod
    def with_all_arms(cls, benefits: Floats) -> Choice:
        """Return the best arms, and keep the others' benefits too, which a budget needs."""
        return replace(cls.of(benefits), by_arm=benefits if len(benefits) > 1 else None)

    @classmethod
    def of(cls, benefits: Floats) -> Choice:
        """Return the best arms, from predicted benefits of shape (treated arms, rows)."""
        best, highest = np.zeros(benefits.shape[1], np.int8), benefits[0]
        for arm in range(1, len(benefits)):  # much faster than argmax down so short an axis
            best[benefits[arm] > highest] = arm
            highest = np.maximum(highest, benefits[arm])
        return cls(highest, best)


@dataclass(frozen=True, eq=False)
class LargestRefits:
    """What the largest refits predict for the rows that they have seen, and for the others."""

    shares: Floats  # as in `Chains`, which is all that some stored fits hold
    benefits: Floats | None = None  # (refits, treated arms, every `stride`-th row)
    is_trained: Bools | None = None  # (refits, those rows)
    stride: int = 1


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
    # For several arms: (refits, treated arms, rows), less the origin and in units of the scale.
    by_arm: Floats | None = None
    by_arm_origin: Floats | float = 0.0
    by_arm_scale: float = 1.0
    largest: LargestRefits | None = None

    def choice_of(self, k: int, rows: Ints) -> Choice:
        """Return refit k's choices for some of its held-out rows."""
        benefit, by_arm = self.predictions[k].take(rows).astype(float) + self.origin, None
        if self.by_arm is not None:
            by_arm = self.by_arm[k].take(rows, axis=1).astype(float)
            by_arm *= self.by_arm_scale
            by_arm += self.by_arm_origin
        return Choice(benefit, self.best[k].take(rows), by_arm)


@dataclass(frozen=True)
class HalfSplit:
    """The choice of an effect model fitted without the `evaluated` rows."""

    choice: Choice
    evaluated: Bools


@dataclass(frozen=True)
class Evidence:
    """The scores of every row, and the choices of the effect model and of its refits."""

    sample: Sample
    fitted: Choice  # defines the subgroups
    refits: Chains | None
    half_split: HalfSplit | None
    provenance: Provenance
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
    spent_on: tuple[Choice, Floats] | None = None  # the same for a budget, in the population
    first_refits: LargestRefits | None = None  # and the refits that set a budget's cut
    design: StudyDesign = field(default_factory=StudyDesign)
    chosen_on: ArmSample | None = None  # for another outcome: the one that chose the subgroup

    @property
    def n_treated_arms(self) -> int:
        return self.sample.n_treated_arms

    @property
    def arm_sample(self) -> ArmSample:
        """The sample, for a question that only a study with arms is asked."""
        return with_arms(self.sample)

    @property
    def is_dose(self) -> bool:
        return isinstance(self.sample, DoseSample)

    @property
    def cut_basis(self) -> tuple[Floats, Floats]:
        """The predictions and weights to which a quantile, or "mean", refers."""
        return self.cut_on or (self.fitted.benefit, self.sample.weights)

    @property
    def largest_refits(self) -> LargestRefits | None:
        """The refits that show how the fitted model's cuts carry over to new people."""
        if self.refits is None:
            return self.first_refits
        return self.refits.largest or LargestRefits(self.refits.shares)

    @property
    def ranked_by(self) -> str:
        """The name of what the model predicts, which is a plain effect only in simple cases."""
        chooser = self.chosen_on or self.sample
        is_plain = chooser.sign > 0 and chooser.n_treated_arms == 1 and not chooser.costs.any()
        own = "predicted effect" if is_plain else "predicted benefit"
        return self.provenance.ranked_by or own

    @property
    def is_probability(self) -> bool:
        return self.outcome.kind in ("binary", "probability", "risk")

    def of_one_arm(self, arm: int) -> Evidence:
        """Return the evidence on one treated arm against control, counted from 1.

        The model and its refits rank people as before, by their best arm's benefit. But every
        subgroup now gets this arm, so that the rest can be judged as it is with two arms.
        """
        if self.n_treated_arms == 1:
            return self

        def given_it(choice: Choice) -> Choice:
            return Choice(choice.benefit, np.zeros_like(choice.best))

        refits, half_split = self.refits, self.half_split
        return replace(
            self,
            sample=self.arm_sample.of_one_arm(arm),
            chosen_on=self.chosen_on and self.chosen_on.of_one_arm(arm),
            fitted=given_it(self.fitted),
            cut_on=self.cut_basis,
            half_split=half_split and replace(half_split, choice=given_it(half_split.choice)),
            refits=refits
            and replace(
                refits,
                best=np.zeros_like(refits.best),
                by_arm=None,
                near_whole=refits.near_whole and given_it(refits.near_whole),
            ),
        )

    def of_those_given(self, arm: int, threshold: float, side: str) -> Evidence:
        """Return the evidence on the part of a subgroup whose best arm is `arm`, from 1.

        The model and its refits now predict 1 for their own such people, and otherwise 0.
        """

        def marks(benefit: Floats, best: Ints) -> Floats:
            is_inside = (benefit >= threshold) != (side == "below")
            return np.where(np.isnan(benefit), np.nan, is_inside & (best == arm - 1))

        def marked(choice: Choice) -> Choice:
            return Choice(marks(choice.benefit, choice.best), choice.best)

        refits, half_split = self.refits, self.half_split
        return replace(
            self,
            fitted=marked(self.fitted),
            half_split=half_split and replace(half_split, choice=marked(half_split.choice)),
            refits=refits
            and replace(
                refits,
                predictions=marks(refits.predictions + refits.origin, refits.best),
                origin=0.0,
                near_whole=refits.near_whole and marked(refits.near_whole),
            ),
        ).of_one_arm(arm)

    def require(self, feature: str) -> None:
        """Refuse a question that this evidence cannot answer; a new fit answers them all."""
