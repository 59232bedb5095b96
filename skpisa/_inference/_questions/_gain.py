"""The gain per person in the whole population from treating one subgroup only."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._evidence import Evidence
from ..._sample import Sample
from ..._types import Floats, Ints
from .._counts import Counts, Tally
from .._diagnostics import allowing_empty_subgroups
from .._draws import Draws
from .._effects import Estimand
from .._intervals import Computed, compute_interval
from .._limits import Bound, Estimate, for_small_samples, normal_margins, reported
from .._request import OPPOSITE, Request
from .._scales import SCALES, Means
from .._subgroups import Subgroups, map_arrays

SHIFT_ERROR = 0.25  # the refits measure that shift on smaller models
SCALED = ("estimate", "naive_estimate", "optimism", "mean_treated", "mean_control")


def shares(effect: Computed) -> tuple[Floats, Floats]:
    """Return the share of new people in each subgroup, and its standard error."""
    subgroups, sample = effect.subgroups, effect.subgroups.sample
    weights = sample.score.denominator / sample.score.denominator.sum()
    above = subgroups.map(lambda at: subgroups.inside(at) @ weights)[effect.at].clip(0, 1)
    # A flexible model puts more of its own rows past a threshold than of other people.
    of_new = np.interp(above, *effect.comparison.chains.shares) if effect.comparison else above
    share = of_new if subgroups.side == "above" else 1 - of_new
    # At worst, members come in whole clusters.
    variance = share * (1 - share) * sample.sum_of_squares(weights)
    return share, np.sqrt(variance + (SHIFT_ERROR * (of_new - above)) ** 2)


@allowing_empty_subgroups
def gain_from(effect: Computed) -> Computed:
    """Multiply an interval on the difference scale by the subgroup's share.

    The share's error widens each limit in proportion to it, so that the gain and the effect
    exclude zero together. Where lower is better, the gain is the fall in the outcome.
    """
    (share, share_error), found = shares(effect), effect.fields
    if effect.subgroups.sample.sign < 0:
        turned = {name: 0 - found[name] for name in ("estimate", "naive_estimate", "optimism")}
        found = found | turned | {"low": 0 - found["high"], "high": 0 - found["low"]}
    fields = found | {name: share * found[name] for name in SCALED}
    error = share * found["standard_error"]
    for name in ("low", "high"):
        limit = found[name]
        margin = share * (limit - found["estimate"])
        widened = fields["estimate"] + margin * np.hypot(1, limit * share_error / error)
        # However uncertain the share, it is positive, so it cannot change the limit's sign.
        widened = np.where(widened * limit > 0, widened, share * limit / 2)
        fields[name] = np.where(np.isfinite(limit), widened, limit)
    fields["standard_error"] = np.hypot(error, found["estimate"] * share_error)
    for name in ("estimate", "naive_estimate", "low", "high", "standard_error"):
        fields[name] = np.where(found["n_subgroup"] == 0, 0.0, fields[name])
    return replace(effect, fields=fields, shares=share)


def compute_gain(evidence: Evidence, request: Request, draws: Draws) -> Computed:
    """`alternative` refers to the gain."""
    if evidence.sample.sign < 0:
        request = replace(request, alternative=OPPOSITE[request.alternative])
    return gain_from(compute_interval(evidence, request, draws))


@allowing_empty_subgroups
def gain_over_best_arm(gain: Computed, request: Request) -> dict[str, Floats]:
    """Compare targeting with giving everyone one arm; `gain` is that over control.

    Targeting beats the best arm only if it beats each, so the lowest limits need no correction.
    The margins are the gain's own, so that a band stays simultaneous.
    """
    subgroups, evidence = gain.subgroups, gain.subgroups.evidence
    is_reversed = evidence.sample.sign < 0
    alternative = OPPOSITE[request.alternative] if is_reversed else request.alternative
    first = np.unique(gain.at, return_index=True)[1]
    rivals = [{name: values[first] for name, values in gain.fields.items()}]
    for arm in range(1, evidence.n_treated_arms + 1):
        estimate, naive = _gain_over_arm(gain, arm, rivals[0]["estimate"])
        if request.method == "debiased" or evidence.has_new_rows:
            estimand = Estimand(subgroups.sample, SCALES["difference"])
            estimate = for_small_samples(estimate, _counts(subgroups, arm), estimand)
        score = np.nan_to_num(estimate.score(alternative), posinf=40, neginf=-40)
        margins = gain.margins._replace(pvalue=normal_margins(score, 0.5, alternative).pvalue)
        found = reported(estimate, margins, SCALES["difference"], True)
        # An open end times an error of zero, as for a policy that is this very arm, is NaN.
        found["low"], found["high"] = (
            np.where(np.isnan(found[name]), sign * np.inf, found[name])
            for name, sign in [("low", -1), ("high", 1)]
        )
        rivals.append(found | {"naive_estimate": naive})
    return _least(rivals, alternative, gain.at)


def _least(rivals: list[dict[str, Floats]], alternative: str, at: Ints) -> dict[str, Floats]:
    """Return the least gain's figures. It is shown to be positive only if all of them are."""
    names = "estimate", "low", "high", "standard_error", "pvalue", "naive_estimate"
    each = {name: np.array([rival[name] for rival in rivals]) for name in names}
    least = {name: values.min(axis=0) for name, values in each.items()}
    best_arm = each["estimate"].argmin(axis=0)[None]
    least["standard_error"] = np.take_along_axis(each["standard_error"], best_arm, axis=0)[0]
    pvalues = np.nan_to_num(each["pvalue"], nan=1)
    of_loss = np.where((each["estimate"] < 0) | (alternative == "less"), pvalues, 1).min(axis=0)
    is_gain = least["estimate"] > 0 if alternative == "two-sided" else alternative == "greater"
    least["pvalue"] = np.where(is_gain, pvalues.max(axis=0), of_loss)
    return {
        name: np.where(np.isnan(least["estimate"]), np.nan, v)[at] for name, v in least.items()
    }


