"""Spend a budget where it buys the most benefit (Sverdrup, Wu, Athey and Wager, 2023).

Each row gets the arm with the highest benefit - lambda * price, control included, for the least
lambda >= 0 that keeps the mean spend within the budget. lambda is the *shadow price*: the
benefit that one more unit of money would buy. Rows that tie at it get the dearer arm in part.
The shadow price and that part are together the budget's *cut*.

To find it, list every *upgrade* of a row to a dearer arm, sort them by their benefit for each
unit of money, and pay for them from the best down until the money runs out.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._evidence._evidence import Choice
from .._inference._pooling import Picks
from .._types import Floats, Ints

ROUNDING = 1e-9  # of a shadow price; rows within it are tied
# A pilot sample of a long table brackets the shadow price, by so many of its standard errors.
LEAST_PILOT, PILOT_ERRORS = 2000, 3


class BudgetCut(NamedTuple):
    """Where the money runs out, for each budget."""

    shadow_price: Floats
    tie_share: Floats  # of the rows that tie at it, who get the dearer arm

    def take(self, at: Ints) -> BudgetCut:
        return BudgetCut(self.shadow_price[at], self.tie_share[at])


class Upgrades(NamedTuple):
    """Every move of a row to a dearer arm that some shadow price brings about."""

    row: Ints
    benefit_per_price: Floats  # the shadow price under which the move is made
    added_price: Floats
    old_arm: Ints  # 0 is the control
    new_arm: Ints


def prices_of_rows(prices: Floats, rows: Ints | slice) -> Floats:
    """Return some rows' prices, from an array of shape (treated arms, rows or 1)."""
    return prices if prices.shape[1] == 1 else prices[:, rows]


