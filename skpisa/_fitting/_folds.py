"""Split the rows for cross-fitting and for the refits.

A cluster always stays whole, since its rows would otherwise leak each other's outcomes. Each
arm, and each large stratum, is dealt out evenly, so that every fold can compare the arms. A
splitter that the user gives is checked for the same properties.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Sized
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._inputs._arguments import is_count
from .._inputs._coded import codes_of, ranks_of
from .._inputs._study import Study
from .._inputs._vectors import in_order_of_appearance
from .._types import Bools, Floats, Ints, Splitter
from ._learning._copies import private_copy

N_DOSE_BANDS = 10
FALLBACK_MEMORY = 16 * 2**30  # bytes, where the system does not say


class Fold(NamedTuple):
    train: Bools
    test: Bools


class FoldAssigner:
    """Assign units (clusters, or else rows) to folds in turn, arm by arm.

    StratifiedGroupKFold does the same, but in a Python loop over clusters and folds.
    """

    def __init__(self, study: Study, rng: np.random.Generator) -> None:
        self.study, self.rng = study, rng
        self.unit_name = "rows" if study.clusters is None else "clusters"
        if study.clusters is not study.design.groups:
            self.unit_name = "clusters or small strata"
        # Arms count in order of appearance, so that their labels do not change the folds.
        arms = study.rows_by_arm
        arms.sort(key=lambda rows: np.argmax(study.arm == study.arm[rows.argmax()]))
        present = np.array([self._by_unit(rows) > 0 for rows in arms])
        self.n_units, n_present = present.shape[1], present.sum(axis=0)
        stratum = np.where(n_present > 1, 1, 2 * np.arange(len(arms)) @ present)
        stratum[n_present == 0] = 2 * len(arms)
        if study.large_strata is not None:  # each is balanced over the folds, arm by arm
            of_unit = np.empty(self.n_units, int)
            of_unit[self._by_row(np.arange(self.n_units))] = study.large_strata + 1
            stratum += of_unit * (2 * len(arms) + 1)
        order = np.argsort(stratum, kind="stable")
        self.strata = np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1)

    def _by_unit(self, rows: Bools) -> NDArray[Any]:
        return rows if self.study.clusters is None else np.bincount(self.study.clusters, rows)

    def _by_row(self, units: NDArray[Any]) -> NDArray[Any]:
        return units if self.study.clusters is None else units[self.study.clusters]

    @cached_property
    def _dose_bands(self) -> Ints | None:
        """Each row's tenth of the doses, if rows are the units. Each is dealt out evenly."""
        if self.study.dose is None or self.study.clusters is not None:
            return None
        ranks = ranks_of(codes_of(self.study.dose))
        return in_order_of_appearance((ranks * (N_DOSE_BANDS / len(ranks))).astype(np.int8))

    def require(self, n_needed: int, argument: str) -> None:
        """Refuse a study in which an arm has too few units to give one to each fold."""
        counts = self.study.units_by_arm
        if min(counts) < n_needed and self.study.dose is not None:
            raise ValueError(
                f"{argument} needs at least {n_needed} {self.unit_name} with a lower dose and "
                "as many with a higher one, but the most even cut through the doses leaves "
                f"{counts[0]} and {counts[1]} (of positive weight). Use fewer folds, or add "
                "data."
            )
        if min(counts) < n_needed:
            by_arm = dict(zip(self.study.arms.labels, map(int, counts), strict=True))
            raise ValueError(
                f"{argument} needs at least {n_needed} {self.unit_name} of each arm, one a "
                f"fold, but the smaller arm has {min(counts)} (of positive weight). The "
                f"{len(counts)} arms have {by_arm}. Merge arms, use fewer folds, or add data."
            )

    def fold_numbers(self, n_folds: int) -> Ints:
        """Return each row's fold."""
        shuffled = (self.rng.permutation(units) for units in self.strata)
        if (bands := self._dose_bands) is not None:
            shuffled = (units[np.argsort(bands[units], kind="stable")] for units in shuffled)
        order = np.concatenate([*shuffled])
        fold_of = np.empty(self.n_units, np.min_scalar_type(n_folds))
        for k in range(n_folds):
            fold_of[order[k::n_folds]] = k
        return self._by_row(fold_of)

    def folds(self, n_folds: int) -> list[Fold]:
        """Draw a new assignment of the units to so many folds."""
        fold_of = self.fold_numbers(n_folds)
        return [Fold(fold_of != k, fold_of == k) for k in range(n_folds)]

    def positions_within(self, rows: Bools) -> Floats:
        """Spread each arm's units among `rows` evenly over (0, 1), and the others at inf."""
        position, chosen = np.full(self.n_units, np.inf), self._by_unit(rows) > 0
        for stratum in self.strata:
            units = self.rng.permutation(stratum[chosen[stratum]])
            position[units] = (np.arange(len(units)) + 0.5) / max(len(units), 1)
        return self._by_row(position)

    def rows_before(self) -> Ints:
        """Shuffle the units, and count the rows that come before each row's unit."""
        if self.study.clusters is None:
            return self.rng.permutation(self.n_units)
        order = self.rng.permutation(self.n_units)
        sizes = np.bincount(self.study.clusters)[order]
        return self._by_row((sizes.cumsum() - sizes)[np.argsort(order)])


