"""Draw the errors behind Algorithm 1's intervals and behind simultaneous bands.

A multiplier bootstrap gives each unit a random normal weight, and recomputes the estimate. The
weights act only through a few sums, which are jointly normal with a known covariance. So those
sums are drawn directly. The law is the same, and the work does not grow with the rows.

A band needs the errors at all thresholds together. The thresholds cut the rows into bins, and
each subgroup is a run of bins, so cumulative sums of the bins' draws give every subgroup's.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from .._threads import in_threads, row_sums
from .._types import Floats, Ints
from ._effects import SIGNS
from ._subgroups import Subgroups
from ._subsets import Subsets

DRAWS_PER_BLOCK = 500
CELLS_PER_CHUNK = 100_000
NOISE_ROWS_PER_CHUNK = 2048
MAX_DENSE_ROOT = 512
PRODUCTS_PER_CELL = 50  # so many of BLAS's products take as long as one cell of other work
N_CONDENSED_UNITS = 1000  # they give the correlations along a curve to about 0.03


Seed = tuple[int, int]


@dataclass(frozen=True)
class Draws:
    """A reproducible set of perturbations: seeded blocks, which bound the memory."""

    count: int
    seed: int

    def run(
        self, draw_block: Callable[[Seed, int], Floats], work_per_draw: float = 0
    ) -> Floats:
        """Join, on their last axis, the blocks that a function draws from a seed and count."""

        def draw(start: int) -> Floats:
            return draw_block((self.seed, start), min(DRAWS_PER_BLOCK, self.count - start))

        starts = range(0, self.count, DRAWS_PER_BLOCK)
        return np.hstack([*in_threads(draw, starts, self.count * work_per_draw)])


class _PartSums(NamedTuple):
    """What the multiplier bootstrap needs of each subgroup's one or two parts."""

    weight: Floats  # (parts, subgroups)
    mean: Floats  # (parts, subgroups), less everyone's
    covariance: Floats  # (2 parts, 2 parts, subgroups): of each part's a, and then of each b


def _root(covariance: Floats) -> Floats:
    """Return R with R R' = covariance, for a matrix or for a stack of them.

    It is the symmetric root of the correlation matrix, scaled back. Unlike a Cholesky factor,
    it exists for a singular matrix and changes smoothly, so the same seed gives nearly the same
    draws for nearly the same data, in any unit.
    """
    scale = np.sqrt(np.einsum("...ii->...i", covariance).clip(min=0))
    divisor = np.where(scale > 0, scale, 1.0)
    eigenvalues, vectors = np.linalg.eigh(
        covariance / divisor[..., :, None] / divisor[..., None, :]
    )
    roots = np.sqrt(np.where(eigenvalues > 1e-12, eigenvalues, 0))
    return scale[..., None] * (vectors * roots[..., None, :]) @ np.swapaxes(vectors, -1, -2)


def _stratified_normals(seed: Seed, count: int, dimension: int) -> Floats:
    """Return standard normal draws of shape (dimension, count), as a Latin hypercube.

    Each row has one draw from each of `count` equally likely slices, so seeds matter less.
    """
    rng = np.random.default_rng(seed)
    slices = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1)
    return ndtri((slices + rng.uniform(1e-12, 1 - 1e-12, slices.shape)) / count)


def _weighted_values(subgroups: Subgroups) -> Floats:
    """Return each row's term of a mean benefit's numerator and of its denominator.

    Everyone's benefit is taken out of the numerators, which keeps their squares precise.
    """
    sample = subgroups.sample
    benefits = np.take_along_axis(sample.benefits, subgroups.best[None], axis=0)[0]
    centre = subgroups.evidence.sample.overall_benefits[0]
    return np.array([benefits - centre * sample.score.denominator, sample.score.denominator])


