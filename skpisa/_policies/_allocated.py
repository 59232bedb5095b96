"""The gain of a policy that no threshold names: a budget, or arms that are given row by row.

`Allocated` solves the budget on the rows that the method may use. It then hands the policy to
`_rivals.py` for its gain, and puts those whom it treats through a subgroup's checks.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._diagnostics._review import Review
from .._evidence._evidence import Evidence
from .._inference._intervals import IntervalWithDiagnostics, diagnose_everyone
from .._inference._methods import View, review_selected, view_of
from .._inference._pooling import Picks
from .._inference._request import Request
from .._inference._scales import read_scale
from .._types import Floats, Ints
from ..results._interval import with_fields
from ._allocations import Allocations, RefittedAllocations
from ._budgets import Menu
from ._rivals import Policies, Rival, gains_over, least_gain
from ._spending import Budgets, solve_budgets

# As at a threshold, a gain over these rests on one side's own effect, and gets its checks.
CHECKED_SIDES = {"nobody": "above", "best arm": "above", "everybody": "below"}
WITHHELD = ("estimate", "low", "high", "standard_error", "pvalue")


@dataclass(frozen=True)
class Allocated:
    """Some policies as a method sees them, ready to be compared with any rival."""

    view: View
    request: Request
    fitted: Allocations
    budgets: Budgets | None = None  # None for arms that were given
    refitted: RefittedAllocations | None = None

    @classmethod
    def by_budgets(
        cls, evidence: Evidence, request: Request, amounts: Floats, prices: Floats
    ) -> Allocated:
        """Return the policies that spend these budgets."""
        view = view_of(evidence, request)
        menu = Menu.of_choice(view.choice, prices)
        if view.choice is evidence.fitted:
            budgets = solve_budgets(evidence, amounts, prices)
        else:  # a model of one half, to which the judged half's people are new
            budget_cut = menu.budget_cuts(view.evidence.sample.population_weights, amounts)
            budgets = Budgets(amounts, prices, budget_cut, None)
        fitted = Allocations(
            view.evidence,
            lambda at: menu.picks(budgets.budget_cut.take(at)),
            len(amounts),
            prices,
        )
        refitted = RefittedAllocations(fitted, budgets) if view.uses_refits else None
        return cls(view, request, fitted, budgets, refitted)

    @classmethod
    def by_arms(
        cls, evidence: Evidence, request: Request, arms: Ints, prices: Floats
    ) -> Allocated:
        """Return the one policy that gives each row this arm, where 0 is control."""
        view = view_of(evidence, request)
        fitted = Allocations(view.evidence, lambda _: Picks.of_arms(arms), 1, prices)
        return cls(view, request, fitted)

    def gain(self, name: str, rivals: list[Rival]) -> IntervalWithDiagnostics:
        """Return the gain over the best of some rivals, which together have this `name`."""
        fitted, evidence, request = self.fitted, self.view.evidence, self.request
        weights = self.refitted.weights if self.refitted else None
        policies = Policies(fitted.sample, fitted.size, fitted.memberships, weights)
        each = gains_over(evidence, policies, rivals, request, np.arange(fitted.size))
        interval = with_fields(
            least_gain(each, request.alternative) if len(each) > 1 else each[0],
            threshold=self.budgets.budget_cut.shadow_price
            if self.budgets
            else np.full(1, np.nan),
            n_subgroup=fitted.n_treated.astype(int),
            perturbation_size=np.full(fitted.size, fitted.n_rows),
        )
        diagnostics = []
        if name in CHECKED_SIDES:
            side = fitted.on_side(CHECKED_SIDES[name])
            review = self._review(side)
            is_withheld = ~review.usable & (side.counts.rows[0] > 0)
            interval = with_fields(
                interval,
                **{k: np.where(is_withheld, np.nan, getattr(interval, k)) for k in WITHHELD},
            )
            diagnostics = review.diagnostics
        if name not in CHECKED_SIDES or not review.usable.any():
            diagnostics = diagnose_everyone(evidence) + diagnostics
        used = self.refitted or fitted
        diagnostics = [*dict.fromkeys([*diagnostics, *self.view.notes])]
        return IntervalWithDiagnostics(
            interval, diagnostics, np.zeros(fitted.size, bool), used.shares, used.spends
        )

    def _review(self, side: Allocations) -> Review:
        """Put those whom each policy treats, or leaves out, through a subgroup's checks."""
        view, budgets = self.view, self.budgets
        review = Review(1, lambda _: "the given policy", "policies", "Collect more rows")
        if budgets:
            review = Review(
                side.size,
                lambda t: f"budget {budgets.amounts[t]:.4g}",
                "budgets",
                f"Choose a {'larger' if side.side == 'above' else 'smaller'} budget",
            )
        # Where the side is empty the policy is the rival itself, and its gain is exactly 0.
        review.usable &= side.counts.rows[0] > 0
        effect = side.effect(read_scale("difference", view.evidence))
        selection = self.refitted.overlaps.selection(side.side) if self.refitted else None
        is_textbook = not (view.uses_refits or view.evidence.provenance.has_new_rows)
        review_selected(review, side, effect, selection, is_textbook, view.among)
        return review
