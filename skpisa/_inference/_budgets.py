"""Spend a budget where it buys the most benefit (Sverdrup, Wu, Athey and Wager, 2025).

Each row gets the arm with the highest benefit - lambda * price, control included, for the least
lambda >= 0 that keeps the mean spend within the budget. lambda is the *shadow price*: the
benefit that one more unit of money would buy. Rows that tie at it get the dearer arm in part.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._evidence import Choice, Evidence
from .._threads import in_threads
from .._types import Floats, Ints
from ._debiasing import MOST_UNCONFIRMED
from ._effects import Pooled
from ._policies import HeldOut, Stability
from ._pooling import Refits, ranked_refits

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


class BudgetPolicies:
    """The fitted model's allocations of some budgets, and those of its refits.

    The margins belong to the policy. On new rows they are those that the rows of `fit` gave.
    """

    def __init__(
        self,
        evidence: Evidence,
        choice: Choice,
        prices: Floats,
        margin: Margin,
        budgets: Floats,
        has_refits: bool,
    ) -> None:
        self.evidence, self.sample, self.size = evidence, evidence.sample, len(budgets)
        self.prices, self.margin = prices, margin
        self.ladder = Ladder.of(benefits_by_arm(choice, prices), prices)
        self.population = evidence.sample.population_weights
        self.refits: Refits | None = ranked_refits(evidence) if has_refits else None
        uses = np.array(
            [self._use(self.fitted(np.array([t])), self.population) for t in range(self.size)]
        )
        self.shares, self.spends, self.n_treated = uses.T
        self.is_slack = margin.shadow_price == 0
        if self.refits:
            self._prepare_refits(budgets)

    def _use(self, u: Floats, weights: Floats) -> tuple[float, float, float]:
        """Return one policy's treated share, its mean spend, and the rows that it treats."""
        treated = u[:, 0].sum(axis=0)
        spend = np.sum(u[:, 0] * self.prices, axis=0) @ weights / weights.sum()
        return (
            treated @ weights / weights.sum(),
            spend,
            round(treated @ (self.sample.weights > 0)),
        )

    def _prepare_refits(self, budgets: Floats) -> None:
        """Rank each refit's held-out rows, and find where its money runs out.

        A refit spends what the fitted model would spend on new people, so that with one effect
        for everyone the two gain alike. At its own cut, it stops where it sees no benefit.
        """
        chains = self.evidence.refits
        assert chains is not None
        # A flexible model puts more of its own rows past a margin than of other people.
        new_shares = np.interp(self.shares, *chains.shares)
        self.spends, self.shares = (
            self.spends * np.nan_to_num(new_shares / self.shares),
            new_shares,
        )

        def rank(k: int) -> tuple[Ints, Ladder, Margin, Margin]:
            rows = np.flatnonzero(chains.predictions[k] == chains.predictions[k])
            prices = self.prices if self.prices.shape[1] == 1 else self.prices[:, rows]
            by_arm = None if chains.by_arm is None else chains.by_arm[k][:, rows].astype(float)
            choice = Choice(
                chains.predictions[k, rows].astype(float) + chains.origin,
                chains.best[k, rows],
                by_arm,
            )
            ladder, weights = (
                Ladder.of(benefits_by_arm(choice, prices), prices),
                self.population[rows],
            )
            return (
                rows,
                ladder,
                ladder.margins(weights, self.spends, True),
                ladder.margins(weights, budgets),
            )

        self.ranked = [
            *in_threads(rank, range(len(chains.stage)), chains.predictions.size * 10)
        ]
        self.near_whole = chains.near_whole and Ladder.of(
            benefits_by_arm(chains.near_whole, self.prices), self.prices
        )

    def fitted(self, at: Ints) -> Floats:
        return self.ladder.memberships(self.margin.take(at))

    def held_out(self, at: Ints) -> tuple[HeldOut, Stability]:
        refits, fitted = self.refits, self.fitted(at)
        assert refits is not None
        # Where money is left over, the data chose the share, as they do at a threshold.
        part = self.is_slack[at] * abs(2 * self.shares[at] - 1)
        # With the rows first, adding to a refit's own rows is several times faster.
        chained, largest, own_cuts = np.zeros((3, *fitted.T.shape))
        flips = []
        for (rows, ladder, at_spend, at_own_cut), stage in zip(
            self.ranked, refits.stage, strict=True
        ):
            u, weights = ladder.memberships(at_spend.take(at)), refits.along_chains[stage][rows]
            chained[rows] += (u * weights).T
            if part.any():
                own_cuts[rows] += (ladder.memberships(at_own_cut.take(at)) * weights).T
            if stage in refits.of_largest:
                largest[rows] += (u * refits.of_largest[stage][rows]).T
            if stage == refits.stage.max() and self.population[rows].any():
                flips.append(_disagreement(u, fitted[..., rows], self.population[rows]))
        chained = np.ascontiguousarray(chained.T)
        near_whole = (
            self.near_whole.memberships(self.margin.take(at)) if self.near_whole else None
        )
        members = HeldOut(chained, largest.T, own_cuts.T if part.any() else chained, near_whole)
        return members, Stability(np.array(flips), part)

    def estimate(self, naive: Pooled, chained: Pooled, flips: Floats, rival: Floats) -> Floats:
        """Add to the chains' gain as much of the optimism as the refits agree with."""
        by_chance = self.shares * (2 - self.shares - self.shares / self.sample.n_treated_arms)
        agreement = np.nan_to_num(1 - flips.mean(axis=0) / by_chance).clip(0, 1)
        optimism, most = (
            naive.value - chained.value,
            MOST_UNCONFIRMED * np.sqrt(naive.contrast_variance),
        )
        return chained.value + np.clip(agreement * optimism, -most, most)


def _disagreement(first: Floats, second: Floats, weights: Floats) -> Floats:
    """Return the share of the rows to which two allocations give different arms."""
    differences = first - second
    return (
        (abs(differences).sum(axis=0) + abs(differences.sum(axis=0)))
        @ weights
        / weights.sum()
        / 2
    )
