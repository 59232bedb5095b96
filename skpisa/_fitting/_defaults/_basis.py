"""The basis of the averaged models: each column's line, its bins, and the indicators.

Every candidate model is a linear combination of these basis functions. So one pass over the
rows, which sums each basis function times the target, serves all candidates. A model is a
vector of coefficients on the basis. Many models are handled at once, one to a column.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from typing import TypeVar

import numpy as np
from scipy import sparse

from ..._threads import in_threads
from ..._types import Floats, Ints
from ._encoding import N_RANKS, DesignMatrix

CELLS_PER_CHUNK = 2**18  # of the design; they then stay in a core's cache

Result = TypeVar("Result")


class Basis:
    """Some rows of a design, with each rank cut into `n_bins`."""

    def __init__(self, design: DesignMatrix, n_bins: int) -> None:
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
        return np.concatenate([self.lines.T.dot(values), self._transposed @ values])

    def totals_of_squares(self, values: Floats) -> Floats:
        """Return the sums of each basis function's square times each column of `values`."""
        return np.concatenate(
            [(self.lines**2).T.dot(values), self._transposed.power(2) @ values]
        )

    def evaluate(self, coefficients: Floats) -> Floats:
        """Turn coefficients, of shape (basis, models), into values, as (rows, models)."""
        slopes, steps = np.split(coefficients, [self.lines.shape[1]])
        found = self.flags @ steps
        # BLAS can round equal rows differently, which would split a fitted model's ties.
        is_single = slopes.shape[1] == 1
        found += (
            np.einsum("ij,jk->ik", self.lines, slopes) if is_single else self.lines @ slopes
        )
        return found


def over_chunks(
    design: DesignMatrix, n_bins: int, n_fits: int, function: Callable[[slice, Basis], Result]
) -> Iterator[Result]:
    """Yield a function's result for each run of rows and its basis, in order."""
    size = max(1000, CELLS_PER_CHUNK // (design.shape[1] + 1))

    def of_chunk(start: int) -> Result:
        rows = slice(start, start + size)
        return function(rows, Basis(design.part(rows), n_bins))

    return in_threads(
        of_chunk, range(0, design.shape[0], size), design.lines.size * (1 + n_fits / 4)
    )


def summed(parts: Iterable[Sequence[Floats]]) -> list[Floats]:
    """Add up the chunks' results, place by place and always in the same order."""
    return reduce(
        lambda total, part: [a + b for a, b in zip(total, part, strict=True)], map(list, parts)
    )


def binned_lines(design: DesignMatrix) -> Ints:
    """Return the line that belongs to each column of ranks."""
    has_ranks = [scale.landmarks is not None for scale in design.encoder.scales.values()]
    return np.flatnonzero([*has_ranks, design.has_risk])
