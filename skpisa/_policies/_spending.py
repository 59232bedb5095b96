"""Set a budget's cut so that the budget holds for new people.

A flexible model spreads its predictions for the rows that it has seen more widely than those
for other people. So a cut that spends a tenth on the former may spend far less on the latter.
The largest refits have rows of both kinds, and measure that shift.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._evidence._evidence import SHARE_GRID, Evidence, LargestRefits
from .._types import Bools, Floats
from ._budgets import BudgetCut, Menu, prices_of_rows


class NewPeople(NamedTuple):
    """A grid of cuts: what each spends on the rows of `fit`, and what it does for others."""

    own_spends: Floats
    spends: Floats
    # How many more get each treated arm (a row), as a share of the population. Where the
    # refits kept only their total, there is one row.
    added_shares: Floats

    def own_spends_for(self, budgets: Floats) -> Floats:
        """Return the spends on the rows of `fit` at which new people use up these budgets."""
        own = np.interp(budgets, self.spends, self.own_spends, right=np.inf)
        return np.where(budgets > 0, own, 0)

    def shares_and_spends(self, shares: Floats, spends: Floats) -> tuple[Floats, Floats]:
        """Turn the shares treated and the spends among the rows of `fit` into new people's."""
        added = np.interp(spends, self.own_spends, self.added_shares.sum(axis=0))
        return (shares + added).clip(0, 1), np.interp(spends, self.own_spends, self.spends)

    def shares_by_arm(self, shares: Floats, spend: float) -> Floats:
        """Turn each arm's share of the rows of `fit`, at one cut, into new people's."""
        added = np.array([np.interp(spend, self.own_spends, row) for row in self.added_shares])
        if len(added) < len(shares):
            added = added * shares / (shares.sum() or 1)
        return (shares + added).clip(0, 1)


class Budgets(NamedTuple):
    """Some budgets at one set of prices, and the fitted model's cut for each."""

    amounts: Floats
    prices: Floats  # (treated arms, rows or 1)
    budget_cut: BudgetCut
    new_people: NewPeople | None  # None if no refits measured the shift


def solve_budgets(evidence: Evidence, amounts: Floats, prices: Floats) -> Budgets:
    """Return the cuts of some budgets. Every question, and the shipped policy, gets them here.

    After `evaluate` they stay those of `fit`. But prices that differ between people are known
    only for the rows at hand, so those rows then set the cuts.
    """
    choice, weights = evidence.fitted, evidence.sample.population_weights
    refits = evidence.largest_refits
    if is_solved_again(evidence, prices):
        refits = None
    elif evidence.spent_on:
        choice, weights = evidence.spent_on
    menu = Menu.of_choice(choice, prices)
    if refits is None:
        return Budgets(amounts, prices, menu.budget_cuts(weights, amounts), None)
    new_people = _measure_shift(refits, menu, prices, weights)
    budget_cut = menu.budget_cuts(weights, new_people.own_spends_for(amounts))
    return Budgets(amounts, prices, budget_cut, new_people)


def is_solved_again(evidence: Evidence, prices: Floats) -> bool:
    """Tell if these are new rows whose own prices hide the cut that the rows of `fit` gave."""
    return evidence.provenance.has_new_rows and prices.shape[1] > 1


def _measure_shift(
    refits: LargestRefits, whole: Menu, prices: Floats, weights: Floats
) -> NewPeople:
    """Return how a spend on a model's own rows carries over to other people."""
    own_spends = SHARE_GRID * np.average(whole.dearest, weights=weights)
    if refits.benefits is None or refits.is_trained is None:
        # Only the shift in the share was kept, which is exact for one price.
        added_shares = np.interp(SHARE_GRID, *refits.shares) - SHARE_GRID
        spends = own_spends + added_shares * own_spends[-1]
        return NewPeople(own_spends, spends, added_shares[None])
    rows = slice(None, None, refits.stride)
    prices = prices_of_rows(prices, rows)
    # The fitted model has seen every row, so it shows what the split alone does.
    fitted = _Queue(whole.take(rows), weights[rows])
    shifts = [
        _Queue(Menu.of(benefits.astype(float), prices), weights[rows]).of_held_out(
            is_trained, own_spends
        )
        - fitted.of_held_out(is_trained, own_spends)
        for benefits, is_trained in zip(refits.benefits, refits.is_trained, strict=True)
    ]
    shift = np.mean(shifts, axis=0)
    spends = np.maximum.accumulate(own_spends + shift[0]).clip(0, own_spends[-1])
    spends[[0, -1]] = own_spends[[0, -1]]
    return NewPeople(own_spends, spends, shift[1:])


class _Queue:
    """One model's upgrades in the order in which a rising budget pays for them."""

    def __init__(self, menu: Menu, weights: Floats) -> None:
        upgrades = menu.upgrades()
        order = np.argsort(-upgrades.benefit_per_price)
        self.weights, self.rows = weights, upgrades.row[order]
        arms = np.c_[1 : len(menu.benefits) + 1]
        joins = (upgrades.new_arm == arms).astype(float) - (upgrades.old_arm == arms)
        self.amounts = np.vstack([upgrades.added_price, joins])[:, order]
        self.ends_of_ties = np.flatnonzero(
            np.diff(upgrades.benefit_per_price[order], append=-np.inf)
        )

    def of_held_out(self, is_trained: Bools, spends: Floats) -> Floats:
        """Return the held-out rows' spend and each arm's paid share, at the others' spends."""
        seen = self._running_means(is_trained)[0]
        return np.array([np.interp(spends, seen, v) for v in self._running_means(~is_trained)])

    def _running_means(self, rows: Bools) -> Floats:
        weights = self.weights * rows
        totals = (self.amounts * weights[self.rows]).cumsum(axis=1)[:, self.ends_of_ties]
        return np.pad(totals, [(0, 0), (1, 0)]) / (weights.sum() or 1)
