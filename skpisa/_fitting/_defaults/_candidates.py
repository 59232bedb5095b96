"""The simple models over which the default learners average, and their prior weights.

They depend on the covariates alone. A *single* candidate is one function of one column, such as
its line, a step or a band. A *group* has many coefficients under one normal prior: any curve in
one column, all the levels of one label, or the lines of all columns.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._types import Floats, Ints, Sparse
from ._basis import binned_lines
from ._encoding import DesignMatrix

# Every column has the same prior weight, which it divides thus.
OF_SHAPE = {"line": 0.27, "step": 0.29, "hinge": 0.1, "band": 0.25, "vee": 0.05, "curve": 0.04}
OF_RISK = 0.5  # a baseline risk's weight, against all the columns together
OF_ALL_LEVELS = 0.3  # of a label's weight; the rest goes to single levels
FEW_LINES = 0.25  # a sum of a few lines, for each column that has a line
DENSE = 0.4  # the ridge on all lines, against all the columns together
N_LEADING, OF_LEADING = 3, 0.1  # of that; they keep a line's results on wide, correlated tables
N_CURVE_TERMS = 16
# In a gated single's prior. With 2, the seed moved a quarter of the people in one trial of 48.
BREADTH_POWER = 4
LEAST_VARIANCE = 0.02  # of a 0/1 function; one that marks fewer rows would only fit outliers
LEAST_ROWS = 20  # of a level among the reference rows, for its overlap with others to be known
MAX_DENSE_INDICATORS = 100


class Shapes(NamedTuple):
    """Functions with a variance of 1, and their prior weights."""

    functions: Sparse  # CSR of shape (functions, basis)
    prior: Floats
    breadth: Floats  # 1 for a line or a step at the median, and near 0 if it marks few rows


class SplitFunctions(NamedTuple):
    """Functions with the ridge's apart, whose dense products make a wide fit a fifth faster."""

    others: Sparse  # CSR
    at: Ints  # the basis functions that the ridge uses
    of_ridge: Floats  # (its functions, those)


class Groups(NamedTuple):
    """Uncorrelated functions of variance 1, each with its share of its group's signal."""

    functions: Sparse
    shares: Floats
    members: Sparse  # CSR of shape (groups, functions)
    prior: Floats
    split: SplitFunctions | None = None

    def sums(self, totals: Floats) -> Floats:
        """Return the functions' sums, given those of the basis."""
        if self.split is None:
            return self.functions @ totals
        others, at, of_ridge = self.split
        return np.vstack([others @ totals, of_ridge @ totals[at]])

    def in_basis(self, coefficients: Floats) -> Floats:
        """Turn coefficients of the functions into those of the basis."""
        if self.split is None:
            return self.functions.T @ coefficients
        others, at, of_ridge = self.split
        in_basis = others.T @ coefficients[: others.shape[0]]
        in_basis[at] += of_ridge.T @ coefficients[others.shape[0] :]
        return in_basis


@dataclass(frozen=True)
class Candidates:
    """All the simple models of one table."""

    singles: Shapes
    groups: Groups
    rare: Groups | None  # levels too rare among the reference rows to be fitted more than once
    n_lines: int  # the first so many singles are the columns' lines

    @cached_property
    def of_gated(self) -> Floats:
        """The singles' prior weights where they hold for only some rows, with the same total.

        One that marks few rows would then rest on a handful, and come or go with the seed.
        """
        prior = self.singles.prior * self.singles.breadth**BREADTH_POWER
        return prior * self.singles.prior.sum() / (prior.sum() or 1)

    @property
    def of_few_lines(self) -> float:
        """The prior weight of a sum of a few of those lines."""
        return FEW_LINES * self.n_lines if self.n_lines > 1 else 0.0

    @classmethod
    def of(
        cls, design: DesignMatrix, weights: Floats, is_whole: bool, n_bins: int, moments: Floats
    ) -> Candidates:
        """Build the candidates from the reference rows, which are all rows or a sample of them.

        `moments` are the basis functions' means and mean squares over all rows.
        """
        means, squares = moments
        n_lines, binned = design.shape[1], binned_lines(design)
        n_basis, first_level = len(means), n_lines + len(binned) * n_bins
        masses = means[n_lines:first_level].reshape(-1, n_bins)
        variances = (squares - means**2).clip(min=0)
        of_lines = np.ones(n_lines)
        of_lines[binned] = OF_SHAPE["line"]
        of_binned = np.ones(len(binned))
        if design.has_risk:
            of_binned[-1] = max(OF_RISK * n_lines, 1)
            of_lines[-1] *= of_binned[-1]
        singles = [
            _lines(np.arange(n_lines), variances, of_lines, 1e-9),
            _bin_shapes(masses, of_binned, n_lines, n_basis),
        ]
        groups = [_curves(masses, n_lines, n_basis)]
        rare: list[Groups] = []
        n_columns, dense = float(n_lines), np.arange(n_lines)
        if design.indicators is not None:
            families, at = design.encoder.families, np.arange(first_level, n_basis)
            prior, of_family = _prior_of_levels(families, squares[at])
            singles.append(_lines(at, variances, prior, LEAST_VARIANCE))
            is_common = is_whole | (design.indicators.getnnz(axis=0) >= LEAST_ROWS)
            for stack, chosen in [(groups, is_common), (rare, ~is_common)]:
                if chosen.any():
                    stack.append(_levels(at[chosen], families[chosen], squares, of_family))
            n_columns += prior.sum() + of_family.sum()
            commonest = np.argsort(-variances[at], kind="stable")[:MAX_DENSE_INDICATORS]
            dense = np.r_[dense, at[commonest[variances[at[commonest]] >= LEAST_VARIANCE]]]
        table = _table(design, dense, first_level)
        ridge, values = _ridge(table, weights, dense, n_basis, n_columns * DENSE / (1 - DENSE))
        split = SplitFunctions(_stacked(groups).functions, dense, values)
        stacked = Shapes(
            sparse.vstack([s.functions for s in singles], format="csr"),
            np.concatenate([s.prior for s in singles]),
            np.concatenate([s.breadth for s in singles]),
        )
        return cls(
            stacked,
            _stacked(groups + ridge)._replace(split=split),
            rare[0] if rare else None,
            len(singles[0].prior),
        )


