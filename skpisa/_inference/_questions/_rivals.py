"""The gain of any policy over any rival that was fixed in advance.

It is the mean over rows of (u - b) psi, where u is the policy's membership, b the rival's and
psi the AIPW score of the benefit. With u from the refits, the chain argument and its two bounds
on the variance hold just as they do for a subgroup's effect.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._counts import Counts, Tally, effective_units
from ..._evidence import Evidence
from ..._sample import Sample
from ..._types import Floats, Ints
from ...results import SubgroupInterval
from .._debiasing import chain_variance, far_bound, near_whole_bound, toward
from .._draws import Draws, condensed, normal_extremes
from .._effects import Pooled
from .._intervals import for_a_band, interval_of
from .._limits import Bound, Estimate, for_small_samples, normal_margins
from .._policies import HeldOut, Policies, Stability
from .._request import Request
from .._scales import read_scale
from .._subgroups import in_blocks, map_arrays


@dataclass(frozen=True)
class Rival:
    """A policy to compare with: an arm for each row, or else targeting at random.

    Random targeting spends as much on each arm as the policy does, at `prices` of shape
    (treated arms, rows). Without them it gives each arm to the same share of people.
    """

    arms: Ints | None = None
    prices: Floats | None = None

    @classmethod
    def of_one_arm(cls, arm: int, sample: Sample) -> Rival:
        """Return the policy that gives everyone this arm."""
        return cls(np.full(len(sample.arm), arm, np.int8))


class _Contrast:
    """The sums that compare memberships with one rival."""

    def __init__(self, sample: Sample, rival: Rival) -> None:
        self.sample, self.rival = sample, rival
        total = sample.score.denominator.sum()
        self.population = sample.score.denominator / total
        self.scores = self.benefits = sample.benefits / total
        self.fixed: Floats | None = None
        if rival.arms is None:
            spending = np.broadcast_to(self.population, self.benefits.shape)
            if rival.prices is not None:
                is_free = ~rival.prices.any(axis=1, keepdims=True)
                spending = spending * np.where(is_free, 1, rival.prices)
            self.spending = spending / spending.sum(axis=1, keepdims=True)
            # The rival's share is estimated too. Centring the scores allows for that.
            self.scores = self.benefits - self.benefits.sum(1, keepdims=True) * self.spending
        else:
            arms = np.arange(1, sample.n_treated_arms + 1)
            self.fixed = 1.0 * (rival.arms == arms[:, None])[:, None]
        self.centred = sample.centred(self.benefits)

    def rival_members(self, u: Floats) -> Floats:
        """Return b, which broadcasts against u."""
        if self.fixed is not None:
            return self.fixed
        return np.einsum("ati,ai->at", u, self.spending)[..., None]

    def terms(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the gain, and each row's influence value."""
        terms = np.einsum("ati,ai->ti", u - self.rival_members(u), self.scores)
        gain = terms.sum(axis=1)
        terms -= gain[:, None] * self.population
        return gain.round(14), terms

    def plain(self, u: Floats) -> Pooled:
        """Return the gain of memberships that are taken as fixed."""
        gain, influence = self.terms(u)
        return Pooled(gain, self.sample.sum_of_squares(influence), 0 * gain, 1 + 0 * gain, [])

    def pooled(self, u: Floats) -> Pooled:
        """Return the gain of pooled refits, with what both bounds on its variance need."""
        (gain, influence), sample = self.terms(u), self.sample
        variance = sample.sum_of_squares(influence)
        # One chain gives each row a single arm, which adds the spread of its arms' scores.
        mean_scores = np.einsum("ati,ai->ti", u, self.scores)
        spread = np.einsum("ati,ai->t", u, self.scores**2) - np.einsum(
            "ti,ti->t", mean_scores, mean_scores
        )
        by_row = np.einsum("ti,ti->t", influence, influence)
        inflation = 1 + spread.clip(min=0) / np.minimum(by_row, variance).clip(min=1e-300)
        # The contrast is with a mix of the same arms that ignores the covariates.
        shares = (u @ self.population)[..., None]
        contrast = sample.sum_of_squares(np.einsum("ati,ai->ti", u - shares, self.centred))
        return Pooled(gain, variance, contrast, inflation, [])


