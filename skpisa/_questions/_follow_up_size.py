"""Answer `follow_up_size`: how many people a trial needs to confirm the subgroup's effect.

A size needs the effect and the variance of the next trial's estimate. The variance comes from
the outcomes of the subgroup's people in this study. The effect is not known, so it gets a
normal law: its spread is read off this study's interval, and its mean lies somewhat under the
midpoint. `PowerCalculation` turns the two into sizes.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from .._analysis._analysis import Analysis, question
from .._evidence._evidence import Evidence
from .._evidence._sample import Sample
from .._inference._cox import proportional_hazards_pvalue
from .._inference._effects import EffectStatistic
from .._inference._intervals import effect_interval
from .._inference._methods import EstimatedEffects, judge
from .._inference._scales import SCALES, Scale
from .._inputs._arguments import check_choice, check_share
from .._types import Bools, Floats, Ints
from .._warnings import Diagnostic, warn
from ..results import FollowUpSize, SubgroupInterval
from ..results._follow_up import (
    PowerCalculation,
    TrialAssumptions,
    TrialSizes,
    chances_of,
    follow_up_size_of,
)

# In its standard deviations, the true effect is expected so far under the interval's midpoint.
# A trial is run only after a result that looked good, which the interval does not allow for.
WINNERS_CURSE = 0.28
# It is expected further down by this many, times the subgroup's instability, times the part of
# its effect that is a lead over everyone. With one constant for all, trials that are sized for
# 80% succeed in 76% after a tree with no overall effect, and in 88% after the default with one.
CURSE_OF_INSTABILITY = 0.85
UNMEASURED_DOUBT = 0.2  # stands for that part without refits; it is usual for the default
# Another seed moves the interval by about so many standard errors either way. A size is rough
# where that would change it by more than the factor.
SEED_SHIFT, ROUGH_FACTOR = 0.3, 2.0
# The level of the test of proportional hazards, at which 1 sound study in 200 draws a warning.
DIVERGING_HAZARDS = 0.005
HAZARDS_DIVERGE = Diagnostic(
    "non_proportional_hazards",
    "A size by events assumes proportional hazards, but these data speak against them: the "
    f"hazard ratio changes with time (p < {DIVERGING_HAZARDS}). If the effect is delayed, a "
    "log-rank test may have far less power than is stated. Size the trial on this study's own "
    'scale, with scale="difference", which compares the arms at the horizon.',
)


def follow_up_size(
    analysis: Analysis, power: float, significance: float, allocation: float, **options: Any
) -> FollowUpSize:
    """Return the public sizes of the next trial, and warn of any doubts."""
    trial, diagnostics = trial_sizes(analysis, power, significance, allocation, **options)
    warn(diagnostics)
    return follow_up_size_of(trial)


@question
def trial_sizes(
    analysis: Analysis,
    power: float,
    significance: float,
    allocation: float,
    side: str,
    **options: Any,
) -> tuple[TrialSizes, list[Diagnostic]]:
    """Size a trial in the subgroups that `options` name, as in `confidence_interval`."""
    evidence = analysis.evidence
    check_trial(evidence, power, significance, side, allocation)
    request = analysis.request(1 - significance, side=side, **options)
    estimated = judge(evidence, request)
    answer = effect_interval(estimated, "two-sided")
    assumptions = TrialAssumptions(
        analysis.measure(request.scale, request.margin),
        allocation,
        significance,
        has_clusters=evidence.design.groups is not None,
        has_missing_outcomes=bool(np.isnan(evidence.outcome.values).any()),
        is_everyone=bool(np.all(answer.interval.n_subgroup == estimated.subgroups.n_rows)),
        seeks_shortfall=side == "below" and evidence.direction is not None,
    )
    trial = _size_trial(estimated, answer.interval, power, assumptions)
    if trial.hazards_diverge is not None and trial.hazards_diverge.any():
        return trial, [*answer.diagnostics, HAZARDS_DIVERGE]
    return trial, answer.diagnostics


class _TrialArms(NamedTuple):
    """What an unadjusted comparison would see. The first two have shape (2 arms, subgroups)."""

    variances: Floats  # of one person's influence on the arm's mean
    event_shares: Floats  # of people whose event is seen
    design_effect: Floats


def check_trial(
    evidence: Evidence, power: float, significance: float, side: str, allocation: float
) -> None:
    """Refuse a trial that cannot be sized."""
    check_share("power", power, 0.8)
    check_share("significance", significance, 0.05)
    check_share("allocation", allocation, 0.5)
    check_choice("side", side, ("above", "below"))
    if power <= significance:
        raise ValueError(
            f"power={power} must exceed significance={significance}. The usual values are 0.8 "
            "and 0.05."
        )
    evidence.require("follow_up_size")


def _size_trial(
    estimated: EstimatedEffects,
    interval: SubgroupInterval,
    power: float,
    assumptions: TrialAssumptions,
) -> TrialSizes:
    """Return the sizes of a trial whose test is on the scale of this two-sided interval."""
    requested, subgroups = estimated.requested, estimated.subgroups
    scale, evidence = requested.scale, requested.evidence

    def to_be_shown(*effects: Floats) -> Floats:
        """Return how far reported effects lie beyond the null, in the claim's direction."""
        beyond = scale.benefit_of(np.array(effects)) - scale.null
        return -beyond if subgroups.side == "below" else beyond

    naive, corrected = to_be_shown(interval.naive_estimate, interval.estimate)
    cautious, far = np.sort(to_be_shown(interval.low, interval.high), axis=0)
    critical = -ndtri((1 - requested.request.level) / 2)
    spread = (far - cautious) / (2 * critical)

    shares = np.array([[1 - assumptions.allocation], [assumptions.allocation]])
    means = np.array([interval.mean_control, interval.mean_treated])
    arms = _arms_of_trial(estimated, means)
    variance, null_factor = _variance(arms, means, shares, scale, evidence)
    if scale.null:  # a margin gets the Wald test, whose variance assumes nothing of the effect
        null_factor = np.ones(len(variance))
    cluster_size, unit_size = _cluster_sizes(estimated)
    midpoint = (cautious + far) / 2
    mean = midpoint - _winners_curse(estimated, interval, midpoint) * spread
    plan = PowerCalculation(
        variance, critical, mean, spread, cluster_size, unit_size, null_factor
    )

    bases = {"naive": naive, "corrected": corrected, "cautious": cautious}
    sizes = {name: plan.size_for(benefit, power) for name, benefit in bases.items()}
    sizes["assured"] = plan.assured_size(power)
    larger, smaller = (
        replace(plan, mean=mean + shift * spread).assured_size(power)
        for shift in (-SEED_SHIFT, SEED_SHIFT)
    )
    events = None
    if evidence.outcome.events is not None:
        events = np.ceil(sizes["assured"] * np.sum(shares * arms.event_shares, axis=0))
    return TrialSizes(
        sizes=sizes,
        chances=chances_of(plan, sizes),
        design=assumptions,
        power=power,
        has_new_rows=evidence.provenance.has_new_rows,
        is_scalar=requested.request.cuts.is_scalar,
        plan=plan,
        events=events,
        is_rough=larger > ROUGH_FACTOR * smaller,
        hazards_diverge=_hazards_diverge(estimated) if scale.name == "hazard_ratio" else None,
    )


