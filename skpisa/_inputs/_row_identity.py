"""Tell whether a later table holds the rows of `fit`, and in which order."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._types import Floats, Ints, Table
from .._warnings import Diagnostic
from ._tables import column, pandas_index, raw_column
from ._values import as_labels, as_numbers

ROWS_PER_CHUNK = 8192


def row_order(values: Any) -> tuple[int, int] | None:
    """Return checksums of a pandas index: of its labels, and of their order."""
    if (index := pandas_index(values)) is None:
        return None
    try:
        hashes = sys.modules["pandas"].util.hash_pandas_object(index).to_numpy()
    except (TypeError, ValueError):
        return None
    return int(hashes.sum()), int(hashes @ np.arange(len(hashes), dtype=np.uint64))


def check_row_order(name: str, values: Any, at_fit: tuple[int, int] | None) -> None:
    """Refuse the fitted rows in another order."""
    checksums = row_order(values) if at_fit else None
    if checksums and at_fit and checksums[0] == at_fit[0] and checksums[1] != at_fit[1]:
        raise ValueError(
            f"The index of {name} holds the labels of the X given to fit, in another order. "
            f"Align it with {name}.loc[X.index], or pass {name}.to_numpy() if the rows do "
            "match by position."
        )


def check_row_labels(
    name: str, values: Any, at_fit: tuple[int, int] | None
) -> Iterator[Diagnostic]:
    """Refuse the fitted rows in another order, and warn of an index with other labels."""
    check_row_order(name, values, at_fit)
    if at_fit and (row_order(values) or at_fit) != at_fit:
        yield Diagnostic(
            "unmatched_index",
            f"The index of {name} holds other labels than that of X, so its rows were matched "
            f"by position. Align it with {name}.loc[X.index], or pass {name}.to_numpy() if "
            "they do match by position.",
        )


def fingerprints(X: Table, read: Callable[[Table, int], NDArray[Any]] = column) -> Ints:
    """Return a checksum of each row's values."""
    if sparse.issparse(X):
        return np.nan_to_num(X @ np.random.default_rng(0).random(X.shape[1])).view(np.uint64)
    if isinstance(X, np.ndarray) and X.dtype.kind in "biuf" and len(X) > ROWS_PER_CHUNK:
        starts = range(0, len(X), ROWS_PER_CHUNK)  # a column of a whole array misses the cache
        return np.concatenate([fingerprints(X[k : k + ROWS_PER_CHUNK], read) for k in starts])
    columns = (read(X, j) for j in range(X.shape[1]))
    return checksums_of(
        (as_labels(v)[1] if v.dtype.kind in "OUS" else as_numbers(v) for v in columns),
        X.shape[0],
    )


def checksums_of(columns: Iterable[Floats | Ints], n_rows: int) -> Ints:
    """Return a checksum of each row of some columns of numbers. A missing one counts as 0."""
    checksums = np.zeros(n_rows, np.uint64)
    for numbers in columns:
        checksums = (checksums ^ (checksums >> np.uint64(29))) * np.uint64(1_000_003)
        numbers = numbers + 0.0
        checksums += (numbers if np.isfinite(numbers).all() else np.nan_to_num(numbers)).view(
            np.uint64
        )
    return checksums


@dataclass(frozen=True)
class FittedRows:
    """Checksums by which to know the rows of a fit again. Either may be unknown."""

    order: tuple[int, int] | None  # of a pandas index
    fingerprints: Ints | None

    @classmethod
    def of(cls, X: Table) -> FittedRows:
        """Return the checksums of these covariates."""
        return cls(row_order(X), fingerprints(X))

    def positions(self, X: Table) -> Ints | None:
        """Return each row's position in the fit, or None if these are other rows."""
        at_fit = self.fingerprints
        if at_fit is None or X.shape[0] != len(at_fit):
            return None
        # The checksums may be of the cells as they were given.
        for read in (column, raw_column):
            checksums = fingerprints(X, read)
            if np.array_equal(checksums, at_fit):
                return np.arange(len(at_fit))
            positions = np.empty(len(at_fit), np.intp)
            positions[np.argsort(checksums, kind="stable")] = np.argsort(at_fit, kind="stable")
            if np.array_equal(at_fit[positions], checksums):
                return positions
        return None