class _Sums(NamedTuple):
    """What the limits need of one rival. Without refits, every gain is the naive one."""

    naive: Pooled
    chained: Pooled
    largest: Pooled
    own_cuts: Pooled
    near_whole: list[Pooled]  # one, or none
    rival_gain: Floats  # over treating nobody
    counts: Counts
    influence: Floats  # condensed, for a band


def gains_over(
    evidence: Evidence, policies: Policies, rivals: list[Rival], request: Request, at: Ints
) -> list[SubgroupInterval]:
    """Return each rival's interval, for the policies at the places `at`."""
    contrasts = [_Contrast(policies.sample, rival) for rival in rivals]

    def of_block(block: Ints) -> tuple[list[_Sums], Stability]:
        fitted, held_out = policies.fitted(block), None
        stability = Stability(np.zeros((1, len(block))), np.zeros(len(block)))
        if policies.refits:
            held_out, stability = policies.held_out(block)
        return [
            _sums(evidence, one, fitted, held_out, request.simultaneous) for one in contrasts
        ], stability

    every = np.arange(policies.size)
    sums, stability = in_blocks(of_block, every, len(policies.sample.arm))
    estimates = [_estimate(policies, of_rival, stability) for of_rival in sums]
    return [
        _interval(evidence, estimate, of_rival, request, at, policies.refits is not None)
        for estimate, of_rival in zip(estimates, sums, strict=True)
    ]


def _sums(
    evidence: Evidence,
    contrast: _Contrast,
    fitted: Floats,
    held_out: HeldOut | None,
    for_a_band: bool,
) -> _Sums:
    """Compare the fitted memberships, and any held-out ones, with one rival."""
    naive = chained = largest = own_cuts = contrast.pooled(fitted)
    near_whole, judged = [], fitted
    if held_out:
        judged = held_out.chained
        own_cuts = chained = contrast.pooled(judged)
        largest = contrast.plain(held_out.largest)
        if held_out.own_cuts is not judged:
            own_cuts = contrast.pooled(held_out.own_cuts)
        if held_out.near_whole is not None:
            near_whole = [contrast.pooled(held_out.near_whole)]
    rival_gain = np.einsum("ati,ai->t", judged, contrast.benefits) - chained.value
    influence: Floats = np.zeros((0, fitted.shape[1]))
    if for_a_band:
        influence = condensed(contrast.sample.by_unit(contrast.terms(fitted)[1]))
    counts = _count(evidence, contrast, fitted, judged)
    return _Sums(naive, chained, largest, own_cuts, near_whole, rival_gain, counts, influence)


def _estimate(policies: Policies, sums: _Sums, stability: Stability) -> Estimate:
    """Return the gain with the bounds of both limits, which are formed as an effect's are."""
    flips, own_cut_part = stability
    naive = Bound(sums.naive.value, np.sqrt(sums.naive.variance))
    if policies.refits is None:
        return Estimate(naive.centre, naive.error, None, [naive], [naive])
    at_share, at_own_cuts = (
        Bound(pooled.value, np.sqrt(chain_variance(pooled, policies.refits)))
        for pooled in (sums.chained, sums.own_cuts)
    )
    lower = [at_share, toward(at_share, at_own_cuts, own_cut_part)]
    upper = [far_bound(sums.naive, sums.largest, sums.chained, flips)]
    # The rival is no smaller a model, so the refits' lag behind the fitted one can exceed the
    # error of their comparison with it. The chains' error keeps the far limit wide enough.
    upper = [Bound(upper[0].centre, np.maximum(upper[0].error, at_share.error))]
    for pooled in sums.near_whole:
        lower.append(near_whole_bound(pooled))
        upper.append(near_whole_bound(pooled))
    confirmed = (sums.near_whole or [sums.chained])[0]
    value = policies.estimate(sums.naive, confirmed, flips, sums.rival_gain)
    return Estimate(value, upper[0].error, None, lower, upper)


