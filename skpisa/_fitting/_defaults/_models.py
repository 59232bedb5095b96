"""The paper's working models, regularised so that raw columns can go straight in."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from ..._types import Floats, Ints, Table
from ._encoding import Design, TakesDesign, encode
from ._ridge import RidgeProblem, predict_ridge
from ._shrinkage import (
    MAX_LEVEL_PENALTY,
    coefficient_variance,
    fit_penalised,
    linear_score,
    penalties_for,
)

# In standard deviations. Beyond it, a line sends a skewed column's tail to 0 or 1.
PROPENSITY_LIMIT = 3.0
# Scores are mostly noise. With 200 rows and 50 correlated columns, this finds a top quarter
# whose effect is a quarter larger than with 1; more than this begins to hide contrasts.
EFFECT_NOISE = 4.0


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
        design = encode(X, weights)
        self.encoder_ = design.encoder
        self._fit(design, np.asarray(y, float), weights, groups)
        return self

    def _fit(self, X: Design, y: Floats, weights: Floats | None, clusters: Ints | None) -> None:
        raise NotImplementedError


class LinearEffect(RegressorMixin, DefaultLearner):
    """The default effect model: a line in standardised columns, penalised by their number."""

    def _fit(self, X: Design, y: Floats, weights: Floats | None, clusters: Ints | None) -> None:
        problem = RidgeProblem(X, y, weights, clusters, splines=False)
        self.terms_ = problem.solve(_firm_penalty(X, EFFECT_NOISE))

    def predict(self, X: Table) -> Floats:
        return predict_ridge(self.encoder_.transform(X), self.terms_)


class SplineOutcome(RegressorMixin, DefaultLearner):
    """The default outcome model: lines plus B-splines in each column's rank."""

    def _fit(self, X: Design, y: Floats, weights: Floats | None, clusters: Ints | None) -> None:
        self.terms_ = RidgeProblem(X, y, weights, clusters, splines=True).solve(None)
        self.range_ = y.min(), y.max()

    def predict(self, X: Table) -> Floats:
        return predict_ridge(self.encoder_.transform(X), self.terms_).clip(*self.range_)


class LogisticPropensity(ClassifierMixin, DefaultLearner):
    """The default propensity model: logistic in standardised columns."""

    def _fit(self, X: Design, y: Floats, weights: Floats | None, clusters: Ints | None) -> None:
        weights = np.ones(len(y)) if weights is None else weights
        share = np.average(y, weights=weights)
        self.classes_, self.offset_ = np.array([0, 1]), logit(share)

        def loss(score: Floats) -> tuple[float, Floats]:
            score = score + self.offset_
            softplus = np.log1p(np.exp(-abs(score))) + score.clip(min=0)
            return weights @ (softplus - y * score), weights * (expit(score) - y)

        repeats = _rows_per_independent_arm(weights * (y - share), clusters)
        penalty = repeats * _firm_penalty(X, repeats)
        blocks, penalties = _blocks(X), np.r_[0, np.full(X.shape[1], penalty)]
        information = weights * share * (1 - share)
        self.coefficients_ = fit_penalised(loss, blocks[:2], penalties, information)
        if X.indicators is not None:
            chance = expit(linear_score(blocks[:2], self.coefficients_) + self.offset_)
            information = weights * chance * (1 - chance)
            variance = coefficient_variance(
                X.indicators, X.encoder.families, weights * (y - chance), information, clusters
            )
            of_levels = penalties_for(variance, 1.0, 0.3, MAX_LEVEL_PENALTY)
            penalties = np.r_[penalties, repeats * of_levels]
            self.coefficients_ = fit_penalised(loss, blocks, penalties, information)

    def predict_proba(self, X: Table) -> Floats:
        score = linear_score(_blocks(self.encoder_.transform(X)), self.coefficients_)
        chance = expit(score + self.offset_)
        return np.column_stack([1 - chance, chance])

    def predict(self, X: Table) -> Ints:
        return self.predict_proba(X).argmax(axis=1)


def _firm_penalty(X: Design, noise: float) -> float:
    """Slight in a tall table, but firm once the columns could fit the noise."""
    n_rows, n_lines = X.shape
    return 1 + 4 * n_lines**2 * noise / n_rows


def _blocks(X: Design) -> list[Floats]:
    blocks = [np.ones((X.shape[0], 1)), X.lines.clip(-PROPENSITY_LIMIT, PROPENSITY_LIMIT)]
    return blocks if X.indicators is None else [*blocks, X.indicators]


def _rows_per_independent_arm(residuals: Floats, clusters: Ints | None) -> float:
    if clusters is None:
        return 1.0
    totals = np.bincount(clusters, residuals)
    return max(1.0, float(totals @ totals / (residuals @ residuals)))
