"""Policies, which map each arm's predicted benefit to the arm that a row gets.

A gain is judged through the memberships u, of shape (treated arms, policies, rows), that a
policy gives under the fitted model and under its refits.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from .._sample import Sample
from .._types import Floats, Ints
from ._comparison import Comparison
from ._debiasing import own_cut_part
from ._effects import Pooled
from ._methods import Judgement
from ._pooling import Refits


class HeldOut(NamedTuple):
    """The refits' pooled memberships, each row judged only by refits that did not see it."""

    chained: Floats  # along the chains, treating as many as the fitted model would
    largest: Floats  # the same for the largest refits alone
    own_cuts: Floats  # along the chains, each refit making its own cut
    near_whole: Floats | None  # by refits on nearly all rows, where there are any


class Stability(NamedTuple):
    """How far the refits follow the fitted model, for each policy."""

    flips: Floats  # (largest refits, policies): the share of rows that get another arm
    own_cut_part: Floats  # how far the cautious limit moves toward that of `own_cuts`


class Policies(Protocol):
    """Some policies of one kind, such as a threshold at several places."""

    sample: Sample  # the rows that judge them
    size: int
    refits: Refits | None  # None where the method makes no use of refits

    def fitted(self, at: Ints) -> Floats:
        """Return the memberships under the model that is judged."""

    def held_out(self, at: Ints) -> tuple[HeldOut, Stability]:
        """Return the memberships under the refits, and how stable they are."""

    def estimate(self, naive: Pooled, chained: Pooled, flips: Floats, rival: Floats) -> Floats:
        """Return the corrected gain over a rival whose own gain over nobody is `rival`."""


class ThresholdPolicies:
    """Give their best arm to rows whose predicted benefit reaches a threshold or quantile."""

    def __init__(self, judgement: Judgement, over_nobody: Floats) -> None:
        # Algorithm 1 judges every policy on the smallest of its subsets.
        self.subgroups = judgement.subsets[0][0] if judgement.subsets else judgement.subgroups
        self.sample, self.size = self.subgroups.sample, self.subgroups.size
        self.comparison: Comparison | None = judgement.comparison
        self.refits = self.comparison.refits if self.comparison else None
        self.cuts, self.over_nobody = judgement.question.request.cuts, over_nobody

    def fitted(self, at: Ints) -> Floats:
        return self.subgroups.memberships(at)

    def held_out(self, at: Ints) -> tuple[HeldOut, Stability]:
        comparison = self.comparison
        assert comparison is not None
        refits, picks = comparison.refits, comparison.picks(at)
        chained, part = (
            refits.pool(picks, refits.along_chains),
            own_cut_part(comparison, self.cuts)[at],
        )
        members = HeldOut(
            chained,
            refits.pool(picks, refits.of_largest),
            comparison.own_cut_members(at, self.cuts) if part.any() else chained,
            comparison.near_whole_members(at) if comparison.chains.near_whole else None,
        )
        return members, Stability(comparison.largest_agreement.flips[:, at], part)

    def estimate(self, naive: Pooled, chained: Pooled, flips: Floats, rival: Floats) -> Floats:
        """Start from the gain over nobody, so that all rivals share one correction."""
        return np.clip(self.over_nobody - rival, *np.sort([chained.value, naive.value], axis=0))