@dataclass(frozen=True)
class Menu:
    """What each treated arm would bring each row, and what it would take from the budget."""

    benefits: Floats  # (treated arms, rows)
    prices: Floats  # (treated arms, rows or 1)

    @classmethod
    def of(cls, benefits: Floats, prices: Floats) -> Menu:
        """Return the menu. An arm with an infinite price is one that the row cannot get."""
        if (is_barred := np.isinf(prices)).any():
            return cls(np.where(is_barred, -np.inf, benefits), np.where(is_barred, 0, prices))
        return cls(benefits, prices)

    @classmethod
    def of_choice(cls, choice: Choice, prices: Floats) -> Menu:
        """Return the menu of a model's choices, which may lack all but the best arm."""
        if choice.by_arm is not None:
            return cls.of(choice.by_arm, prices)
        if len(prices) == 1:
            return cls.of(choice.benefit[None], prices)
        if np.any(prices != prices[0]):
            raise ValueError(
                "A budget with prices that differ between the arms needs every refit's "
                "prediction for every arm. This fit has not kept them, because they would take "
                "over 4 GiB or an earlier release made it. Fit again with a smaller refit_cv, "
                "or use one price for all arms."
            )
        # At one price only the best arm can be chosen.
        is_best = choice.best == np.arange(len(prices))[:, None]
        return cls.of(np.where(is_best, choice.benefit, -np.inf), prices)

    def take(self, rows: Ints | slice) -> Menu:
        """Return the menu of some rows."""
        return Menu(self.benefits[:, rows], prices_of_rows(self.prices, rows))

    def paid(self, arms: Ints) -> Floats:
        """Return the price of each row's arm, where 0 is control."""
        if self.prices.shape[1] == 1:
            return np.append(0, self.prices).take(arms)
        return np.take_along_axis(self.prices, arms[None] - 1, axis=0)[0] * (arms > 0)

    @property
    def dearest(self) -> Floats:
        """The most that each row could take from the budget."""
        return np.where(self.benefits > -np.inf, self.prices, 0).max(axis=0)

    def best_arms(self, shadow_price: float, prefers_dearer: bool = False) -> Ints:
        """Return the arm with the highest benefit - lambda * price, where 0 is control."""
        arms, highest = np.zeros(self.benefits.shape[1], np.int8), np.zeros(())
        for arm, (benefit, price) in enumerate(zip(self.benefits, self.prices, strict=True), 1):
            if np.isinf(shadow_price):  # there is no money, but an arm may be free
                worth = np.where(price > 0, -np.inf, benefit)
            else:
                worth = benefit - shadow_price * price
            is_better = worth > highest
            if (is_equal := worth == highest).any():
                paid = self.paid(arms)
                is_better |= is_equal & (price > paid if prefers_dearer else price < paid)
            arms += is_better * (np.int8(arm) - arms)
            highest = np.maximum(worth, highest, out=worth)
        return arms

    def arms_round(self, shadow_price: float) -> tuple[Ints, Ints]:
        """Return the best arms just over a shadow price and just under it; ties differ."""
        slack = ROUNDING * abs(shadow_price) if np.isfinite(shadow_price) else 0.0
        return self.best_arms(shadow_price + slack), self.best_arms(shadow_price - slack, True)

    def picks(self, budget_cut: BudgetCut) -> Picks:
        """Return each row's arm under each cut. A tied row is shared between two arms."""
        pairs = [self.arms_round(shadow_price) for shadow_price in budget_cut.shadow_price]
        cheaper, dearer = (np.array(arms) for arms in zip(*pairs, strict=True))
        at, row = np.nonzero((cheaper != dearer) & (budget_cut.tie_share > 0)[:, None])
        # The dearer arm gains the ties' share, and the cheaper one loses it unless it is
        # control.
        arm = np.concatenate([dearer[at, row], cheaper[at, row]]) - 1
        part, kept = (
            np.concatenate([budget_cut.tie_share[at], -budget_cut.tie_share[at]]),
            arm >= 0,
        )
        at, row = np.tile(at, 2), np.tile(row, 2)
        return Picks(cheaper > 0, cheaper - 1, arm[kept], at[kept], row[kept], part[kept])

    def upgrades(self) -> Upgrades:
        """Return all upgrades: the steps up the concave hull of each row's (price, benefit)."""
        arms = self.best_arms(np.inf)
        rows = np.arange(len(arms))
        prices, benefits = np.broadcast_to(self.prices, self.benefits.shape), self.benefits
        paid: Floats = np.zeros(len(arms))
        gained = np.where(arms == 0, 0, benefits[arms - 1, rows])
        found = []
        for _ in benefits:
            added = prices[:, rows] - paid
            returns = np.full(added.shape, -np.inf)
            np.divide(benefits[:, rows] - gained, added, out=returns, where=added > 0)
            step = Choice.of(returns)
            moves = np.flatnonzero(step.benefit > -np.inf)
            rows, arm = rows[moves], step.best[moves]
            found.append((rows, step.benefit[moves], added[arm, moves], arms[moves], arm + 1))
            paid, gained, arms = prices[arm, rows], benefits[arm, rows], arm + 1
        return Upgrades(*map(np.concatenate, zip(*found, strict=True)))

    def budget_cuts(
        self, weights: Floats, spends: Floats, at_a_loss: bool = False
    ) -> BudgetCut:
        """Return where each mean spend runs out.

        With `at_a_loss`, upgrades with no benefit are bought too, so the whole amount is spent.
        """
        shares = weights / (weights.sum() or 1)
        budget_cut = None
        if len(shares) > 4 * LEAST_PILOT:
            budget_cut = self._within_a_bracket(shares, spends, at_a_loss)
        if budget_cut is None:
            budget_cut = self._by_sorting(shares, spends, at_a_loss)
        # With no money the shadow price is infinite, so that no new row is ever paid for.
        return budget_cut._replace(
            shadow_price=np.where(spends > 0, budget_cut.shadow_price, np.inf)
        )

    def _by_sorting(
        self, shares: Floats, spends: Floats, at_a_loss: bool, highest: float = np.inf
    ) -> BudgetCut:
        """Pay for the upgrades from the best down. The shadow price is at most `highest`."""
        upgrades = self.upgrades()
        costs = upgrades.added_price * shares[upgrades.row]
        is_offered = (costs > 0) & ((upgrades.benefit_per_price > 0) | at_a_loss)
        negated, level = np.unique(-upgrades.benefit_per_price[is_offered], return_inverse=True)
        spent = np.append(0, np.bincount(level, costs[is_offered]).cumsum())
        first_unpaid = (spent.searchsorted(spends, side="right") - 1).clip(min=0)
        is_slack = first_unpaid == len(negated)
        before, after = spent[first_unpaid], np.append(spent[1:], np.inf)[first_unpaid]
        tie_share = (np.where(is_slack, 0, spends) - before) / (after - before)
        # With money left over, the cut is at no benefit, or else takes in the worst upgrade.
        slack_price = (-negated).min(initial=min(highest, 0)) if at_a_loss else 0
        slack_tie_share = 1.0 if at_a_loss else 0.0
        return BudgetCut(
            np.append(-negated, slack_price)[first_unpaid],
            np.where(is_slack, slack_tie_share, tie_share),
        )

    def _within_a_bracket(
        self, shares: Floats, spends: Floats, at_a_loss: bool
    ) -> BudgetCut | None:
        """Return the same cuts faster, or None if a pilot sample's bracket misses them.

        Most rows pay the same at both ends of the bracket, and only the others need sorting.
        """
        rows = slice(None, None, len(shares) // max(LEAST_PILOT, int(len(shares) ** (2 / 3))))
        pilot, pilot_shares = self.take(rows), shares[rows] / (shares[rows].sum() or 1)
        reach = PILOT_ERRORS * np.linalg.norm(pilot_shares * pilot.dearest)
        ends = np.array([spends.min() - reach, spends.max() + reach])
        (high, low), tie_shares = pilot._by_sorting(pilot_shares, ends, at_a_loss)
        high = high + 2 * ROUNDING * abs(high) if ends[0] > 0 else np.inf
        buys_all = tie_shares[1] == 1 if at_a_loss else low == 0
        least = self.paid(self.best_arms(high))
        if buys_all and at_a_loss:
            most = self.dearest
        else:
            most = self.paid(self.best_arms(low - 2 * ROUNDING * abs(low), at_a_loss))
        if shares @ least > spends.min() or not (buys_all or shares @ most > spends.max()):
            return None
        is_open = least != most
        open_rows, settled = np.flatnonzero(is_open), shares @ (least * ~is_open)
        return self.take(open_rows)._by_sorting(
            shares[open_rows], spends - settled, at_a_loss, high
        )
