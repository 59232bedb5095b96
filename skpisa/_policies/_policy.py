"""The policy: the reading of the columns, the effect model and the cut.

Its cut comes from `Analysis.least_benefits` or from `solve_budgets`, as that of every interval
does. So the policy that is shipped is the one that was judged.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._analysis._analysis import Analysis, question
from .._analysis._predictor import Predictor
from .._evidence._evidence import Choice
from .._inference._pooling import Picks
from .._inputs._amount_reader import AmountReader
from .._inputs._policy_arguments import (
    check_one_policy,
    check_price_needs_budget,
    read_budgets,
    read_prices,
)
from .._types import Floats, Ints, Prices
from .._warnings import Diagnostic, warn
from ._budgets import BudgetCut, Menu
from ._prices import prices_of
from ._shipping import check_labels, shipped
from ._spending import solve_budgets

# The standard deviation of the share treated, from which it matters how ties are drawn.
NOTICEABLE = 0.01


@dataclass(frozen=True)
class Spending:
    """How a budget is spent: `_budgets.py` explains the cut."""

    budget: float
    shadow_price: float
    tie_share: float
    prices: Floats | None  # of each treated arm; None where each person has their own
    has_many_ties: bool = False  # enough to move the spend, if they were all drawn alike
    price_reader: AmountReader | None = None  # where each person has their own

    @property
    def budget_cut(self) -> BudgetCut:
        return BudgetCut(np.array([self.shadow_price]), np.array([self.tie_share]))


@dataclass(frozen=True)
class Policy:
    """Gives each new row an arm, from its own benefits, prices and draw."""

    predictor: Predictor
    cut: float | Spending  # the least benefit that is treated, or else a budget

    def arms(self, benefits: Floats, price: Prices, draw: Callable[[Ints], Floats]) -> Ints:
        """Return each row's arm, where 0 is control. `draw` gives some rows' uniform draws."""
        if not isinstance(self.cut, Spending):
            choice = Choice.of(benefits)
            return (choice.benefit >= self.cut) * (choice.best + 1)
        if price is not None:
            reader = self.cut.price_reader
            kind = reader.kind if reader else None
            prices = read_prices(price, self.predictor.arms, benefits.shape[1], kind)
            warn(reader.check_unit(prices) if reader else [])
        elif self.cut.prices is not None:
            prices = self.cut.prices[:, None]
        else:
            raise ValueError(
                "This policy's prices differ between people, so predict needs price, with an "
                "entry for each row of X."
            )
        return drawn(Menu.of(benefits, prices).picks(self.cut.budget_cut), len(benefits), draw)


def drawn(picks: Picks, n_treated_arms: int, draw: Callable[[Ints], Floats]) -> Ints:
    """Return each row's arm under one policy, with the ties settled by their draws."""
    arms = picks.arm[0] + 1
    if len(picks.tie_row):
        tied = np.unique(picks.tie_row)
        chances = picks.memberships(n_treated_arms)[:, 0, tied]
        n_passed = np.sum(draw(tied) >= chances.cumsum(axis=0), axis=0)
        arms[tied] = np.where(n_passed == n_treated_arms, 0, n_passed + 1)
    return arms


@question
def policy_of(
    analysis: Analysis,
    threshold: ArrayLike | None,
    quantile: ArrayLike | None,
    budget: ArrayLike | None,
    price: Prices,
) -> Policy:
    """Return the policy that `gain` describes with these arguments, ready to be shipped."""
    if analysis.predictor.model is None:
        raise ValueError(
            "The fit was given predicted_effects, so there is no model to ship. Pass the "
            "model to the estimator as FrozenEstimator(model)."
        )
    check_one_policy(threshold=threshold, quantile=quantile, budget=budget)
    cuts = analysis.cuts(threshold, quantile)
    if not cuts.is_scalar or np.ndim(budget):  # type: ignore[arg-type]
        raise ValueError(
            "A policy has one threshold, quantile or budget. Pass a single number."
        )
    if budget is None:
        check_price_needs_budget(price)
    predictor = shipped(analysis.predictor)
    warn(check_labels(predictor))
    if budget is None:
        return Policy(predictor, float(analysis.least_benefits(cuts)[0]))

    amounts = read_budgets(budget, price is not None)
    prices, notes = prices_of(analysis, price)
    budget_cut = solve_budgets(analysis.evidence, amounts, prices).budget_cut
    picks = Menu.of_choice(analysis.evidence.fitted, prices).picks(budget_cut)
    tied, weights = np.unique(picks.tie_row), analysis.evidence.sample.population_weights
    # Each tied row's part in the standard deviation of the share that is treated.
    loads = (
        weights[tied]
        / weights.sum()
        * np.sqrt(budget_cut.tie_share * (1 - budget_cut.tie_share))
    )
    if (checksums := analysis.rows.fingerprints) is not None:
        notes += _check_equal_rows(checksums[tied], loads, weights[tied].sum() / weights.sum())
    warn(notes)
    spending = Spending(
        float(amounts[0]),
        float(budget_cut.shadow_price[0]),
        float(budget_cut.tie_share[0]),
        prices[:, 0] if prices.shape[1] == 1 else None,
        has_many_ties=bool(len(tied) > 1 and loads.sum() > NOTICEABLE),
        price_reader=AmountReader.learn("price", price, prices)
        if prices.shape[1] > 1
        else None,
    )
    return Policy(predictor, spending)


def _check_equal_rows(
    checksums: Ints, loads: Floats, tied_share: float
) -> Iterator[Diagnostic]:
    """Warn where equal rows tie, since one by one they would all get the same draw."""
    of_kinds = np.bincount(np.unique(checksums, return_inverse=True)[1], loads)
    if of_kinds @ of_kinds - loads @ loads > NOTICEABLE**2:
        yield Diagnostic(
            "tied_rows",
            f"The budget runs out among people who tie, {tied_share:.0%} of all, and many of "
            "them are equal in every column. Such rows are split only within a batch, so one "
            "by one they would all get one arm, and the budget would not be kept. Pass each "
            "row's identifier to predict as key.",
        )
