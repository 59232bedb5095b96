"""Work out whom each refit selects among its held-out rows, and pool those selections.

A *refit* is a copy of the effect model that was trained on a part of the rows. It may judge
only the other, *held-out* rows, whose outcomes it has not seen. A *chain* is a series of refits
on growing parts, and a *stage* is one of those training sizes.

A row is held out by several refits, which may disagree about it. Its pooled membership is the
weighted share of them that select it. `Refits.along_chains` weights each stage by the share of
the rows that it judges in a chain. `Refits.of_largest` counts only the last stage that held the
row out.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._evidence._evidence import Chains, Evidence
from .._threads import row_sums
from .._types import Bools, Floats, Ints
from ._effects import memberships

ROUNDING = 1e-11
ROWS_PER_RUN = 32  # a running total for every row would take 8 bytes a row for each refit
QUARTER, N_QUARTERS = 0.25, 4

RowWeights = dict[int, Floats]  # by stage: how much each of its refits counts for each row


class Picks(NamedTuple):
    """The rows that one model selects for each of some subgroups, with their arms.

    These are memberships in a compact form: flags for the rows that are wholly in, and a list
    of the rows that tie with the cut and so count in part.
    """

    above: Bools  # (subgroups, rows)
    arm: Ints  # of the same shape, or (rows,); treated arms count from 0
    # For each tie: its arm, subgroup and row, and what it adds to the membership.
    tie_arm: Ints
    tie_at: Ints
    tie_row: Ints
    tie_part: Floats

    @classmethod
    def of_arms(cls, arms: Ints) -> Picks:
        """Return the picks of one policy that gives each row an arm, where 0 is control."""
        no_ties = np.zeros(0, int)
        return cls((arms > 0)[None], arms - 1, no_ties, no_ties, no_ties, np.zeros(0))

    def memberships(self, n_arms: int) -> Floats:
        """Return the memberships u, of shape (treated arms, subgroups, rows)."""
        u = memberships(self.above, self.arm, n_arms)
        u[self.tie_arm, self.tie_at, self.tie_row] += self.tie_part
        return u

    def among_all(self, rows: Ints, n_rows: int) -> Picks:
        """Return picks that were made among some `rows` as picks among all."""
        arm = np.full((len(self.above), n_rows), -1, np.int8)
        for whole, own in zip(arm, np.where(self.above, self.arm, np.int8(-1)), strict=True):
            whole[rows] = own
        return self._replace(above=arm >= 0, arm=arm, tie_row=rows[self.tie_row])


class _Ranked(NamedTuple):
    """Some rows, from the highest prediction down."""

    rows: Ints
    negated: Floats  # their predictions, so that they rise
    reached: Floats  # the weight before each of them, and then their total


class Refit:
    """One refit's predictions for its held-out rows, which are ranked when first needed."""

    def __init__(self, predictions: Floats, best: Ints, weights: Floats) -> None:
        self.predictions, self.best, self._weights = predictions, best, weights
        self.total = weights @ ~np.isnan(predictions)

    @cached_property
    def _ranking(self) -> _Ranked:
        held_out = np.flatnonzero(~np.isnan(self.predictions))
        order = held_out[np.argsort(-self.predictions[held_out])]
        return _Ranked(
            order.astype(np.min_scalar_type(len(self.predictions))),
            np.append(-self.predictions[order], np.float32(np.inf)),
            np.append(0, self._weights[order].cumsum()),
        )

    def reach(self, shares: Floats) -> Floats:
        """Return the predictions at which the rows from the top reach these shares."""
        _, negated, reached = self._ranking
        return -negated[reached[1:].searchsorted((shares - ROUNDING) * reached[-1])]

    def top(self, shares: Floats) -> Picks:
        """Select each of these shares of the held-out rows, from the highest prediction down.

        Rows that tie at the cut belong in part, so that the share s is met exactly. If they
        span the shares lo to hi of the ranking, each belongs by (s - lo) / (hi - lo).
        """
        cuts, reached = self.reach(shares), self._ranking.reached
        lo, hi = (reached[end] / reached[-1] for end in self._ties(cuts))
        return self.cut_at(
            cuts, np.where(shares >= hi - ROUNDING, 1, (shares - lo) / (hi - lo))
        )

    def _ties(self, cuts: Floats) -> list[Ints]:
        """Return where the rows that tie with each cut start and end in the ranking."""
        return [
            self._ranking.negated[:-1].searchsorted(-cuts, side) for side in ("left", "right")
        ]

    def cut_at(self, cuts: Floats, tie_parts: Floats | None = None) -> Picks:
        """Select the held-out rows that reach each cut. Ties may belong by `tie_parts`."""
        with np.errstate(over="ignore"):
            cuts = cuts.astype(np.float32)
        starts, ends = self._ties(cuts)
        at = np.repeat(np.arange(len(cuts)), ends - starts)
        row = self._ranking.rows[np.arange(len(at)) + (ends - (ends - starts).cumsum())[at]]
        part = np.ones(len(at)) if tie_parts is None else tie_parts[at]
        return Picks(self.predictions > cuts[:, None], self.best, self.best[row], at, row, part)