def _hazards_diverge(estimated: EstimatedEffects) -> Bools:
    """Tell for each subgroup if its data speak against proportional hazards."""
    subgroups, refitted = estimated.subgroups, estimated.refitted
    sample = subgroups.sample
    statistic = EffectStatistic(sample, SCALES["difference"], subgroups.side)
    # A model that fits noise picks rows by their outcomes, so held-out memberships serve.
    memberships = refitted.by_largest if refitted else subgroups.memberships

    def of_block(at: Ints) -> Floats:
        pvalues = []
        for u in statistic.parts(memberships(at))[0].swapaxes(0, 1):
            weights = sum(_members_by_arm(sample, u)) * sample.weights * sample.ip_weights
            pvalues.append(proportional_hazards_pvalue(subgroups.evidence, weights))
        return np.array(pvalues)

    pvalues = subgroups.map(of_block)
    return ((pvalues < DIVERGING_HAZARDS) & estimated.review.usable)[estimated.at]


def _members_by_arm(sample: Sample, u: Floats) -> tuple[Floats, Floats]:
    """Return the memberships of the controls, and of those who got the arm that u gives."""
    is_own = sample.treatment == np.arange(1, len(u) + 1)[:, None]
    return u.sum(axis=0) * (sample.treatment == 0), np.sum(u * is_own, axis=0)


def _winners_curse(
    estimated: EstimatedEffects, interval: SubgroupInterval, midpoint: Floats
) -> Floats:
    """Return how far the true benefit is expected under `midpoint`, in standard deviations."""
    subgroups, scale = estimated.subgroups, estimated.requested.scale
    statistic = EffectStatistic(subgroups.sample, scale, subgroups.side)
    overall = statistic.claim_sign * (scale.effect(statistic.everyone.means) - scale.null)
    from_selection = (1 - overall / midpoint).clip(0, 1)
    doubt = np.nan_to_num(
        from_selection * interval.instability.clip(max=1), nan=UNMEASURED_DOUBT
    )
    return WINNERS_CURSE + CURSE_OF_INSTABILITY * doubt


