"""The gain of any policy over any rival that was fixed in advance.

It is the mean over rows of (u - b) psi, where u is the policy's membership, b the rival's and
psi the AIPW score of the benefit. With u from the refits, the chain argument and its two bounds
on the variance hold just as they do for a subgroup's effect.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._evidence._counts import Counts, Tally, effective_units
from .._evidence._evidence import Evidence
from .._evidence._sample import Sample
from .._inference._debiasing import debias
from .._inference._draws import Draws, condensed, normal_extremes
from .._inference._effects import Pooled
from .._inference._intervals import for_a_band, interval_of
from .._inference._limits import Estimate, for_small_samples, normal_critical_values
from .._inference._request import Request
from .._inference._scales import Means, read_scale
from .._inference._shrunk_estimate import Sums, kept_part
from .._inference._subgroups import in_blocks, map_arrays
from .._inference._weights import Weights
from .._types import Bools, Floats, Ints
from ..results import SubgroupInterval
from ..results._interval import with_fields


class Policies(NamedTuple):
    """Some policies of one kind, such as a threshold at several places."""

    sample: Sample  # the rows that judge them
    size: int
    fitted: Callable[[Ints], Floats]  # gives some policies' memberships
    weights: Callable[[Ints], Weights] | None = None  # and the refits', if the method uses them


@dataclass(frozen=True)
class Rival:
    """A policy to compare with: an arm for each row, or else targeting at random.

    Random targeting spends as much on each arm as the policy does, at `prices` of shape
    (treated arms, rows), among the rows whose price is finite. Without prices it gives each arm
    to the same share of people.
    """

    arms: Ints | None = None
    prices: Floats | None = None

    @classmethod
    def of_one_arm(cls, arm: int, sample: Sample, prices: Floats | None = None) -> Rival:
        """Return the policy that gives this arm to everyone who can get it."""
        arms = np.full(sample.n_rows, arm, np.int8)
        return cls(arms * np.isfinite(prices[arm - 1]) if arm and prices is not None else arms)


class Gain:
    """The gain of some weights over one rival, as a statistic for `debias`."""

    claim_sign = 1

    def __init__(self, sample: Sample, rival: Rival) -> None:
        self.sample, self.rival, self.is_contrast = sample, rival, rival.arms is None
        total = sample.score.denominator.sum()
        self.population = sample.score.denominator / total
        self.scores = self.benefits = sample.benefits / total
        self._typical_size = abs(self.benefits).sum()
        self.fixed: Bools | None = None
        self.is_eligible: Bools = np.ones((1, 1), bool)
        if rival.arms is None:
            spending = np.broadcast_to(self.population, self.benefits.shape)
            if rival.prices is not None:
                self.is_eligible = np.isfinite(rival.prices)
                prices = np.where(self.is_eligible, rival.prices, 0)
                is_free = ~prices.any(axis=1, keepdims=True)
                spending = spending * np.where(is_free, self.is_eligible, prices)
            self.spending = np.nan_to_num(spending / spending.sum(axis=1, keepdims=True))
            # The rival's share is estimated too. Centring the scores allows for that.
            for_all = np.sum(self.benefits * self.is_eligible, axis=1, keepdims=True)
            self.scores = self.benefits - for_all * self.spending
        else:
            arms = np.arange(1, sample.n_treated_arms + 1)
            self.fixed = (rival.arms == arms[:, None])[:, None]
        # Less everyone's benefit from an even mix of the treated arms.
        self.centred = self.benefits - self.benefits.sum(axis=1).mean() * self.population
        self.overall_variance = float(sample.sum_of_squares(self.centred.mean(axis=0)))

    def _without_rounding(self, gain: Floats) -> Floats:
        """Return exactly 0 where a policy equals its rival, in any unit of the outcome."""
        return np.where(abs(gain) > 1e-14 * self._typical_size, gain, 0.0)

    def rival_members(self, u: Floats) -> Floats | Bools:
        """Return the rival's memberships b, which broadcast against the policy's u."""
        if self.fixed is not None:
            return self.fixed
        return np.einsum("ati,ai->at", u, self.spending)[..., None] * self.is_eligible[:, None]

    def terms(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the gain sum((u - b) psi) / sum(d), and each row's influence value.

        They have the shapes (policies,) and (policies, rows). d is a row's denominator.
        """
        differences = u - self.rival_members(u)
        self.sample.require_chances(differences)
        terms = np.einsum("ati,ai->ti", differences, self.scores)
        gain = terms.sum(axis=1)
        terms -= gain[:, None] * self.population
        return self._without_rounding(gain), terms

    def pooled(
        self, u: Floats, squares: Floats | None = None, around: Pooled | None = None
    ) -> Pooled:
        """Return the gain under pooled weights, with what both bounds on its variance need."""
        (gain, influence), sample = self.terms(u), self.sample
        variance, inflation = sample.sum_of_squares(influence), np.ones(len(gain))
        if squares is not None:
            # One chain gives each row one refit's weights, which adds their spread.
            mean_scores = np.einsum("ati,ai->ti", u, self.scores)
            spread = np.einsum("ati,ai->t", squares, self.scores**2)
            spread -= np.einsum("ti,ti->t", mean_scores, mean_scores)
            by_row = np.einsum("ti,ti->t", influence, influence)
            inflation += spread.clip(min=0) / np.minimum(by_row, variance).clip(min=1e-300)
        if self.is_contrast:
            return Pooled(gain, variance, gain, variance, inflation, [])
        # The lead is over giving as many people, at random, an even mix of the arms.
        even_mix = (u @ self.population).mean(axis=0)[:, None]
        leads = np.einsum("ati,ai->ti", u - even_mix, self.centred)
        return Pooled(gain, variance, leads.sum(1), sample.sum_of_squares(leads), inflation, [])

    def share_variance(self, fitted: Floats, held_out: Floats) -> Floats:
        """Return the variance from the treated share that the refits' `held_out` weights miss.

        A rule that treats a tenth of these rows treats a little more or less of new people.
        Each extra person adds the mean benefit of the rows where policy and rival differ.
        Refits that disagree average out to smooth weights, whose share is surer than the fitted
        policy's. Random targeting matches the share, so it has no such variance.
        """
        if self.is_contrast:
            return np.zeros(fitted.shape[1])
        differing = abs(held_out - self.rival_members(held_out))
        totals = np.einsum("ati,ai->at", differing, self.benefits)
        each_brings = np.nan_to_num(totals / (differing @ self.population))

        def variance(u: Floats) -> Floats:
            brought = np.einsum("ati,at->ti", u - self.rival_members(u), each_brings)
            deviations = brought - (brought @ self.population)[:, None]
            return self.sample.sum_of_squares(deviations * self.population)

        # Rows that tie at a budget's cut count as drawn. That stands for the error in their
        # share, which the refits set: it takes a tree's optimistic misses from 3.6 to 2.2%.
        in_doubt = (fitted * (1 - fitted)).round(9)  # a whole row may be off by rounding
        of_draws = np.sum(each_brings**2 * (in_doubt @ self.population**2), axis=0)
        return (variance(fitted) + of_draws - variance(held_out)).clip(min=0)

    def at_threshold(self, threshold: Floats, pooled: Pooled) -> None:
        """Return None: a gain is a total, which people at the threshold do not dilute."""

    def shrink(self, sums: Sums, weights: Weights) -> tuple[Floats, list[Means]]:
        """Return the gain, with only a part of the naive lead over random targeting."""
        naive, chained, near_whole = sums.naive, sums.chained, sums.near_whole
        error = np.sqrt(naive.contrast_variance)
        confirmed = near_whole.lead if near_whole else None
        kept = kept_part(
            naive.lead, chained.lead, confirmed, weights.stability.agreement, error
        )
        # The refits treat the share that the policy would treat of new people.
        return self._without_rounding(chained.value - chained.lead + kept * naive.lead), []