class _FittedRanking(NamedTuple):
    """All rows from the fitted model's highest prediction down, in runs of `ROWS_PER_RUN`."""

    negated: Floats  # the predictions, so that they rise
    shares: Floats  # of the weight before each row, and then 1
    weights: Floats  # (runs, rows of a run)
    held_out: Bools  # (refits, runs, rows of a run)
    before_run: Floats  # (refits, runs): the held-out weight in the earlier runs

    def n_reaching(self, thresholds: Floats) -> Ints:
        """Return the number of rows that reach each threshold."""
        return self.negated.searchsorted(-thresholds, side="right")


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
        counts = np.zeros((len(blocks), len(weights)), np.min_scalar_type(len(self.each)))
        for stage, predictions in zip(self.stage, chains.predictions, strict=True):
            counts[stage] += ~np.isnan(predictions)
        judges = counts > 0
        self.along_chains = _row_weights(stage_weights, judges, counts)
        has_later = np.zeros(judges.shape, bool)
        has_later[:-1] = np.logical_or.accumulate(judges[:0:-1], axis=0)[::-1]
        self.of_largest = _row_weights(np.ones(len(blocks)), judges & ~has_later, counts)
        self._benefit = evidence.fitted.benefit

    @cached_property
    def _fitted(self) -> _FittedRanking:
        """Rank the rows by the fitted model, which a budget has no need of."""
        order, weights = np.argsort(-self._benefit), self.sample_weights
        # Weightless rows fill the last run.
        filling = (0, ROWS_PER_RUN - len(order) % ROWS_PER_RUN)
        in_runs = np.pad(order, filling).reshape(-1, ROWS_PER_RUN)
        of_rows = np.pad(weights[order], filling).reshape(-1, ROWS_PER_RUN)
        held_out = np.array([(~np.isnan(one.predictions)).take(in_runs) for one in self.each])
        of_runs = np.einsum("kri,ri->kr", held_out[:, :-1], of_rows[:-1])
        return _FittedRanking(
            -self._benefit[order],
            np.append(0, weights[order].cumsum() / weights.sum()),
            of_rows,
            held_out,
            np.pad(of_runs.cumsum(axis=1), [(0, 0), (1, 0)]),
        )

    def fitted_weights(self, thresholds: Floats) -> Floats:
        """Return the weight of each refit's held-out rows that the fitted model selects.

        The result has shape (refits, thresholds). It is read off running totals, so a long
        curve needs no pass over the rows for each threshold.
        """
        fitted = self._fitted
        run, n_left = divmod(fitted.n_reaching(thresholds), ROWS_PER_RUN)
        left = fitted.weights[run] * (np.arange(ROWS_PER_RUN) < n_left[:, None])
        return fitted.before_run[:, run] + np.einsum(
            "kti,ti->kt", fitted.held_out[:, run], left
        )

    def fitted_shares(self, thresholds: Floats) -> Floats:
        """Return the share of all rows that the fitted model selects."""
        return self._fitted.shares[self._fitted.n_reaching(thresholds)]

    def last_ties(self, thresholds: Floats) -> tuple[Floats, Bools]:
        """Return cuts just over each subgroup's lowest prediction, and if that is a tie."""
        n_members, negated = self._fitted.n_reaching(thresholds), self._fitted.negated
        last = negated[(n_members - 1).clip(min=0)]
        return np.nextafter(-last, np.inf), n_members - negated.searchsorted(last) > 1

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
        return self.each[k].memberships(self.refits.n_arms)

    def pool(self, row_weights: RowWeights) -> Floats:
        """Return the pooled memberships: each row's weighted mean of the refits' picks."""
        refits = self.refits
        arms = np.arange(refits.n_arms, dtype=np.int8)[:, None, None]
        pooled = np.zeros((refits.n_arms, *self.each[0].above.shape))
        scratch = np.empty(pooled.shape)
        for stage, weights in row_weights.items():
            votes = np.zeros(pooled.shape, np.min_scalar_type(len(self.each)))
            for k in np.flatnonzero(refits.stage == stage):
                above, arm, tie_arm, at, row, part = self.each[k]
                by_arm = above if refits.n_arms == 1 else above & (arm == arms)
                votes += by_arm.view(np.uint8)
                pooled[tie_arm, at, row] += part * weights[row]
            pooled += np.multiply(votes, weights, out=scratch)
        return pooled


def _row_weights(shares: Floats, judges: Bools, counts: Ints) -> RowWeights:
    """Return, for each stage, how much each of its refits counts for each row.

    `shares` holds the stages' weights. `counts`, of shape (stages, rows), is the number of a
    stage's refits that held a row out, and `judges` marks the stages that count for it. A
    stage's weight is split evenly among those refits, and each row's weights are scaled to add
    up to 1.
    """
    totals = np.maximum(sum(map(np.multiply, shares, judges)), 1e-300)
    return {
        stage: share * rows / totals / np.maximum(counts[stage], 1)
        for stage, (share, rows) in enumerate(zip(shares, judges, strict=True))
        if rows.any()
    }


_RANKED: WeakKeyDictionary[Chains, Refits] = WeakKeyDictionary()


def ranked_refits(evidence: Evidence) -> Refits:
    """Rank the refits at the first question, and keep that for as long as the fit lives."""
    assert evidence.refits is not None
    if evidence.refits not in _RANKED:
        _RANKED[evidence.refits] = Refits(evidence)
    return _RANKED[evidence.refits]
