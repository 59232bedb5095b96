"""Answer the questions about a policy: its gain over a rival, and its Qini area."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._diagnostics._selection import check_without_refits
from .._evidence import Choice, Evidence
from .._inference._budgets import BudgetPolicies, Ladder, Margin, benefits_by_arm
from .._inference._intervals import Answer, diagnose_everyone
from .._inference._methods import judge
from .._inference._questions._gain import (
    gain_of_a_side,
    gain_over_best_arm,
    gains_over_each_arm,
    gains_over_rivals,
)
from .._inference._questions._ranks import qini_interval
from .._inference._questions._rivals import Rival, gains_over, least_gain
from .._inference._request import Cuts, Request
from .._inference._subsets import cautious_size
from .._inputs._policy_arguments import RIVALS, read_budgets, read_prices, read_rival
from .._inputs._row_identity import check_row_order
from .._types import Floats, Ints
from .._warnings import Diagnostic, warn
from ..results import SubgroupInterval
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
    judged, choice, _, notes = _as_the_method_sees_it(analysis.evidence, request)
    interval = qini_interval(judged, choice, request)
    warn([*diagnose_everyone(analysis.evidence), *notes])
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
        answer = gain_of_a_side(
            judge(evidence, replace(request, side="below")), alternative, sign=-1
        )
        # That judged the rest, but the result speaks of those who are treated.
        counted = evidence.sample.weights > 0
        if request.method == "split" and evidence.half_split:
            counted &= evidence.half_split.evaluated
        interval = replace(
            answer.interval, n_subgroup=counted.sum() - answer.interval.n_subgroup
        )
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
    budgets, every = request.cuts.values, np.arange(len(request.cuts.values))
    judged, choice, chooser_weights, notes = _as_the_method_sees_it(evidence, request)
    if chooser_weights is None:
        margin = margins_of(evidence, prices, budgets)
    else:
        margin = Ladder.of(benefits_by_arm(choice, prices), prices).margins(
            chooser_weights, budgets
        )
    policies = BudgetPolicies(
        judged, choice, prices, margin, budgets, request.method == "debiased"
    )
    rivals = [rival]
    if name == "best arm":
        rivals = [
            Rival.of_one_arm(arm, judged.sample) for arm in range(evidence.n_treated_arms + 1)
        ]
    intervals = gains_over(judged, policies, rivals, request, every)
    interval = replace(
        least_gain(intervals, request.alternative) if len(intervals) > 1 else intervals[0],
        threshold=margin.shadow_price,
        n_subgroup=policies.n_treated.astype(int),
        perturbation_size=np.full(len(every), np.count_nonzero(judged.sample.weights)),
    )
    diagnostics = [*diagnose_everyone(evidence), *notes]
    return Answer(
        interval, diagnostics, np.zeros(len(every), bool), policies.shares, policies.spends
    )


def _as_the_method_sees_it(
    evidence: Evidence, request: Request
) -> tuple[Evidence, Choice, Floats | None, list[Diagnostic]]:
    """Return the rows that a method judges, the model's choice, and the method's warnings.

    The third result weights the rows that set a budget's margin, if they are not those of
    `fit`.
    """
    sample = evidence.sample
    if request.method != "naive":
        evidence.require("A corrected budget or Qini area")
    if request.method == "split":
        assert evidence.half_split is not None
        evaluated = evidence.half_split.evaluated
        judged = replace(evidence, sample=sample.only(evaluated))
        return (
            judged,
            evidence.half_split.choice,
            evidence.sample.population_weights * ~evaluated,
            [],
        )
    if request.method != "perturbation":
        return evidence, evidence.fitted, None, []
    if evidence.provenance.has_refits:
        raise ValueError(
            'method="perturbation" is for one subgroup\'s effect, and cannot size its subset '
            "for a budget or for the Qini area. Leave method out."
        )
    subset = sample.only(evidence.rows_before < cautious_size(len(sample.arm)))
    notes = [*check_without_refits(evidence, 'method="naive" is right and shorter')]
    return replace(evidence, sample=subset), evidence.fitted, None, notes
