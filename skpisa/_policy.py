"""The policy that goes into production, with none of the study's rows in it."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from ._analysis._policies import check_one_policy, margins_of
from ._analysis._predictor import Predictor
from ._estimator import analysis_of
from ._evidence import Choice
from ._fitting._learning._copies import earlier_steps, last_step
from ._inference._budgets import Ladder, Margin
from ._inputs._policy_arguments import read_budgets, read_prices
from ._inputs._row_identity import check_row_order, fingerprints
from ._inputs._settings import draw_seed
from ._inputs._vectors import check_indexes
from ._types import Floats, Ints, Table


@dataclass(frozen=True)
class Spending:
    """How a budget is spent: `_inference._budgets` explains the margin."""

    budget: float
    shadow_price: float
    tie_share: float
    prices: Floats | None  # of each treated arm; None where each person has their own


@dataclass(frozen=True, repr=False, eq=False)
class SubgroupPolicy:
    """Give each new row its arm, by exactly the policy that an interval describes.

    Create it with `from_estimator`. It holds the effect model, the steps of any pipeline before
    it, and the cut. With the default learner it holds no row of the study, and its size does
    not grow with them. It can be pickled, and opens in later releases as a model does.

    Examples
    --------
    >>> from skpisa import PostHocSubgroupInference, SubgroupPolicy
    >>> from skpisa.datasets import make_trial
    >>> trial = make_trial("strong", random_state=0)
    >>> model = PostHocSubgroupInference(random_state=0)
    >>> model = model.fit(trial.data, trial.target, trial.treatment)
    >>> policy = SubgroupPolicy.from_estimator(model, budget=0.5, price=2.0)
    >>> round(float(policy.predict(trial.data).mean()), 2)
    0.25
    """

    _steps: list[Pipeline]
    _predictor: Predictor
    _rule: float | Spending  # the least benefit that is treated, or else a budget
    _seed: int

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        *,
        threshold: float | str | None = None,
        quantile: float | None = None,
        budget: float | None = None,
        price: Any = None,
        random_state: int | np.random.RandomState | np.random.Generator | None = None,
    ) -> SubgroupPolicy:
        """Take from a fitted estimator what production needs.

        Parameters
        ----------
        estimator : PostHocSubgroupInference
            Fitted; or a fitted pipeline or search that ends in one.
        threshold, quantile, budget, price
            One policy, as in `PostHocSubgroupInference.gain`. A quantile and a budget are
            turned into a fixed cut on the rows of `fit`, so a row's arm does not depend on the
            rows that come with it. A batch of other people may then spend more, or less.
        random_state : int, RandomState, Generator or None, default=None
            Seeds the draws among rows that tie at a budget's margin. A row's draw follows
            from its own values, so `predict` is repeatable. Rows that are equal in every column
            are split only within a batch.

        Returns
        -------
        policy : SubgroupPolicy
            A copy, which later changes to the estimator do not affect.
        """
        steps, model = _unwrapped(estimator)
        analysis = analysis_of(model)
        if analysis.predictor.model is None:
            raise ValueError(
                "The fit was given predicted_effects, so there is no model to ship. Pass the "
                "model to the estimator as FrozenEstimator(model)."
            )
        check_one_policy(threshold, quantile, budget)
        cuts = analysis.cuts(threshold, quantile)
        if not cuts.is_scalar or np.asarray(budget).ndim:
            raise ValueError(
                "A policy has one threshold, quantile or budget. Pass a single number."
            )
        if budget is None and price is not None:
            raise ValueError(
                "price was given without a budget, and matters only for one. Pass budget too."
            )
        rule: float | Spending = float(analysis.least_benefits(cuts)[0])
        if budget is not None:
            check_row_order("price", price, analysis.rows.order)
            prices = read_prices(
                price, analysis.predictor.arms, len(analysis.evidence.rows_before)
            )
            margin = margins_of(
                analysis.evidence, prices, read_budgets(budget, price is not None)
            )
            common = prices[:, 0] if prices.shape[1] == 1 else None
            rule = Spending(
                float(budget), float(margin.shadow_price[0]), float(margin.tie_share[0]), common
            )
        return cls(deepcopy(steps), deepcopy(analysis.predictor), rule, draw_seed(random_state))

    def predict(self, X: Table, price: Any = None) -> NDArray[Any]:
        """Return the arm that each row is to get.

        Parameters
        ----------
        X : data frame, array, list or sparse matrix
            Raw rows, as the estimator or its pipeline took them. It needs any column of costs.
        price : float, dict or array-like, default=None
            These rows' prices. It is needed where the prices differed between people, and
            otherwise replaces the stored ones.

        Returns
        -------
        arms : ndarray of shape (n_samples,)
            The arms' labels.
        """
        rule, arms = self._rule, self._predictor.arms
        if price is not None and not isinstance(rule, Spending):
            raise ValueError("price was given, but this policy has no budget. Leave it out.")
        check_indexes(X=X, price=price)
        for steps in self._steps:
            X = steps.transform(X)
        benefits = self._predictor.benefits(X)
        if isinstance(rule, Spending):
            return arms.as_array()[self._spend(rule, X, benefits, price)]
        choice = Choice.of(benefits)
        return arms.as_array()[(choice.benefit >= rule) * (choice.best + 1)]

    def _spend(self, rule: Spending, X: Table, benefits: Floats, price: Any) -> Ints:
        """Give each row the arm that is worth most at the shadow price, and draw among ties."""
        if price is not None:
            prices = read_prices(price, self._predictor.arms, benefits.shape[1])
        elif rule.prices is not None:
            prices = rule.prices[:, None]
        else:
            raise ValueError(
                "This policy's prices differ between people, so predict needs price, with an "
                "entry for each row of X."
            )
        margin = Margin(np.array([rule.shadow_price]), np.array([rule.tie_share]))
        chances = Ladder.of(benefits, prices).memberships(margin)[:, 0]
        draws = _lottery(self._predictor.covariates(X), self._seed)
        passed = np.sum(draws >= chances.cumsum(axis=0), axis=0)
        return np.where(passed == len(chances), 0, passed + 1)

    def __repr__(self) -> str:
        if isinstance(self._rule, Spending):
            return (
                f"SubgroupPolicy(budget={self._rule.budget:g}, "
                f"shadow_price={self._rule.shadow_price:.4g})"
            )
        return f"SubgroupPolicy(threshold={self._rule:.4g})"


def _unwrapped(estimator: BaseEstimator) -> tuple[list[Pipeline], BaseEstimator]:
    """Return the steps before the last, and the last, through any pipelines and searches."""
    steps, last = earlier_steps(estimator), last_step(estimator)
    if not hasattr(last, "best_estimator_"):
        return steps, last
    later, last = _unwrapped(last.best_estimator_)
    return steps + later, last


def _lottery(X: Table, seed: int) -> Floats:
    """Return a uniform draw for each row, which depends only on the seed and the row itself.

    Equal rows of one batch get different draws.
    """
    keys = fingerprints(X)
    order = np.argsort(keys, kind="stable")
    n_before = np.empty(len(keys), np.uint64)
    n_before[order] = np.arange(len(keys)) - keys[order].searchsorted(keys[order])
    mixed = keys.astype(np.uint64)
    # The rounds of a multiplicative hash.
    for salt in (np.uint64(seed), n_before, np.uint64(0)):
        mixed = (mixed ^ (mixed >> np.uint64(32)) ^ salt) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed >> np.uint64(11)) / 2.0**53