class _Judged(NamedTuple):
    """The gains over one rival, with what their limits need."""

    estimate: Estimate
    naive: Pooled
    counts: Counts
    influence: Floats  # condensed, for a band


def gains_over(
    evidence: Evidence, policies: Policies, rivals: list[Rival], request: Request, at: Ints
) -> list[SubgroupInterval]:
    """Return each rival's interval, for the policies at the places `at`."""
    gains = [Gain(policies.sample, rival) for rival in rivals]

    def of_block(block: Ints) -> list[_Judged]:
        weights = policies.weights(block) if policies.weights else None
        fitted = weights.fitted if weights else policies.fitted(block)
        return [_judge(evidence, gain, fitted, weights, request.simultaneous) for gain in gains]

    judged = in_blocks(of_block, np.arange(policies.size), policies.sample.n_rows)
    is_corrected = policies.weights is not None
    return [_interval(evidence, of_rival, request, at, is_corrected) for of_rival in judged]


def estimate_gain(
    gain: Gain, fitted: Floats, weights: Weights | None
) -> tuple[Estimate, Pooled]:
    """Return the gain, corrected if there are refits' `weights`, and then the naive one."""
    if weights is None:
        naive = gain.pooled(fitted)
        return Estimate.plain(naive), naive
    debiased = debias(weights, gain)
    # The rival is no smaller a model, so the refits' lag behind the fitted one can exceed the
    # error of their comparison with it. The chains' error keeps the far limit wide enough.
    estimate = debiased.estimate
    far, *others = estimate.upper
    upper = [far._replace(error=estimate.standard_error), *others]
    left_out = gain.share_variance(fitted, weights.chained)
    lower = [b._replace(error=np.sqrt(b.error**2 + left_out)) for b in estimate.lower]
    return estimate._replace(lower=lower, upper=upper), debiased.naive


