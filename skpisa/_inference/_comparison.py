"""Compare the fitted subgroups with those that the refits find in held-out rows."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._sample import Sample
from .._types import Bools, Floats, Ints
from ._effects import SIGNS, Effect, Estimand, Pooled, memberships
from ._pooling import Picks, ranked_refits
from ._request import Cuts
from ._scales import Scale
from ._subgroups import Subgroups, in_blocks


class Agreement(NamedTuple):
    """Weights among the held-out rows of a stage's refits, of shape (refits, subgroups)."""

    held_out: Floats
    own: Floats  # selected by the fitted model
    picked: Floats  # by the refit
    both: Floats  # half counts for selecting the row, and half for giving it the same arm

    @property
    def flips(self) -> Floats:
        """The share of the rows that change sides, or arms."""
        shares = (self.own + self.picked - 2 * self.both) / self.held_out
        return np.where(shares > 1e-9, shares, 0)


class Selection(NamedTuple):
    """How well the largest refits find the subgroup again."""

    instability: Floats  # rows that change sides, for each row of the subgroup
    drift: Floats  # the same for the smallest refits
    found: Floats  # weight of the held-out members, over the subgroup's weight
    recovered: Floats  # share of the subgroup that is selected again when held out


class Comparison:
    """Each refit selects the share of its held-out rows that the fitted model would select."""

    def __init__(self, subgroups: Subgroups, scale: Scale) -> None:
        evidence = subgroups.evidence
        assert evidence.refits is not None
        self.subgroups = subgroups
        self.chains = evidence.refits
        self.refits = ranked_refits(evidence)
        self.estimand = Estimand(subgroups.sample, scale, subgroups.side)
        self._totals = np.array([refit.total for refit in self.refits.each])
        self._own = self.refits.own_weights(subgroups.thresholds)
        self._shares = self._shares_for(self._own)
        self.naive: Effect
        self.largest: Effect
        self.chained: Pooled
        (
            self.naive,
            self.largest,
            self.chained,
            self.smallest_agreement,
            self.largest_agreement,
        ) = subgroups.map(self._compare)
        self.share = self.refits.own_shares(subgroups.thresholds)  # of the rows above

    def picks(self, at: Ints) -> list[Picks]:
        """Return whom each refit selects, at the share that the fitted model would select."""
        return [r.top(s[at]) for r, s in zip(self.refits.each, self._shares, strict=True)]

    def members(self, at: Ints, row_weights: dict[int, Floats]) -> Floats:
        """Return the refits' pooled memberships, along the chains or of the largest alone."""
        return self.refits.pool(self.picks(at), row_weights)

    def _shares_for(self, own_weights: Floats) -> Floats:
        """Return the share of new people that comes with each weight of the model's own."""
        totals = np.where(self._totals > 0, self._totals, 1)
        return np.interp(own_weights / totals[:, None], *self.chains.shares)

    def _compare(self, at: Ints) -> tuple[Effect, Effect, Pooled, Agreement, Agreement]:
        """Return the naive effect, the held-out effects and the refits' agreement."""
        refits, estimand, picks = self.refits, self.estimand, self.picks(at)
        largest = estimand.effect(refits.pool(picks, refits.of_largest))
        return (
            # The subgroup's own, biased means can be impossible for a ratio.
            estimand.effect(self.subgroups.memberships(at), around=largest.means),
            largest,
            estimand.pooled(refits.pool(picks, refits.along_chains)),
            self._agreement(at, picks, 0),
            self._agreement(at, picks, refits.stage.max()),
        )

    def _agreement(self, at: Ints, picks: list[Picks], stage: int) -> Agreement:
        """Weigh the held-out rows that one stage's refits and the fitted model select."""
        subgroups, totals = self.subgroups, self._totals
        chosen = np.flatnonzero((self.refits.stage == stage) & (totals > 0))
        inside, sample = subgroups.inside(at), subgroups.sample
        both = []
        for k in chosen:
            shared = _weight_of_both(picks[k], inside, sample)
            if self.refits.n_arms > 1:
                differ = self.refits.each[k].best != subgroups.best
                shared -= _weight_of_both(picks[k], inside & differ, sample) / 2
            both.append(shared)
        held_out = np.outer(totals[chosen], np.ones(len(at)))
        cells = np.ix_(chosen, at)
        picked = self._shares[cells] * held_out
        return Agreement(held_out, self._own[cells], picked, np.array(both))

    def own_cut_members(self, at: Ints, cuts: Cuts) -> Floats:
        """Pool the refits as each cuts at the threshold itself, or its own mean or quantile."""
        refits, thresholds = self.refits, self.subgroups.thresholds[at]
        if cuts.are_quantiles:  # all quantiles in a tie give one subgroup; take the middle
            before_tie = refits.own_weights(refits.last_ties(thresholds)[0])
            ends = self._shares[:, at] + self._shares_for(before_tie)
            own_cuts = [r.reach(s / 2) for r, s in zip(refits.each, ends, strict=True)]
        elif cuts.is_mean:
            own_cuts = [np.array([mean]) for mean in self.chains.means]
        else:
            own_cuts = [thresholds - self.chains.origin] * len(refits.each)
        picks = [refit.cut_at(cut) for refit, cut in zip(refits.each, own_cuts, strict=True)]
        return refits.pool(picks, refits.along_chains)

    def at_own_cuts(self, cuts: Cuts) -> Pooled:
        """Return the effect in the refits' subgroups where each makes its own cut."""
        return in_blocks(
            lambda at: self.estimand.pooled(self.own_cut_members(at, cuts)),
            np.arange(self.subgroups.size),
            len(self.subgroups.best),
        )

    def near_whole_members(self, at: Ints) -> Floats:
        """Judge each row by the refit on nearly all the others, at the threshold itself."""
        choice = self.chains.near_whole
        assert choice is not None
        inside = choice.benefit >= self.subgroups.thresholds[at, None]
        return memberships(inside, choice.best, self.refits.n_arms)

    @cached_property
    def near_whole(self) -> Pooled | None:
        if self.chains.near_whole is None:
            return None
        return self.subgroups.map(lambda at: self.estimand.pooled(self.near_whole_members(at)))

    @property
    def selection(self) -> Selection:
        """Sum up how well the largest refits find each subgroup again."""
        held, own, picked, both = (weights.sum(axis=0) for weights in self.largest_agreement)
        sizes = {
            "above": (own, picked, both),
            "below": (held - own, held - picked, held - own - picked + both),
        }
        of_parts = [sizes[part] for part in SIGNS[self.subgroups.side]]
        size, found, recovered = np.transpose(of_parts, (1, 0, 2))
        instability, drift = (
            agreement.flips.mean(axis=0) * held / size.min(axis=0)
            for agreement in (self.largest_agreement, self.smallest_agreement)
        )
        return Selection(instability, drift, *(np.array([found, recovered]) / size).min(axis=1))


def _weight_of_both(picks: Picks, inside: Bools, sample: Sample) -> Floats:
    """Return the weight of the rows that a refit picks and that lie `inside` too."""
    tied = picks.tie_part * sample.weights[picks.tie_row] * inside[picks.tie_at, picks.tie_row]
    return sample.weight_of(picks.above & inside) + np.bincount(picks.tie_at, tied, len(inside))
