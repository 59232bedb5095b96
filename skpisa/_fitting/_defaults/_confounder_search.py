"""Choose the terms that predict a dose, by forward selection. It never sees the outcome.

Each step tests the dose's residuals against every column's line, square and cube, and against
the products of pairs of columns. The strongest of those brings in its terms, if it is beyond
chance for so many tests. With strata, only variation within them counts.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from ..._types import Floats, Ints
from .._rows import TrainingRows
from ._confounder_terms import (
    FARTHEST,
    AnyTerms,
    Centring,
    ColumnTerms,
    ConfounderTerms,
    LineTerms,
    PairTerms,
    ScoreTerms,
    by_unit,
    columns_of_design,
    splines,
    weights_of,
)
from ._encoding import DesignMatrix

FALSE_CHOICE = 0.05  # the chance that a randomised dose gets any term, by each kind of test
WARNING_PVALUE = 0.003  # under it, lines for which there is no room draw a warning
# The search stops adding terms at one for so many independent doses, and at so many in all.
DOSES_PER_TERM, MAX_TERMS = 8, 150
DOSES_PER_LINE, MAX_LINES = 4, 500  # lines are cheaper, so they may go further
N_LEADING = 3  # columns, which get the terms of all their pairs
MAX_COLUMNS = 12  # that get splines
MAX_INDICATORS, LEAST_INDICATOR_SHARE = 30, 0.03  # of labels, that count as columns
MAX_PAIRED = 100  # columns, among which products are tried
# The search reads at most so many cells, but may always read so many rows. Whatever those
# cannot show is weak.
SEARCHED_CELLS, SEARCHED_ROWS = 200_000, 2000
SMALL_STRATUM = 30  # rows on average; such strata are sampled whole
FARTHEST_KNOT = 2.6  # as a normal score; the knots are evenly spaced in normal scores
# A step in a column that is already chosen needs only this z-statistic. A needless one costs
# little, and a missed one biases the slope.
STEP_EVIDENCE = 3.0
MAX_STEPS, LEAST_STEP_SHARE = 3, 0.02


def choose_terms(rows: TrainingRows, centred: Centring) -> ConfounderTerms | None:
    """Return the terms that predict the rows' target, or None if nothing does."""
    indicators = _common_indicators(rows.X)
    lines = columns_of_design(rows.X, indicators)
    if not lines.shape[1]:
        return None
    search = _Search(replace(rows, X=lines), centred)
    search.add_strongest(N_LEADING)
    search.add_pairs_of_chosen()
    # Lines are cheap, so they come before the rest of the room is spent on splines.
    search.add_clear_lines()
    lacks_room = search.add_weak_lines()
    search.add_score()
    search.add_strongest(MAX_COLUMNS)
    search.add_steps()
    terms = search.terms
    if only_lines := sorted(set(search.with_lines) - set(search.with_splines)):
        terms.append(LineTerms(np.array(only_lines)))
    return ConfounderTerms(rows.X.encoder, indicators, terms, lacks_room) if terms else None


def _common_indicators(design: DesignMatrix) -> Ints:
    """Return the indicators of the commonest labels and strata, which may join in pairs."""
    if design.indicators is None:
        return np.zeros(0, int)
    shares = design.indicators.getnnz(axis=0) / design.shape[0]
    commonest = np.argsort(-shares, kind="stable")[:MAX_INDICATORS]
    return commonest[shares[commonest] >= LEAST_INDICATOR_SHARE]