def _lines(at: Ints, variances: Floats, prior: Floats, least: float) -> Shapes:
    """Return basis functions as they are."""
    varies = variances[at] >= least
    at = at[varies]
    functions = _rows(variances[at, None] ** -0.5, at[:, None], len(variances))
    return Shapes(functions, prior[varies], _breadth(variances[at]))


def _breadth(variances: Floats) -> Floats:
    """Return the variance of a 0/1 function over the most that it can have."""
    return np.minimum(4 * variances, 1)


def _rows(values: Floats, columns: Ints, n_basis: int) -> Sparse:
    """Return a sparse matrix that has each row of `values` in that row's `columns`."""
    starts = values.shape[1] * np.arange(len(values) + 1)
    matrix = sparse.csr_matrix(
        (values.ravel(), columns.ravel(), starts), (len(values), n_basis)
    )
    matrix.eliminate_zeros()
    return matrix


@cache
def _shapes_of_rank(n_bins: int) -> tuple[Floats, Floats]:
    """Return functions of a bin's place between 0 and 1, and their prior weights."""
    x = (np.arange(n_bins) + 0.5) / n_bins
    steps, knots = np.arange(1, n_bins) / n_bins, (0.25, 0.5, 0.75)
    # A band may start at any sixteenth, and is from two to six eighths wide.
    bands = [(a / 16, b / 16) for a in range(1, 16) for b in range(a + 4, min(a + 13, 16), 2)]
    families = {  # a cut is more plausible, and easier to find, near the middle
        "step": (
            [x > cut if cut > 0.5 else x < cut for cut in steps],
            np.sqrt(steps * (1 - steps)),
        ),
        "band": ([(a < x) & (x < b) for a, b in bands], np.ones(len(bands))),
        "hinge": ([2 * (s * (x - k)).clip(min=0) for k in knots for s in (-1, 1)], np.ones(6)),
        "vee": (
            [2 * abs(x - 0.5), 4 * (x - 0.5) ** 2, 2 * abs(x - 0.33), 2 * abs(x - 0.67)],
            np.ones(4),
        ),
    }
    prior = [
        OF_SHAPE[name] * weights / weights.sum() for name, (_, weights) in families.items()
    ]
    return np.vstack([shapes for shapes, _ in families.values()]), np.concatenate(prior)


def _bin_shapes(masses: Floats, of_columns: Floats, first: int, n_basis: int) -> Shapes:
    """Return each column's steps, bands, hinges and vees, as functions of its bins."""
    shapes, prior = _shapes_of_rank(n_bins := masses.shape[1])
    variances = masses @ (shapes**2).T - (masses @ shapes.T) ** 2
    column, shape = np.nonzero(variances >= LEAST_VARIANCE)
    values = shapes[shape] / np.sqrt(variances[column, shape])[:, None]
    at = first + n_bins * column[:, None] + np.arange(n_bins)
    prior = prior[shape] * of_columns[column]
    return Shapes(_rows(values, at, n_basis), prior, _breadth(variances[column, shape]))


