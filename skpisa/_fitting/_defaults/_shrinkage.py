"""Penalties that are read off the data, and the penalised fits that use them.

A ridge penalty is the noise's variance over the prior variance of the coefficients. A *family*
of columns, such as the levels of one label, shares a prior variance, which the method of
moments estimates. So a label whose levels truly differ is adjusted for, and one whose levels do
not is shrunk away, with no cross-validation.

Throughout, a row's `scores` entry is its weighted residual, and its `information` is the loss's
curvature there: the weight for least squares, and weight times p (1 - p) for a logistic model.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from ..._types import Floats, Ints, Matrix

MAX_LEVEL_PENALTY = 50.0  # a level with many more rows than this is adjusted for in full


def _squared(matrix: Matrix) -> Matrix:
    return matrix * matrix if isinstance(matrix, np.ndarray) else matrix.multiply(matrix)


def column_information(columns: Matrix, information: Floats) -> Floats:
    """Return each column's sum of squares, weighted by the rows' information."""
    return np.ravel(_squared(columns).T @ information)


def coefficient_variance(
    columns: Matrix, families: Ints, scores: Floats, information: Floats, clusters: Ints | None
) -> Floats:
    """Return, for each column, the estimated variance of the coefficients in its family.

    Two rows that share a column also share its coefficient, so their residuals covary by that
    variance. The estimate is the sum of the products of such residuals, over the sum of the
    products of their information. Only pairs from different clusters count, so a label that no
    two clusters share gets none.
    """
    if not len(families):
        return np.zeros(0)
    squares = _squared(columns)
    total_score, total_information = columns.T @ scores, squares.T @ information
    if clusters is None:
        own_score = squares.T @ scores**2
        own_information = _squared(squares).T @ information**2
    else:
        where = clusters, np.arange(len(clusters))
        own_score, own_information = (
            np.ravel(_squared(sparse.csr_matrix((values, where)) @ matrix).sum(axis=0))
            for values, matrix in ((scores, columns), (information, squares))
        )
    excess = np.bincount(families, total_score**2 - own_score)
    pairs = np.bincount(families, total_information**2 - own_information)
    has_pairs = pairs > 1e-9 * np.bincount(families, total_information**2)
    variance = np.divide(excess, pairs, out=np.zeros(len(pairs)), where=has_pairs)
    return variance.clip(min=0)[families]


def redundancy(columns: Matrix, information: Floats) -> float:
    """Return the factor by which correlated quantities inflate `coefficient_variance`.

    It is a column's sum of squared correlations with all columns, on average. Without it, one
    chance association that they all share would leave them all nearly unpenalised.
    """
    if sparse.issparse(columns):  # indicators, which seldom overlap
        return 1.0
    table = columns * np.sqrt(information)[:, None]
    products = table @ table.T if table.shape[1] > len(table) else table.T @ table
    own = np.sum(column_information(columns, information) ** 2)
    return float(np.sum(products**2) / own) if own else 1.0


def penalties_for(variance: Floats, noise: float, least: float, most: float) -> Floats:
    """Return the penalties noise / variance, kept between `least` and `most`."""
    return (noise / np.maximum(variance, noise / most)).clip(min=least)


def linear_score(blocks: list[Matrix], coefficients: Floats) -> Floats:
    """Return each row's linear predictor, from blocks of columns that stand side by side."""
    ends = np.cumsum([block.shape[1] for block in blocks])
    parts = np.split(coefficients, ends[:-1])
    return sum(block @ part for block, part in zip(blocks, parts, strict=True))  # type: ignore[return-value]


def fit_penalised(
    loss: Callable[[Floats], tuple[float, Floats]],
    blocks: list[Matrix],
    penalties: Floats,
    information: Floats,
) -> Floats:
    """Return the coefficients that minimise `loss` + sum(penalty * coefficient²) / 2.

    `loss` is a convex function of the linear score, and returns its gradient too. The
    coefficients are scaled by their standard errors, which makes the search converge quickly.
    """
    curvature = np.concatenate([column_information(block, information) for block in blocks])
    step = 1 / np.sqrt(curvature + penalties)

    def objective(scaled: Floats) -> tuple[float, Floats]:
        coefficients = scaled * step
        value, slope = loss(linear_score(blocks, coefficients))
        gradient = np.concatenate([block.T.dot(slope) for block in blocks])
        pull = penalties * coefficients
        return float(value + pull @ coefficients / 2), (gradient + pull) * step

    # A scaled coefficient is in standard errors, so this is far within its noise.
    options = {"gtol": 1e-3, "ftol": 1e-14, "maxiter": 500}
    found = minimize(
        objective, np.zeros(len(step)), jac=True, method="L-BFGS-B", options=options
    )
    return found.x * step