def _sums(subgroups: Subgroups) -> _PartSums:
    """Return the weights and the means of the subgroups' parts, and the law of their errors.

    Under N(1, 1) multipliers a part's mean moves by a / (1 + b). a is the sum of (multiplier -
    1) times the influence values, and b is the same sum over the rows' shares of the part. Both
    are normal.
    """
    values, sample = _weighted_values(subgroups), subgroups.sample

    def of_block(at: Ints) -> _PartSums:
        parts = np.array(
            [subgroups.inside(at) != (p == "below") for p in SIGNS[subgroups.side]], float
        )
        total, weight = row_sums(parts, values[0]), row_sums(parts, values[1])
        mean, shares = total / weight, parts * values[1]
        parts *= values[0]
        parts -= mean[..., None] * shares
        terms = [*sample.by_unit(parts), *sample.by_unit(shares)]
        products = np.array([[np.einsum("ti,ti->t", a, b) for a in terms] for b in terms])
        scale = np.vstack([weight, weight])
        return _PartSums(weight, mean, products / scale / scale[:, None])

    return subgroups.map(of_block)


def _standard_errors(subgroups: Subgroups, covariance: Floats) -> Floats:
    """Return the standard error of each side's signed sum of its parts' means."""
    signs = np.array([*SIGNS[subgroups.side].values()])
    return np.sqrt(
        np.einsum("i,j,ijt->t", signs, signs, covariance[: len(signs), : len(signs)])
    )


