"""Choose the perturbation size m, and take the random subsets of that size."""

from __future__ import annotations

from math import ceil
from numbers import Integral

import numpy as np

from .._evidence import Evidence
from .._types import Bools, Floats, Ints
from ._subgroups import Subgroups, find_subgroups

MIN_ADAPTIVE_UNITS = 30  # rows, or clusters, of the subgroup in a subset
# In standard errors, times n^(-1/8): m = n when the bias vanishes, and m = o(n) if not.
BIAS_TOLERANCE, HARMFUL_BIAS = 0.8, 1.2
# Times n^(-1/4): the instability falls faster than this only if few rows sit at the threshold.
STABLE = 0.28


def bias_in_subset(bias: Floats, sizes: Ints | int, n_rows: int) -> Floats:
    """Convert a bias in whole-data standard errors to those of a subset."""
    return bias * np.sqrt(sizes / n_rows)


def harmful_bias(n_rows: int) -> float:
    return float(HARMFUL_BIAS * n_rows**-0.125)


def size_caps(instability: Floats, n_rows: int) -> Ints:
    """The measured bias is least in the luckiest samples, so it cannot vouch for a large m."""
    return np.where(instability > STABLE * n_rows**-0.25, ceil(n_rows / 4), n_rows)


def choose_sizes(
    requested: float | str,
    bias: Floats | None,
    tolerance: float,
    caps: Ints,
    subgroups: Subgroups,
    evidence: Evidence,
) -> Ints:
    """Return m for each threshold; `bias` is in standard errors, or None if unknown."""
    n_rows, n_thresholds = len(evidence.rows_before), len(subgroups.thresholds)
    if isinstance(requested, Integral):
        return np.full(n_thresholds, requested)
    if not isinstance(requested, str):
        return np.full(n_thresholds, max(1, ceil(requested * n_rows - 1e-9)))
    if bias is None:
        return np.full(n_thresholds, ceil(n_rows**0.7))
    sizes, size = np.full(n_thresholds, n_rows), n_rows
    while True:
        is_biased = bias_in_subset(bias, size, n_rows) > tolerance * n_rows**-0.125
        halve = (sizes == size) & (is_biased | (size > caps))
        if not halve.any():
            return sizes
        size = ceil(size / 2)
        for part in subgroups.parts:
            halve &= part.count_units(evidence.rows_before < size) >= MIN_ADAPTIVE_UNITS
        sizes[halve] = size


def take_subsets(
    sizes: Ints, whole: Subgroups, evidence: Evidence, side: str
) -> list[tuple[Subgroups, Bools, int]]:
    """Return, from small to large, each subset's subgroups, thresholds and row count."""
    subsets = []
    for size in np.unique(sizes):
        rows = evidence.rows_before < size
        subgroups = whole
        if not rows.all():
            subgroups = find_subgroups(evidence.sample.only(rows), whole.thresholds, side)
        subsets.append((subgroups, sizes == size, int(rows.sum())))
    return subsets