def cross_fitting_folds(cv: Splitter, assigner: FoldAssigner) -> list[Fold]:
    """Return the folds that `cv` asks for, which must hold every row out exactly once."""
    if is_count(cv):
        assigner.require(cv, f"cv={cv}")
        check_memory(cv, 4, "cv", assigner)
        folds = assigner.folds(cv)
        for k, fold in enumerate(folds, 1):
            _check_arms(fold, assigner.study, f"Fold {k} of cv={cv}")
        return folds
    folds = folds_from_splitter(cv, "cv", assigner, 4)
    if n_wrong := np.count_nonzero(np.sum([test for _, test in folds], axis=0) != 1):
        raise ValueError(
            f"cv must hold every row out exactly once, but {n_wrong} of "
            f"{assigner.study.n_rows} rows are held out never or repeatedly. Use a count, or "
            "a splitter such as StratifiedKFold."
        )
    return folds


def check_memory(
    n_folds: int, bytes_per_row: int, argument: str, assigner: FoldAssigner
) -> None:
    """Refuse so many folds that their arrays would not fit in this machine's memory."""
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        memory = FALLBACK_MEMORY
    n_rows = assigner.study.n_rows
    if (needed := int(n_folds) * n_rows * bytes_per_row) > memory:
        raise ValueError(
            f"{argument} asks for {n_folds:,} folds of {n_rows:,} rows, which need "
            f"{needed / 2**30:,.0f} GiB of memory; this machine has {memory / 2**30:.0f}. Use "
            "far fewer folds, or the default."
        )


def folds_from_splitter(
    splitter: Splitter, argument: str, assigner: FoldAssigner, bytes_per_row: int
) -> list[Fold]:
    """Return the checked folds of a user's splitter, or of a list of training and test rows."""
    study = assigner.study
    splits: Iterable[tuple[Ints, Ints]] = splitter
    if hasattr(splitter, "split"):
        splitter = private_copy(splitter, seed=int(assigner.rng.integers(2**30)))
        data = study.X, study.arm.astype(int), study.clusters
        if hasattr(splitter, "get_n_splits"):
            check_memory(splitter.get_n_splits(*data), bytes_per_row, argument, assigner)
        splits = splitter.split(*data)
    elif isinstance(splitter, Sized):
        check_memory(len(splitter), bytes_per_row, argument, assigner)
    folds = []
    for k, (train, test) in enumerate(splits, 1):
        check_memory(k, bytes_per_row, argument, assigner)
        fold = Fold(*np.zeros((2, study.n_rows), bool))
        fold.train[train] = fold.test[test] = True
        _check_fold(fold, study, f"Fold {k} of {argument}")
        folds.append(fold)
    if not folds:
        raise ValueError(f"{argument} gave no folds. Pass a count, a splitter or a list.")
    return folds


def _check_arms(fold: Fold, study: Study, name: str) -> None:
    usable = fold.train & ~np.isnan(study.outcome.values)
    for a, rows in enumerate(study.rows_by_arm):
        if not (rows & usable).any():
            raise ValueError(
                f"{name} trains on no outcome of the {study.arm_name(a)}, and needs both sides "
                "of every comparison. Use a stratified splitter, or more folds."
            )


def _check_fold(fold: Fold, study: Study, name: str) -> None:
    train, test = fold
    if (train & test).any() or not test.any():
        raise ValueError(
            f"{name} holds out {test.sum()} rows, {(train & test).sum()} of which it also "
            "trains on. Training and test rows must be two separate, non-empty sets."
        )
    _check_arms(fold, study, name)
    if study.clusters is not None:
        n_cut = len(np.intersect1d(study.clusters[train], study.clusters[~train]))
        if n_cut:
            raise ValueError(
                f"{name} cuts through {n_cut} clusters of groups, or small strata, which "
                "would leak their outcomes. Use a count, or a splitter such as "
                "StratifiedGroupKFold."
            )
