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
    draws: Floats  # how much the row counts in its stratum's share of an arm, or mean dose
    compares: Bools  # the stratum holds every arm, or different doses


def stratify(design: StudyDesign, treatment: Floats | Ints, n_needed: int) -> Stratification:
    """Sort the strata into small and large ones, and find those that compare anything.

    `treatment` is each row's arm or dose, and a stratum needs `n_needed` different ones.
    """
    strata = design.strata
    assert strata is not None
    weights = np.ones(len(strata)) if design.weights is None else design.weights
    draws = _share_of_a_draw(design, treatment, weights > 0)
    largest_small = np.clip(draws.sum() / ENOUGH_UNITS, *SMALL_SIZES)
    is_small = (np.bincount(strata, draws) <= largest_small + 1e-9)[strata]
    compares = (_n_different(strata, treatment, weights > 0) >= n_needed)[strata]
    return Stratification(
        _units(design, is_small & compares),
        np.where(is_small, -1, strata),
        # Weighted shares allow for sampling that depends on the arm, but are biased in a small
        # stratum.
        np.where(is_small, draws, draws * weights),
        compares,
    )


def arm_shares(strata: Ints, found: Stratification, arm: Ints, n_arms: int) -> Floats:
    """Return each arm's share of each row's stratum, with shape (arms, rows)."""
    cells, n_cells = strata * n_arms + arm, (strata.max() + 1) * n_arms
    totals = np.bincount(cells, found.draws, n_cells).reshape(-1, n_arms)
    totals[strata[~found.compares]] = 1
    return (totals / totals.sum(axis=1, keepdims=True)).T[:, strata]


def _n_different(codes: Ints, treatment: Floats | Ints, counted: Bools) -> Ints:
    """Count the different treatments among the counted rows that share each code."""
    levels, level = np.unique(treatment[counted], return_inverse=True)
    pairs = np.unique(codes[counted] * len(levels) + level)
    return np.bincount(pairs // len(levels), minlength=codes.max() + 1)


def _share_of_a_draw(design: StudyDesign, treatment: Floats | Ints, counted: Bools) -> Floats:
    """Return each row's part of one assignment: 1, or less in an assigned cluster."""
    groups = design.groups
    if groups is None or _n_different(groups, treatment, counted).max() > 1:
        return counted.astype(float)
    return counted / np.bincount(groups, counted).clip(min=1)[groups]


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
