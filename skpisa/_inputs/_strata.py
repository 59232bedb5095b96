"""Read how the arms were assigned: within strata, and to rows or to whole clusters.

A stratum is a block, a centre, a matched set or a trial. Unless the propensity is known, each
arm's share of a stratum stands for it, which makes the estimate the stratified comparison.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._types import Bools, Floats, Ints
from ._vectors import in_order_of_appearance

# A stratum of few units cannot estimate its own mean on other folds, so it stays whole and its
# mean cancels. That is always so up to the first size. Up to the second it is so wherever that
# leaves at least ENOUGH_UNITS, from which to estimate the variance.
SMALL_SIZES, ENOUGH_UNITS = (6, 24), 40


@dataclass(frozen=True)
class StudyDesign:
    """The design as the user stated it. Labels are numbered in order of appearance."""

    weights: Floats | None = None
    groups: Ints | None = None
    strata: Ints | None = None
    has_stratum_propensities: bool = False


@dataclass(frozen=True)
class Stratification:
    """What follows from the strata, for each row."""

    # The clusters and small strata, which every fold and variance keeps whole.
    units: Ints | None
    large: Ints  # the row's stratum if that is spread over the folds, and otherwise -1
    shares: Floats  # (arms, rows)
    compares: Bools  # the stratum holds every arm


def stratify(design: StudyDesign, arm: Ints, n_arms: int) -> Stratification:
    """Sort the strata into small and large ones, and find each arm's share of each."""
    strata, n_rows = design.strata, len(arm)
    assert strata is not None
    weights = np.ones(n_rows) if design.weights is None else design.weights
    draws = _share_of_a_draw(design, arm, weights > 0)
    cells, n_cells = strata * n_arms + arm, (strata.max() + 1) * n_arms
    counts = np.bincount(cells, draws, n_cells).reshape(-1, n_arms)
    is_small = counts.sum(axis=1) <= np.clip(draws.sum() / ENOUGH_UNITS, *SMALL_SIZES) + 1e-9
    # Weighted shares allow for sampling that depends on the arm, but are biased in a small
    # stratum.
    weighted = np.bincount(cells, draws * weights, n_cells).reshape(-1, n_arms)
    totals = np.where(is_small[:, None], counts, weighted)
    compares = totals.min(axis=1) > 0
    totals[~compares] = 1
    return Stratification(
        _units(design, is_small[strata] & compares[strata]),
        np.where(is_small[strata], -1, strata),
        (totals / totals.sum(axis=1, keepdims=True)).T[:, strata],
        compares[strata],
    )


def _share_of_a_draw(design: StudyDesign, arm: Ints, counted: Bools) -> Floats:
    """Return each row's part of one draw of the arm: 1, or less in an assigned cluster."""
    groups = design.groups
    if groups is None:
        return 1.0 * counted
    sizes = np.bincount(groups, counted).clip(min=1)[groups]
    is_assigned_whole = np.all(
        (arm == np.bincount(groups, counted * arm)[groups] / sizes) | ~counted
    )
    return counted / sizes if is_assigned_whole else 1.0 * counted


def _units(design: StudyDesign, in_small_stratum: Bools) -> Ints | None:
    """Join the rows that share a cluster or a small stratum."""
    if not in_small_stratum.any():
        return design.groups
    assert design.strata is not None
    rows = np.flatnonzero(in_small_stratum)
    groups = np.arange(len(in_small_stratum)) if design.groups is None else design.groups
    n_groups = groups.max() + 1
    size = n_groups + design.strata.max() + 1
    links = sparse.coo_matrix(
        (np.ones(len(rows)), (groups[rows], n_groups + design.strata[rows])), (size, size)
    )
    return in_order_of_appearance(connected_components(links, directed=False)[1][groups])
