"""Answer `gain`: what treating by the model brings each person, compared with a rival policy.

A gain is a benefit: higher is better, and it is net of cost. It is a mean over the whole
population, and not only over those who are treated.

There are two routes. Against nobody, a threshold's gain is the subgroup's share times its
effect, and against everybody it is minus the rest's. Those take the effect's own bounds, so
that the two questions agree. Any other gain is a sum of scores, which `_policies/_rivals.py`
corrects.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._analysis._analysis import Analysis, question
from .._diagnostics._fixed_in_advance import check_arms
from .._evidence._evidence import Evidence
from .._inference._intervals import (
    IntervalWithDiagnostics,
    critical_values_for,
    diagnose_everyone,
    interval_of,
    with_selection,
)
from .._inference._methods import EstimatedEffects, judge
from .._inference._request import Cuts, Request
from .._inference._scales import read_scale
from .._inference._subgroups import Subgroups
from .._inputs._policy_arguments import check_one_policy, read_named_rival, read_policy
from .._inputs._row_identity import check_row_labels
from .._policies._allocated import Allocated
from .._policies._prices import prices_of, spend
from .._policies._rivals import Policies, Rival, gains_over, least_gain
from .._types import Floats, Ints, Numbers, Prices
from .._warnings import Diagnostic, warn
from ..results import SubgroupInterval
from ..results._interval import with_fields
from ._confidence_interval import check_cuts

# The refits measure a share's shift from the fitted rows to new people on smaller models, so
# this part of the shift counts as its error.
SHIFT_ERROR = 0.25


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
    price: Prices,
    against: ArrayLike | Hashable,
    policy: ArrayLike | None = None,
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
        notes += check_cuts(analysis, request)
    warn([*notes, *answer.diagnostics])
    return analysis.finish(answer, request, question="gain", **context)


def _check_price_without_a_budget(price: Prices, prices: Floats, rival: str) -> None:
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
    analysis: Analysis, against: ArrayLike | Hashable, prices: Floats | None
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


def _read_arms(
    analysis: Analysis, given: ArrayLike | Hashable, name: str
) -> tuple[Ints, list[Diagnostic]]:
    """Return the arm that a policy gives each row, and any doubts about it."""
    evidence = analysis.evidence
    notes = [*check_row_labels(name, given, analysis.rows.order)]
    arms = read_policy(given, analysis.predictor.arms, len(evidence.rows_before), name)
    return arms, [*notes, *check_arms(evidence, arms, name)]


def _read_given_policy(
    analysis: Analysis, policy: ArrayLike, prices: Floats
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


def _gain_of_thresholds(
    evidence: Evidence, request: Request, against: Against
) -> IntervalWithDiagnostics:
    """Return the gain of treating by some thresholds, by the route that suits the rival."""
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
    estimated = judge(evidence, request)
    if name == "nobody":
        return gain_of_a_side(estimated, alternative)
    if name == "best arm":
        return gain_over_best_arm(gains_over_each_arm(estimated, alternative), alternative)
    (answer,) = gains_over_rivals(estimated, against.rivals, alternative)
    # The gain needs no interval for the subgroup alone, so the faults of that do not count.
    of_method = [
        one for one in estimated.review.diagnostics if one.code == "uncorrected_selection"
    ]
    return replace(answer, diagnostics=[*diagnose_everyone(evidence), *of_method])


def gain_of_a_side(
    estimated: EstimatedEffects, alternative: str, sign: int = 1
) -> IntervalWithDiagnostics:
    """Return the gain from treating one side of the threshold, against not treating it.

    That is the side's share times its effect, so it has the effect's own bounds and excludes
    zero just when the effect does. With `sign=-1` it is the gain from *not* treating that
    side, which for the rest is the subgroup's gain over treating everybody.
    """
    requested, at = estimated.requested, estimated.at
    share, share_error = _share_of_new_people(estimated)
    estimate = estimated.estimate.times(share, share_error)
    if sign < 0:
        estimate = estimate.negated()
    scale = read_scale(
        "difference", requested.evidence, "above" if sign > 0 else "difference"
    ).for_gains()
    critical = critical_values_for(estimated, estimate, alternative, sign)
    interval = interval_of(
        estimate, critical, scale, estimated.review.usable, requested.request, at
    )
    own_share = sign * (
        share if estimated.subgroups is requested.subgroups else _own_share(requested.subgroups)
    )
    interval = with_selection(
        interval,
        estimated,
        own_share * requested.naive.value,
        lambda effect: own_share * effect,
    )
    # Treating nobody gains exactly nothing.
    names = "estimate", "naive_estimate", "low", "high", "standard_error"
    zeros: dict[str, Numbers] = {
        k: np.where(interval.n_subgroup == 0, 0.0, getattr(interval, k)) for k in names
    }
    return IntervalWithDiagnostics(
        with_fields(interval, **zeros),
        estimated.review.diagnostics,
        np.zeros(len(at), bool),
        share[at],
    )


def gains_over_rivals(
    estimated: EstimatedEffects, rivals: list[Rival], alternative: str
) -> list[IntervalWithDiagnostics]:
    """Return the gain from treating only the subgroups, against each of some policies."""
    requested, at = estimated.requested, estimated.at
    share = _share_of_new_people(estimated)[0]
    # Algorithm 1 judges every policy on the smallest of its subsets.
    subgroups = estimated.subsets[0][0] if estimated.subsets else estimated.subgroups
    policies = Policies(subgroups.sample, subgroups.size, subgroups.memberships)
    if refitted := estimated.refitted:
        policies = policies._replace(weights=lambda block: refitted.weights(block)[0])
    request = replace(requested.request, alternative=alternative)
    answers = []
    for interval in gains_over(requested.evidence, policies, rivals, request, at):
        naive = interval.naive_estimate
        interval = with_selection(interval, estimated, requested.naive.value)
        interval = with_fields(interval, naive_estimate=naive)
        answers.append(
            IntervalWithDiagnostics(interval, [], np.zeros(len(at), bool), share[at])
        )
    return answers


def gains_over_each_arm(
    estimated: EstimatedEffects, alternative: str
) -> list[IntervalWithDiagnostics]:
    """Return the gain against giving everyone one arm, for each arm from control on."""
    sample = estimated.subgroups.sample
    rivals = [Rival.of_one_arm(arm, sample) for arm in range(1, sample.n_treated_arms + 1)]
    return [
        gain_of_a_side(estimated, alternative),
        *gains_over_rivals(estimated, rivals, alternative),
    ]


def gain_over_best_arm(
    over_each: list[IntervalWithDiagnostics], alternative: str
) -> IntervalWithDiagnostics:
    """Return the gain against the best single arm, control included."""
    interval = least_gain([answer.interval for answer in over_each], alternative)
    return replace(over_each[0], interval=interval)


def _own_share(subgroups: Subgroups) -> Floats:
    """Return the share of the population, among the rows at hand, on the subgroups' side."""
    denominator = subgroups.sample.score.denominator
    weights = denominator / denominator.sum()
    above = subgroups.map(lambda at: subgroups.inside(at) @ weights).clip(0, 1)
    return above if subgroups.side == "above" else 1 - above


