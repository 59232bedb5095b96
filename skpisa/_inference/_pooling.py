"""Whom each refit selects among its held-out rows, and the refits' pooled memberships."""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._evidence import Chains, Evidence
from .._types import Bools, Floats, Ints

# A stage counts for its block, times this plus its size. Buys half a point of power.
SIZE_TILT = 0.7
ROUNDING = 1e-11
ROWS_PER_RUN = 32  # a running total for every row would take 8 bytes a row for each refit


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
        self._ordered = np.append(-predictions[order], np.float32(np.inf))
        self._reached = np.append(0, weights[order].cumsum())
        self.total = self._reached[-1]

    def reach(self, shares: Floats) -> Floats:
        """Return the predictions at which the rows from the top reach these shares."""
        return -self._ordered[self._reached[1:].searchsorted((shares - ROUNDING) * self.total)]

    def top(self, shares: Floats) -> Picks:
        """A tie that spans the shares lo to hi belongs by clip((s - lo) / (hi - lo), 0, 1)."""
        cuts = self.reach(shares)
        lo, hi = (
            self._reached[self._ordered[:-1].searchsorted(-cuts, side)] / self.total
            for side in ("left", "right")
        )
        return self.cut_at(
            cuts, np.where(shares >= hi - ROUNDING, 1, (shares - lo) / (hi - lo))
        )

    def cut_at(self, cuts: Floats, tie_parts: Floats | None = None) -> Picks:
        with np.errstate(over="ignore"):
            cuts = cuts.astype(np.float32)[:, None]
        at, row = np.divmod(np.flatnonzero(self.predictions == cuts), len(self.predictions))
        part = np.ones(len(at)) if tie_parts is None else tie_parts[at]
        return Picks(self.predictions > cuts, at, row, part)


class Refits:
    """All refits of one fit, and how much each counts for each row."""

    def __init__(self, evidence: Evidence) -> None:
        chains, weights = evidence.refits, evidence.sample.weights
        assert chains is not None
        self.stage, self.n_arms = chains.stage, evidence.n_treated_arms
        self.each = [
            Refit(*pair, weights) for pair in zip(chains.predictions, chains.best, strict=True)
        ]

        blocks = np.diff(chains.sizes, append=1)
        tilted = blocks * (SIZE_TILT + chains.sizes)
        stage_weights = tilted / tilted.sum()
        # One chain's variance, over that of a subgroup named in advance.
        self.chain_inflation = float(np.sum(stage_weights**2 / blocks))
        held_out = chains.predictions == chains.predictions
        counts = np.array([held_out[self.stage == s].sum(axis=0) for s in range(len(blocks))])
        self.along_chains = _row_weights(stage_weights[:, None] * (counts > 0), counts)
        n_later = counts[::-1].cumsum(axis=0)[::-1] - counts
        self.of_largest = _row_weights((counts > 0) & (n_later == 0), counts)

        # From the fitted model's first row down, in runs; weightless rows fill the last.
        order = np.argsort(-evidence.fitted.benefit)
        self._fitted = -evidence.fitted.benefit[order]
        filling = 0, ROWS_PER_RUN - len(order) % ROWS_PER_RUN
        self._weights = np.pad(weights[order], filling).reshape(-1, ROWS_PER_RUN)
        self._held_out = held_out.take(np.pad(order, filling).reshape(-1, ROWS_PER_RUN), axis=1)
        of_runs = np.einsum("kri,ri->kr", self._held_out[:, :-1], self._weights[:-1])
        self._before_run = np.pad(of_runs.cumsum(axis=1), [(0, 0), (1, 0)])

    def own_weights(self, thresholds: Floats) -> Floats:
        """Return the weight of each refit's held-out rows that the fitted model selects."""
        run, n_left = divmod(self._fitted.searchsorted(-thresholds, side="right"), ROWS_PER_RUN)
        left = self._weights[run] * (np.arange(ROWS_PER_RUN) < n_left[:, None])
        return self._before_run[:, run] + np.einsum("kti,ti->kt", self._held_out[:, run], left)

    def last_ties(self, thresholds: Floats) -> tuple[Floats, Bools]:
        """Return thresholds that leave out each subgroup's last members, and if those tie."""
        n_members = self._fitted.searchsorted(-thresholds, side="right")
        last = self._fitted[(n_members - 1).clip(min=0)]
        return np.nextafter(-last, np.inf), n_members - self._fitted.searchsorted(last) > 1

    def pool(self, picks: list[Picks], row_weights: dict[int, Floats]) -> Floats:
        """Return the memberships u: the weighted mean of the refits' picks."""
        arms = np.arange(self.n_arms, dtype=np.int8)[:, None, None]
        pooled = np.zeros((self.n_arms, *picks[0].above.shape))
        for stage, weights in row_weights.items():
            votes = np.zeros(pooled.shape, np.min_scalar_type(len(picks)))
            for k in np.flatnonzero(self.stage == stage):
                (above, at, row, part), best = picks[k], self.each[k].best
                votes += (above & (best == arms)).view(np.uint8)
                pooled[best[row], at, row] += part * weights[row]
            pooled += votes * weights
        return pooled


def _row_weights(shares: Floats | Bools, counts: Ints) -> dict[int, Floats]:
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
