"""Read the columns of a fixed sample of the rows, once for all the checks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._inputs._column_kinds import find_kind
from ..._inputs._study import Study
from ..._inputs._tables import column, is_categorical, take_rows
from ..._inputs._values import as_labels
from ..._types import Bools, Floats, Ints

# The bias is a product of two errors, so a part of the rows measures it well.
MIN_SAMPLE, SAMPLED_SHARE = 10_000, 0.05
RARE_ROWS_ADDED = 100
MAX_SPARSE_COLUMNS = 500


@dataclass(frozen=True)
class Column:
    name: str
    codes: Ints  # for a quantity in its order, with gaps last
    numbers: Floats | None  # None for labels

    @property
    def known(self) -> Bools | None:
        return None if self.numbers is None else ~np.isnan(self.numbers)

    def take(self, at: Ints | slice) -> Column:
        codes = self.codes[at]
        renumbered = (np.bincount(codes) > 0).cumsum() - 1
        return Column(
            self.name, renumbered[codes], None if self.numbers is None else self.numbers[at]
        )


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
        self.rows, self.columns = rows, []
        self.converted: dict[str, str] = {}

        X, positions = take_rows(study.X, rows), np.arange(len(study.names))
        if sparse.issparse(X):
            X = X.tocsc()
            positions = np.argsort(-np.diff(X.indptr), kind="stable")[:MAX_SPARSE_COLUMNS]
        for j in positions.tolist():
            name, values = study.names[j], column(X, j)
            kind = find_kind(values, is_categorical(X, j))
            if kind.is_label or values.dtype.kind not in "biuf":
                self.converted[name] = str(kind)
            if kind.is_quantity and not kind.doubt:
                numbers = kind.numbers(values)
                self.columns.append(Column(name, codes_of(numbers), numbers))
            else:
                self.columns.append(Column(name, as_labels(values)[1], None))


def codes_of(values: np.ndarray) -> Ints:
    return np.unique(values, return_inverse=True)[1]


def ranks_of(codes: Ints) -> Floats:
    counts = np.bincount(codes)
    return (counts.cumsum() - counts / 2)[codes]