def _share_of_new_people(estimated: EstimatedEffects) -> tuple[Floats, Floats]:
    """Return the share s of new people on the subgroups' side, and its standard error.

    The variance is the binomial s (1 - s) / n, with n the effective number of units, plus that
    of the shift from these rows to new people.
    """
    subgroups, sample = estimated.subgroups, estimated.subgroups.sample
    share = own = _own_share(subgroups)
    if estimated.refitted:
        # A flexible model puts more of its own rows past a threshold than of other people.
        shares = estimated.refitted.chains.shares
        share = (
            np.interp(own, *shares)
            if subgroups.side == "above"
            else 1 - np.interp(1 - own, *shares)
        )
    weights = sample.score.denominator / sample.score.denominator.sum()
    # At worst, members come in whole clusters.
    variance = share * (1 - share) * sample.sum_of_squares(weights)
    return share, np.sqrt(variance + (SHIFT_ERROR * (share - own)) ** 2)


@question
def gain_over_nobody(
    analysis: Analysis, request: Request
) -> tuple[SubgroupInterval, list[Diagnostic]]:
    """Return the interval for the gain from treating the requested side, against nobody."""
    answer = gain_of_a_side(judge(analysis.evidence, request), request.alternative)
    return analysis.finish(answer, request, question="gain"), answer.diagnostics