def _counts(subgroups: Subgroups, arm: int) -> Counts:
    """Count everyone, as treated under each policy and as controls under one arm."""
    everyone = np.ones((1, 1, len(subgroups.best)), bool)
    policies = (
        subgroups.inside(np.array([t]))[0] * (subgroups.best + 1) for t in range(subgroups.size)
    )
    tallies = (Tally(subgroups.evidence, subgroups.sample, given, arm) for given in policies)
    return map_arrays(np.concatenate, [tally.count(everyone) for tally in tallies])


def _gain_over_arm(gain: Computed, arm: int, over_control: Floats) -> tuple[Estimate, Floats]:
    """Return the corrected and the naive gain over giving everyone one treated arm."""
    subgroups, comparison, sample = gain.subgroups, gain.comparison, gain.subgroups.sample

    def bound(members: Callable[[Ints], Floats], inflation: float | None = None) -> Bound:
        return subgroups.map(lambda at: _against(sample, arm, members(at), inflation))

    naive, no_means = bound(subgroups.memberships), Means(*np.full((5, subgroups.size), np.nan))
    if comparison is None:
        return Estimate(*naive, no_means, [naive], [naive]), naive.centre
    refits = comparison.refits
    chained = partial(comparison.members, row_weights=refits.along_chains)
    lower = [bound(chained, refits.chain_inflation)]
    lower += [bound(comparison.near_whole_members, np.inf)] if comparison.near_whole else []
    corrected = over_control - sample.overall_benefits[arm - 1]
    value = np.clip(corrected, *np.sort([lower[-1].centre, naive.centre], axis=0))
    upper = Bound(*np.maximum(naive, lower[0]))
    return Estimate(value, upper.error, no_means, lower, [upper]), naive.centre


def _against(sample: Sample, arm: int, u: Floats, inflation: float | None) -> Bound:
    """Return the gain and its error; given a chain's `inflation`, allow for selection."""
    total = sample.score.denominator.sum()
    benefits = np.vstack([np.zeros(u.shape[-1]), sample.benefits]) / total
    given = np.vstack([1 - u.sum(axis=0, keepdims=True), u])
    policy = np.einsum("ati,ai->ti", given, benefits)
    gains = policy - benefits[arm]
    influence = sample.centred(gains)
    variance = sample.sum_of_squares(influence)
    if inflation:
        # One chain gives each row a single arm. The contrast is with a mix that ignores X.
        spread = (np.einsum("ati,ai->ti", given, benefits**2) - policy**2).clip(min=0).sum(1)
        design_effect = np.fmax(variance / (influence**2).sum(axis=1), 1)
        mix = (given @ sample.score.denominator / total).T @ benefits
        contrast = sample.sum_of_squares(sample.centred(policy - mix))
        variance = np.fmin((variance + design_effect * spread) * inflation, variance + contrast)
    return Bound(gains.sum(axis=1).round(14), np.sqrt(variance))