def _judge(
    evidence: Evidence, gain: Gain, fitted: Floats, weights: Weights | None, for_a_band: bool
) -> _Judged:
    """Compare the fitted memberships, and any held-out ones, with one rival."""
    influence: Floats = np.zeros((0, fitted.shape[1]))
    if for_a_band:
        influence = condensed(gain.sample.by_unit(gain.terms(fitted)[1]))
    counts = _count(evidence, gain, fitted, weights.chained if weights else fitted)
    return _Judged(*estimate_gain(gain, fitted, weights), counts, influence)


def _interval(
    evidence: Evidence, judged: _Judged, request: Request, at: Ints, is_corrected: bool
) -> SubgroupInterval:
    """Form the limits of a gain. Where the policy is the rival itself, they are exactly 0."""
    estimate, scale = judged.estimate, read_scale("difference", evidence, "difference")
    if is_corrected or evidence.provenance.has_new_rows:
        estimate = for_small_samples(estimate, judged.counts, scale)
    varies, alternative = estimate.standard_error > 0, request.alternative
    score = np.where(varies, estimate.z_score(alternative), 0)
    draws = Draws(request.n_draws, evidence.seed)
    critical = for_a_band(
        normal_critical_values(score, request.level, alternative),
        lambda: normal_extremes(judged.influence.T, draws),
        score,
        judged.naive.variance > 0,
        request,
        alternative,
    )
    interval = interval_of(
        estimate, critical, scale.for_gains(), np.isfinite(estimate.value), request, at
    )
    return replace(
        interval,
        low=np.where(varies[at], interval.low, interval.estimate),
        high=np.where(varies[at], interval.high, interval.estimate),
        naive_estimate=judged.naive.value[at],
        optimism=(judged.naive.value - estimate.value)[at]
        if is_corrected
        else interval.optimism,
    )


def _count(evidence: Evidence, gain: Gain, fitted: Floats, judged: Floats) -> Counts:
    """Count the rows that the policy and the rival treat differently, since only they inform.

    The policy's arm stands for the treated one, and the rival's for control. Sums are scaled
    from a mean over those rows to a mean over everyone.
    """
    sample, by_policy = gain.sample, []
    differences = judged - gain.rival_members(judged)
    differing = np.maximum(abs(differences).max(axis=0), abs(differences.sum(axis=0)))
    for t in range(fitted.shape[1]):
        given = (fitted[:, t].argmax(axis=0) + 1) * (fitted[:, t].sum(axis=0) >= 0.5)
        rival = gain.rival.arms
        if rival is None:  # random targeting differs most from the policy on its smaller side
            rival = np.full_like(given, np.bincount(given).argmax())
        inside = given != rival
        counts = Tally(evidence, sample, given, rival).count(inside[None, None])
        share = inside @ gain.population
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
    is_uncorrected = np.isnan(intervals[0].optimism)
    optimism = np.where(is_uncorrected, np.nan, least["naive_estimate"] - least["estimate"])
    return with_fields(intervals[0], **least, optimism=optimism)
