"""Read the columns of a fixed sample of the rows, once for all the checks."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from .._inputs._coded import CodedColumn, codes_of, ranks_of
from .._inputs._event_labels import CENSORED
from .._inputs._study import Study
from .._inputs._tables import take_rows
from .._types import Floats, Ints, Sparse

# The bias is a product of two errors, so a part of the rows measures it well.
MIN_SAMPLE, SAMPLED_SHARE = 10_000, 0.05
RARE_ROWS_ADDED = 100
MAX_SPARSE_COLUMNS, SPARSE_SUSPECTS = 500, 20
MAX_SUSPECTS, N_SCREENING_BINS = 200, 10  # the screen halves the checks' time at 2,000 columns


class Inspection:
    """`rows` holds a random sample, in random order, and then a few rows of rare outcomes."""

    def __init__(self, study: Study) -> None:
        self.study, counted = study, np.flatnonzero(study.counted)
        self.n_random = min(len(counted), max(MIN_SAMPLE, int(SAMPLED_SHARE * len(counted))))
        rows = np.random.default_rng(0).choice(counted, self.n_random, replace=False)
        values = np.nan_to_num(study.outcome.values)
        unusual = counted[values[counted] != np.median(values[rows])]
        # A sample must hold some rows of a rare outcome, since only they show a leak.
        if len(unusual) * self.n_random < RARE_ROWS_ADDED * len(counted):
            rows = np.r_[rows, np.setdiff1d(unusual, rows)[:RARE_ROWS_ADDED]]
        self.rows = rows

        X = take_rows(study.X, rows)
        positions: Ints = np.arange(len(study.names))
        if sparse.issparse(X):
            X = X.tocsc()
            targets = [study.arm == a for a in range(len(study.arms.labels))]
            targets.append(values)
            if study.outcome.is_timed:
                targets.append(~study.outcome.ended_by(CENSORED))
            positions = _sparse_positions(X, [target[rows].astype(float) for target in targets])
        self.positions: list[int] = positions.tolist()
        self.columns = [CodedColumn.read(X, j, study.names[j]) for j in self.positions]

    @cached_property
    def suspects(self) -> list[CodedColumn]:
        """The columns that are checked one by one for poor overlap, or for unseen outcomes.

        Either fault ties a column to the arm or to being observed. So of very many columns,
        only those with the strongest ties are checked.
        """
        if len(self.columns) <= MAX_SUSPECTS:
            return self.columns
        study = self.study
        n_arms = len(study.arms.labels)
        targets = [study.arm == a for a in range(n_arms == 2, n_arms)]  # one of two tells both
        if (is_missing := np.isnan(study.outcome.values)).any():
            targets.append(is_missing)
        ranks = np.array([ranks_of(codes_of(target[self.rows])) for target in targets])
        scores = (ranks - ranks.mean(axis=1)[:, None]) / ranks.std(axis=1)[:, None].clip(
            min=1e-9
        )
        ties = np.array([_strongest_tie(column, scores) for column in self.columns])
        is_suspect = ties >= np.sort(ties)[-MAX_SUSPECTS]
        return [
            column for column, chosen in zip(self.columns, is_suspect, strict=True) if chosen
        ]

    @property
    def cost_columns(self) -> list[CodedColumn]:
        """The columns of costs, which are no covariates but must be balanced like them."""
        costs = self.study.cost_columns.items()
        own = {
            name: values[self.rows]
            for name, values in costs
            if name not in self.study.costs_by_arm
        }
        return [CodedColumn(name, codes_of(values), values) for name, values in own.items()]

    @property
    def converted(self) -> dict[str, str]:
        """What each column was read as, unless it holds plain numbers."""
        return {c.name: str(c.kind) for c in self.columns if c.kind}


def _sparse_positions(X: Sparse, targets: list[Floats]) -> Ints:
    """Return the fullest columns of a sparse table, and those that follow each target best.

    Only a column that is mostly filled can name clusters. One that gives a target away is
    filled just where the target is high, or low.
    """
    n_rows, counts = X.shape[0], np.diff(X.indptr)
    n_fullest = max(MAX_SPARSE_COLUMNS, np.count_nonzero(2 * counts > n_rows))
    chosen = [np.argsort(-counts, kind="stable")[:n_fullest]]
    is_filled, spread = (X != 0).T.astype(float), np.sqrt(counts * (n_rows - counts) + 1.0)
    for target in targets:
        ties = abs(is_filled @ (target - target.mean())) / spread
        chosen.append(np.argsort(-ties, kind="stable")[:SPARSE_SUSPECTS])
    return np.array([*dict.fromkeys(np.concatenate(chosen).tolist())])


def _strongest_tie(column: CodedColumn, scores: Floats) -> float:
    """Return how far any row of `scores` differs between the column's bins, as a z-value.

    Repeated values are bins too, since a small level may lack an arm.
    """
    found, cuts = -np.inf, [column.bins(N_SCREENING_BINS)]
    if cuts[0] is not column.codes and column.codes.max() < len(column.codes) - 1:
        cuts.append(column.codes)
    for bins in cuts:
        sizes = np.bincount(bins)
        totals = np.array([np.bincount(bins, of_target) for of_target in scores])[:, sizes > 1]
        n_bins = max(totals.shape[1], 1)
        chi_square = np.max(totals**2 @ (1 / sizes[sizes > 1]))
        found = max(found, (chi_square - n_bins) / np.sqrt(2 * n_bins))
    return found
