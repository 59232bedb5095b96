"""The basis of the averaged models: each column's line, its bins, and the indicators.

A model is a vector of coefficients on it. Many models are handled at once, one to a column.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._types import Floats, Ints
from ._encoding import N_RANKS, Design

CELLS_PER_CHUNK = 2**18  # of the design; they then stay in a core's cache


class Basis:
    """Some rows of a design, with each rank cut into `n_bins`."""

    def __init__(self, design: Design, n_bins: int) -> None:
        self.lines, (n_rows, n_binned) = design.lines, design.ranks.shape
        bins = design.ranks // (N_RANKS // n_bins) + n_bins * np.arange(
            n_binned, dtype=np.int32
        )
        starts = n_binned * np.arange(n_rows + 1, dtype=np.int32)
        self.flags = sparse.csr_matrix(
            (np.ones(bins.size), bins.ravel(), starts), (n_rows, n_bins * n_binned)
        )
        if design.indicators is not None:
            self.flags = sparse.hstack([self.flags, design.indicators], format="csr")
        self._transposed = self.flags.T

    def totals(self, values: Floats) -> Floats:
        """Return the sums of each basis function times each column of `values`."""
        return np.concatenate([self.lines.T @ values, self._transposed @ values])

    def totals_of_squares(self, values: Floats) -> Floats:
        return np.concatenate([(self.lines**2).T @ values, self._transposed.power(2) @ values])

    def evaluate(self, coefficients: Floats) -> Floats:
        slopes, steps = np.split(coefficients, [self.lines.shape[1]])
        found = self.flags @ steps
        # BLAS can round equal rows differently, which would split a fitted model's ties.
        is_single = slopes.shape[1] == 1
        found += (
            np.einsum("ij,jk->ik", self.lines, slopes) if is_single else self.lines @ slopes
        )
        return found


def in_chunks(design: Design, n_bins: int) -> Iterator[tuple[slice, Basis]]:
    size = max(1000, CELLS_PER_CHUNK // (design.shape[1] + 1))
    for start in range(0, design.shape[0], size):
        rows = slice(start, start + size)
        yield rows, Basis(design.part(rows), n_bins)


def binned_lines(design: Design) -> Ints:
    """Return the line that belongs to each column of ranks."""
    return np.flatnonzero([q.landmarks is not None for q in design.encoder.scales.values()])
