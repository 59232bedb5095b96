"""Choose the terms that predict a dose, by forward selection. It never sees the outcome.

Each step tests the dose's residuals against every column's line, square and cube, and against
the products of pairs of columns. The strongest of those brings in its terms, if it is beyond
chance for so many tests.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from ..._types import Floats, Ints
from .._rows import Rows
from ._confounder_terms import (
    FARTHEST,
    AnyTerms,
    Centring,
    ColumnTerms,
    ConfounderTerms,
    LineTerms,
    PairTerms,
    by_unit,
    splines,
    weights_of,
)

FALSE_CHOICE = 0.05  # the chance that a randomised dose gets any term, by each kind of test
SURE = 0.003  # the p-value under which lines that had no room draw a warning
UNITS_PER_TERM, MAX_TERMS = 8, 150
UNITS_PER_LINE, MAX_LINES = 4, 500
N_LEADING, MAX_COLUMNS = 3, 12  # the leading columns get all their pairs
MAX_PAIRED = 100  # columns, among which products are tried
# A large table is searched on so many cells, or else rows. What those cannot show is weak.
SEARCHED_CELLS, SEARCHED_ROWS = 200_000, 2000
FARTHEST_KNOT = 2.6  # as a normal score; the knots are evenly spaced in normal scores
# A step in a column that is already chosen needs only this z-statistic. A needless one costs
# little, and a missed one biases the slope.
STEP_EVIDENCE, MAX_STEPS, LEAST_STEP_SHARE = 3.0, 3, 0.02


def choose_terms(rows: Rows, centred: Centring, has_strata: bool) -> ConfounderTerms | None:
    """Return the terms that predict the rows' target, or None if nothing does."""
    if not rows.X.shape[1]:
        return None
    search = _Search(rows, centred, has_strata)
    search.add_strongest(N_LEADING)
    search.add_pairs_of_chosen()
    # Lines are cheap, so they come before the rest of the room is spent on splines.
    of_lines = search.take_in_lines()
    search.add_strongest(MAX_COLUMNS)
    search.add_steps()
    terms = search.terms
    if len(of_lines := np.setdiff1d(of_lines, search.columns)):
        terms.append(LineTerms(of_lines))
    return ConfounderTerms(rows.X.encoder, terms, search.lacks_room) if terms else None


