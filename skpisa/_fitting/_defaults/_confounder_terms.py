"""Flexible terms in the few columns that a dose follows, as the default models' first step.

A slope's bias is the product of the dose model's error and the outcome model's. The default
regressor is built to predict, so it smooths: both models then miss the same far tail, edge or
interaction, and the effect model takes that bias for a subgroup. Noise does no such harm,
because the two models' noises are independent. So whatever predicts the dose gets terms that
are hardly shrunk, in both models, and the default regressor fits what those leave. A randomised
dose follows nothing, and gets none.

`_confounder_search.py` chooses the terms.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from ..._types import Bools, Floats, Ints, Table
from .._folds import Fold
from .._rows import Rows
from ._encoding import Encoder

LEAST_KEPT = 0.01  # of a block of terms that shows no signal
ROWS_FOR_NOISE = 20_000
FARTHEST = 3.0  # in standard deviations; a square or a cube stays level beyond it

# Takes the mean of its stratum, or else of everyone, off each row of a vector or a table.
Centring = Callable[[Floats], Floats]


@dataclass(frozen=True)
class ColumnTerms:
    """A line, natural cubic splines, and perhaps some steps, in one standardised column."""

    column: int
    knots: Floats
    heights: Floats  # (knots, splines): each spline's value at each knot
    cuts: tuple[float, ...] = ()

    def blocks(self, lines: Floats) -> list[Floats]:
        line = lines[:, [self.column]]
        steps = [1.0 * (line > cut) for cut in self.cuts]
        return [line, splines(line[:, 0], self.knots, self.heights), *steps]


@dataclass(frozen=True)
class PairTerms:
    """The product of two columns, and the products in which either or both are squared."""

    first: int
    second: int

    def blocks(self, lines: Floats) -> list[Floats]:
        a, b = lines[:, self.first], lines[:, self.second]
        a2, b2 = (line.clip(-FARTHEST, FARTHEST) ** 2 - 1 for line in (a, b))
        return [(a * b)[:, None], np.column_stack([a2 * b, a * b2, a2 * b2])]


@dataclass(frozen=True)
class LineTerms:
    """A line in each of many columns, which may each be too weak to be found alone."""

    columns: Ints

    def blocks(self, lines: Floats) -> list[Floats]:
        return [lines[:, self.columns]]


AnyTerms = ColumnTerms | PairTerms | LineTerms


@dataclass(frozen=True)
class ConfounderTerms:
    """All the terms that were chosen, and the way to encode a table for them."""

    encoder: Encoder
    terms: list[AnyTerms]
    lacks_room: bool  # the dose follows more columns than could be given a line

    def blocks(self, X: Table) -> list[Floats]:
        """Return the terms of some rows, in blocks that are each shrunk as a whole."""
        lines = self.encoder.transform(X).lines
        return [block for one in self.terms for block in one.blocks(lines) if block.size]

    def predict(self, X: Table, coefficients: Floats) -> Floats:
        return np.hstack(self.blocks(X)) @ coefficients


class FirstStep:
    """Cross-fitted ridge regressions on the terms. The dose and the outcome share its work."""

    def __init__(
        self, terms: ConfounderTerms, rows: Rows, centred: Centring, repeats: list[list[Fold]]
    ) -> None:
        blocks, weights = terms.blocks(rows.X), weights_of(rows)
        self.block = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        self.centred, self.roots, self.clusters = centred, np.sqrt(weights), rows.clusters
        self.values = np.hstack(blocks)
        self.centres = weights @ self.values / weights.sum()
        self.table = centred(self.values)
        self.table *= self.roots[:, None]
        self.repeats, self.products = repeats, self.table.T @ self.table
        self.left_out = [[self._products_of(~train) for train, _ in folds] for folds in repeats]

    def _products_of(self, rows: Bools) -> Floats:
        table = self.table[rows]
        return table.T @ table

    def cross_fit(self, target: Floats) -> tuple[Floats, Floats]:
        """Return the folds' mean coefficients, and each row's prediction by the other folds.

        The predictions are averaged over the fold assignments, and have no intercept.
        """
        target = self.roots * self.centred(target)
        matrix = self.products + np.diag(self._penalties(target))
        predictions, fitted = np.zeros(len(target)), []
        for folds, left_out in zip(self.repeats, self.left_out, strict=True):
            trains, tests = np.transpose(folds, (1, 0, 2))
            totals = (trains * target) @ self.table
            fitted.append(np.linalg.solve(matrix - left_out, totals[..., None])[..., 0])
            by_fold = fitted[-1] @ self.values.T - (fitted[-1] @ self.centres)[:, None]
            predictions += np.sum(tests * by_fold, axis=0) / len(self.repeats)
        coefficients = np.mean(fitted, axis=(0, 1))
        return coefficients, predictions + self.centres @ coefficients

    def _penalties(self, target: Floats) -> Floats:
        """Return each term's ridge penalty, which shrinks its block as James and Stein would.

        A block keeps the part 1 - noise / signal of its least-squares fit. The signal is the
        sum of its coefficients' squares, and the noise is the sum of their variances. Each
        coefficient counts by its information.
        """
        least = 1e-6 * self.products.diagonal() + 1e-9 * len(target)  # some terms may repeat
        inverse = np.linalg.inv(self.products + np.diag(least))
        coefficients, information = inverse @ (target @ self.table), 1 / inverse.diagonal()
        stride = 1 if self.clusters is not None else len(target) // ROWS_FOR_NOISE + 1
        table = self.table[::stride]
        scores = by_unit(
            table * (target[::stride] - table @ coefficients)[:, None], self.clusters
        )
        variances = stride * np.diag(inverse @ (scores.T @ scores) @ inverse)
        noise = np.bincount(self.block, variances * information)
        signal = np.bincount(self.block, coefficients**2 * information).clip(min=1e-300)
        kept = (1 - noise / signal).clip(LEAST_KEPT, 1)
        return least + information * (1 / kept - 1)[self.block]


def splines(line: Floats, knots: Floats, heights: Floats) -> Floats:
    """Return the natural cubic splines through these heights, level beyond the last knots."""
    if not heights.size:
        return np.empty((len(line), 0))
    return CubicSpline(knots, heights, bc_type="natural")(line.clip(knots[0], knots[-1]))


def weights_of(rows: Rows) -> Floats:
    return np.ones(len(rows.target)) if rows.weights is None else rows.weights


def by_unit(values: Floats, clusters: Ints | None) -> Floats:
    """Add up the rows of a table within each cluster."""
    if clusters is None:
        return values
    return sparse.csr_array((np.ones(len(values)), (clusters, np.arange(len(values))))) @ values
