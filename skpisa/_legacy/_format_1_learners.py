"""The default learners of release 0.1.0, as far as they predict."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from sklearn.base import BaseEstimator

from .._fitting._defaults._models import LinearEffect
from .._inputs._column_kinds import Kind
from .._inputs._tables import as_table, raw_column
from .._inputs._values import as_labels
from .._types import Floats, Table

OLD_KNOTS = np.r_[0, 0, 0, np.linspace(0, 1, 5), 1, 1, 1]


class OldEncoder:
    """The encoding that format 1's default learners were fitted on."""

    is_sparse: bool
    categories: dict[int, dict[str, int]]
    rank_scales: dict[int, tuple[Floats, Floats]]
    fill: Floats
    scale: Floats
    has_gaps: Any

    def transform(self, X: Table, limit: float = np.inf) -> Any:
        if self.is_sparse:
            X = sparse.csr_matrix(X, dtype=float, copy=True)
            X.data[np.isnan(X.data)] = 0
            return X @ sparse.diags(1 / self.scale)
        X = as_table(X)
        quantities = [j for j in range(X.shape[1]) if j not in self.categories]
        numbers = np.empty((X.shape[0], len(quantities)))
        for k, j in enumerate(quantities):
            numbers[:, k] = Kind(True, False).numbers(raw_column(X, j))
        missing = np.isnan(numbers)
        numbers = np.where(missing, self.fill, numbers)
        standardised = ((numbers - self.fill) / self.scale).clip(-limit, limit)
        blocks = [standardised, missing[:, self.has_gaps]]
        for j, known in self.categories.items():
            labels, codes = as_labels(raw_column(X, j))
            found = np.array([known.get(label, -1) for label in labels])[codes]
            blocks.append(found[:, None] == np.arange(len(known)))
        splines = BSpline(OLD_KNOTS, np.eye(len(OLD_KNOTS) - 4), 3)
        blocks += [splines(np.interp(numbers[:, j], *s)) for j, s in self.rank_scales.items()]
        return np.hstack(blocks)


class OldLine(LinearEffect):
    """Predicts as it was stored, until it is fitted again."""

    ridge_: Any

    def predict(self, X: Table) -> Floats:
        if hasattr(self, "terms_"):
            return super().predict(X)
        encoded: Any = self.encoder_.transform(X)
        if sparse.issparse(encoded):
            return self.ridge_.predict(encoded)
        return (encoded * self.ridge_.coef_).sum(axis=1) + self.ridge_.intercept_


class OldOutcome(BaseEstimator):
    def predict(self, X: Table) -> Floats:
        return self.ridge_.predict(self.encoder_.transform(X)).clip(*self.range_)


class OldPropensity(BaseEstimator):
    def predict_proba(self, X: Table) -> Floats:
        return self.logistic_.predict_proba(self.encoder_.transform(X, limit=3.0))