def pointwise_errors(
    subgroups: Subgroups, at: Ints, draws: Draws
) -> Iterator[tuple[Ints, Floats]]:
    """Yield some thresholds at a time, with their perturbed less their observed estimates.

    The errors are in standard errors, and have shape (thresholds, draws). Every threshold uses
    the same normal draws, so a curve agrees with single intervals.
    """
    signs = np.array([*SIGNS[subgroups.side].values()])
    covariance = _sums(subgroups).covariance[..., at]
    k, unit = len(signs), _standard_errors(subgroups, covariance)
    normals, roots = (
        draws.run(partial(_stratified_normals, dimension=2 * k)),
        _root(covariance.T),
    )
    size = max(1, CELLS_PER_CHUNK // draws.count)
    for run in (slice(start, start + size) for start in range(0, len(at), size)):
        sums = roots[run] @ normals
        yield at[run], signs @ (sums[:, :k] / (1 + sums[:, k:])) / unit[run, None]


def largest_errors(covariance: Floats, draws: Draws) -> Floats:
    """Return the largest absolute z-statistic in each draw from N(0, covariance)."""
    root = _root(covariance) / np.sqrt(np.diag(covariance))[:, None]

    def draw_block(seed: Seed, count: int) -> Floats:
        normals = np.random.default_rng(seed).standard_normal((len(root), count))
        return abs(root @ normals).max(axis=0)

    return draws.run(draw_block, root.size / PRODUCTS_PER_CELL)


def condensed(influence: Floats) -> Floats:
    """Add up the units' influence values into at most `N_CONDENSED_UNITS` groups.

    The units are independent, so the groups' totals have the same covariance, and are faster to
    draw from. The shape changes from (points, units) to (groups, points).
    """
    n_points, n_units = influence.shape
    padded = np.pad(influence, [(0, 0), (0, -n_units % min(n_units, N_CONDENSED_UNITS))])
    return padded.reshape(n_points, -1, min(n_units, N_CONDENSED_UNITS)).sum(axis=1).T


def normal_extremes(influence: Floats, draws: Draws) -> Floats:
    """Return each draw's least and greatest standardised sum under normal multipliers.

    `influence` has shape (points, units). Points with no variance are left out.
    """
    errors = np.linalg.norm(influence, axis=1)
    standardised = influence[errors > 0] / errors[errors > 0, None]

    def draw_block(seed: Seed, count: int) -> Floats:
        sums = standardised @ np.random.default_rng(seed).standard_normal(
            (influence.shape[1], count)
        )
        return np.array([sums.min(axis=0), sums.max(axis=0)])

    return draws.run(draw_block, influence.size / PRODUCTS_PER_CELL)


@dataclass(frozen=True)
class _Shell:
    """The rows that one subset adds to the next smaller, and the thresholds it serves."""

    # Times standard normals: the bins' numerator and denominator sums.
    loadings: list[Floats | sparse.spmatrix]
    served: Ints
    weight: Floats
    mean: Floats
    standard_error: Floats


def extreme_errors(subsets: Subsets, draws: Draws, perturb_size: bool) -> Floats:
    """Return each draw's least and greatest standardised error along the curve.

    `subsets` pairs the subgroups of growing subsets with the thresholds that use them.
    Without `perturb_size` the denominators are held fixed: the normal approximation.
    """
    shells = []
    counted = np.zeros(len(subsets[0][0].sample.weights), bool)
    for subgroups, served in subsets:
        added = np.flatnonzero((subgroups.sample.weights > 0) & ~counted)
        counted[added] = True
        weight, mean, covariance = (values[..., served] for values in _sums(subgroups))
        error = _standard_errors(subgroups, covariance)
        shells.append(
            _Shell(_loadings(subgroups, added), np.flatnonzero(served), weight.T, mean.T, error)
        )
    draw = partial(
        _draw_extremes, shells=shells, signs=SIGNS[subgroups.side], perturb_size=perturb_size
    )
    return draws.run(
        draw, sum(max(block.shape) for shell in shells for block in shell.loadings)
    )


def _loadings(subgroups: Subgroups, rows: Ints) -> list[Floats | sparse.spmatrix]:
    """Return matrices that turn standard normal draws into the multiplier sums of these rows.

    There is a sum of numerators and one of denominators for each bin between two thresholds, so
    each matrix has two rows for each bin. The products of the matrices with independent draws
    are to be added.
    """
    sample, n_bins = subgroups.sample, len(subgroups.thresholds) + 1
    bins, values = subgroups.bins[rows], _weighted_values(subgroups)[:, rows]
    if sample.clusters is None:  # bins are independent: one pair of normals each
        products = np.array(
            [[np.bincount(bins, a * b, n_bins) for b in values] for a in values]
        )
        roots = _root(products.transpose(2, 0, 1))
        blocks = [[sparse.diags(roots[:, i, j]) for j in range(2)] for i in range(2)]
        return [sparse.bmat(blocks, format="csr")]
    _, clusters = np.unique(sample.clusters[rows], return_inverse=True)
    shape = (n_bins, clusters.max(initial=0) + 1)
    sums = sparse.vstack(
        [sparse.csr_matrix((v, (bins, clusters)), shape) for v in values], format="csr"
    )
    if 2 * n_bins <= min(shape[1], MAX_DENSE_ROOT):
        return [_root((sums @ sums.T).toarray())]
    sums = sums.tocsc()
    starts = range(0, shape[1], NOISE_ROWS_PER_CHUNK)
    return [sums[:, start : start + NOISE_ROWS_PER_CHUNK] for start in starts]


def _draw_extremes(
    seed: Seed,
    count: int,
    shells: list[_Shell],
    signs: dict[str, float],
    perturb_size: bool,
) -> Floats:
    """Draw the bins' sums, and return each draw's least and greatest standardised error."""
    rng = np.random.default_rng(seed)
    bins = np.zeros((shells[0].loadings[0].shape[0], count))
    extremes = []
    for shell in shells:
        for loading in shell.loadings:
            bins += loading @ rng.standard_normal((loading.shape[1], count))
        sums = bins.reshape(2, -1, count)
        errors = np.zeros((len(shell.served), count))
        for i, (name, sign) in enumerate(signs.items()):
            if name == "above":
                totals = sums[:, ::-1].cumsum(axis=1)[:, ::-1][:, shell.served + 1]
            else:
                totals = sums.cumsum(axis=1)[:, shell.served]
            size = shell.weight[:, [i]] + perturb_size * totals[1]
            errors += sign * (totals[0] - shell.mean[:, [i]] * totals[1]) / size
        errors /= shell.standard_error[:, None]
        extremes += [errors.min(axis=0), errors.max(axis=0)]
    return np.array([np.min(extremes, axis=0), np.max(extremes, axis=0)])