def _curves(masses: Floats, first: int, n_basis: int) -> Groups:
    """Any curve in one column: a random walk over its bins, in its principal components."""
    n_columns, n_bins = masses.shape
    steps = np.tri(n_bins, n_bins - 1, -1)
    steps = steps - (masses @ steps)[:, None]
    variances, vectors = np.linalg.eigh(steps.transpose(0, 2, 1) @ (masses[..., None] * steps))
    variances, vectors = variances[:, -N_CURVE_TERMS:], vectors[..., -N_CURVE_TERMS:]
    column, term = np.nonzero(variances > 1e-9)
    values = (steps @ vectors)[column, :, term] / np.sqrt(variances[column, term])[:, None]
    functions = _rows(values, first + n_bins * column[:, None] + np.arange(n_bins), n_basis)
    return _groups(
        functions, variances[column, term], column, np.full(n_columns, OF_SHAPE["curve"])
    )


def _prior_of_levels(families: Ints, masses: Floats) -> tuple[Floats, Floats]:
    """Return the prior of each indicator alone, and of each family of them as a group.

    The first two families hold flags of missing or far values, and rare columns. Each of the
    others holds the levels of one label.
    """
    sizes, is_label = np.bincount(families), np.arange(families.max() + 1) > 1
    of_family = np.where(is_label & (sizes > 2), OF_ALL_LEVELS, 0.0)
    shares = masses / np.bincount(families, masses).clip(min=1e-300)[families]
    prior = np.where(is_label[families], (1 - of_family[families]) * shares, OF_SHAPE["step"])
    return prior * (masses >= LEAST_VARIANCE), np.where(
        is_label, of_family, OF_ALL_LEVELS * (sizes > 2)
    )


def _levels(at: Ints, families: Ints, squares: Floats, prior: Floats) -> Groups:
    """All indicators of a family, which seldom or never overlap."""
    masses = squares[at].clip(min=1e-300)
    return _groups(
        _rows(masses[:, None] ** -0.5, at[:, None], len(squares)), masses, families, prior
    )


def _table(design: DesignMatrix, at: Ints, first_level: int) -> Floats:
    """Return the lines and the indicators among the basis functions `at`, as a dense array."""
    levels = at[design.shape[1] :] - first_level
    return (
        np.hstack([design.lines, design.indicators[:, levels].toarray()])
        if len(levels)
        else design.lines
    )


def _ridge(
    table: Floats, weights: Floats, at: Ints, n_basis: int, prior: float
) -> tuple[list[Groups], Floats]:
    """Equal prior variance for every standardised column, in their principal components.

    A second group favours the leading components, as when many columns measure one factor.
    Both groups' functions are also returned as one dense array, over the columns `at`.
    """
    weights = weights / weights.sum()
    table = (table - weights @ table) * np.sqrt(weights)[:, None]
    spreads = np.linalg.norm(table, axis=0)
    spreads = np.where(spreads > 1e-6, spreads, np.inf)
    table /= spreads
    is_wide = table.shape[1] > len(table)
    variances, vectors = np.linalg.eigh(table @ table.T if is_wide else table.T @ table)
    vectors, variances = vectors[:, variances > 1e-6], variances[variances > 1e-6]
    vectors = table.T @ vectors / np.sqrt(variances) if is_wide else vectors
    values = (vectors / np.sqrt(variances)).T / spreads
    functions = _rows(values, np.broadcast_to(at, values.shape), n_basis)
    leading = np.arange(len(variances))[-N_LEADING:]
    groups = [
        _groups(
            functions,
            variances,
            np.zeros(len(variances), int),
            np.array([prior * (1 - OF_LEADING)]),
        ),
        _groups(
            functions[leading],
            variances[leading] ** 3,
            np.zeros_like(leading),
            np.array([prior * OF_LEADING]),
        ),
    ]
    return groups, np.vstack([values, values[leading]])


def _groups(functions: Sparse, variances: Floats, group: Ints, prior: Floats) -> Groups:
    """Return functions as groups, in which each has a share in proportion to its variance."""
    totals = np.bincount(group, variances, len(prior))
    cells = np.ones(len(group)), (group, np.arange(len(group)))
    members = sparse.csr_matrix(cells, (len(prior), len(group)))
    return Groups(functions, variances / totals[group], members, prior * (totals > 0))


def _stacked(groups: list[Groups]) -> Groups:
    """Join several sets of groups into one."""
    return Groups(
        sparse.vstack([g.functions for g in groups], format="csr"),
        np.concatenate([g.shares for g in groups]),
        sparse.block_diag([g.members for g in groups], format="csr"),
        np.concatenate([g.prior for g in groups]),
    )
