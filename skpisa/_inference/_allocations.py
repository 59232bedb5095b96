"""The weights of budgets: whom the fitted model treats, and whom each refit does."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._counts import Counts, Tally
from .._evidence import Choice, Evidence
from .._threads import in_threads
from .._types import Bools, Floats, Ints
from ._budgets import Ladder, Margin, benefits_by_arm
from ._pooling import ranked_refits
from ._subgroups import RowSets, map_arrays
from ._weights import OneByOne, Overlap, Overlaps, OwnCuts, Weights

ROUNDING = 1e-6  # of a row's chance of treatment, which comes from a sum over all rows


class Allocations(RowSets):
    """The rows that one model treats under each of some budgets, as subgroups.

    The margins belong to the policy. On new rows they are those that the rows of `fit` gave.
    """

    def __init__(
        self, evidence: Evidence, choice: Choice, prices: Floats, margin: Margin, side: str
    ) -> None:
        super().__init__(evidence, evidence.sample, choice.best, len(margin.shadow_price), side)
        self.prices, self.margin = prices, margin
        self.ladder = Ladder.of(benefits_by_arm(choice, prices), prices)
        self.shares, self.spends, self.n_treated = self.map(self._uses)

    def memberships(self, at: Ints) -> Floats:
        return self.ladder.memberships(self.margin.take(at))

    def _uses(self, at: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the share that is treated, the mean spend, and the number of treated rows."""
        u, population = self.memberships(at), self.sample.population_weights
        treated, spent = u.sum(axis=0), np.sum(u * self.prices[:, None], axis=0)
        shares, spends = (values @ population / population.sum() for values in (treated, spent))
        return shares, spends, (treated @ (self.sample.weights > 0)).round()

    @cached_property
    def counts(self) -> Counts:
        """Count each budget's side. A row that ties at the margin informs both sides."""
        by_budget = []
        for budget in range(self.size):
            u = self.memberships(np.array([budget]))[:, 0]
            treated = u.sum(axis=0)
            inside: Bools = (treated if self.side == "above" else 1 - treated) > ROUNDING
            given = np.where(treated > 0, u.argmax(axis=0), self.best) + 1
            tally = Tally(self.evidence, self.sample, given, control=0)
            by_budget.append(tally.count(inside[None, None]))
        return map_arrays(np.concatenate, by_budget)


class _Spender(NamedTuple):
    """One refit's held-out rows, and where its money runs out."""

    rows: Ints
    ladder: Ladder
    at_spend: Margin  # when it spends what the fitted model would spend on new people
    at_own_cut: Margin  # when it stops where it sees no benefit


class RefittedAllocations:
    """Each refit spends, on its held-out rows, what the fitted model would spend on new people.

    With one effect for everyone, the two then gain alike.
    """

    def __init__(self, fitted: Allocations, budgets: Floats) -> None:
        chains = fitted.evidence.refits
        assert chains is not None
        self.fitted, self.chains, self.refits = fitted, chains, ranked_refits(fitted.evidence)
        self.population = fitted.sample.population_weights
        # A flexible model puts more of its own rows past a margin than of other people.
        self.shares = np.interp(fitted.shares, *chains.shares)
        self.spends = fitted.spends * np.nan_to_num(self.shares / fitted.shares)
        every, work = range(len(chains.stage)), chains.predictions.size * 10
        self._spenders = [*in_threads(lambda k: self._spender(k, budgets), every, work)]
        self._near_whole = None
        if chains.near_whole:
            prices = fitted.prices
            self._near_whole = Ladder.of(benefits_by_arm(chains.near_whole, prices), prices)
        self.overlaps: Overlaps = fitted.map(
            lambda at: Overlaps(*(self._overlap(at, s) for s in (0, chains.stage.max())))
        )

    def weights(self, at: Ints) -> Weights:
        """Return the weights of the budgets `at`."""
        fitted, refits = self.fitted, self.refits
        margin = fitted.margin.take(at)
        overlaps = map_arrays(lambda arrays, axis: arrays[0].take(at, axis), [self.overlaps])
        # Where money is left over, the data chose the share, as they do at a threshold.
        is_chosen = margin.shadow_price == 0
        at_own_cuts = OneByOne(refits, lambda k: self._memberships(k, at, at_own_cut=True))
        return Weights(
            refits,
            fitted.memberships(at),
            OneByOne(refits, lambda k: self._memberships(k, at)),
            overlaps.stability(fitted.shares[at], refits.n_arms),
            OwnCuts(at_own_cuts, is_chosen, self.shares[at]) if is_chosen.any() else None,
            self._near_whole.memberships(margin) if self._near_whole else None,
        )

    def _spender(self, k: int, budgets: Floats) -> _Spender:
        chains, prices = self.chains, self.fitted.prices
        rows = np.flatnonzero(~np.isnan(chains.predictions[k]))
        prices = prices if prices.shape[1] == 1 else prices[:, rows]
        choice = Choice(
            chains.predictions[k, rows].astype(float) + chains.origin,
            chains.best[k, rows],
            None if chains.by_arm is None else chains.by_arm[k][:, rows].astype(float),
        )
        ladder, weights = (
            Ladder.of(benefits_by_arm(choice, prices), prices),
            self.population[rows],
        )
        at_spend = ladder.margins(weights, self.spends, at_a_loss=True)
        return _Spender(rows, ladder, at_spend, ladder.margins(weights, budgets))

    def _memberships(self, k: int, at: Ints, at_own_cut: bool = False) -> Floats:
        """Return the memberships that refit k gives all rows."""
        spender = self._spenders[k]
        margin = spender.at_own_cut if at_own_cut else spender.at_spend
        # With the rows first, writing to some of them is several times faster.
        u = np.zeros((len(self.population), len(at), self.refits.n_arms))
        u[spender.rows] = spender.ladder.memberships(margin.take(at)).T
        return u.T

    def _overlap(self, at: Ints, stage: int) -> Overlap:
        """Weigh the held-out rows that one stage's refits and the fitted model treat."""
        fitted, by_refit = self.fitted.memberships(at), []
        for k in np.flatnonzero(self.refits.stage == stage):
            rows, ladder, at_spend, _ = self._spenders[k]
            if (weights := self.population[rows]).any():
                given, picked = fitted[..., rows], ladder.memberships(at_spend.take(at))
                treated = given.sum(axis=0), picked.sum(axis=0)
                # Rows that tie at a margin are drawn alike, so two chances share the smaller.
                both = (np.minimum(*treated) + np.minimum(given, picked).sum(axis=0)) / 2
                by_refit.append(np.array([np.ones(both.shape), *treated, both]) @ weights)
        return Overlap(*np.swapaxes(by_refit, 0, 1))
