"""Answer the questions about a policy: its gain over a rival, and its Qini area."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._diagnostics._review import Review
from .._evidence import Evidence
from .._inference._allocations import Allocations, RefittedAllocations
from .._inference._budgets import Ladder, Margin, benefits_by_arm
from .._inference._intervals import Answer, diagnose_everyone
from .._inference._methods import View, judge, review_selected, view_of
from .._inference._questions._gain import (
    gain_of_a_side,
    gain_over_best_arm,
    gains_over_each_arm,
    gains_over_rivals,
)
from .._inference._questions._ranks import qini_interval
from .._inference._questions._rivals import Policies, Rival, gains_over, least_gain
from .._inference._request import Cuts, Request
from .._inference._scales import read_scale
from .._inputs._policy_arguments import RIVALS, read_budgets, read_prices, read_rival
from .._inputs._row_identity import check_row_order
from .._types import Floats, Ints
from .._warnings import warn
from ..results import SubgroupInterval
from ..results._interval import with_fields
from ._analysis import Analysis, question


@question
def gain(
    analysis: Analysis,
    level: float,
    budget: ArrayLike | None,
    price: Any,
    against: Any,
    **options: Any,
) -> SubgroupInterval:
    """Return the gain of a threshold, a quantile or a budget over a rival."""
    evidence, n_rows = analysis.evidence, len(analysis.evidence.rows_before)
    check_one_policy(options.get("threshold"), options.get("quantile"), budget)
    request = analysis.request(level, **options)
    name, rival_arms = _read_against(analysis, against)
    if price is not None and budget is None and name != "random":
        raise ValueError(
            "price was given without a budget, and matters only for one or for "
            'against="random". Pass budget too. To take a cost off the outcome itself, set '
            "cost and fit again."
        )
    check_row_order("price", price, analysis.rows.order)
    prices = read_prices(price, analysis.predictor.arms, n_rows)
    rival = Rival(rival_arms, None if price is None else prices)
    if budget is None:
        answer, notes = (
            _gain_of_thresholds(evidence, request, name, rival),
            [*analysis.check_cuts(request)],
        )
        warn([*notes, *answer.diagnostics])
        return analysis.finish(answer, request, question="gain", against=name)
    budgets = read_budgets(budget, price is not None)
    request = replace(
        request, cuts=Cuts(budgets, are_quantiles=False, is_scalar=np.ndim(budget) == 0)
    )
    answer = _gain_of_budgets(evidence, request, prices, name, rival)
    warn(answer.diagnostics)
    return analysis.finish(answer, request, question="gain", against=name, budgets=budgets)


@question
def qini(analysis: Analysis, level: float, method: str) -> SubgroupInterval:
    """Return the area between the gain curve and the line of random targeting."""
    request = analysis.request(level, method=method, threshold=-np.inf)
    view = view_of(analysis.evidence, request)
    interval = qini_interval(view, request)
    warn([*diagnose_everyone(analysis.evidence), *view.notes])
    return analysis.finish(
        Answer(interval, [], np.zeros(1, bool)), request, question="qini", against="random"
    )


def check_one_policy(
    threshold: ArrayLike | None, quantile: ArrayLike | None, budget: ArrayLike | None
) -> None:
    """Refuse a budget beside a threshold or a quantile."""
    if budget is not None and (threshold is not None or quantile is not None):
        raise ValueError(
            "budget was given beside a threshold or a quantile, and each alone says who is "
            "treated. Pass only one of them."
        )


def margins_of(evidence: Evidence, prices: Floats, budgets: Floats) -> Margin:
    """Return where the fitted model's money runs out.

    Like a quantile, that refers to the rows of `fit`. Prices that differ between people are
    known only for the rows at hand, so after `evaluate` those set the margin.
    """
    choice, weights = evidence.fitted, evidence.sample.population_weights
    if evidence.spent_on and prices.shape[1] == 1:
        choice, weights = evidence.spent_on
    return Ladder.of(benefits_by_arm(choice, prices), prices).margins(weights, budgets)


def _read_against(analysis: Analysis, against: Any) -> tuple[str, Ints | None]:
    """Return the rival's name, and the arm that it gives each row unless it is random."""
    n_rows, arms = len(analysis.evidence.rows_before), analysis.predictor.arms
    if isinstance(against, str) and against in RIVALS:
        if against == "everybody" and len(arms.treated) > 1:
            return "best arm", None
        return against, None if against == "random" else np.full(
            n_rows, against == "everybody", np.int8
        )
    check_row_order("against", against, analysis.rows.order)
    given = read_rival(against, arms, n_rows)
    if not given.any():
        return "nobody", given
    return "everybody" if given.all() and len(arms.treated) == 1 else "policy", given


