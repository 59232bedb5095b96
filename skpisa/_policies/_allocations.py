"""Turn policies that give each row an arm into memberships, so that they can be judged.

`Allocations` treats those whom a policy treats as a subgroup. `RefittedAllocations` lets each
refit spend the same budget on its held-out rows, which gives the `Weights` that `debias` needs.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._evidence._counts import Counts, Tally
from .._evidence._evidence import Choice, Evidence
from .._inference._pooling import AllPicks, Picks, ranked_refits
from .._inference._subgroups import RowSets, map_arrays
from .._inference._weights import Overlap, Overlaps, OwnCuts, Weights
from .._threads import in_threads
from .._types import Bools, Floats, Ints
from ._budgets import BudgetCut, Menu, prices_of_rows
from ._spending import Budgets

ROUNDING = 1e-6  # of a row's chance of treatment, which comes from a sum over all rows


class _Uses(NamedTuple):
    by_arm: Floats  # (treated arms, policies): the share of the population that gets each arm
    spends: Floats  # for each person
    n_treated: Floats


class Allocations(RowSets):
    """The rows that each of some policies treats, as subgroups. `picks` gives their arms."""

    def __init__(
        self, evidence: Evidence, picks: Callable[[Ints], Picks], size: int, prices: Floats
    ) -> None:
        super().__init__(evidence, evidence.sample, evidence.fitted.best, size, "above")
        self.picks, self.prices = picks, prices
        self.by_arm, self.spends, self.n_treated = self.map(self._uses)

    def on_side(self, side: str) -> Allocations:
        """Return those whom the policies treat ("above"), or those whom they leave out."""
        other = copy(self)
        vars(other).pop("counts", None)
        other.side = side
        return other

    @property
    def shares(self) -> Floats:
        """The share of the population, among these rows, that each policy treats."""
        return self.by_arm.sum(axis=0)

    def memberships(self, at: Ints) -> Floats:
        return self.picks(at).memberships(self.sample.n_treated_arms)

    def _uses(self, at: Ints) -> _Uses:
        """Return the share that gets each arm, the mean spend, and the treated rows' number."""
        u, population = self.memberships(at), self.sample.population_weights
        population = population / population.sum()
        # Nobody gets an arm at an infinite price.
        prices = np.nan_to_num(self.prices, posinf=0)
        spends = sum(own @ (price * population) for own, price in zip(u, prices, strict=True))
        n_treated = (u.sum(axis=0) @ (self.sample.weights > 0)).round()
        return _Uses(u @ population, np.asarray(spends), n_treated)

    @cached_property
    def counts(self) -> Counts:
        """Count each policy's side. A row that ties at the cut informs both sides."""
        by_policy = []
        for policy in range(self.size):
            u = self.memberships(np.array([policy]))[:, 0]
            treated = u.sum(axis=0)
            inside: Bools = (treated if self.side == "above" else 1 - treated) > ROUNDING
            given = np.where(treated > 0, Choice.of(u).best, self.best) + 1
            del u, treated  # a long table's tally needs the room
            tally = Tally(self.evidence, self.sample, given, control=0)
            by_policy.append(tally.count(inside[None, None]))
        return map_arrays(np.concatenate, by_policy)


class RefittedAllocations:
    """Each refit spends, on its held-out rows, what the fitted model would spend on new people.

    With one effect for everyone, the two then gain alike.
    """

    def __init__(self, fitted: Allocations, budgets: Budgets) -> None:
        chains = fitted.evidence.refits
        assert chains is not None
        assert budgets.new_people is not None
        self.fitted, self.budgets = fitted, budgets
        self.chains, self.refits = chains, ranked_refits(fitted.evidence)
        self.population = fitted.sample.population_weights
        self.shares, spends = budgets.new_people.shares_and_spends(fitted.shares, fitted.spends)
        # Where money is left over, the data chose the share, as they do at a threshold.
        self._is_slack = budgets.budget_cut.shadow_price == 0
        self.spends = np.where(self._is_slack, spends, budgets.amounts)
        self._at_spend = self._budget_cuts(self.spends, at_a_loss=True)
        self._at_own_cuts = self._budget_cuts(budgets.amounts) if self._is_slack.any() else None
        self.overlaps: Overlaps = fitted.map(
            lambda at: Overlaps(*(self._overlap(at, s) for s in (0, chains.stage.max())))
        )

    def weights(self, at: Ints) -> Weights:
        """Return the weights of the budgets `at`."""
        fitted, refits, own_cuts, near_whole = self.fitted, self.refits, None, None
        overlaps = map_arrays(lambda arrays, axis: arrays[0].take(at, axis), [self.overlaps])
        if self._at_own_cuts and self._is_slack[at].any():
            picks = self._all_picks(self._at_own_cuts, at)
            own_cuts = OwnCuts(picks, self._is_slack[at], self.shares[at])
        if choice := self.chains.near_whole:
            menu = Menu.of_choice(choice, self.budgets.prices)
            near_whole = menu.picks(self.budgets.budget_cut.take(at)).memberships(refits.n_arms)
        return Weights(
            refits,
            fitted.memberships(at),
            self._all_picks(self._at_spend, at),
            overlaps.stability(fitted.shares[at], refits.n_arms),
            own_cuts,
            near_whole,
        )

    def _menu(self, k: int) -> tuple[Ints, Menu]:
        """Return refit k's held-out rows and its menu, which would be too large to keep."""
        rows = np.flatnonzero(~np.isnan(self.chains.predictions[k]))
        prices = prices_of_rows(self.budgets.prices, rows)
        return rows, Menu.of_choice(self.chains.choice_of(k, rows), prices)

    def _budget_cuts(self, spends: Floats, at_a_loss: bool = False) -> list[BudgetCut]:
        """Return where each refit's money runs out."""

        def of_refit(k: int) -> BudgetCut:
            rows, menu = self._menu(k)
            return menu.budget_cuts(self.population[rows], spends, at_a_loss)

        every = range(len(self.chains.stage))
        return [*in_threads(of_refit, every, 10 * self.chains.predictions.size)]

    def _all_picks(self, budget_cuts: list[BudgetCut], at: Ints) -> AllPicks:
        def of_refit(k: int) -> Picks:
            rows, menu = self._menu(k)
            return menu.picks(budget_cuts[k].take(at)).among_all(rows, len(self.population))

        work = 10 * self.chains.predictions.size
        return AllPicks(self.refits, [*in_threads(of_refit, range(len(budget_cuts)), work)])

    def _overlap(self, at: Ints, stage: int) -> Overlap:
        """Weigh the held-out rows that one stage's refits and the fitted model treat."""
        fitted, by_refit = self.fitted.memberships(at), []
        for k in np.flatnonzero(self.refits.stage == stage).tolist():
            rows, menu = self._menu(k)
            if (weights := self.population[rows]).any():
                given = fitted.take(rows, axis=-1)
                picked = menu.picks(self._at_spend[k].take(at)).memberships(len(given))
                treated = given.sum(axis=0), picked.sum(axis=0)
                # Rows that tie at the cut are drawn alike, so two chances share the smaller.
                same_arm = np.minimum(given, picked, out=given).sum(axis=0)
                both = (np.minimum(*treated) + same_arm) / 2
                held_out = np.full(len(at), weights.sum())
                by_refit.append([held_out, *(values @ weights for values in (*treated, both))])
        return Overlap(*np.swapaxes(by_refit, 0, 1))
