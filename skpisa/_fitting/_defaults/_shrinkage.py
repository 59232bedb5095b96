"""Penalties read off the data, and the penalised fits that use them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from ..._types import Floats, Ints

MAX_LEVEL_PENALTY = 50.0  # a level with many more rows than this is adjusted for in full


def _squared(matrix: Any) -> Any:
    return matrix.multiply(matrix) if sparse.issparse(matrix) else matrix * matrix


def column_information(columns: Any, information: Floats) -> Floats:
    return np.ravel(_squared(columns).T @ information)


def coefficient_variance(
    columns: Any, families: Ints, scores: Floats, information: Floats, clusters: Ints | None
) -> Floats:
    """Estimate how much the coefficients vary within each column's family.

    It is the covariance of residuals (`scores`) that share a column, over pairs of
    different clusters. So a label that no two clusters share gets none.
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


def redundancy(columns: Any, information: Floats) -> float:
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
    return (noise / np.maximum(variance, noise / most)).clip(min=least)


def linear_score(blocks: list[Any], coefficients: Floats) -> Floats:
    ends = np.cumsum([block.shape[1] for block in blocks])
    parts = np.split(coefficients, ends[:-1])
    return sum(block @ part for block, part in zip(blocks, parts, strict=True))  # type: ignore[return-value]


def fit_penalised(
    loss: Callable[[Floats], tuple[float, Floats]],
    blocks: list[Any],
    penalties: Floats,
    information: Floats,
) -> Floats:
    """Minimise a convex `loss` of the linear score, which returns its gradient too."""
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
