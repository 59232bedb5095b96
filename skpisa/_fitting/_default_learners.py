"""The paper's working models, regularised so that raw columns can go straight in."""

from __future__ import annotations

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.linear_model import LogisticRegression, Ridge, RidgeCV

from .._types import Floats, Table
from ._encoding import Encoder

OUTCOME_PENALTIES = np.logspace(-1, 4, 11)
# In standard deviations. Beyond it, a line sends a skewed column's tail to 0 or 1.
PROPENSITY_LIMIT = 3.0


class LinearEffect(RegressorMixin, BaseEstimator):
    """The default effect model: a lightly penalised line in standardised columns."""

    def fit(self, X: Table, y: Floats, sample_weight: Floats | None = None) -> LinearEffect:
        self.encoder_ = Encoder(X, splines=False)
        self.ridge_ = Ridge().fit(self.encoder_.transform(X), y, sample_weight)
        return self

    def predict(self, X: Table) -> Floats:
        encoded = self.encoder_.transform(X)
        if self.encoder_.is_sparse:
            return self.ridge_.predict(encoded)
        # BLAS can round equal rows differently, which would split ties.
        return (encoded * self.ridge_.coef_).sum(axis=1) + self.ridge_.intercept_


class SplineOutcome(RegressorMixin, BaseEstimator):
    """The default outcome model: additive B-splines, penalised by leave-one-out error."""

    def fit(self, X: Table, y: Floats, sample_weight: Floats | None = None) -> SplineOutcome:
        self.encoder_ = Encoder(X, splines=True)
        # RidgeCV would build a dense square matrix from a sparse X.
        tune = not self.encoder_.is_sparse and len(y) > 2
        self.ridge_ = RidgeCV(OUTCOME_PENALTIES) if tune else Ridge(alpha=10.0)
        self.ridge_.fit(self.encoder_.transform(X), y, sample_weight=sample_weight)
        self.range_ = (0, 1) if np.isin(y, (0, 1)).all() else (-np.inf, np.inf)
        return self

    def predict(self, X: Table) -> Floats:
        return self.ridge_.predict(self.encoder_.transform(X)).clip(*self.range_)


class LogisticPropensity(ClassifierMixin, BaseEstimator):
    """The default propensity model: logistic in standardised columns."""

    def fit(
        self, X: Table, y: Floats, sample_weight: Floats | None = None
    ) -> LogisticPropensity:
        self.encoder_ = Encoder(X, splines=False)
        encoded = self.encoder_.transform(X, PROPENSITY_LIMIT)
        # Nearly unpenalised in tall data, but firm once columns could separate the arms.
        n_rows, n_columns = encoded.shape
        penalty = 1 + 4 * n_columns**2 / n_rows
        logistic = LogisticRegression(max_iter=1000)
        # scikit-learn 1.10 replaces C by its inverse, alpha.
        setting = {"alpha": penalty} if hasattr(logistic, "alpha") else {"C": 1 / penalty}
        self.logistic_ = logistic.set_params(**setting).fit(encoded, y, sample_weight)
        self.classes_ = self.logistic_.classes_
        return self

    def predict_proba(self, X: Table) -> Floats:
        return self.logistic_.predict_proba(self.encoder_.transform(X, PROPENSITY_LIMIT))

    def predict(self, X: Table) -> Floats:
        return self.classes_[self.predict_proba(X).argmax(axis=1)]
