"""Choose Algorithm 1's size m, and take the random subsets of that size."""

from __future__ import annotations

from collections.abc import Callable
from math import ceil
from numbers import Integral

import numpy as np

from .._types import Bools, Floats, Ints
from ._subgroups import Subgroups

MIN_ADAPTIVE_UNITS = 30  # rows, or clusters, of the subgroup in a subset
# In standard errors, times n^(-1/8). At n = 1000 they cost 1.3 and 3 points of coverage.
TOLERATED_BIAS, HARMFUL_BIAS = 0.8, 1.2

Nested = list[tuple[Subgroups, Bools]]  # growing subsets, and the thresholds that each serves


def harmful_bias(n_rows: int) -> float:
    return float(HARMFUL_BIAS * n_rows**-0.125)


def fixed_size(requested: float, subgroups: Subgroups) -> Ints:
    if not isinstance(requested, Integral):
        requested = max(1, ceil(requested * len(subgroups.best) - 1e-9))
    return np.full(subgroups.size, requested)


def cautious_size(subgroups: Subgroups) -> int:
    """Return an m that grows more slowly than n, as the paper's theorem asks."""
    return ceil(len(subgroups.best) ** 0.7)


def adaptive_sizes(subgroups: Subgroups, drift: Floats, bias: Floats) -> Ints:
    """A subset dilutes both by sqrt(m / n).

    The drift falls as n^(-1/2) if the subgroup settles, and stays if it never does. So a line
    at n^(-1/4) parts the two as n grows.
    """
    n_rows = len(subgroups.best)

    def is_too_large(size: int) -> Bools:
        dilution = np.sqrt(size / n_rows)
        is_unsettled = (drift * dilution > n_rows**-0.25) & (size > cautious_size(subgroups))
        return is_unsettled | (bias * dilution > TOLERATED_BIAS * n_rows**-0.125)

    return halved(subgroups, is_too_large)


def halved(subgroups: Subgroups, is_too_large: Callable[[int], Bools]) -> Ints:
    """Halve m for each threshold while it is too large, and the subgroup keeps enough units."""
    size = len(subgroups.best)
    sizes = np.full(subgroups.size, size)
    while (halve := (sizes == size) & is_too_large(size)).any():
        size = ceil(size / 2)
        units = subgroups.only(subgroups.evidence.rows_before < size).counts.units
        sizes[halve & (units.min(axis=0) >= MIN_ADAPTIVE_UNITS)] = size
    return sizes


def take_subsets(sizes: Ints, whole: Subgroups) -> list[tuple[Subgroups, Bools, int]]:
    """Return, from small to large, each subset's subgroups, thresholds and row count."""
    subsets = ((whole.evidence.rows_before < size, sizes == size) for size in np.unique(sizes))
    return [
        (whole if rows.all() else whole.only(rows), served, int(rows.sum()))
        for rows, served in subsets
    ]