def _variance(
    arms: _TrialArms, means: Floats, shares: Floats, scale: Scale, evidence: Evidence
) -> tuple[Floats, Floats]:
    """Return n times the variance of the trial's estimate, and the `null_factor`.

    By the delta method it is the sum over the two arms of link'(mean)² variance / share, times
    the design effect. For a hazard ratio, each arm adds 1 / (share * events per person)
    instead. `means` has shape (2, subgroups), and `shares` holds the two arms' allocation.
    """
    if scale.name == "hazard_ratio":  # a log-rank test, whose null variance is Schoenfeld's
        variance = np.sum(1 / (shares * arms.event_shares), axis=0)
        if_no_effect = np.sum(1 / shares) / np.sum(shares * arms.event_shares, axis=0)
        return variance * arms.design_effect, np.sqrt(if_no_effect / variance)
    variance = np.sum(scale.slope(means) ** 2 * arms.variances / shares, axis=0)
    null_factor = np.ones(len(variance))
    if evidence.outcome.kind == "binary" and not scale.is_ratio:
        # The chi-square test pools the arms. With unequal arms, only that keeps the level.
        chances = means.clip(1e-6, 1 - 1e-6)
        pooled = np.sum(shares * chances, axis=0)
        if_no_effect = pooled * (1 - pooled) * np.sum(1 / shares)
        null_factor = np.sqrt(if_no_effect / np.sum(chances * (1 - chances) / shares, axis=0))
    return variance * arms.design_effect, null_factor


def _arms_of_trial(estimated: EstimatedEffects, means: Floats) -> _TrialArms:
    """Return the variances and the events of a trial in the subgroup, given its `means`."""
    subgroups, refitted = estimated.subgroups, estimated.refitted
    evidence = subgroups.evidence
    statistic = EffectStatistic(subgroups.sample, SCALES["difference"], subgroups.side)

    def of_block(at: Ints) -> Floats:
        candidates = [subgroups.memberships(at)]
        if refitted:  # a model that fits noise picks rows whose outcomes are alike
            candidates.append(refitted.by_largest(at))
        parts = (statistic.parts(above)[0].swapaxes(0, 1) for above in candidates)
        observed = np.array([[_observed(estimated, u) for u in part] for part in parts])
        largest = np.fmax.reduce(observed)
        # Events among held-out rows are free of selection.
        largest[:, 2:4] = observed[-1, :, 2:4]
        return largest.T

    *variances, control_events, treated_events, design_effect = subgroups.map(of_block)[
        :, estimated.at
    ]
    event_shares = np.array([control_events, treated_events])
    if evidence.outcome.kind == "binary":
        event_shares = means.clip(0, 1) * (1 - evidence.outcome.unknown.mean())
    return _TrialArms(np.array(variances), event_shares, design_effect)


def _observed(estimated: EstimatedEffects, u: Floats) -> list[float]:
    """Return both arms' variances, both arms' shares with an event, and the design effect.

    An arm's variance is that of the influence values of its plain mean or Kaplan-Meier
    estimate, so it allows for missing and censored outcomes.
    """
    evidence = estimated.subgroups.evidence
    sample, outcome = (
        replace(estimated.subgroups.sample, clusters=evidence.design.groups),
        evidence.outcome,
    )
    variances, event_shares = [], []
    by_row, by_unit = np.zeros((2, u.shape[1]))
    for sign, members in zip((-1, 1), _members_by_arm(sample, u), strict=True):
        weights = members * sample.weights * sample.ip_weights
        weights = weights / weights.sum()
        influence = outcome.unadjusted(weights)[1]
        # Deviations from an arm's own mean are too small by the share of one unit in it.
        of_rows, of_units = 1 - weights @ weights, 1 - sample.sum_of_squares(weights)
        variances.append(weights @ influence**2 / of_rows)
        event_shares.append(0.0 if outcome.events is None else weights @ outcome.events)
        by_row += sign * weights * influence / np.sqrt(of_rows)
        by_unit += sign * weights * influence / np.sqrt(of_units)
    design_effect = np.fmax(1, sample.sum_of_squares(by_unit) / (by_row @ by_row))
    return [*variances, *event_shares, float(design_effect)]


def _cluster_sizes(estimated: EstimatedEffects) -> tuple[Floats, Floats]:
    """Return the subgroup's people in each cluster, and those who are assigned together."""
    subgroups, evidence = estimated.subgroups, estimated.requested.evidence
    sample = replace(subgroups.sample, clusters=evidence.design.groups)

    def of_block(at: Ints) -> Floats:
        members = (subgroups.inside(at) != (subgroups.side == "below")) & (sample.weights > 0)
        return members.sum(axis=1) / np.count_nonzero(
            sample.by_unit(members.astype(float)), axis=1
        )

    cluster_size = subgroups.map(of_block)[estimated.at]
    is_control = (sample.treatment == 0).astype(float)
    has_both_arms = np.any(sample.by_unit(is_control) * sample.by_unit(1 - is_control))
    return cluster_size, np.ones(len(cluster_size)) if has_both_arms else cluster_size