def _interval(
    evidence: Evidence,
    estimate: Estimate,
    sums: _Sums,
    request: Request,
    at: Ints,
    is_corrected: bool,
) -> SubgroupInterval:
    """Form the limits of a gain. Where the policy is the rival itself, they are exactly 0."""
    scale = read_scale("difference", evidence, "difference")
    if is_corrected or evidence.provenance.has_new_rows:
        estimate = for_small_samples(estimate, sums.counts, scale)
    varies, alternative = estimate.standard_error > 0, request.alternative
    score = np.where(varies, estimate.score(alternative), 0)
    draws = Draws(request.n_draws, evidence.seed)
    margins = for_a_band(
        normal_margins(score, request.level, alternative),
        lambda: normal_extremes(sums.influence.T, draws),
        score,
        sums.naive.variance > 0,
        request,
        alternative,
    )
    interval = interval_of(
        estimate, margins, scale.for_gains(), np.isfinite(estimate.value), request, at
    )
    return replace(
        interval,
        low=np.where(varies[at], interval.low, interval.estimate),
        high=np.where(varies[at], interval.high, interval.estimate),
        naive_estimate=sums.naive.value[at],
        optimism=(sums.naive.value - estimate.value)[at] if is_corrected else interval.optimism,
    )


def _count(evidence: Evidence, contrast: _Contrast, fitted: Floats, judged: Floats) -> Counts:
    """Count the rows that the policy and the rival treat differently, since only they inform.

    The policy's arm stands for the treated one, and the rival's for control. Sums are scaled
    from a mean over those rows to a mean over everyone.
    """
    sample, by_policy = contrast.sample, []
    differences = judged - contrast.rival_members(judged)
    differing = np.maximum(abs(differences).max(axis=0), abs(differences.sum(axis=0)))
    for t in range(fitted.shape[1]):
        given = (fitted[:, t].argmax(axis=0) + 1) * (fitted[:, t].sum(axis=0) >= 0.5)
        rival = contrast.rival.arms
        if rival is None:  # random targeting differs most from the policy on its smaller side
            rival = np.full_like(given, np.bincount(given).argmax())
        inside = given != rival
        counts = Tally(evidence, sample, given, rival).count(inside[None, None])
        share = inside @ contrast.population
        by_policy.append(
            counts._replace(
                variances=np.nan_to_num(counts.variances * share**2),
                usual_variance=np.nan_to_num(counts.usual_variance * share**2),
                jumps=counts.jumps * share,
                effective_units=effective_units(evidence, sample, differing[None, [t]]),
            )
        )
    return map_arrays(np.concatenate, by_policy)


def least_gain(intervals: list[SubgroupInterval], alternative: str) -> SubgroupInterval:
    """Return the least of several gains. It is shown to be positive only if all of them are.

    So the lowest of their limits needs no further correction (Berger, 1982).
    """
    names = "estimate", "low", "high", "standard_error", "pvalue", "naive_estimate"
    each = {name: np.array([getattr(one, name) for one in intervals]) for name in names}
    least = {name: values.min(axis=0) for name, values in each.items()}
    best_arm = each["estimate"].argmin(axis=0)[None]
    least["standard_error"] = np.take_along_axis(each["standard_error"], best_arm, axis=0)[0]
    pvalues = np.nan_to_num(each["pvalue"], nan=1)
    of_loss = np.where((each["estimate"] < 0) | (alternative == "less"), pvalues, 1).min(axis=0)
    is_gain = least["estimate"] > 0 if alternative == "two-sided" else alternative == "greater"
    least["pvalue"] = np.where(is_gain, pvalues.max(axis=0), of_loss)
    least = {k: np.where(np.isnan(least["estimate"]), np.nan, v) for k, v in least.items()}
    optimism = least["naive_estimate"] - least["estimate"] + 0 * intervals[0].optimism
    return replace(intervals[0], **least, optimism=optimism)