class _Search:
    """The terms so far, and what they leave of the target in the rows that are searched."""

    def __init__(self, rows: Rows, centred: Centring, has_strata: bool) -> None:
        self.has_strata = has_strata
        counted = np.flatnonzero(weights_of(rows))
        most_rows = max(SEARCHED_ROWS, SEARCHED_CELLS // rows.X.shape[1])
        self.at = counted[:: len(counted) // most_rows + 1]
        self.all_lines, self.counted, self.centred = rows.X.lines, counted, centred
        self.lines, self.roots = self.all_lines[self.at], np.sqrt(weights_of(rows)[self.at])
        self.clusters = None if rows.clusters is None else rows.clusters[self.at]
        n_units = len(counted) if rows.clusters is None else rows.clusters.max() + 1
        self.n_knots = round(2 * n_units**0.2)
        self.most_terms = min(n_units // UNITS_PER_TERM, MAX_TERMS)
        self.most_lines, self.lacks_room = min(n_units // UNITS_PER_LINE, MAX_LINES), False

        self.terms: list[AnyTerms] = []
        # Both are weighted. The basis is orthonormal, and spans the terms and a constant.
        self.basis = (self.roots / np.linalg.norm(self.roots))[:, None]
        self.residuals = self._beyond_basis(self.roots * centred(rows.target)[self.at])
        self.bounded = self.lines.clip(-FARTHEST, FARTHEST)
        powers = np.hstack([self.bounded, self.bounded**2, self.bounded**3 - 2 * self.bounded])
        self.powers = self._beyond_basis(self.roots[:, None] * powers)

    @property
    def columns(self) -> list[int]:
        return [one.column for one in self.terms if isinstance(one, ColumnTerms)]

    @property
    def room(self) -> int:
        """How many more terms the units can bear."""
        return self.most_terms + 1 - self.basis.shape[1]

    def add_strongest(self, most_columns: int) -> None:
        """Add columns and pairs for as long as one predicts the residuals beyond chance."""
        while (
            self.room > 0 and len(self.columns) < most_columns and (found := self._strongest())
        ):
            self._add(found)

    def add_pairs_of_chosen(self) -> None:
        """Add every pair of the columns so far, since a test of their product misses some."""
        for pair in combinations(sorted(self.columns), 2):
            if self.room > 0 and PairTerms(*pair) not in self.terms:
                self._add(pair)

    def _strongest(self) -> tuple[int, ...]:
        """Return the best column, or else the best pair, or nothing if both may be chance."""
        scores = abs(self._z_statistics(self.powers)).reshape(3, -1).max(axis=0)
        leading = np.argsort(-scores)
        scores[self.columns] = 0
        if scores.max() > -ndtri(FALSE_CHOICE / self.powers.shape[1] / 2):
            return (int(scores.argmax()),)

        paired = np.sort([*dict.fromkeys([*self.columns, *leading])][:MAX_PAIRED])
        pairs = [p for p in combinations(paired.tolist(), 2) if PairTerms(*p) not in self.terms]
        if not pairs:
            return ()
        # Two products of matrices rank all pairs. Only the best is then tested cluster by
        # cluster.
        lines, weighted = self.bounded[:, paired], (self.roots * self.residuals)[:, None]
        variances = ((weighted * lines) ** 2).T @ lines**2
        strengths = abs((weighted * lines).T @ lines) / np.sqrt(variances.clip(min=1e-300))
        best = pairs[strengths[tuple(paired.searchsorted(pairs).T)].argmax()]
        product = self._beyond_basis(self.roots * self.bounded[:, best].prod(axis=1))
        is_sure = abs(self._z_statistics(product[:, None])) > -ndtri(
            FALSE_CHOICE / len(pairs) / 2
        )
        return best if is_sure else ()

    def _add(self, columns: tuple[int, ...]) -> None:
        """Add a column's terms, or those of a pair and of its two columns."""
        for column in (column for column in columns if column not in self.columns):
            knots = _knots(self.all_lines[self.counted, column], self.n_knots)
            heights = _orthonormal_heights(self.lines[:, column], knots)
            self._take_in(ColumnTerms(column, knots, heights))
        if len(columns) == 2:
            self._take_in(PairTerms(*columns))

    def add_steps(self) -> None:
        """Give each chosen column a step wherever the dose jumps, as it does under a rule."""
        for k, one in enumerate(self.terms):
            while isinstance(one, ColumnTerms) and len(one.cuts) < MAX_STEPS:
                if (cut := self._clearest_step(self.lines[:, one.column])) is None:
                    break
                one = self.terms[k] = replace(one, cuts=(*one.cuts, cut))
                self._extend_basis(
                    replace(one, heights=one.heights[:, :0])
                )  # its splines are in

    def take_in_lines(self) -> Ints:
        """Return the further columns that get a line: those that stand out, and then the rest.

        The rest are taken only if together they predict the residuals, and as far as they fit.
        """
        chosen = np.zeros(0, int)
        while len(
            others := np.setdiff1d(np.arange(self.lines.shape[1]), [*self.columns, *chosen])
        ):
            influence = self._influence(self._beyond_basis(self.powers[:, others]))
            scores, room = (
                abs(influence.sum(axis=0)),
                max(self.most_lines - self.basis.shape[1], 0),
            )
            n_new = int(np.sum(scores > -ndtri(FALSE_CHOICE / len(others) / 2)))
            if is_last := not 0 < n_new <= room:
                pvalue = _joint_pvalue(influence)
                self.lacks_room = pvalue < SURE and len(others) > room
                n_new = room if pvalue < FALSE_CHOICE else 0
            if len(new := others[np.argsort(-scores)[:n_new]]):
                self._extend_basis(LineTerms(new))
                chosen = np.append(chosen, new)
            if is_last:
                break
        return chosen

    def _clearest_step(self, line: Floats) -> float | None:
        """Return the cut at which a step adds most to the terms so far, if it adds enough."""
        order = np.argsort(-line, kind="stable")
        roots, ordered = self.roots[order], line[order]
        sizes = np.cumsum(roots**2)
        in_basis = np.cumsum(roots[:, None] * self.basis[order], axis=0)
        variances = sizes - np.sum(in_basis**2, axis=1)  # of the step, beyond the basis
        shares = sizes / sizes[-1]
        is_possible = (np.minimum(shares, 1 - shares) > LEAST_STEP_SHARE) & (variances > 1e-6)
        ends = np.flatnonzero(is_possible[:-1] & (np.diff(ordered) < 0))
        if not len(ends):
            return None
        totals = np.cumsum(roots * self.residuals[order])
        end = ends[(totals[ends] ** 2 / variances[ends]).argmax()]
        cut = float(ordered[end] + ordered[end + 1]) / 2
        step = self._beyond_basis(self.roots * (line > cut))
        return cut if abs(self._z_statistics(step[:, None])) > STEP_EVIDENCE else None

    def _take_in(self, terms: AnyTerms) -> None:
        self.terms.append(terms)
        self._extend_basis(terms)

    def _extend_basis(self, terms: AnyTerms) -> None:
        """Add to the basis what these terms have beyond it, and update the residuals."""
        if self.has_strata:  # their means need all their rows
            values = self.centred(np.hstack(terms.blocks(self.all_lines)))[self.at]
        else:
            values = np.hstack(terms.blocks(self.lines))
        new = self.roots[:, None] * values
        directions, sizes, _ = np.linalg.svd(self._beyond_basis(new), full_matrices=False)
        self.basis = np.hstack([self.basis, directions[:, sizes > 1e-6]])
        self.residuals = self._beyond_basis(self.residuals)

    def _beyond_basis(self, values: Floats) -> Floats:
        return values - self.basis @ (self.basis.T @ values)

    def _z_statistics(self, terms: Floats) -> Floats:
        """Return each weighted term's covariance with the residuals, in standard errors."""
        return self._influence(terms).sum(axis=0)

    def _influence(self, terms: Floats) -> Floats:
        """Return each unit's part of those z-statistics, with shape (units, terms)."""
        products = by_unit(terms * self.residuals[:, None], self.clusters)
        errors = np.linalg.norm(products, axis=0)
        is_rounding = np.linalg.norm(terms, axis=0) < 1e-6
        return products / np.where(is_rounding | (errors == 0), np.inf, errors)


def _joint_pvalue(influence: Floats) -> float:
    """Test the sum of many squared z-statistics, by Satterthwaite's scaled chi-square law.

    Beyond its mean, that sum holds the products of different units' rows of `influence`. So its
    variance is twice the sum of their squares, however the terms are correlated.
    """
    own = np.sum(influence**2, axis=1)
    is_wide = influence.shape[1] > len(influence)
    products = influence @ influence.T if is_wide else influence.T @ influence
    half_variance, mean = np.sum(products**2) - own @ own, own.sum()
    if not half_variance > 0:
        return 1.0
    scale = half_variance / mean
    return float(chdtrc(mean / scale, np.sum(influence.sum(axis=0) ** 2) / scale))


def _knots(line: Floats, n_knots: int) -> Floats:
    """Return knots from the lowest value to the highest, with several in each tail."""
    inner = ndtr(np.linspace(-FARTHEST_KNOT, FARTHEST_KNOT, n_knots)[1:-1])
    return np.unique(np.quantile(line, [0, *inner, 1], method="nearest"))


def _orthonormal_heights(line: Floats, knots: Floats) -> Floats:
    """Return the heights of splines that are uncorrelated with each other and with the line."""
    if len(knots) < 3:
        return np.empty((len(knots), 0))
    heights = np.column_stack([np.ones(len(knots)), knots, np.eye(len(knots))[:, 1:-1]])
    values = splines(line, knots, heights)
    products = values.T @ values / len(line) + 1e-9 * np.eye(len(knots))
    return (heights @ np.linalg.inv(np.linalg.cholesky(products)).T)[:, 2:]
