"""The default propensity model: logistic, and only as flexible as the allocation warrants."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, expit, logit
from sklearn.base import ClassifierMixin

from ..._types import Floats, Ints, Table
from ._encoding import N_RANKS, Design
from ._models import DefaultLearner, ridge_penalty
from ._shrinkage import (
    MAX_LEVEL_PENALTY,
    coefficient_variance,
    fit_penalised,
    linear_score,
    penalties_for,
)

# In standard deviations. Beyond it, a line sends a skewed column's tail to 0 or 1.
PROPENSITY_LIMIT = 3.0
LEAST_SIGNAL = 0.05  # the slopes' prior variance in a trial, in squared standard errors
CURVE_LEVEL = 1e-3  # the chance that any column gets a curve where its line is right
MAX_CURVES, ROWS_PER_BIN = 3, 80


class LogisticPropensity(ClassifierMixin, DefaultLearner):
    """Lines in standardised columns, with a level for each bin of a column that bends."""

    curved_: Any = ()  # the columns of ranks that are binned
    n_bins_ = 1

    def _fit(self, X: Design, y: Floats, weights: Floats | None, clusters: Ints | None) -> None:
        weights = np.ones(len(y)) if weights is None else weights
        share = np.average(y, weights=weights)
        self.classes_, self.offset_, self.curved_ = np.array([0, 1]), logit(share), ()

        def loss(score: Floats) -> tuple[float, Floats]:
            score = score + self.offset_
            softplus = np.log1p(np.exp(-abs(score))) + score.clip(min=0)
            return weights @ (softplus - y * score), weights * (expit(score) - y)

        residuals, information = weights * (y - share), weights * share * (1 - share)
        design_effect = _design_effect(residuals, clusters)
        blocks = _lines(X)
        penalty = max(
            design_effect * ridge_penalty(X, design_effect),
            information.sum() / _signal(blocks[1], residuals, design_effect),
        )
        penalties = np.r_[0, np.full(X.shape[1], penalty)]
        self.coefficients_ = fit_penalised(loss, blocks, penalties, information)

        fitted = expit(linear_score(blocks, self.coefficients_) + self.offset_)
        residuals, information = weights * (y - fitted), weights * fitted * (1 - fitted)
        self.n_bins_ = int(
            2 ** np.log2(len(y) / design_effect / ROWS_PER_BIN).round().clip(2, 5)
        )
        self.curved_ = self._bending(X, residuals, weights * information * design_effect)
        if (levels := self._levels(X)) is not None:
            of_bins = np.arange(len(self.curved_)).repeat(self.n_bins_)
            families = np.r_[X.encoder.families + len(self.curved_), of_bins]
            variance = coefficient_variance(levels, families, residuals, information, clusters)
            of_levels = penalties_for(variance, 1.0, 0.3, MAX_LEVEL_PENALTY)
            penalties = np.r_[penalties, design_effect * of_levels]
            self.coefficients_ = fit_penalised(loss, [*blocks, levels], penalties, information)

    def _bending(self, X: Design, residuals: Floats, variances: Floats) -> list[int]:
        """Return the columns in whose bins the lines clearly miss the arms' shares."""
        pvalues, n_bins = [], min(self.n_bins_, 8)
        for bins in np.ascontiguousarray(X.ranks.T) // (N_RANKS // n_bins):
            bins = bins.astype(np.intp)
            totals, expected = np.bincount(bins, residuals), np.bincount(bins, variances)
            statistic = np.sum(totals[expected > 0] ** 2 / expected[expected > 0])
            pvalues.append(chdtrc(max(np.count_nonzero(expected) - 1, 1), statistic))
        leading = np.argsort(pvalues, kind="stable")[:MAX_CURVES].tolist()
        return [j for j in leading if pvalues[j] < CURVE_LEVEL / len(pvalues)]

    def _levels(self, X: Design) -> Any:
        """Return the indicators and the bins, or None if there are none."""
        blocks = [] if X.indicators is None else [X.indicators]
        one_hot = sparse.identity(self.n_bins_, format="csr")
        blocks += [one_hot[X.ranks[:, j] // (N_RANKS // self.n_bins_)] for j in self.curved_]
        return sparse.hstack(blocks, format="csr") if blocks else None

    def predict_proba(self, X: Table) -> Floats:
        design = self.encoder_.transform(X)
        levels = self._levels(design)
        blocks = _lines(design) + ([] if levels is None else [levels])
        propensity = expit(linear_score(blocks, self.coefficients_) + self.offset_)
        return np.column_stack([1 - propensity, propensity])

    def predict(self, X: Table) -> Ints:
        return self.predict_proba(X).argmax(axis=1)


def _lines(X: Design) -> list[Any]:
    return [np.ones((X.shape[0], 1)), X.lines.clip(-PROPENSITY_LIMIT, PROPENSITY_LIMIT)]


def _signal(lines: Floats, residuals: Floats, design_effect: float) -> float:
    """Return a generous prior variance for the slopes, in squared standard errors.

    It is large as soon as the columns together, or any one of them, predict the arm. In a trial
    it is small, so that the propensity adds no noise to the scores.
    """
    if not lines.shape[1] or not residuals.any():
        return 1.0
    squares = (residuals @ lines) ** 2 / (residuals @ residuals * design_effect)
    excess = max(squares.mean() - 1, (squares.max() - 2 * np.log(len(squares)) - 3) / 2, 0)
    return max(2 * excess * (1 + excess), LEAST_SIGNAL)


def _design_effect(residuals: Floats, clusters: Ints | None) -> float:
    """Return about how many rows share one draw of the arm."""
    if clusters is None:
        return 1.0
    totals = np.bincount(clusters, residuals)
    return max(1.0, float(totals @ totals / (residuals @ residuals)))
