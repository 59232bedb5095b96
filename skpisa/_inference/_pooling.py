"""Whom each refit selects among its held-out rows, and the refits' pooled memberships."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._evidence import Chains, Evidence
from .._threads import row_sums
from .._types import Bools, Floats, Ints
from ._effects import memberships

ROUNDING = 1e-11
ROWS_PER_RUN = 32  # a running total for every row would take 8 bytes a row for each refit
QUARTER, N_QUARTERS = 0.25, 4

RowWeights = dict[int, Floats]  # by stage: how much each of its refits counts for each row


class Picks(NamedTuple):
    """The rows above each cut, and the (subgroup, row) pairs that count in part."""

    above: Bools
    tie_at: Ints
    tie_row: Ints
    tie_part: Floats


class Refit:
    """One refit's held-out rows, ranked once from the highest prediction down."""

    def __init__(self, predictions: Floats, best: Ints, weights: Floats) -> None:
        self.predictions, self.best = predictions, best
        held_out = np.flatnonzero(predictions == predictions)
        order = held_out[np.argsort(-predictions[held_out])]
        self._order = order.astype(np.min_scalar_type(len(predictions)))
        self._ordered = np.append(-predictions[order], np.float32(np.inf))
        self._reached = np.append(0, weights[order].cumsum())
        self.total = self._reached[-1]

    def reach(self, shares: Floats) -> Floats:
        """Return the predictions at which the rows from the top reach these shares."""
        return -self._ordered[self._reached[1:].searchsorted((shares - ROUNDING) * self.total)]

    def top(self, shares: Floats) -> Picks:
        """A tie that spans the shares lo to hi belongs by clip((s - lo) / (hi - lo), 0, 1)."""
        cuts = self.reach(shares)
        lo, hi = (self._reached[end] / self.total for end in self._ties(cuts))
        return self.cut_at(
            cuts, np.where(shares >= hi - ROUNDING, 1, (shares - lo) / (hi - lo))
        )

    def _ties(self, cuts: Floats) -> list[Ints]:
        """Return where the rows that tie with each cut start and end in the ranking."""
        return [self._ordered[:-1].searchsorted(-cuts, side) for side in ("left", "right")]

    def cut_at(self, cuts: Floats, tie_parts: Floats | None = None) -> Picks:
        with np.errstate(over="ignore"):
            cuts = cuts.astype(np.float32)
        starts, ends = self._ties(cuts)
        at = np.repeat(np.arange(len(cuts)), ends - starts)
        row = self._order[np.arange(len(at)) + (ends - (ends - starts).cumsum())[at]]
        part = np.ones(len(at)) if tie_parts is None else tie_parts[at]
        return Picks(self.predictions > cuts[:, None], at, row, part)


