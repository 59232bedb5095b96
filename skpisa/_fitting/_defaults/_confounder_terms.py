"""Flexible terms in the few columns that predict a dose, as the default models' first fit.

A slope is biased where the dose model and the outcome model err together. The default regressor
is built to predict, so it smooths. Both models then miss the same far tail, edge or
interaction, and the effect model takes that bias for a subgroup. Mere noise in the two models
does far less harm, because it comes from two uncorrelated sources: the dose's own noise, and
the outcome's. So whatever predicts the dose gets flexible terms in both models, which are
shrunk only as far as they show no signal. The default regressor fits what those leave. A
randomised dose is predicted by nothing, and gets no such terms.

`_confounder_search.py` chooses the terms.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from ..._types import Bools, Floats, Ints, Table
from .._folds import Fold
from .._rows import TrainingRows
from ._encoding import DesignMatrix, Encoder

LEAST_KEPT = 0.01  # of a block of terms that shows no signal
ROWS_FOR_NOISE = 20_000
FARTHEST = 3.0  # in standard deviations; a square or a cube stays level beyond it


@dataclass(frozen=True)
class Centring:
    """Takes its stratum's mean, or else everyone's, off each row of a vector or a table."""

    strata: Ints | None
    weights: Floats  # of the rows in those means

    def __call__(self, values: Floats) -> Floats:
        if (strata := self.strata) is None:
            return values - self.weights @ values / self.weights.sum()
        shares = self.weights / np.bincount(strata, self.weights).clip(min=1e-300)[strata]
        means = sparse.csr_array((shares, (strata, np.arange(len(strata))))) @ values
        return values - means[strata]

    def take(self, rows: Ints) -> Centring:
        """Return the centring of some rows among themselves."""
        return Centring(None if self.strata is None else self.strata[rows], self.weights[rows])


@dataclass(frozen=True)
class ColumnTerms:
    """A line, natural cubic splines, and perhaps some steps, in one standardised column."""

    column: int
    knots: Floats
    heights: Floats  # (knots, splines): each spline's value at each knot
    cuts: tuple[float, ...] = ()

    def line(self, lines: Floats) -> Floats:
        return lines[:, self.column]

    def blocks(self, lines: Floats) -> list[Floats]:
        return [lines[:, [self.column]], *_curves_and_steps(self.line(lines), self)]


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


@dataclass(frozen=True)
class ScoreTerms:
    """Splines, and perhaps some steps, in a weighted sum of columns, such as a risk score."""

    columns: Ints
    coefficients: Floats
    knots: Floats
    heights: Floats  # as in `ColumnTerms`
    cuts: tuple[float, ...] = ()

    def line(self, lines: Floats) -> Floats:
        return lines[:, self.columns] @ self.coefficients

    def blocks(self, lines: Floats) -> list[Floats]:
        return _curves_and_steps(self.line(lines), self)


def _curves_and_steps(line: Floats, terms: ColumnTerms | ScoreTerms) -> list[Floats]:
    steps = [(line > cut).astype(float)[:, None] for cut in terms.cuts]
    return [splines(line, terms.knots, terms.heights), *steps]


AnyTerms = ColumnTerms | ScoreTerms | PairTerms | LineTerms


@dataclass(frozen=True)
class ConfounderTerms:
    """All the terms that were chosen, and the way to encode a table for them."""

    encoder: Encoder
    indicators: Ints  # those of the design that count as further columns
    terms: list[AnyTerms]
    lacks_room: bool  # more columns predict the dose than could be given a line

    def blocks(self, X: Table) -> list[Floats]:
        """Return the terms of some rows, in blocks that are each shrunk as a whole."""
        lines = columns_of_design(self.encoder.transform(X), self.indicators)
        return [block for one in self.terms for block in one.blocks(lines) if block.size]

    def predict(self, X: Table, coefficients: Floats) -> Floats:
        return np.hstack(self.blocks(X)) @ coefficients


class TermRidge:
    """Cross-fitted ridge regressions on the terms. The dose and the outcome share its work.

    `values` holds the terms, with shape (rows, terms). `table` holds them centred and times the
    roots of the weights, and `gram` is that table's product with itself.
    """

    def __init__(
        self,
        terms: ConfounderTerms,
        rows: TrainingRows,
        centred: Centring,
        repeats: list[list[Fold]],
    ) -> None:
        blocks, weights = terms.blocks(rows.X), weights_of(rows)
        self.block = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        self.centred, self.root_weights, self.clusters = (
            centred,
            np.sqrt(weights),
            rows.clusters,
        )
        self.values = np.hstack(blocks)
        self.means = weights @ self.values / weights.sum()
        self.table = centred(self.values)
        self.table *= self.root_weights[:, None]
        self.repeats, self.gram = repeats, self.table.T @ self.table
        self.held_out_grams = [
            [self._gram_of(~train) for train, _ in folds] for folds in repeats
        ]

    def _gram_of(self, rows: Bools) -> Floats:
        table = self.table[rows]
        return table.T @ table

    def cross_fit(self, target: Floats) -> tuple[Floats, Floats]:
        """Return the folds' mean coefficients, and each row's prediction, up to a constant.

        A row's coefficients come from the other folds, averaged over the fold assignments. Only
        the terms and their penalties were chosen on all rows. Each fold predicts round the
        terms' means, so that its noise shifts no fold against the others. The constant is then
        that of `ConfounderTerms.predict`.
        """
        target = self.root_weights * self.centred(target)
        penalised = self.gram + np.diag(self._penalties(target))
        predictions, fitted = np.zeros(len(target)), []
        for folds, held_out in zip(self.repeats, self.held_out_grams, strict=True):
            trains, tests = np.transpose(folds, (1, 0, 2))  # each (folds, rows)
            totals = (trains * target) @ self.table  # (folds, terms)
            fitted.append(np.linalg.solve(penalised - held_out, totals[..., None])[..., 0])
            by_fold = fitted[-1] @ self.values.T - (fitted[-1] @ self.means)[:, None]
            predictions += np.sum(tests * by_fold, axis=0) / len(self.repeats)
        coefficients = np.mean(fitted, axis=(0, 1))
        return coefficients, predictions + self.means @ coefficients

    def _penalties(self, target: Floats) -> Floats:
        """Return each term's ridge penalty, which shrinks its block as James and Stein would.

        A block keeps the part k = 1 - noise / signal of its least-squares fit. The signal is
        the sum of its coefficients' squares, and the noise is the sum of their variances, with
        each coefficient weighted by its information. The penalty is that information times 1 /
        k - 1.
        """
        least = 1e-6 * self.gram.diagonal() + 1e-9 * len(target)  # some terms may repeat
        inverse = np.linalg.inv(self.gram + np.diag(least))
        coefficients, information = inverse @ (target @ self.table), 1 / inverse.diagonal()
        stride = 1 if self.clusters is not None else len(target) // ROWS_FOR_NOISE + 1
        table = self.table[::stride]
        residuals = target[::stride] - table @ coefficients
        gradients = by_unit(table * residuals[:, None], self.clusters)
        variances = stride * np.diag(inverse @ (gradients.T @ gradients) @ inverse)
        noise = np.bincount(self.block, variances * information)
        signal = np.bincount(self.block, coefficients**2 * information).clip(min=1e-300)
        kept = (1 - noise / signal).clip(LEAST_KEPT, 1)
        return least + information * (1 / kept - 1)[self.block]


def columns_of_design(design: DesignMatrix, indicators: Ints) -> Floats:
    """Return the design's standardised quantities, and some of its indicators as 1 or -1."""
    if not len(indicators):
        return design.lines
    return np.hstack([design.lines, 2 * design.indicators[:, indicators].toarray() - 1])


def splines(line: Floats, knots: Floats, heights: Floats) -> Floats:
    """Return the natural cubic splines through these heights, level beyond the last knots."""
    if not heights.size:
        return np.empty((len(line), 0))
    return CubicSpline(knots, heights, bc_type="natural")(line.clip(knots[0], knots[-1]))


def weights_of(rows: TrainingRows) -> Floats:
    return np.ones(len(rows.target)) if rows.weights is None else rows.weights


def by_unit(values: Floats, clusters: Ints | None) -> Floats:
    """Add up the rows of a table within each cluster."""
    if clusters is None:
        return values
    return sparse.csr_array((np.ones(len(values)), (clusters, np.arange(len(values))))) @ values
