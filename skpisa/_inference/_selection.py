"""Compare the fitted subgroups with those that the refits find in held-out rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._evidence import Chains
from .._types import Floats
from ._memberships import Overlaps, Pooled, Stages, by_cut, by_share
from ._moments import CONTROL, EFFECT, WEIGHT, Moments, Terms
from ._running_sums import InOrOut, entries, running_total
from ._subgroups import SIGNS, Subgroups

MAX_SHIFT = 0.6  # of the way to 0, or to 1


@dataclass(frozen=True)
class Selection:
    """What choosing the subgroup on the same rows did, one value a threshold."""

    optimism: Floats  # on the difference scale
    instability: Floats
    found: Floats  # weight of the held-out members, over the subgroup's weight
    recovered: Floats  # share of the subgroup that is selected again when held out


class Comparison:
    """The refits' subgroups, each of the share that the fitted model selects of new people.

    Arrays are in order of threshold. Thresholds that select the same rows are worked once.
    """

    def __init__(self, subgroups: Subgroups, terms: Terms, chains: Chains) -> None:
        self.subgroups, self.terms, self.chains = subgroups, terms, chains
        self.stages, sample = Stages(chains), terms.sample
        every_entry = entries(sample.effects, subgroups.thresholds, "above")
        n_above = running_total(every_entry, sample.weights > 0, len(subgroups.thresholds))
        _, first, self._at = np.unique(-n_above[::-1], return_index=True, return_inverse=True)
        entry = entries(sample.effects, subgroups.thresholds[first], "above")
        self.fitted = terms.moments(InOrOut(entry, len(first))).take(self._at)
        self.share = self.fitted.linear[:, WEIGHT] / terms.everyone[WEIGHT]

        weights = None if np.all(sample.weights == 1) else sample.weights
        overlaps = Overlaps(terms.linear[[WEIGHT, EFFECT]], entry, len(first))
        self._refits, totals = [], []
        for predictions in chains.predictions:
            of_held_out = overlaps.of_rows(predictions == predictions)
            held, _, own, _ = of_held_out
            share = np.interp(own / (held[0] or 1), *chains.shares)
            self._refits.append(by_share(predictions, weights, share * held))
            totals.append([of_held_out, overlaps.of_refit(self._refits[-1])])
        # Each is (refits, thresholds): weights and sums of effects among held-out rows.
        of_all, of_picked = np.transpose(totals, (1, 2, 0, 3))[..., ::-1][..., self._at]
        self._held, _, self._own, self._own_sum = of_all
        self._picked, self._picked_sum, self._both, _ = of_picked
        self.largest = self._pooled(self.stages.for_largest())

    def _pooled(self, row_weights: dict[int, Floats]) -> Moments:
        pooled = Pooled(self._refits, self.chains.stage, row_weights)
        return self.terms.moments(pooled).take(self._at)

    def membership(self, threshold: int) -> Floats:
        """Return how far the largest refits select each row, when it is held out."""
        pooled = Pooled(self._refits, self.chains.stage, self.stages.for_largest())
        return pooled.at(pooled.n_steps - 1 - self._at[threshold])

    @cached_property
    def _chain_weights(self) -> dict[int, Floats]:
        return self.stages.for_chain()

    @cached_property
    def chained(self) -> Moments:
        return self._pooled(self._chain_weights)

    def at_own_cuts(self, at_mean: bool) -> Moments:
        """Pool the refits as each cuts at the threshold itself, or at its own mean."""
        chains, cuts = self.chains, self.subgroups.thresholds[::-1] - self.chains.origin
        refits = [
            by_cut(predictions, np.array([mean]) if at_mean else cuts)
            for predictions, mean in zip(chains.predictions, chains.means, strict=True)
        ]
        return self.terms.moments(Pooled(refits, chains.stage, self._chain_weights))

    def _in_stage(self, stage: int) -> np.ndarray:
        return (self.chains.stage == stage % len(self.chains.sizes)) & (self._held[:, 0] > 0)

    def flips(self, stage: int) -> Floats:
        """Return, for each refit of a stage, the share of held-out rows that change sides."""
        flipped = (self._own + self._picked - 2 * self._both)[self._in_stage(stage)]
        shares = flipped / self._held[self._in_stage(stage)]
        return np.where(shares > 1e-9, shares, 0)

    def corrected_means(self, part: str) -> Floats:
        """Return the largest refits' held-out means, but never rosier than the naive ones."""
        naive, held_out = self.fitted.means(part), self.largest.means(part)
        held_out[CONTROL] += self._prognosis_shift(part, held_out.cumsum(axis=0))
        rosy = 1 if part == "above" else -1
        return np.where(rosy * (held_out[EFFECT] - naive[EFFECT]) > 0, naive, held_out)

    def _prognosis_shift(self, part: str, arm_means: Floats) -> Floats:
        """The refits may select sicker or healthier people than the subgroup holds."""
        own, theirs = self.fitted.prognosis(part), self.largest.prognosis(part)
        # Means that are positive, or chances, must stay so.
        least, most = arm_means.min(axis=0), arm_means.max(axis=0)
        down = np.where((least > 0) & (own > 0), least * MAX_SHIFT, np.inf)
        up = np.where((least > 0) & (most < 1) & (own < 1), (1 - most) * MAX_SHIFT, np.inf)
        return np.clip(own - theirs, -down, up)

    def selection(self, side: str) -> Selection:
        held, own, picked, both = (
            totals[self._in_stage(-1)].sum(axis=0)
            for totals in (self._held, self._own, self._picked, self._both)
        )
        sizes = {
            "above": (own, picked, both),
            "below": (held - own, held - picked, held - own - picked + both),
        }
        size, found, recovered = np.transpose([sizes[part] for part in SIGNS[side]], (1, 0, 2))
        optimism = sum(
            sign * (self.fitted.means(part) - self.corrected_means(part))[EFFECT]
            for part, sign in SIGNS[side].items()
        )
        return Selection(
            np.asarray(optimism),
            self.flips(-1).mean(axis=0) * held / size.min(axis=0),
            (found / size).min(axis=0),
            (recovered / size).min(axis=0),
        )

    def seed_error(self, side: str) -> Floats:
        """Estimate how far the chains' mean difference moves with the deal of the rows."""
        mean = self.terms.everyone[EFFECT] / self.terms.everyone[WEIGHT]
        gained = self._picked_sum - self._own_sum - mean * (self._picked - self._own)
        gained *= self.stages.weights[self.chains.stage, None] / self._held.clip(min=1e-300)
        chains = np.unique(self.chains.chain)
        by_chain = np.array(
            [gained[self.chains.chain == chain].sum(axis=0) for chain in chains]
        )
        of_part = {"above": 1 / self.share, "below": 1 / (1 - self.share)}
        spread = by_chain.std(axis=0) / np.sqrt(max(len(chains) - 1, 1))
        return spread * sum(of_part[part] for part in SIGNS[side])