def _gain_of_thresholds(
    evidence: Evidence, request: Request, name: str, rival: Rival
) -> Answer:
    alternative = request.alternative
    if name == "everybody":
        of_rest = judge(evidence, replace(request, side="below"))
        answer = gain_of_a_side(of_rest, alternative, sign=-1)
        # That judged the rest, but the result speaks of those who are treated.
        n_treated = of_rest.subgroups.n_rows - answer.interval.n_subgroup
        interval = with_fields(answer.interval, n_subgroup=n_treated)
        return replace(
            answer,
            interval=interval,
            shares=None if answer.shares is None else 1 - answer.shares,
        )
    judgement = judge(evidence, request)
    if name == "nobody":
        return gain_of_a_side(judgement, alternative)
    if name == "best arm":
        return gain_over_best_arm(gains_over_each_arm(judgement, alternative), alternative)
    (answer,) = gains_over_rivals(judgement, [rival], alternative)
    # The gain needs no interval for the subgroup alone, so the faults of that do not count.
    of_method = [
        one for one in judgement.review.diagnostics if one.code == "uncorrected_selection"
    ]
    return replace(answer, diagnostics=[*diagnose_everyone(evidence), *of_method])


def _gain_of_budgets(
    evidence: Evidence, request: Request, prices: Floats, name: str, rival: Rival
) -> Answer:
    budgets, view = request.cuts.values, view_of(evidence, request)
    if view.spent_on is None:
        margin = margins_of(evidence, prices, budgets)
    else:
        ladder = Ladder.of(benefits_by_arm(view.choice, prices), prices)
        margin = ladder.margins(view.spent_on, budgets)
    side = "below" if name == "everybody" else "above"
    fitted = Allocations(view.evidence, view.choice, prices, margin, side)
    refitted = RefittedAllocations(fitted, budgets) if view.uses_refits else None

    policies = Policies(
        fitted.sample, fitted.size, fitted.memberships, refitted.weights if refitted else None
    )
    rivals = [rival]
    if name == "best arm":
        arms = range(evidence.n_treated_arms + 1)
        rivals = [Rival.of_one_arm(arm, fitted.sample) for arm in arms]
    intervals = gains_over(view.evidence, policies, rivals, request, np.arange(fitted.size))
    interval = replace(
        least_gain(intervals, request.alternative) if len(intervals) > 1 else intervals[0],
        threshold=margin.shadow_price,
        n_subgroup=fitted.n_treated.astype(int),
        perturbation_size=np.full(fitted.size, fitted.n_rows),
    )
    # As at a threshold, only the gain over nobody or everybody rests on one side's own effect.
    diagnostics = diagnose_everyone(evidence)
    if name in ("nobody", "everybody", "best arm"):
        review = _review_budgets(view, budgets, fitted, refitted)
        is_withheld = ~review.usable & (fitted.counts.rows[0] > 0)
        withheld = {
            field: np.where(is_withheld, np.nan, getattr(interval, field))
            for field in ("estimate", "low", "high", "standard_error", "pvalue")
        }
        interval = with_fields(interval, **withheld)
        diagnostics = (
            review.diagnostics if review.usable.any() else diagnostics + review.diagnostics
        )
    used = refitted or fitted
    diagnostics = [*dict.fromkeys([*diagnostics, *view.notes])]
    return Answer(interval, diagnostics, np.zeros(fitted.size, bool), used.shares, used.spends)


def _review_budgets(
    view: View, budgets: Floats, fitted: Allocations, refitted: RefittedAllocations | None
) -> Review:
    """Put those whom each budget treats, or leaves out, through a subgroup's checks."""
    larger = "larger" if fitted.side == "above" else "smaller"
    review = Review(
        fitted.size,
        lambda t: f"budget {budgets[t]:.4g}",
        "budgets",
        f"Choose a {larger} budget",
    )
    # Where the side is empty the policy is the rival itself, and its gain is exactly 0.
    review.usable &= fitted.counts.rows[0] > 0
    effect = fitted.effect(read_scale("difference", view.evidence))
    selection = refitted.overlaps.selection(fitted.side) if refitted else None
    is_textbook = not (view.uses_refits or view.evidence.provenance.has_new_rows)
    review_selected(review, fitted, effect, selection, is_textbook, view.among)
    return review
