"""Answer the questions about a policy: its gain over a rival, and its Qini area."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._diagnostics._fixed_in_advance import check_arms, check_prices
from .._evidence._evidence import Evidence
from .._inference._intervals import Answer, diagnose_everyone
from .._inference._methods import judge, view_of
from .._inference._questions._allocated import Allocated
from .._inference._questions._gain import (
    gain_of_a_side,
    gain_over_best_arm,
    gains_over_each_arm,
    gains_over_rivals,
)
from .._inference._questions._ranks import qini_interval
from .._inference._questions._rivals import Rival
from .._inference._request import Cuts, Request
from .._inference._spending import is_solved_again
from .._inputs._policy_arguments import (
    check_one_policy,
    per_row_parts,
    read_budgets,
    read_named_rival,
    read_policy,
    read_prices,
)
from .._inputs._row_identity import check_row_labels
from .._types import Floats, Ints
from .._warnings import Diagnostic, warn
from ..results import SubgroupInterval
from ..results._interval import with_fields
from ._analysis import Analysis, question

SOLVED_AGAIN = Diagnostic(
    "budget_solved_again",
    "The prices differ between people, so the cut that the rows of fit gave is not known here, "
    "and the budget was solved again on these rows. A policy that was shipped may treat other "
    "people. To judge that one, call gain(policy=shipped.predict(X, price), price=price).",
)


class Against(NamedTuple):
    """What a policy is compared with. It must beat each of the `rivals`."""

    name: str  # "nobody", "everybody", "random", "best arm", "arm" or "policy"
    rivals: list[Rival]
    arm: int | None = None  # for "arm"


@question
def gain(
    analysis: Analysis,
    level: float,
    budget: ArrayLike | None,
    price: Any,
    against: Any,
    policy: Any = None,
    **options: Any,
) -> SubgroupInterval:
    """Return the gain of a threshold, a quantile, a budget or given arms over a rival."""
    evidence = analysis.evidence
    cuts = {name: options.get(name) for name in ("threshold", "quantile")}
    check_one_policy(**cuts, budget=budget, policy=policy)
    request, (prices, notes) = analysis.request(level, **options), prices_of(analysis, price)
    rival, of_rival = _read_against(analysis, against, None if price is None else prices)
    notes += of_rival
    context: dict[str, Any] = {"against": rival.name, "against_arm": rival.arm}
    if budget is not None:
        request, allocated, of_budget = spend(analysis, request, budget, price, prices)
        answer, notes = allocated.gain(rival.name, rival.rivals), notes + of_budget
        context["budgets"] = request.cuts.values
    elif policy is not None:
        arms, of_policy = _read_given_policy(analysis, policy, prices)
        request = replace(request, cuts=Cuts(np.full(1, np.nan), False, is_scalar=True))
        allocated = Allocated.by_arms(evidence, request, arms, prices)
        answer, notes = allocated.gain(rival.name, rival.rivals), notes + of_policy
        answer = replace(answer, spends=None) if price is None else answer
        context["has_given_arms"] = True
    else:
        _check_price_without_a_budget(price, prices, rival.name)
        answer = _gain_of_thresholds(evidence, request, rival)
        notes += analysis.check_cuts(request)
    warn([*notes, *answer.diagnostics])
    return analysis.finish(answer, request, question="gain", **context)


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


def prices_of(analysis: Analysis, price: Any) -> tuple[Floats, list[Diagnostic]]:
    """Return the prices of the analysis's rows, and any doubts about them."""
    evidence, arms = analysis.evidence, analysis.predictor.arms
    notes = [
        note
        for name, values in per_row_parts(price, "price", arms).items()
        for note in check_row_labels(name, values, analysis.rows.order)
    ]
    prices = read_prices(price, arms, len(evidence.rows_before))
    return prices, [*notes, *check_prices(evidence, prices)]


