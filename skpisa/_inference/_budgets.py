"""Spend a budget where it buys the most benefit (Sverdrup, Wu, Athey and Wager, 2025).

Each row gets the arm with the highest benefit - lambda * price, control included, for the least
lambda >= 0 that keeps the mean spend within the budget. lambda is the *shadow price*: the
benefit that one more unit of money would buy. Rows that tie at it get the dearer arm in part.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._evidence import Choice
from .._types import Floats, Ints

ROUNDING = 1e-12  # of a shadow price; rows within it are tied


class Margin(NamedTuple):
    """Where the money runs out, for each budget."""

    shadow_price: Floats
    tie_share: Floats  # of the rows that tie at it, who get the dearer arm

    def take(self, at: Ints) -> Margin:
        return Margin(self.shadow_price[at], self.tie_share[at])


@dataclass(frozen=True)
class Ladder:
    """The arms that each row passes through as the shadow price falls, from cheap to dear.

    A row takes arm a once the shadow price is under `enters[a]`, and gives it up for a dearer
    one under `leaves[a]`. Arrays have shape (treated arms, rows).
    """

    enters: Floats
    leaves: Floats
    rises: Floats  # in price, on taking each arm

    @classmethod
    def of(cls, benefits: Floats, prices: Floats) -> Ladder:
        """Walk up the concave hull of each row's (price, benefit) points, from control."""
        prices, rows = np.broadcast_to(prices, benefits.shape), np.arange(benefits.shape[1])
        enters, leaves = np.full((2, *benefits.shape), -np.inf)
        rises, (paid, gained) = np.zeros(benefits.shape), np.zeros((2, len(rows)))
        held = np.full(len(rows), -1)
        for _ in benefits:
            more_price, more_benefit = prices - paid, benefits - gained
            is_free = (more_price == 0) & (more_benefit > 0)
            returns = np.where(is_free, np.inf, -np.inf)
            np.divide(more_benefit, more_price, out=returns, where=more_price > 0)
            step = Choice.of(
                np.where(is_free.any(axis=0), np.where(is_free, more_benefit, -np.inf), returns)
            ).best
            # Among arms of one price the first step is to the best, so the others stay out.
            moves = np.flatnonzero(returns[step, rows] > -np.inf)
            to, before = (step[moves], moves), moves[held[moves] >= 0]
            enters[to], rises[to] = returns[to], more_price[to]
            leaves[held[before], before] = returns[step[before], before]
            held[moves], paid[moves], gained[moves] = step[moves], prices[to], benefits[to]
        return cls(enters, leaves, rises)

    def margins(self, weights: Floats, spends: Floats, at_a_loss: bool = False) -> Margin:
        """Return where each mean spend runs out. Only `at_a_loss` is any spent in vain."""
        costs = (self.rises * weights).ravel() / (weights.sum() or 1)
        steps = np.flatnonzero((costs > 0) & ((self.enters.ravel() > 0) | at_a_loss))
        returns, level = np.unique(-self.enters.ravel()[steps], return_inverse=True)
        spent = np.append(0, np.bincount(level, costs[steps]).cumsum())
        # The first step not paid in full.
        last = (spent.searchsorted(spends, side="right") - 1).clip(min=0)
        is_slack, following = last == len(returns), np.append(spent[1:], np.inf)[last]
        shadow_price = np.append(-returns, -np.finfo(float).max if at_a_loss else 0)[last]
        return Margin(
            shadow_price,
            np.where(is_slack, 0, (spends - spent[last]) / (following - spent[last])),
        )

    def memberships(self, margin: Margin) -> Floats:
        """Return each row's chance of each treated arm, with shape (arms, budgets, rows)."""
        shadow_price, tie_share = (values[:, None] for values in margin)
        slack = ROUNDING * abs(shadow_price).clip(max=1e300)

        def reached(returns: Floats) -> Floats:
            is_over = returns[:, None] > shadow_price + slack
            return np.where(
                is_over, 1.0, tie_share * (returns[:, None] >= shadow_price - slack)
            )

        return (
            reached(self.enters) - reached(self.leaves)
            if len(self.enters) > 1
            else reached(self.enters)
        )


def benefits_by_arm(choice: Choice, prices: Floats) -> Floats:
    """Return every treated arm's predicted benefit, as far as these prices need it."""
    if choice.by_arm is not None:
        return choice.by_arm
    if np.ptp(prices, axis=0).any():
        raise ValueError(
            "A budget with prices that differ between the arms needs every refit's prediction "
            "for every arm. This fit has not kept them, because they would take over 256 MiB "
            "or an earlier release made it. Fit again with a smaller refit_cv, or use one "
            "price for all arms."
        )
    # At one price only the best arm can be chosen, so the others are put under it.
    is_best = choice.best == np.arange(len(prices))[:, None]
    return choice.benefit - (1 + abs(choice.benefit)) * ~is_best
