"""Plan the refits: chains of nested training sets, from an eighth of the rows upward.

The units are dealt into 8 blocks, which stand in a circle. A chain starts at one block, and its
four refits train on the next 1, 2, 4 and 6 blocks. Each refit holds out all the other rows.
Chains start at every other block, so one assignment gives four chains, and the largest refits
hold every row out once. Further assignments make the limits depend less on the seed.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil

import numpy as np

from .._inputs._arguments import is_count
from .._types import Bools, Floats, Splitter
from ._folds import Fold, FoldAssigner, check_memory, folds_from_splitter

N_BLOCKS = 8
RUNS = (1, 2, 4, 6)  # blocks that each stage trains on
SIZES = np.array(RUNS) / N_BLOCKS
# Consecutive folds land far apart, so a run of blocks gets its share of a small arm.
BLOCK_OF_FOLD = np.array([0, 4, 2, 6, 1, 5, 3, 7])
CHAINS_PER_ASSIGNMENT = 4
# The fewest rows or clusters from which each number of fold assignments is used.
AUTO_ASSIGNMENTS = ((50_000, 1), (5_000, 2), (0, 3))
MAX_FOLD_SIZE = 0.81  # a lucky split survives the loss of fewer rows
N_NEAR_WHOLE = 24
BYTES_PER_CHAIN_AND_ROW = 6 * len(RUNS)


@dataclass(frozen=True)
class RefitPlan:
    """Each refit's training rows. `sizes` holds each stage's share of them."""

    chains: list[list[Bools]]  # each chain's training rows, stage by stage
    sizes: Floats
    half: Bools  # the training rows for method="split"; may be one of the above
    assigner: FoldAssigner

    def near_whole_folds(self) -> list[Fold]:
        """Return the folds for refits on nearly all rows, which are seldom needed."""
        return self.assigner.folds(min(N_NEAR_WHOLE, self.assigner.n_units))


def plan_refits(refit_cv: Splitter, assigner: FoldAssigner) -> RefitPlan:
    """Return the chains that `refit_cv` asks for: round a circle, or inside given folds."""
    assigner.require(2, "refit_cv")
    if isinstance(refit_cv, str):
        n_assignments = next(n for fewest, n in AUTO_ASSIGNMENTS if assigner.n_units >= fewest)
    elif is_count(refit_cv):
        check_memory(refit_cv, BYTES_PER_CHAIN_AND_ROW, "refit_cv", assigner)
        assigner.require(refit_cv, f"refit_cv={refit_cv}")
        if refit_cv < CHAINS_PER_ASSIGNMENT:
            return _within_folds(assigner.folds(refit_cv), assigner)
        n_assignments = ceil(refit_cv / CHAINS_PER_ASSIGNMENT)
    else:
        folds = folds_from_splitter(refit_cv, "refit_cv", assigner, BYTES_PER_CHAIN_AND_ROW)
        return _within_folds(folds, assigner)
    if assigner.n_units < 2 * N_BLOCKS:
        assignments = (assigner.folds(CHAINS_PER_ASSIGNMENT) for _ in range(n_assignments))
        return _within_folds([fold for folds in assignments for fold in folds], assigner)
    chains = [chain for _ in range(n_assignments) for chain in _round_a_circle(assigner)]
    return RefitPlan(chains, SIZES, chains[0][RUNS.index(N_BLOCKS // 2)], assigner)


def _round_a_circle(assigner: FoldAssigner) -> list[list[Bools]]:
    """Start a chain at every other block, so that the largest refits share out the rows."""
    block = BLOCK_OF_FOLD.astype(np.uint8).take(assigner.fold_numbers(N_BLOCKS))
    distances = ((block - np.uint8(start)) & (N_BLOCKS - 1) for start in range(0, N_BLOCKS, 2))
    return [[distance < run for run in RUNS] for distance in distances]


def _within_folds(folds: list[Fold], assigner: FoldAssigner) -> RefitPlan:
    """Build one chain inside each fold's training rows."""
    fold_size = float(np.mean([train.mean() for train, _ in folds]))
    sizes = SIZES
    if fold_size <= MAX_FOLD_SIZE:
        sizes = np.append(SIZES[fold_size > 1.2 * SIZES], fold_size)
    chains = []
    for train, _ in folds:
        position = assigner.positions_within(train)
        chains.append([position < size / fold_size for size in sizes])
    return RefitPlan(chains, sizes, assigner.folds(2)[0].train, assigner)
