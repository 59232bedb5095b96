"""Ridge regression on a design matrix, from sums of products over chunks of rows.

The products X'X and X'y of each inner fold are summed once. Any penalty is then fitted, and
judged on the held-out fold, without another pass over the rows. Sparse indicators can be too
many for a dense matrix, so they are solved for afterwards, by conjugate gradients.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from inspect import signature

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import cho_factor, cho_solve, lapack, solve_triangular
from scipy.sparse.linalg import LinearOperator, cg

from ..._types import Floats, Ints
from ._encoding import N_RANKS, DesignMatrix
from ._shrinkage import (
    MAX_LEVEL_PENALTY,
    coefficient_variance,
    column_information,
    penalties_for,
)

KNOTS = np.r_[0, 0, 0, np.linspace(0, 1, 3), 1, 1, 1]
N_SPLINES = len(KNOTS) - 4
SPLINE_OF_RANK = BSpline(KNOTS, np.eye(N_SPLINES), 3)((np.arange(N_RANKS) + 0.5) / N_RANKS)

PENALTIES = np.logspace(-1, 6, 15)
N_INNER_FOLDS = 4
JITTER = 1e-11  # of the largest product; it lets rows that repeat be factorised
MANY_FEATURES = 400  # from here on, one inner fold judges the penalties
CELLS_PER_CHUNK = 2**18
MIN_CHUNK_ROWS = 1000
TOLERANCE_KEYWORD = "rtol" if "rtol" in signature(cg).parameters else "tol"  # before SciPy 1.12


def predict_ridge(design: DesignMatrix, fitted: dict[str, Floats]) -> Floats:
    """Return the predictions of the coefficients that `RidgeProblem.solve` gave."""
    # BLAS can round equal rows differently, which would split ties.
    predictions = np.einsum("ij,j->i", design.lines, fitted["lines"]) + fitted["intercept"]
    for ranks, curve in zip(design.ranks.T, fitted["curves"], strict=False):
        predictions += curve.take(ranks)
    if design.indicators is not None:
        predictions += design.indicators @ fitted["indicators"]
    return predictions


class RidgeProblem:
    """Lines, perhaps with splines, under one penalty; indicators under their own."""

    def __init__(
        self,
        design: DesignMatrix,
        y: Floats,
        weights: Floats | None,
        clusters: Ints | None,
        splines: bool,
    ) -> None:
        self.design, self.weights, self.clusters = design, weights, clusters
        self.centre = np.average(y, weights=weights)
        self.y = y - self.centre
        self.n_lines = design.lines.shape[1]
        ranks = design.ranks if splines else design.ranks[:, :0]
        self.bases = np.array([_splines_of_own_ranks(column) for column in ranks.T])
        self.bases = self.bases.reshape(-1, N_RANKS, N_SPLINES)
        self.n_splines = len(self.bases) * N_SPLINES
        self.width = self.n_lines + self.n_splines
        self.span: tuple[Floats, Floats] | None = None
        if self.width > len(y):
            # The solution lies in the span of the rows. The Cholesky factor of their products
            # gives each row's coordinates in it.
            features = self._table(slice(None))[:, :-2]
            products = features @ features.T
            products[np.diag_indices(len(y))] += JITTER * (products.diagonal().max() or 1)
            self.span = features, np.linalg.cholesky(products)

    def _table(self, rows: slice | Ints) -> Floats:
        """Return the rows' features, then a one, then the outcome."""
        y = self.y[rows]
        if self.span:
            return np.column_stack([self.span[1][rows], np.ones(len(y)), y])
        table = np.empty((len(y), self.width + 2))
        table[:, : self.n_lines] = self.design.lines[rows]
        if self.n_splines:
            at = self.design.ranks[rows] + N_RANKS * np.arange(len(self.bases))
            splines = self.bases.reshape(-1, N_SPLINES).take(at, axis=0)
            table[:, self.n_lines : -2] = splines.reshape(len(y), -1)
        table[:, -2], table[:, -1] = 1, y
        return table

    def _chunks(self, rows: Ints | None = None) -> Iterator[slice | Ints]:
        size = max(MIN_CHUNK_ROWS, CELLS_PER_CHUNK // (self.width + 2))
        for start in range(0, len(self.y if rows is None else rows), size):
            chunk = slice(start, start + size)
            yield chunk if rows is None else rows[chunk]

    def _products(self, rows: Ints | None = None) -> Floats:
        """Return T'WT for some rows, where T is `_table` and W holds the weights."""
        total: Floats = np.zeros(())
        for chunk in self._chunks(rows):
            table = self._table(chunk)
            if self.weights is not None:
                table *= np.sqrt(self.weights[chunk])[:, None]
            total = total + table.T @ table
        return total

    def _tuned(self) -> tuple[Floats, float]:
        """Return all rows' products, and the penalty that predicts held-out clusters best."""
        units = np.arange(len(self.y))
        if self.clusters is not None:
            units = np.unique(self.clusters, return_inverse=True)[1]
        n_folds = min(N_INNER_FOLDS, units.max() + 1)
        parts = [self._products(np.flatnonzero(units % n_folds == k)) for k in range(n_folds)]
        total = sum(parts[1:], parts[0])
        if n_folds < 2 or not self.width:
            return total, PENALTIES[-1]
        judges = parts[: 1 if len(total) > MANY_FEATURES else None]
        return total, _best_penalty([(total - part, part) for part in judges])

    def solve(self, penalty: float | None) -> dict[str, Floats]:
        """Fit with this penalty, or with None tune it."""
        products, chosen = self._tuned() if penalty is None else (self._products(), penalty)
        dense = cho_solve(_factor(products, chosen), products[:-1, -1])
        levels: Floats = np.zeros(0)
        if self.design.indicators is not None:
            dense, levels = self._with_indicators(products, chosen, dense, penalty is None)
        slopes = dense[:-1]
        if self.span:
            features, coordinates = self.span
            slopes = solve_triangular(coordinates, slopes, trans="T", lower=True) @ features
        splines = slopes[self.n_lines :].reshape(-1, N_SPLINES)
        return {
            "lines": slopes[: self.n_lines],
            "curves": np.einsum("crs,cs->cr", self.bases, splines),
            "indicators": levels,
            "intercept": dense[-1] + self.centre,
        }

    def _with_indicators(
        self, products: Floats, penalty: float, dense: Floats, is_tuned: bool
    ) -> tuple[Floats, Floats]:
        """Solve for both blocks, with the indicators' penalties read off the residuals."""
        columns, families = self.design.indicators, self.design.encoder.families
        weights = np.ones(len(self.y)) if self.weights is None else self.weights
        residuals = np.empty(len(self.y))
        crossed = np.zeros((columns.shape[1], len(products)))
        for chunk in self._chunks():
            table = self._table(chunk)
            residuals[chunk] = table[:, -1] - table[:, :-1] @ dense
            crossed += columns[chunk].T @ (table * weights[chunk, None])
        spread = weights @ residuals**2 / weights.sum()
        if not spread > 0:
            return dense, np.zeros(columns.shape[1])

        variance = coefficient_variance(
            columns, families, weights * residuals, weights, self.clusters
        )
        information = column_information(columns, weights)
        noise = max(spread - variance @ information / weights.sum(), spread / 20)
        penalties = penalties_for(variance, noise, 0.05, MAX_LEVEL_PENALTY)
        if is_tuned:  # it was tuned with the levels' effects still in the noise
            penalty = max(penalty * noise / spread, PENALTIES[0])
        factor, with_dense = _factor(products, penalty), crossed[:, :-1]
        transposed = columns.T.tocsr()

        def product(levels: Floats) -> Floats:
            own = transposed @ (weights * (columns @ levels)) + penalties * levels
            return own - with_dense @ cho_solve(factor, levels @ with_dense, check_finite=False)

        target = crossed[:, -1] - with_dense @ cho_solve(factor, products[:-1, -1])
        levels = _conjugate_gradient(product, target, information + penalties)
        return cho_solve(factor, products[:-1, -1] - levels @ with_dense), levels


def _splines_of_own_ranks(ranks: Ints) -> Floats:
    """Space the knots by these rows, so that a curve stays flat where an arm has none."""
    counts = np.bincount(ranks, minlength=N_RANKS)
    own = (counts.cumsum() - counts / 2) * N_RANKS / len(ranks)
    return SPLINE_OF_RANK[own.astype(int).clip(max=N_RANKS - 1)]


def _penalised(products: Floats, penalty: float) -> Floats:
    """Return X'X with the penalty added to the diagonal, except for the intercept."""
    matrix = products[:-1, :-1].copy().T  # symmetric, and now in LAPACK's order
    slopes = np.arange(len(matrix) - 1)
    matrix[slopes, slopes] += penalty
    return matrix


def _factor(products: Floats, penalty: float) -> tuple[Floats, bool]:
    matrix = _penalised(products, penalty)
    return cho_factor(matrix, lower=True, overwrite_a=True, check_finite=False)


def _best_penalty(splits: list[tuple[Floats, Floats]]) -> float:
    """Return the penalty with the least held-out squared error, by a walk down the grid.

    `splits` holds the training products and the test products of each inner fold.
    """

    @cache
    def error(at: int) -> float:
        total = 0.0
        for train, test in splits:
            # SciPy's checks take longer than so small a solve.
            matrix = _penalised(train, PENALTIES[at])
            solution = lapack.dposv(matrix, train[:-1, -1], lower=True, overwrite_a=True)[1]
            to_error = np.append(solution, -1)
            total += to_error @ test @ to_error
        return total

    at = 2 * len(PENALTIES) // 3
    for step in (1, -1):
        while 0 <= at + step < len(PENALTIES) and error(at + step) < error(at):
            at += step
    return float(PENALTIES[at])


def _conjugate_gradient(
    product: Callable[[Floats], Floats], target: Floats, diagonal: Floats
) -> Floats:
    """Solve A x = target, given the `product` with A and roughly A's `diagonal`."""
    size = len(target)
    matrix = LinearOperator((size, size), product, dtype=float)
    tolerance = {TOLERANCE_KEYWORD: 1e-10, "atol": 0.0}
    return cg(matrix, target, M=sparse.diags(1 / diagonal), maxiter=500, **tolerance)[0]
