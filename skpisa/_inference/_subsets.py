"""Algorithm 1 of Xu and Guo (2026): choose a size m, and estimate on a subset of that size.

The model was fitted on all n rows, so the selection bias in any m of them is the same. But
their standard error is larger by sqrt(n / m), so beside it the bias is diluted by sqrt(m / n).
A small m makes the interval valid and long. `adaptive_sizes` looks for the largest m that is
safe.
"""

from __future__ import annotations

from functools import partial
from math import ceil
from numbers import Integral
from typing import NamedTuple

import numpy as np

from .._diagnostics._review import Review
from .._diagnostics._selection import check_dilution, check_without_refits
from .._types import Bools, Floats, Ints
from ._effects import Effect
from ._limits import Estimate
from ._scales import Scale
from ._subgroups import Subgroups, map_arrays, review_ratio

MIN_ADAPTIVE_UNITS = 30  # rows, or clusters, of the subgroup in a subset
# In standard errors, times n^(-1/8). At n = 1000 they cost 1.3 and 3 points of coverage.
TOLERATED_BIAS, HARMFUL_BIAS = 0.8, 1.2

Subsets = list[tuple[Subgroups, Bools]]  # growing subsets, and the thresholds that each serves


class SubsetEstimates(NamedTuple):
    estimate: Estimate
    sizes: Ints  # each subgroup's m
    subsets: Subsets


class Instability(NamedTuple):
    """What the refits measured of each subgroup, as `adaptive_sizes` explains."""

    drift: Floats
    bias: Floats


def estimate_on_subsets(
    whole: Subgroups,
    naive: Effect,
    scale: Scale,
    requested: float | str,
    measured: Instability | None,
    review: Review,
) -> SubsetEstimates:
    """Return each subgroup's plain estimate on its subset, with the subset's size m.

    `requested` is the user's `perturbation_size`. `measured` holds the drift and the bias that
    `adaptive_sizes` takes, and is None without refits. Doubts are added to `review`.
    """
    n_rows, rows_before = len(whole.best), whole.evidence.rows_before
    if isinstance(requested, Integral):
        sizes = np.full(whole.size, requested)
    elif not isinstance(requested, str):
        sizes = np.full(whole.size, max(1, ceil(requested * n_rows - 1e-9)))
    elif measured:
        sizes = adaptive_sizes(whole, *measured)
    else:
        sizes = np.full(whole.size, cautious_size(n_rows))

    effects, subsets = naive, []
    for served, rows in [(sizes == m, rows_before < m) for m in np.unique(sizes)]:
        subgroups = whole if rows.all() else whole.only(rows)
        effect = naive if subgroups is whole else subgroups.effect(scale)
        sizes[served] = rows.sum()
        if subgroups is not whole:
            remedy = f"{review.remedy}, or a larger perturbation_size"
            among = f" among the m={rows.sum()} rows"
            subgroups.review_size(review, effect, among, served, remedy)
        review_ratio(review, effect, scale, served)
        effects = map_arrays(partial(_where, served), [effect, effects])
        subsets.append((subgroups, served))
    if measured:
        diluted = measured.bias * np.sqrt(sizes / n_rows)
        review.add(check_dilution(diluted, HARMFUL_BIAS * n_rows**-0.125, sizes))
    else:
        review.add(check_without_refits(whole.evidence, 'method="naive" is right and shorter'))
    return SubsetEstimates(Estimate.plain(effects), sizes, subsets)


def _where(served: Bools, pair: list[Floats], axis: int) -> Floats:
    return np.where(served, pair[0], pair[1])


def cautious_size(n_rows: int) -> int:
    """Return an m that grows more slowly than n, as the paper's theorem asks."""
    return ceil(n_rows**0.7)


def adaptive_sizes(subgroups: Subgroups, drift: Floats, bias: Floats) -> Ints:
    """Return each subgroup's m: n, halved for as long as its drift or its bias is too large.

    `drift` is the number of rows that change sides under the smallest refits, for each row of
    the subgroup. `bias` is the naive estimate's optimism, in standard errors. A subset dilutes
    both by sqrt(m / n).

    The drift falls as n^(-1/2) if the subgroup settles, and stays if it never does. So a line
    at n^(-1/4) parts the two as n grows. The drift takes m no further down than about
    `cautious_size`, and no subgroup is left with too few units.
    """
    size = n_rows = len(subgroups.best)

    def is_too_large(size: int) -> Bools:
        dilution = np.sqrt(size / n_rows)
        is_unsettled = (drift * dilution > n_rows**-0.25) & (size > cautious_size(n_rows))
        return is_unsettled | (bias * dilution > TOLERATED_BIAS * n_rows**-0.125)

    sizes = np.full(subgroups.size, size)
    while (halve := (sizes == size) & is_too_large(size)).any():
        size = ceil(size / 2)
        units = subgroups.only(subgroups.evidence.rows_before < size).counts.units
        sizes[halve & (units.min(axis=0) >= MIN_ADAPTIVE_UNITS)] = size
    return sizes
