"""A column of X as integer codes, for the checks and tests that look at one at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._types import Bools, Floats, Ints, Table
from ._column_kinds import Kind, find_kind
from ._tables import column, is_categorical
from ._values import as_labels

ROWS_PER_LEVEL = 20  # on average, for a column's levels to serve as its bins


@dataclass(frozen=True)
class CodedColumn:
    name: str
    codes: Ints  # for a quantity in its order, with missing values last
    numbers: Floats | None  # None for labels
    labels: list[str] | None = None  # of the codes, as the column was read
    kind: Kind | None = None  # unless it holds plain numbers

    @classmethod
    def read(cls, X: Table, position: int, name: str) -> CodedColumn:
        values = column(X, position)
        kind = find_kind(values, is_categorical(X, position))
        converted = kind if kind.is_label or values.dtype.kind not in "biuf" else None
        if kind.is_quantity and not kind.doubt:
            numbers = kind.numbers(values)
            return cls(name, codes_of(numbers), numbers, kind=converted)
        labels, codes = as_labels(values)
        return cls(name, codes, None, labels, converted)

    @property
    def known(self) -> Bools | None:
        return None if self.numbers is None else ~np.isnan(self.numbers)

    def take(self, at: Ints | slice) -> CodedColumn:
        codes = self.codes[at]
        if isinstance(at, slice) and len(codes) == len(self.codes):
            return self
        renumbered = (np.bincount(codes) > 0).cumsum() - 1
        return CodedColumn(
            self.name, renumbered[codes], None if self.numbers is None else self.numbers[at]
        )

    def bins(self, n_bins: int, max_levels: int = 100) -> Ints:
        """Return each row's level, or else one of equal shares, with missing values apart."""
        size, n_levels = len(self.codes), self.codes.max() + 1
        most = min(max_levels, max(n_bins, size // ROWS_PER_LEVEL))
        if n_levels <= most:
            return self.codes
        if self.numbers is None:  # the commonest labels, and one bin for the others
            return np.argsort(np.argsort(-np.bincount(self.codes))).clip(max=most)[self.codes]
        ranks = self.codes + 0.5 if n_levels == size else ranks_of(self.codes)
        bins = (ranks * (n_bins / size)).astype(np.intp)
        return np.where(np.isnan(self.numbers), n_bins, bins)


def codes_of(values: NDArray[Any]) -> Ints:
    return np.unique(values, return_inverse=True)[1]


def ranks_of(codes: Ints) -> Floats:
    counts = np.bincount(codes)
    return (counts.cumsum() - counts / 2)[codes]


def read_columns(X: Table, names: list[str]) -> list[CodedColumn]:
    X = X.tocsc() if sparse.issparse(X) else X
    return [CodedColumn.read(X, j, name) for j, name in enumerate(names)]
