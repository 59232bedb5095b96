"""Plan the refits: chains of nested training sets, from an eighth of the rows upward."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from .._inputs._arguments import is_count
from .._types import Bools, Floats
from ._folds import Dealer, Fold, check_memory, folds_from_splitter

N_BLOCKS = 8
RUNS = (1, 2, 4, 6)  # blocks that each stage trains on
SIZES = np.array(RUNS) / N_BLOCKS
# Neighbours in the deal land far apart, so a run of blocks gets its share of a small arm.
BLOCK_OF_CARD = np.array([0, 4, 2, 6, 1, 5, 3, 7])
CHAINS_PER_DEAL = 4
AUTO_DEALS = ((50_000, 1), (5_000, 2), (0, 3))  # (fewest rows or clusters, deals)
MAX_FOLD_SIZE = 0.81  # a lucky split survives the loss of fewer rows
N_NEAR_WHOLE = 24
BYTES_PER_CHAIN_AND_ROW = 6 * len(RUNS)


@dataclass(frozen=True)
class RefitPlan:
    chains: list[list[Bools]]  # each chain's training rows, stage by stage
    sizes: Floats
    half: Bools  # the training rows for method="split"; may be one of the above
    dealer: Dealer

    def near_whole_folds(self) -> list[Fold]:
        """Deal the folds for refits on nearly all rows, which are seldom needed."""
        return self.dealer.deal(min(N_NEAR_WHOLE, self.dealer.n_units))


def plan_refits(refit_cv: Any, dealer: Dealer) -> RefitPlan:
    dealer.require(2, "refit_cv")
    if isinstance(refit_cv, str):
        n_deals = next(deals for fewest, deals in AUTO_DEALS if dealer.n_units >= fewest)
    elif is_count(refit_cv):
        check_memory(refit_cv, BYTES_PER_CHAIN_AND_ROW, "refit_cv", dealer)
        dealer.require(refit_cv, f"refit_cv={refit_cv}")
        if refit_cv < CHAINS_PER_DEAL:
            return _within_folds(dealer.deal(refit_cv), dealer)
        n_deals = ceil(refit_cv / CHAINS_PER_DEAL)
    else:
        folds = folds_from_splitter(refit_cv, "refit_cv", dealer, BYTES_PER_CHAIN_AND_ROW)
        return _within_folds(folds, dealer)
    if dealer.n_units < 2 * N_BLOCKS:
        deals = (dealer.deal(CHAINS_PER_DEAL) for _ in range(n_deals))
        return _within_folds([fold for deal in deals for fold in deal], dealer)
    chains = [chain for _ in range(n_deals) for chain in _round_a_circle(dealer)]
    return RefitPlan(chains, SIZES, chains[0][RUNS.index(N_BLOCKS // 2)], dealer)


def _round_a_circle(dealer: Dealer) -> list[list[Bools]]:
    """Start a chain at every other block, so that all rows are held out alike."""
    block = BLOCK_OF_CARD.astype(np.uint8).take(dealer.cards(N_BLOCKS))
    distances = ((block - np.uint8(start)) & (N_BLOCKS - 1) for start in range(0, N_BLOCKS, 2))
    return [[distance < run for run in RUNS] for distance in distances]


def _within_folds(folds: list[Fold], dealer: Dealer) -> RefitPlan:
    """Build one chain inside each fold's training rows."""
    fold_size = float(np.mean([train.mean() for train, _ in folds]))
    sizes = SIZES
    if fold_size <= MAX_FOLD_SIZE:
        sizes = np.append(SIZES[fold_size > 1.2 * SIZES], fold_size)
    chains = []
    for train, _ in folds:
        position = dealer.positions_within(train)
        chains.append([position < size / fold_size for size in sizes])
    return RefitPlan(chains, sizes, dealer.deal(2)[0].train, dealer)
