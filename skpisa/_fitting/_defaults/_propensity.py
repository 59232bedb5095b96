"""The default propensity model: logistic, and only as flexible as the allocation warrants.

In a randomised trial, any fitted slope is noise that lengthens the interval. In an
observational study, a missed one is bias. So the penalty is read off the data: it is strong
unless the columns clearly predict the arm. A column whose line clearly does not fit then gets
steps too.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, expit, logit
from sklearn.base import ClassifierMixin
from sklearn.tree import DecisionTreeRegressor

from ..._types import Floats, Ints, Matrix, Sparse, Table
from ._basis import binned_lines
from ._encoding import N_RANKS, DesignMatrix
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
MAX_SCORE = 50.0  # beyond it, the odds might overflow and the propensity is 1 anyway
LEAST_SIGNAL = 0.05  # the slopes' prior variance in a trial, in squared standard errors
STEPS_LEVEL = 2e-3  # the chance that any column gets steps where its line is right
N_TESTED_BINS, MAX_STEPPED_COLUMNS, MAX_STEPS = 8, 3, 12
STEP_EVIDENCE = 8.0  # the squared z that a further step needs
ROWS_FOR_STEPS, MIN_STEP_ROWS = 50_000, 25


class LogisticPropensity(ClassifierMixin, DefaultLearner):
    """Lines in standardised columns, with steps in a column whose line does not fit."""

    cuts_: dict[int, Floats] | None = None  # of those columns

    def _fit(
        self, X: DesignMatrix, y: Floats, weights: Floats | None, clusters: Ints | None
    ) -> None:
        """Fit the penalised lines, and then fit again with any indicators and steps."""
        weights = np.ones(len(y)) if weights is None else weights
        share = np.average(y, weights=weights)
        self.classes_, self.offset_ = np.array([0, 1]), logit(share)

        def loss(score: Floats) -> tuple[float, Floats]:
            score = score + self.offset_
            odds = np.exp(score.clip(max=MAX_SCORE))
            softplus = np.maximum(np.log1p(odds), score)
            return weights @ (softplus - y * score), weights * (odds / (1 + odds) - y)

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
        self.cuts_ = {
            j: _cuts(X.lines[:, j], y - fitted, weights, design_effect)
            for j in _bending(X, residuals, weights * information * design_effect)
        }
        if (levels := self._levels(X)) is not None:
            n_steps = [len(cuts) + 1 for cuts in self.cuts_.values()]
            of_steps = np.arange(len(n_steps)).repeat(n_steps)
            families = np.r_[X.encoder.families + len(n_steps), of_steps]
            variance = coefficient_variance(levels, families, residuals, information, clusters)
            of_levels = penalties_for(variance, 1.0, 0.3, MAX_LEVEL_PENALTY)
            penalties = np.r_[penalties, design_effect * of_levels]
            self.coefficients_ = fit_penalised(loss, [*blocks, levels], penalties, information)

    def _levels(self, X: DesignMatrix) -> Sparse | None:
        """Return the indicators and the steps, or None if there are none."""
        blocks = [] if X.indicators is None else [X.indicators]
        for j, cuts in (self.cuts_ or {}).items():
            blocks.append(
                sparse.identity(len(cuts) + 1, format="csr")[cuts.searchsorted(X.lines[:, j])]
            )
        return sparse.hstack(blocks, format="csr") if blocks else None

    def predict_proba(self, X: Table) -> Floats:
        design = self.encoder_.transform(X)
        levels = self._levels(design)
        blocks = _lines(design) + ([] if levels is None else [levels])
        propensity = expit(linear_score(blocks, self.coefficients_) + self.offset_)
        return np.column_stack([1 - propensity, propensity])

    def predict(self, X: Table) -> Ints:
        return self.predict_proba(X).argmax(axis=1)


def _lines(X: DesignMatrix) -> list[Matrix]:
    return [np.ones((X.shape[0], 1)), X.lines.clip(-PROPENSITY_LIMIT, PROPENSITY_LIMIT)]


def _bending(X: DesignMatrix, residuals: Floats, variances: Floats) -> list[int]:
    """Return the lines in whose bins the fit clearly misses the arms' shares."""
    pvalues, rows = [], slice(None, None, len(residuals) // ROWS_FOR_STEPS + 1)
    residuals, variances = residuals[rows].copy(), variances[rows].copy()
    for bins in (X.ranks[rows].T // (N_RANKS // N_TESTED_BINS)).astype(np.intp, order="C"):
        totals, expected = np.bincount(bins, residuals), np.bincount(bins, variances)
        statistic = np.sum(totals[expected > 0] ** 2 / expected[expected > 0])
        pvalues.append(chdtrc(max(np.count_nonzero(expected) - 1, 1), statistic))
    leading = np.argsort(pvalues, kind="stable")[:MAX_STEPPED_COLUMNS]
    return [int(binned_lines(X)[k]) for k in leading if pvalues[k] < STEPS_LEVEL / len(pvalues)]


def _cuts(values: Floats, residuals: Floats, weights: Floats, design_effect: float) -> Floats:
    """Place the steps by a tree, since a rule of allocation may have a sharp edge anywhere."""
    rows = slice(None, None, len(values) // ROWS_FOR_STEPS + 1)
    values, residuals, weights = values[rows], residuals[rows], weights[rows]
    tree = DecisionTreeRegressor(
        max_leaf_nodes=MAX_STEPS,
        min_samples_leaf=MIN_STEP_ROWS,
        min_impurity_decrease=STEP_EVIDENCE * design_effect * residuals.var() / len(values),
        random_state=0,
    ).fit(values[:, None], residuals, weights)
    return np.sort(tree.tree_.threshold[tree.tree_.feature == 0])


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
    """Return about how many rows share one draw of the arm.

    It is the sum of the clusters' squared residual totals, over that of the rows' squares.
    """
    if clusters is None:
        return 1.0
    totals = np.bincount(clusters, residuals)
    return max(1.0, float(totals @ totals / (residuals @ residuals)))