def spend(
    analysis: Analysis, request: Request, budget: ArrayLike, price: Any, prices: Floats
) -> tuple[Request, Allocated, list[Diagnostic]]:
    """Return the request for some budgets, the policies that spend them, and any caveat."""
    amounts, evidence = read_budgets(budget, price is not None), analysis.evidence
    request = replace(request, cuts=Cuts(amounts, False, is_scalar=np.ndim(budget) == 0))
    allocated = Allocated.by_budgets(evidence, request, amounts, prices)
    return request, allocated, [SOLVED_AGAIN] if is_solved_again(evidence, prices) else []


def _check_price_without_a_budget(price: Any, prices: Floats, rival: str) -> None:
    if price is not None and rival != "random":
        raise ValueError(
            "price was given without a budget, and matters only for one, for policy or for "
            'against="random". Pass budget too. To take a cost off the outcome itself, set '
            "cost and fit again."
        )
    if np.isinf(prices).any():
        raise ValueError(
            "price is infinite for some rows, but a threshold or a quantile treats rows "
            "whatever their price. Pass a budget in its place; budget=np.inf sets no limit."
        )


def _read_against(
    analysis: Analysis, against: Any, prices: Floats | None
) -> tuple[Against, list[Diagnostic]]:
    """Return the rival that a name, an arm or an arm for each row stands for."""
    sample, arms = analysis.evidence.sample, analysis.predictor.arms
    named = read_named_rival(against, arms)
    notes: list[Diagnostic] = []
    if named is None:
        given, notes = _read_arms(analysis, against, "against")
        if np.any(given != given[0]):
            return Against("policy", [Rival(given)]), notes
        named = int(given[0])
    if named == "random":
        return Against("random", [Rival(prices=prices)]), notes
    if named == "best arm":
        each = [Rival.of_one_arm(arm, sample, prices) for arm in range(len(arms.labels))]
        return Against("best arm", each), notes
    assert isinstance(named, int)
    rivals = [Rival.of_one_arm(named, sample, prices)]
    if named and len(arms.treated) > 1:
        return Against("arm", rivals, named), notes
    return Against("everybody" if named else "nobody", rivals), notes


def _read_arms(analysis: Analysis, given: Any, name: str) -> tuple[Ints, list[Diagnostic]]:
    """Return the arm that a policy gives each row, and any doubts about it."""
    evidence = analysis.evidence
    notes = [*check_row_labels(name, given, analysis.rows.order)]
    arms = read_policy(given, analysis.predictor.arms, len(evidence.rows_before), name)
    return arms, [*notes, *check_arms(evidence, arms, name)]


def _read_given_policy(
    analysis: Analysis, policy: Any, prices: Floats
) -> tuple[Ints, list[Diagnostic]]:
    """Read the arms that a shipped policy gave, which only new rows can judge."""
    if not analysis.provenance.has_new_rows:
        raise ValueError(
            "policy is for the result of evaluate. On the rows of fit, arms that were chosen "
            "with this model cannot be corrected for that choice. Name the policy by its "
            "threshold, quantile or budget, or pass arms that were fixed in advance as against."
        )
    arms, notes = _read_arms(analysis, policy, "policy")
    is_given = arms == np.arange(1, len(prices) + 1)[:, None]
    if n_barred := np.count_nonzero(is_given & np.isinf(prices)):
        raise ValueError(
            f"policy gives {n_barred} rows an arm whose price is infinite, which means that "
            "they cannot get it. Pass the prices that the policy was given."
        )
    return arms, notes


def _gain_of_thresholds(evidence: Evidence, request: Request, against: Against) -> Answer:
    alternative, name = request.alternative, against.name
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
    (answer,) = gains_over_rivals(judgement, against.rivals, alternative)
    # The gain needs no interval for the subgroup alone, so the faults of that do not count.
    of_method = [
        one for one in judgement.review.diagnostics if one.code == "uncorrected_selection"
    ]
    return replace(answer, diagnostics=[*diagnose_everyone(evidence), *of_method])