class _Search:
    """The terms so far, and what they leave of the target in the rows that are searched.

    Every vector of values is centred and then multiplied by the roots of the weights, so that
    a plain product of two is their weighted covariance. `basis` holds orthonormal vectors that
    span the terms so far, with shape (rows, terms).
    """

    def __init__(self, rows: TrainingRows, centred: Centring) -> None:
        counted = np.flatnonzero(weights_of(rows))
        most_rows = max(SEARCHED_ROWS, SEARCHED_CELLS // rows.X.shape[1])
        at = _sample_of(counted, most_rows, centred.strata)
        self.all_lines, self.counted, self.centred = rows.X, counted, centred.take(at)
        self.lines, self.root_weights = self.all_lines[at], np.sqrt(weights_of(rows)[at])
        self.clusters = None if rows.clusters is None else rows.clusters[at]
        self.bounded = self.lines.clip(-FARTHEST, FARTHEST)

        self.terms: list[AnyTerms] = []
        self.with_lines: list[int] = []
        self.basis = np.zeros((len(at), 0))
        self.target = self.residuals = self._prepared(rows.target[at])
        # In a column that is normal but bounded, this cube is nearly uncorrelated with the
        # line.
        cubes = self.bounded**3 - 2 * self.bounded
        self.powers = self._prepared(np.hstack([self.bounded, self.bounded**2, cubes]))

        # Rows of a cluster that share their dose are worth only one.
        doses = weights_of(rows) * centred(rows.target)
        design_effect = max(
            float(np.sum(by_unit(doses, rows.clusters) ** 2) / (doses @ doses)), 1
        )
        n_doses = int(len(counted) / design_effect)
        self.n_knots = round(2 * n_doses**0.2)
        self.most_terms = min(n_doses // DOSES_PER_TERM, MAX_TERMS)
        self.most_lines = min(n_doses // DOSES_PER_LINE, MAX_LINES)

    @property
    def with_splines(self) -> list[int]:
        return [one.column for one in self.terms if isinstance(one, ColumnTerms)]

    @property
    def has_room(self) -> bool:
        return self.basis.shape[1] < self.most_terms

    def add_strongest(self, most_columns: int) -> None:
        """Add columns and pairs for as long as one predicts the residuals beyond chance."""
        while self.has_room and len(self.with_splines) < most_columns:
            by_power = abs(self._z_statistics(self.powers)).reshape(3, -1)
            of_columns = by_power.max(axis=0)
            of_columns[self.with_splines] = 0
            if of_columns.max() > _critical_value(by_power.size):
                self._add_column(int(of_columns.argmax()))
            elif pair := self._strongest_pair(np.argsort(-of_columns)):
                self._add_pair(pair)
            else:
                return

    def add_pairs_of_chosen(self) -> None:
        """Add every pair of the columns so far, since a test of their product misses some."""
        for first, second in combinations(sorted(self.with_splines), 2):
            if self.has_room and PairTerms(first, second) not in self.terms:
                self._add_pair(PairTerms(first, second))

    def add_clear_lines(self) -> None:
        """Add a line in each further column that predicts the residuals by itself."""
        while len(others := self._without_lines()):
            z_statistics = abs(self._z_statistics(self.powers[:, others]))
            clear = others[z_statistics > _critical_value(len(others))]
            if not 0 < len(clear) <= self.most_lines - self.basis.shape[1]:
                return
            self._add_lines(clear)

    def add_weak_lines(self) -> bool:
        """Add lines in the remaining columns, if together they predict the residuals.

        Only the strongest are added if they do not all fit. Return whether that clearly
        leaves out some that matter.
        """
        others, n_free = self._without_lines(), max(self.most_lines - self.basis.shape[1], 0)
        influence = self._influence(self.powers[:, others])
        pvalue = _joint_pvalue(influence)
        if pvalue < FALSE_CHOICE and n_free:
            self._add_lines(others[np.argsort(-abs(influence.sum(axis=0)))[:n_free]])
        return pvalue < WARNING_PVALUE and len(others) > n_free

    def add_score(self) -> None:
        """Add splines in the dose's linear prediction, as where a risk score set the dose."""
        columns = np.unique(self.with_splines + self.with_lines)
        if len(columns) < 2:
            return
        weighted = self.root_weights[:, None] * self.centred(self.lines[:, columns])
        coefficients = np.linalg.lstsq(weighted, self.target, rcond=1e-8)[0]
        coefficients /= (self.lines[:, columns] @ coefficients).std() or 1
        knots = _knots(self.all_lines[:, columns][self.counted] @ coefficients, self.n_knots)
        heights = _orthonormal_heights(self.lines[:, columns] @ coefficients, knots)
        score = ScoreTerms(columns, coefficients, knots, heights)
        curves = self._prepared(score.blocks(self.lines)[0])
        if _joint_pvalue(self._influence(curves)) < FALSE_CHOICE:
            self._add(score)

    def add_steps(self) -> None:
        """Give each chosen column or score a step wherever the dose jumps."""
        for k, one in enumerate(self.terms):
            while isinstance(one, ColumnTerms | ScoreTerms) and len(one.cuts) < MAX_STEPS:
                line = one.line(self.lines)
                if (cut := self._clearest_step(line)) is None:
                    break
                one = self.terms[k] = replace(one, cuts=(*one.cuts, cut))
                self._extend_basis((line > cut).astype(float)[:, None])

    def _without_lines(self) -> Ints:
        return np.setdiff1d(np.arange(self.lines.shape[1]), self.with_splines + self.with_lines)

    def _strongest_pair(self, by_strength: Ints) -> PairTerms | None:
        """Return the new pair whose product best predicts the residuals, if beyond chance."""
        paired = sorted([*dict.fromkeys(self.with_splines + by_strength.tolist())][:MAX_PAIRED])
        # Two products of matrices give a rough z-statistic for all pairs at once. Only the best
        # then gets the full test, which allows for the clusters, the strata and the terms so
        # far.
        lines = self.bounded[:, paired]
        weighted = (self.root_weights * self.residuals)[:, None] * lines
        rough = np.triu((weighted.T @ lines) ** 2 / ((weighted**2).T @ lines**2 + 1e-300), 1)
        for one in self.terms:
            if isinstance(one, PairTerms):
                rough[paired.index(one.first), paired.index(one.second)] = 0
        if not rough.any():
            return None
        first, second = (paired[k] for k in np.unravel_index(rough.argmax(), rough.shape))
        product = self._prepared(self.bounded[:, [first]] * self.bounded[:, [second]])
        is_sure = abs(self._z_statistics(product)) > _critical_value(int(np.sum(rough > 0)))
        return PairTerms(first, second) if is_sure else None

    def _clearest_step(self, line: Floats) -> float | None:
        """Return the cut at which a step adds most to the terms so far, if it adds enough.

        Running sums from the highest value down give every cut's covariance with the residuals,
        and its variance beyond the basis.
        """
        order = np.argsort(-line, kind="stable")
        roots, ordered = self.root_weights[order], line[order]
        sizes = np.cumsum(roots**2)
        shares = sizes / sizes[-1]
        in_basis = np.cumsum(roots[:, None] * self.basis[order], axis=0)
        variances = sizes * (1 - shares) - np.sum(in_basis**2, axis=1)
        is_possible = (np.minimum(shares, 1 - shares) > LEAST_STEP_SHARE) & (variances > 1e-6)
        ends = np.flatnonzero(is_possible[:-1] & (np.diff(ordered) < 0))
        if not len(ends):
            return None
        covariances = np.cumsum(roots * self.residuals[order])
        end = ends[(covariances[ends] ** 2 / variances[ends]).argmax()]
        cut = float(ordered[end] + ordered[end + 1]) / 2
        step = self._prepared((line > cut).astype(float)[:, None])
        return cut if abs(self._z_statistics(step)) > STEP_EVIDENCE else None

    def _add_column(self, column: int) -> None:
        knots = _knots(self.all_lines[self.counted, column], self.n_knots)
        self._add(
            ColumnTerms(column, knots, _orthonormal_heights(self.lines[:, column], knots))
        )

    def _add_pair(self, pair: PairTerms) -> None:
        for column in (pair.first, pair.second):
            if column not in self.with_splines:
                self._add_column(column)
        self._add(pair)

    def _add(self, terms: AnyTerms) -> None:
        self.terms.append(terms)
        self._extend_basis(np.hstack(terms.blocks(self.lines)))

    def _add_lines(self, columns: Ints) -> None:
        self.with_lines += columns.tolist()
        self._extend_basis(self.lines[:, columns])

    def _extend_basis(self, values: Floats) -> None:
        """Add to the basis what these values have beyond it, and take that off all the rest."""
        directions, sizes, _ = np.linalg.svd(self._prepared(values), full_matrices=False)
        new = directions[:, sizes > 1e-6]
        self.basis = np.hstack([self.basis, new])
        self.residuals = self.residuals - new @ (new.T @ self.residuals)
        self.powers -= new @ (new.T @ self.powers)

    def _prepared(self, values: Floats) -> Floats:
        """Centre and weight a vector or a table, and take off what the basis explains."""
        weighted = (self.root_weights * self.centred(values).T).T
        return weighted - self.basis @ (self.basis.T @ weighted)

    def _z_statistics(self, terms: Floats) -> Floats:
        """Return each prepared term's covariance with the residuals, in standard errors."""
        return self._influence(terms).sum(axis=0)

    def _influence(self, terms: Floats) -> Floats:
        """Return each unit's part of those z-statistics, with shape (units, terms)."""
        products = by_unit(terms * self.residuals[:, None], self.clusters)
        errors = np.linalg.norm(products, axis=0)
        is_rounding = np.linalg.norm(terms, axis=0) < 1e-6
        return products / np.where(is_rounding | (errors == 0), np.inf, errors)


def _sample_of(rows: Ints, size: int, strata: Ints | None) -> Ints:
    """Return at most so many of the rows, drawn at random but always the same."""
    if len(rows) <= size:
        return rows
    is_by_stratum = strata is not None and len(strata) < SMALL_STRATUM * (strata.max() + 1)
    units = strata[rows] if strata is not None and is_by_stratum else rows
    keys = np.random.default_rng(0).random(units.max() + 1)[units]
    return np.sort(rows[np.argpartition(keys, size)[:size]])


def _critical_value(n_tests: int) -> float:
    """Return the z-statistic that Bonferroni's bound asks of the best of some tests."""
    return float(-ndtri(FALSE_CHOICE / n_tests / 2))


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
