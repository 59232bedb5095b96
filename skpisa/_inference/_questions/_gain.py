"""The gain for each person in the population from treating by the model, and not by a rival.

Gains are benefits: higher is better, and they are net of cost.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._types import Floats, Numbers
from ...results._interval import with_fields
from .._intervals import Answer, interval_of, margins_for, with_selection
from .._methods import Judgement
from .._scales import read_scale
from .._subgroups import Subgroups
from ._rivals import Policies, Rival, gains_over, least_gain

# The refits measure a share's shift from the fitted rows to new people on smaller models, so
# this part of the shift counts as its error.
SHIFT_ERROR = 0.25


def gain_of_a_side(judgement: Judgement, alternative: str, sign: int = 1) -> Answer:
    """Return the gain from treating one side of the threshold, against not treating it.

    That is the side's share times its effect, so it has the effect's own bounds and excludes
    zero just when the effect does. With `sign=-1` it is the gain from *not* treating that
    side, which for the rest is the subgroup's gain over treating everybody.
    """
    question, at = judgement.question, judgement.at
    share, share_error = _share_of_new_people(judgement)
    estimate = judgement.estimate.times(share, share_error)
    if sign < 0:
        estimate = estimate.negated()
    scale = read_scale(
        "difference", question.evidence, "above" if sign > 0 else "difference"
    ).for_gains()
    margins = margins_for(judgement, estimate, alternative, sign)
    interval = interval_of(
        estimate, margins, scale, judgement.review.usable, question.request, at
    )
    own_share = sign * (
        share if judgement.subgroups is question.subgroups else _own_share(question.subgroups)
    )
    interval = with_selection(
        interval, judgement, own_share * question.naive.value, lambda effect: own_share * effect
    )
    # Treating nobody gains exactly nothing.
    names = "estimate", "naive_estimate", "low", "high", "standard_error"
    zeros: dict[str, Numbers] = {
        k: np.where(interval.n_subgroup == 0, 0.0, getattr(interval, k)) for k in names
    }
    return Answer(
        with_fields(interval, **zeros),
        judgement.review.diagnostics,
        np.zeros(len(at), bool),
        share[at],
    )


def gains_over_rivals(
    judgement: Judgement, rivals: list[Rival], alternative: str
) -> list[Answer]:
    """Return the gain from treating only the subgroups, against each of some policies."""
    question, at = judgement.question, judgement.at
    share = _share_of_new_people(judgement)[0]
    # Algorithm 1 judges every policy on the smallest of its subsets.
    subgroups = judgement.subsets[0][0] if judgement.subsets else judgement.subgroups
    policies = Policies(subgroups.sample, subgroups.size, subgroups.memberships)
    if refitted := judgement.refitted:
        policies = policies._replace(weights=lambda block: refitted.weights(block)[0])
    request = replace(question.request, alternative=alternative)
    answers = []
    for interval in gains_over(question.evidence, policies, rivals, request, at):
        naive = interval.naive_estimate
        interval = with_selection(interval, judgement, question.naive.value)
        interval = with_fields(interval, naive_estimate=naive)
        answers.append(Answer(interval, [], np.zeros(len(at), bool), share[at]))
    return answers


def gains_over_each_arm(judgement: Judgement, alternative: str) -> list[Answer]:
    """Return the gain against giving everyone one arm, for each arm from control on."""
    sample = judgement.subgroups.sample
    rivals = [Rival.of_one_arm(arm, sample) for arm in range(1, sample.n_treated_arms + 1)]
    return [
        gain_of_a_side(judgement, alternative),
        *gains_over_rivals(judgement, rivals, alternative),
    ]


def gain_over_best_arm(over_each: list[Answer], alternative: str) -> Answer:
    """Return the gain against the best single arm, control included."""
    interval = least_gain([answer.interval for answer in over_each], alternative)
    return replace(over_each[0], interval=interval)


def _own_share(subgroups: Subgroups) -> Floats:
    """Return the share of the population, among the rows at hand, on the subgroups' side."""
    denominator = subgroups.sample.score.denominator
    weights = denominator / denominator.sum()
    above = subgroups.map(lambda at: subgroups.inside(at) @ weights).clip(0, 1)
    return above if subgroups.side == "above" else 1 - above


def _share_of_new_people(judgement: Judgement) -> tuple[Floats, Floats]:
    """Return the share of new people on the subgroups' side, and its standard error."""
    subgroups, sample = judgement.subgroups, judgement.subgroups.sample
    share = own = _own_share(subgroups)
    if judgement.refitted:
        # A flexible model puts more of its own rows past a threshold than of other people.
        shares = judgement.refitted.chains.shares
        share = (
            np.interp(own, *shares)
            if subgroups.side == "above"
            else 1 - np.interp(1 - own, *shares)
        )
    weights = sample.score.denominator / sample.score.denominator.sum()
    # At worst, members come in whole clusters.
    variance = share * (1 - share) * sample.sum_of_squares(weights)
    return share, np.sqrt(variance + (SHIFT_ERROR * (share - own)) ** 2)
