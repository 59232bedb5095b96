"""Split the rows for cross-fitting and refits: by arm, and in whole clusters."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._inputs._arguments import is_count
from .._inputs._study import Study
from .._types import Bools, Floats, Ints
from ._copies import private_copy

AUTO_REFIT_FOLDS = 4
# (fewest rows or clusters, repeats); docs/coverage.md shows what each number covers.
AUTO_REFIT_REPEATS = ((50_000, 2), (5_000, 3), (0, 5))


class Fold(NamedTuple):
    train: Bools
    test: Bools


class Dealer:
    """Deal units (clusters, or else rows) into folds like cards, arm by arm.

    StratifiedGroupKFold does the same, but in a Python loop over clusters and folds.
    """

    def __init__(self, study: Study, rng: np.random.Generator) -> None:
        self.study, self.rng = study, rng
        self.unit_name = "rows" if study.clusters is None else "clusters"
        counted = study.counted
        # Relative to the first row, so that swapping the arms' labels keeps the folds.
        other_arm = study.treated != study.treated[0]
        n_counted, n_other = self._by_unit(counted), self._by_unit(counted & other_arm)
        self.n_units = len(n_counted)
        self.n_in_smaller_arm = study.n_units_in_smaller_arm
        stratum = (n_other > 0).astype(int) + (n_other == n_counted) + 3 * (n_counted == 0)
        self.strata = [np.flatnonzero(stratum == kind) for kind in np.unique(stratum)]

    def _by_unit(self, rows: Bools) -> Floats | Ints:
        clusters = self.study.clusters
        return rows.astype(np.int8) if clusters is None else np.bincount(clusters, rows)

    def _by_row(self, units: Ints) -> Ints:
        return units if self.study.clusters is None else units[self.study.clusters]

    def require(self, n_needed: int, argument: str) -> None:
        if self.n_in_smaller_arm < n_needed:
            raise ValueError(
                f"{argument} needs at least {n_needed} {self.unit_name} of each arm, one a "
                f"fold, but the smaller arm has {self.n_in_smaller_arm} (of positive "
                "weight). Use fewer folds, or more data."
            )

    def deal(self, n_folds: int) -> list[Fold]:
        order = np.concatenate([self.rng.permutation(units) for units in self.strata])
        fold = np.empty(self.n_units, np.min_scalar_type(n_folds))
        for k in range(n_folds):
            fold[order[k::n_folds]] = k
        of_row = self._by_row(fold)
        return [Fold(of_row != k, of_row == k) for k in range(n_folds)]

    def rows_before(self) -> Ints:
        """Shuffle the units, and count the rows that come before each row's unit."""
        if self.study.clusters is None:
            return self.rng.permutation(self.n_units)
        order = self.rng.permutation(self.n_units)
        sizes = np.bincount(self.study.clusters)[order]
        return self._by_row((sizes.cumsum() - sizes)[np.argsort(order)])


def cross_fitting_folds(cv: Any, dealer: Dealer) -> list[Fold]:
    if is_count(cv):
        dealer.require(cv, f"cv={cv}")
        return dealer.deal(cv)
    folds = _from_splitter(cv, "cv", dealer)
    if n_wrong := np.count_nonzero(np.sum([test for _, test in folds], axis=0) != 1):
        raise ValueError(
            f"cv must hold every row out exactly once, but {n_wrong} of "
            f"{dealer.study.n_rows} rows are held out never or repeatedly. Use a count, or "
            "a splitter such as StratifiedKFold."
        )
    return folds


def refit_folds(refit_cv: Any, dealer: Dealer) -> list[Fold]:
    dealer.require(2, "refit_cv")
    if isinstance(refit_cv, str):
        repeats = next(r for fewest, r in AUTO_REFIT_REPEATS if dealer.n_units >= fewest)
        n_folds = min(AUTO_REFIT_FOLDS, dealer.n_units)
        return [fold for _ in range(repeats) for fold in dealer.deal(n_folds)]
    if not is_count(refit_cv):
        return _from_splitter(refit_cv, "refit_cv", dealer)
    dealer.require(refit_cv, f"refit_cv={refit_cv}")
    return dealer.deal(refit_cv)


def _from_splitter(splitter: Any, argument: str, dealer: Dealer) -> list[Fold]:
    study = dealer.study
    splits: Iterable[tuple[Any, Any]] = splitter
    if hasattr(splitter, "split"):
        splitter = private_copy(splitter, seed=int(dealer.rng.integers(2**30)))
        splits = splitter.split(study.X, study.treated.astype(int), study.clusters)
    folds = []
    for k, (train, test) in enumerate(splits, 1):
        fold = Fold(*np.zeros((2, study.n_rows), bool))
        fold.train[train] = fold.test[test] = True
        _check_fold(fold, study, f"Fold {k} of {argument}")
        folds.append(fold)
    if not folds:
        raise ValueError(f"{argument} gave no folds. Pass a count, a splitter or a list.")
    return folds


def _check_fold(fold: Fold, study: Study, name: str) -> None:
    train, test = fold
    if (train & test).any() or not test.any():
        raise ValueError(
            f"{name} holds out {test.sum()} rows, {(train & test).sum()} of which it also "
            "trains on. Training and test rows must be two separate, non-empty sets."
        )
    arms = study.treated[train & study.counted]
    if arms.all() or not arms.any():
        raise ValueError(
            f"{name} trains on {arms.sum()} treated and {(~arms).sum()} control rows, and "
            "needs both arms. Use a count, or a stratified splitter."
        )
    if study.clusters is not None:
        n_cut = len(np.intersect1d(study.clusters[train], study.clusters[~train]))
        if n_cut:
            raise ValueError(
                f"{name} cuts through {n_cut} clusters of groups, which would leak their "
                "outcomes. Use a count, or a splitter such as StratifiedGroupKFold."
            )
