"""The default outcome model, and the line that `estimator="linear"` stands for.

An outcome model only has to take noise out of the scores, so it must be steady in a small arm.
Most of what predicts the outcome is the same in every arm. That shared *prognosis* is therefore
learnt from all arms together, and each arm adds only a strongly penalised departure from it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin

from ..._types import Bools, Floats, Ints, Table
from ._averaging import Terms, average_models
from ._encoding import DesignMatrix, TakesDesign, encode
from ._ridge import RidgeProblem, predict_ridge

# Scores are mostly noise. With 200 rows and 50 correlated columns, this finds a top quarter
# whose effect is a quarter larger than with 1; more than this begins to hide contrasts.
EFFECT_NOISE = 4.0
PROGNOSIS_SCALE = 5.0  # as a feature, so that its slope is penalised far less than a column's


class DefaultLearner(TakesDesign, BaseEstimator):
    """Takes a raw table, or the design that all folds share."""

    def fit(
        self,
        X: Table,
        y: Floats,
        sample_weight: Floats | None = None,
        groups: Ints | None = None,
    ) -> DefaultLearner:
        weights = None if sample_weight is None else np.asarray(sample_weight, float)
        design = X if isinstance(X, DesignMatrix) else self._encode(X, weights, groups)
        self.encoder_ = design.encoder
        self._fit(design, np.asarray(y, float), weights, groups)
        return self

    def _encode(self, X: Table, weights: Floats | None, clusters: Ints | None) -> DesignMatrix:
        return encode(X, weights)

    def _fit(
        self, X: DesignMatrix, y: Floats, weights: Floats | None, clusters: Ints | None
    ) -> None:
        raise NotImplementedError


class LinearEffect(RegressorMixin, DefaultLearner):
    """`estimator="linear"`: a line in standardised columns, penalised by their number."""

    def _encode(self, X: Table, weights: Floats | None, clusters: Ints | None) -> DesignMatrix:
        return encode(X, weights).without_rare_labels(weights, clusters)

    def _fit(
        self, X: DesignMatrix, y: Floats, weights: Floats | None, clusters: Ints | None
    ) -> None:
        problem = RidgeProblem(X, y, weights, clusters, splines=False)
        self.terms_ = problem.solve(ridge_penalty(X, EFFECT_NOISE))

    def predict(self, X: Table) -> Floats:
        return predict_ridge(self.encoder_.transform(X), self.terms_)


class SplineOutcome(RegressorMixin, DefaultLearner):
    """The default outcome model of one arm: the shared prognosis, and the arm's departure.

    The departure is a ridge on lines, on B-splines in each column's rank, and on the prognosis
    itself. Without a `prognosis`, it is the whole model. `n_parts` is for cross-fitting, which
    cuts each fold into so many parts for the prognosis. The dose model has splines of its own,
    and saves most of its time by going without these.
    """

    prognosis: Terms | None = None
    n_parts: int = 1
    has_splines: bool = True

    def __init__(
        self, prognosis: Terms | None = None, n_parts: int = 1, has_splines: bool = True
    ) -> None:
        self.prognosis, self.n_parts, self.has_splines = prognosis, n_parts, has_splines

    def _fit(
        self, X: DesignMatrix, y: Floats, weights: Floats | None, clusters: Ints | None
    ) -> None:
        """Fit this arm's departure from the shared prognosis, with a tuned penalty."""
        shared = self._shared(X)
        # A far smaller spread, as where an arm's outcomes are equal, makes the ridge singular.
        spread = max(y.std(), 1e-3 * np.std(shared)) or 1.0
        self.range_, self.moments_ = (y.min(), y.max()), (np.mean(shared), spread)
        X = self._with_prognosis(X, shared)
        problem = RidgeProblem(X, y - shared, weights, clusters, self.has_splines)
        self.terms_ = problem.solve(None)

    def predict(self, X: Table) -> Floats:
        design = self.encoder_.transform(X)
        return self.predict_from(design, self._shared(design))

    def predict_from(self, design: DesignMatrix, shared: Floats | float) -> Floats:
        """Predict the outcome of rows whose prognosis is `shared`."""
        departure = predict_ridge(self._with_prognosis(design, shared), self.terms_)
        return (shared + departure).clip(*self.range_)

    def _shared(self, X: DesignMatrix) -> Floats | float:
        return 0.0 if self.prognosis is None else self.prognosis.predict(X)[0]

    def _with_prognosis(self, X: DesignMatrix, shared: Floats | float) -> DesignMatrix:
        if self.prognosis is None:
            return X
        mean, spread = self.moments_
        feature = PROGNOSIS_SCALE * (shared - mean) / spread
        return replace(X, lines=np.column_stack([X.lines, feature]))


def outcome_models(
    X: DesignMatrix,
    y: Floats,
    weights: Floats | None,
    clusters: Ints | None,
    arm: Ints,
    trains: list[Bools],
    has_splines: bool,
) -> list[SplineOutcome]:
    """Return a model for each fold, with the shared prognosis of its training rows."""
    batches = average_models(X, y, weights, clusters, trains, strata=arm)
    return [
        SplineOutcome(b.of_fit(k), has_splines=has_splines)
        for b in batches
        for k in range(len(b.intercept))
    ]


def ridge_penalty(X: DesignMatrix, noise: float) -> float:
    """Return the penalty 1 + 4 noise p² / n, for p standardised columns and n rows.

    It is slight in a tall table, but strong once the columns could fit the noise.
    """
    n_rows, n_lines = X.shape
    return 1 + 4 * n_lines**2 * noise / n_rows
