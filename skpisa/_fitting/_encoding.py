"""Turn raw covariates into standardised numbers for the default learners."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from .._inputs._tables import (
    NUMBER_TYPES,
    as_labels,
    as_numbers,
    column,
    column_labels,
    holds_numbers,
    is_pandas,
)
from .._types import Floats, Table

MAX_CATEGORIES = 50  # a column; rarer ones share the baseline, so an ID column is harmless
MIN_SPLINE_VALUES = 7
SPLINE_KNOTS = np.r_[0, 0, 0, np.linspace(0, 1, 5), 1, 1, 1]
N_SPLINES = len(SPLINE_KNOTS) - 4


class Encoder:
    """Learn an encoding from X: filled and scaled numbers, gap flags, one-hot labels.

    With `splines`, each continuous column also gets a cubic B-spline basis in its
    rank, which heavy tails cannot distort. A sparse X is only rescaled.
    """

    def __init__(self, X: Table, splines: bool) -> None:
        self.is_sparse = sparse.issparse(X)
        if self.is_sparse:
            largest = abs(self._without_gaps(X)).max(axis=0).toarray().ravel()
            self.scale = np.where(largest > 0, largest, 1.0)
            return
        self.categories: dict[int, dict[str, int]] = {}
        for j in range(0 if _all_numeric(X) else X.shape[1]):
            if not holds_numbers(X, j):
                common = Counter(as_labels(column(X, j))).most_common(MAX_CATEGORIES)
                self.categories[j] = {label: k for k, (label, _) in enumerate(common)}
        numbers = self._numbers(X)
        missing = np.isnan(numbers)
        self.has_gaps = missing.any(axis=0)
        self.fill = np.where(missing, 0, numbers).sum(0) / np.maximum((~missing).sum(0), 1)
        numbers = np.where(missing, self.fill, numbers)
        self.scale = np.where(np.ptp(numbers, axis=0) > 0, numbers.std(axis=0), np.inf)
        self.rank_scales: dict[int, tuple[Floats, Floats]] = {}
        if splines:
            n_landmarks = min(len(numbers), 101)
            at = np.linspace(0, len(numbers) - 1, n_landmarks).astype(int)
            for j, values in enumerate(np.sort(numbers, axis=0)[at].T):
                landmarks, first, count = np.unique(
                    values, return_index=True, return_counts=True
                )
                if len(landmarks) >= MIN_SPLINE_VALUES:
                    self.rank_scales[j] = landmarks, (first + count / 2) / n_landmarks

    def transform(self, X: Table, limit: float = np.inf) -> Any:
        """Encode X, holding numbers within `limit` standard deviations of their mean."""
        if self.is_sparse:
            return self._without_gaps(X) @ sparse.diags(1 / self.scale)
        numbers = self._numbers(X)
        missing = np.isnan(numbers)
        numbers = np.where(missing, self.fill, numbers)
        standardised = ((numbers - self.fill) / self.scale).clip(-limit, limit)
        blocks = [standardised, missing[:, self.has_gaps]]
        for j, codes in self.categories.items():
            found = np.array([codes.get(label, -1) for label in as_labels(column(X, j))])
            blocks.append(found[:, None] == np.arange(len(codes)))
        if self.rank_scales:
            ranks = [np.interp(numbers[:, j], *s) for j, s in self.rank_scales.items()]
            basis = BSpline(SPLINE_KNOTS, np.eye(N_SPLINES), 3)(np.column_stack(ranks))
            blocks.append(basis.reshape(len(numbers), -1))
        return np.hstack(blocks)

    def _numbers(self, X: Table) -> Floats:
        positions = [j for j in range(X.shape[1]) if j not in self.categories]
        if not self.categories and _all_numeric(X):
            numbers = np.asarray(X, dtype=float)
        else:
            numbers = np.empty((X.shape[0], len(positions)))
            for k, j in enumerate(positions):
                values = column(X, j)
                if values.dtype.kind == "O":  # text where training saw none is a gap
                    is_number = [isinstance(value, NUMBER_TYPES) for value in values]
                    values = np.where(is_number, values, np.nan)
                numbers[:, k] = as_numbers(values)
        if (infinite := np.isinf(numbers)).any():
            j = positions[infinite.any(axis=0).argmax()]
            raise ValueError(
                f"X has {infinite.sum()} infinite values, the first in column "
                f"{(column_labels(X) or range(X.shape[1]))[j]!r}. Correct them, or mark "
                "them as missing with NaN."
            )
        return numbers

    @staticmethod
    def _without_gaps(X: Table) -> Any:
        X = sparse.csr_matrix(X, dtype=float, copy=True)
        X.data[np.isnan(X.data)] = 0
        return X


def _all_numeric(X: Table) -> bool:
    dtypes = X.dtypes if is_pandas(X) else [X.dtype if isinstance(X, np.ndarray) else None]
    return all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes)
