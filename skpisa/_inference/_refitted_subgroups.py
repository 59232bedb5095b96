"""Let each refit find the fitted model's subgroup again, among its held-out rows.

A refit's predictions can be on another scale than the fitted model's, because it had fewer
rows. So in the main sums it does not apply the threshold. It selects the same *share* of people
as the fitted model would, from the top of its own ranking. Only the further sums that guard
against a lucky share, or against a learner that gets worse with more rows, use the threshold
itself. The result is the `Weights` that `debias` needs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._evidence._sample import Sample
from .._types import Bools, Floats, Ints
from ._effects import memberships
from ._pooling import AllPicks, Picks, ranked_refits
from ._request import Cuts
from ._subgroups import Result, Subgroups, in_blocks
from ._weights import Overlap, Overlaps, OwnCuts, Weights

# A model with at least so many rows for each value that it predicts has its merit checked. That
# takes a tree's difference on a plateau from 4.3 to 2.8% optimistic, for 2 points of its power.
ROWS_PER_LEVEL = 10


class RefittedSubgroups:
    """Each refit selects the share of its held-out rows that the fitted model would select."""

    def __init__(self, subgroups: Subgroups, cuts: Cuts) -> None:
        evidence = subgroups.evidence
        assert evidence.refits is not None
        self.subgroups, self.cuts = subgroups, cuts
        self.chains, self.refits = evidence.refits, ranked_refits(evidence)
        self.share = self.refits.fitted_shares(subgroups.thresholds)  # of the rows above
        self._totals = np.array([refit.total for refit in self.refits.each])
        self._selected = self.refits.fitted_weights(subgroups.thresholds)
        self._shares = self._shares_for(self._selected)

    def map(self, function: Callable[[Ints], Result]) -> Result:
        """Apply a function to all the subgroups, a block of them at a time."""
        subgroups = self.subgroups
        if self.cuts.are_quantiles:
            return subgroups.map(function)
        # Thresholds that give the same subgroup may give different ones in the refits.
        return in_blocks(function, np.arange(subgroups.size), len(subgroups.best))

    def weights(self, at: Ints) -> tuple[Weights, Overlaps]:
        """Return the weights of the subgroups `at`, and how the refits overlap them."""
        refits, picks = self.refits, self._picks(at)
        overlaps = Overlaps(*(self._overlap(at, picks, s) for s in (0, refits.stage.max())))
        weights = Weights(
            refits,
            self.subgroups.memberships(at),
            picks,
            overlaps.stability(self.share[at], refits.n_arms),
            self._own_cuts(at),
            self._near_whole(at),
        )
        if self.subgroups.side == "difference" and self._has_few_levels:
            weights = replace(weights, merit=self._merit(weights))
        return weights, overlaps

    @cached_property
    def _has_few_levels(self) -> bool:
        """Whether many rows share each prediction, as in a small tree's leaves."""
        benefit = self.subgroups.choice.benefit
        return len(np.unique(benefit)) * ROWS_PER_LEVEL <= len(benefit)

    @cached_property
    def _consensus(self) -> Floats:
        """Each row's mean prediction by the refits that held it out, centred and weighted."""
        totals, counts = np.zeros((2, len(self.subgroups.best)))
        for predictions in self.chains.predictions:
            totals += np.nan_to_num(predictions)
            counts += ~np.isnan(predictions)
        weights = self.subgroups.sample.population_weights * (counts > 0)
        means = totals / counts.clip(min=1)
        return weights * (means - np.average(means, weights=weights))

    def _merit(self, weights: Weights) -> Floats:
        """Return how well the fitted model selects, over how well the largest refits do.

        The refits stand for the fitted model, but one small tree can be much worse than most
        are. Their consensus is steadier than any of them, so each selection is rated by its
        covariance with that. The ratio of the two covariances is kept between 0 and 1.

        This is asked only for the difference of two sides, which needs two arms, and only of a
        model with few distinct predictions. One that fits its own rows closely is left alone,
        since those rows do not show whom it would select among new people.
        """
        own, of_refits = (u[0] @ self._consensus for u in (weights.fitted, weights.largest))
        return np.where(of_refits > 0, own / of_refits, 1).clip(0, 1)

    def by_largest(self, at: Ints) -> Floats:
        """Return the pooled memberships of the largest refits."""
        return self._picks(at).pool(self.refits.of_largest)

    def _picks(self, at: Ints) -> AllPicks:
        pairs = zip(self.refits.each, self._shares, strict=True)
        return AllPicks(self.refits, [refit.top(shares[at]) for refit, shares in pairs])

    def _shares_for(self, selected: Floats) -> Floats:
        """Return the share that each refit is to select, of shape (refits, thresholds).

        `selected` is the weight of the refit's held-out rows that the fitted model selects.
        That model has seen those rows, and a flexible one puts more of them past a threshold
        than of new people. `Chains.shares` maps the first share to the second.
        """
        totals = np.where(self._totals > 0, self._totals, 1)
        return np.interp(selected / totals[:, None], *self.chains.shares)

    def _overlap(self, at: Ints, picks: AllPicks, stage: int) -> Overlap:
        """Return the held-out weight that a stage's refits, the model and both select."""
        subgroups, totals = self.subgroups, self._totals
        chosen = np.flatnonzero((self.refits.stage == stage) & (totals > 0))
        inside, sample = subgroups.inside(at), subgroups.sample
        both = []
        for k in chosen:
            shared = _weight_of_both(picks.each[k], inside, sample)
            if self.refits.n_arms > 1:
                differ = self.refits.each[k].best != subgroups.best
                shared -= _weight_of_both(picks.each[k], inside & differ, sample) / 2
            both.append(shared)
        held_out = np.outer(totals[chosen], np.ones(len(at)))
        cells = np.ix_(chosen, at)
        picked = self._shares[cells] * held_out
        return Overlap(held_out, self._selected[cells], picked, np.array(both))

    def _own_cuts(self, at: Ints) -> OwnCuts | None:
        """Return the picks when each refit applies the threshold, mean or quantile itself.

        It is None if the data did not choose the share.
        """
        refits, cuts, thresholds = self.refits, self.cuts, self.subgroups.thresholds[at]
        share, is_chosen = self.share[at], np.isfinite(thresholds)
        if cuts.are_quantiles:
            before_tie, is_tied = refits.last_ties(thresholds)
            is_chosen = is_tied & (share < 1 - 1e-9)
        if not is_chosen.any():
            return None
        if cuts.are_quantiles:
            # All quantiles in a tie give one subgroup, so take the middle. But where the tie is
            # the whole subgroup, as after a stump, each refit takes its own highest level.
            tie_start = self._shares_for(refits.fitted_weights(before_tie))
            is_one_tie = refits.fitted_shares(before_tie) == 0
            shares = np.where(is_one_tie, 0, (tie_start + self._shares[:, at]) / 2)
            own_cuts = [r.reach(s) for r, s in zip(refits.each, shares, strict=True)]
        elif cuts.is_mean:
            own_cuts = [np.array([mean]) for mean in self.chains.means]
        else:
            own_cuts = [thresholds - self.chains.origin] * len(refits.each)
        picks = [refit.cut_at(cut) for refit, cut in zip(refits.each, own_cuts, strict=True)]
        return OwnCuts(
            AllPicks(refits, picks),
            is_chosen,
            share,
            None if cuts.are_quantiles else thresholds,
        )

    def _near_whole(self, at: Ints) -> Floats | None:
        """Judge each row by the refit on nearly all the others, at the threshold itself."""
        if (choice := self.chains.near_whole) is None:
            return None
        inside = choice.benefit >= self.subgroups.thresholds[at, None]
        return memberships(inside, choice.best, self.refits.n_arms)


def _weight_of_both(picks: Picks, inside: Bools, sample: Sample) -> Floats:
    """Return the weight of the rows that a refit picks and that lie `inside` too."""
    tied = picks.tie_part * sample.weights[picks.tie_row] * inside[picks.tie_at, picks.tie_row]
    return sample.weight_of(picks.above & inside) + np.bincount(picks.tie_at, tied, len(inside))