class Refits:
    """All refits of one fit, and how much each counts for each row."""

    def __init__(self, evidence: Evidence) -> None:
        chains, weights = evidence.refits, evidence.sample.weights
        assert chains is not None
        self.stage, self.n_arms = chains.stage, evidence.n_treated_arms
        self._chain, self._sizes, self.sample_weights = chains.chain, chains.sizes, weights
        self.n_chains = len(np.unique(chains.chain))
        self.each = [
            Refit(*pair, weights) for pair in zip(chains.predictions, chains.best, strict=True)
        ]

        blocks = np.diff(chains.sizes, append=1)  # the share of the rows that a stage judges
        stage_weights = blocks / blocks.sum()
        # A chain cannot judge its first block, which raises its variance by this factor.
        self.chain_inflation = float(1 / blocks.sum())
        held_out = chains.predictions == chains.predictions
        counts = np.array([held_out[self.stage == s].sum(axis=0) for s in range(len(blocks))])
        self.along_chains = _row_weights(stage_weights[:, None] * (counts > 0), counts)
        n_later = counts[::-1].cumsum(axis=0)[::-1] - counts
        self.of_largest = _row_weights((counts > 0) & (n_later == 0), counts)

        # From the fitted model's first row down, in runs; weightless rows fill the last.
        order = np.argsort(-evidence.fitted.benefit)
        self._fitted = -evidence.fitted.benefit[order]
        self._reached = np.append(0, weights[order].cumsum() / weights.sum())
        filling = 0, ROWS_PER_RUN - len(order) % ROWS_PER_RUN
        self._weights = np.pad(weights[order], filling).reshape(-1, ROWS_PER_RUN)
        self._held_out = held_out.take(np.pad(order, filling).reshape(-1, ROWS_PER_RUN), axis=1)
        of_runs = np.einsum("kri,ri->kr", self._held_out[:, :-1], self._weights[:-1])
        self._before_run = np.pad(of_runs.cumsum(axis=1), [(0, 0), (1, 0)])

    def fitted_weights(self, thresholds: Floats) -> Floats:
        """Return the weight of each refit's held-out rows that the fitted model selects."""
        run, n_left = divmod(self._fitted.searchsorted(-thresholds, side="right"), ROWS_PER_RUN)
        left = self._weights[run] * (np.arange(ROWS_PER_RUN) < n_left[:, None])
        return self._before_run[:, run] + np.einsum("kti,ti->kt", self._held_out[:, run], left)

    def fitted_shares(self, thresholds: Floats) -> Floats:
        """Return the share of all rows that the fitted model selects."""
        return self._reached[self._fitted.searchsorted(-thresholds, side="right")]

    def last_ties(self, thresholds: Floats) -> tuple[Floats, Bools]:
        """Return thresholds that leave out each subgroup's last members, and if those tie."""
        n_members = self._fitted.searchsorted(-thresholds, side="right")
        last = self._fitted[(n_members - 1).clip(min=0)]
        return np.nextafter(-last, np.inf), n_members - self._fitted.searchsorted(last) > 1

    def share_of(self, u: Floats) -> Floats:
        """Return the share of the rows that some memberships select."""
        return row_sums(u, self.sample_weights).sum(axis=0) / self.sample_weights.sum()

    @cached_property
    def disjoint_sets(self) -> list[Ints]:
        """Sets of refits, on up to a quarter of the rows each, that share no training row.

        The four chains of one assignment give such a set. Those from a splitter seldom do.
        """
        quarters = np.flatnonzero(self.stage == np.count_nonzero(self._sizes <= QUARTER) - 1)
        assignment, sets = self._chain[quarters] // N_QUARTERS, []
        for members in (quarters[assignment == one] for one in np.unique(assignment)):
            n_trained = np.sum([np.isnan(self.each[k].predictions) for k in members], axis=0)
            if len(members) > 1 and n_trained[self.sample_weights > 0].max() < 2:
                sets.append(members)
        return sets


class AllPicks(NamedTuple):
    """Every refit's picks. As flags they pool several times faster than as memberships."""

    refits: Refits
    each: list[Picks]

    def of_refit(self, k: int) -> Floats:
        """Return the memberships that refit k gives."""
        (above, at, row, part), best = self.each[k], self.refits.each[k].best
        u = memberships(above, best, self.refits.n_arms)
        u[best[row], at, row] = part
        return u

    def pool(self, row_weights: RowWeights) -> Floats:
        """Return the memberships u: the weighted mean of the refits' picks."""
        refits = self.refits
        arms = np.arange(refits.n_arms, dtype=np.int8)[:, None, None]
        pooled = np.zeros((refits.n_arms, *self.each[0].above.shape))
        scratch = np.empty(pooled.shape)
        for stage, weights in row_weights.items():
            votes = np.zeros(pooled.shape, np.min_scalar_type(len(self.each)))
            for k in np.flatnonzero(refits.stage == stage):
                (above, at, row, part), best = self.each[k], refits.each[k].best
                by_arm = above if refits.n_arms == 1 else above & (best == arms)
                votes += by_arm.view(np.uint8)
                pooled[best[row], at, row] += part * weights[row]
            pooled += np.multiply(votes, weights, out=scratch)
        return pooled


def _row_weights(shares: Floats | Bools, counts: Ints) -> RowWeights:
    """Split each stage's share among its refits, so that a row's refits add up to 1."""
    totals = np.maximum(shares.sum(axis=0), 1e-300)
    weights = shares / totals / np.maximum(counts, 1)
    return {stage: of_stage for stage, of_stage in enumerate(weights) if of_stage.any()}


_RANKED: WeakKeyDictionary[Chains, Refits] = WeakKeyDictionary()


def ranked_refits(evidence: Evidence) -> Refits:
    """Rank the refits at the first question, and keep that for as long as the fit lives."""
    assert evidence.refits is not None
    if evidence.refits not in _RANKED:
        _RANKED[evidence.refits] = Refits(evidence)
    return _RANKED[evidence.refits]
