"""The gain per person in the whole population from treating one subgroup only."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._evidence import Evidence, Sample
from ..._types import Floats, Ints
from .._draws import Draws
from .._intervals import Analysis, Computed, analyse, compute_interval, judged_subgroups
from .._limits import Bound, Estimate, normal_margins
from .._request import OPPOSITE, Request

SHIFT_ERROR = 0.25  # the refits measure that shift on smaller models
SCALED = ("estimate", "naive_estimate", "optimism", "mean_treated", "mean_control")


def shares(evidence: Evidence, request: Request) -> tuple[Floats, Floats]:
    """Return the share of new people in each subgroup, and its standard error."""
    subgroups, at = judged_subgroups(evidence, request)
    sample = subgroups.sample
    weights = sample.weights / sample.weights.sum()
    above = subgroups.map(lambda at: subgroups.inside(at) @ weights)[at].clip(0, 1)
    seen = above if request.side == "above" else 1 - above
    share = seen
    if evidence.refits and request.method == "debiased":
        # A flexible model puts more of its own rows past a threshold than of other people.
        above = np.interp(above, *evidence.refits.shares)
        share = above if request.side == "above" else 1 - above
    # At worst, members come in whole clusters.
    variance = share * (1 - share) * sample.sum_of_squares(weights)
    return share, np.sqrt(variance + (SHIFT_ERROR * (share - seen)) ** 2)


def gain_from(effect: Computed, evidence: Evidence, request: Request) -> Computed:
    """Multiply an interval on the difference scale by the subgroup's share.

    The share's error widens each limit in proportion to it, so that the gain and the effect
    exclude zero together. Where lower is better, the gain is the fall in the outcome.
    """
    (share, share_error), found = shares(evidence, request), effect.fields
    if evidence.sample.sign < 0:
        turned = {name: 0 - found[name] for name in ("estimate", "naive_estimate", "optimism")}
        found = found | turned | {"low": 0 - found["high"], "high": 0 - found["low"]}
    fields = found | {name: share * found[name] for name in SCALED}
    error = share * found["standard_error"]
    with np.errstate(divide="ignore", invalid="ignore"):
        for name in ("low", "high"):
            limit = found[name]
            margin = share * (limit - found["estimate"])
            widened = fields["estimate"] + margin * np.hypot(1, limit * share_error / error)
            fields[name] = np.where(np.isfinite(limit), widened, limit)
    fields["standard_error"] = np.hypot(error, found["estimate"] * share_error)
    for name in ("estimate", "naive_estimate", "low", "high", "standard_error"):
        fields[name] = np.where(found["n_subgroup"] == 0, 0.0, fields[name])
    return replace(effect, fields=fields, shares=share)


def compute_gain(evidence: Evidence, request: Request, draws: Draws) -> Computed:
    """`alternative` refers to the gain."""
    if evidence.sample.sign < 0:
        request = replace(request, alternative=OPPOSITE[request.alternative])
    return gain_from(compute_interval(evidence, request, draws), evidence, request)


def gain_over_best_arm(
    evidence: Evidence, request: Request, gain: Computed
) -> dict[str, Floats]:
    """Compare targeting with giving everyone one arm, control included.

    It beats the best arm only if it beats each, so the lowest limits need no correction.
    """
    if evidence.sample.sign < 0:
        request = replace(request, alternative=OPPOSITE[request.alternative])
    with np.errstate(divide="ignore", invalid="ignore"):
        analysis = analyse(evidence, request)
        estimates, naive = _gains_over_each_arm(analysis, gain)
        score = np.nan_to_num(estimates.score(request.alternative), posinf=40, neginf=-40)
        down, up, pvalue = normal_margins(score.min(axis=0), request.level, request.alternative)
        low, high = (
            np.where(np.isnan(limit), sign * np.inf, limit)
            for sign, limit in zip((-1, 1), estimates.limits(down, up), strict=True)
        )
    found = {
        "estimate": estimates.value.min(axis=0),
        "low": low.min(axis=0),
        "high": high.min(axis=0),
        "standard_error": estimates.standard_error[estimates.means.argmax()],
        "pvalue": pvalue,
        "naive_estimate": naive.min(axis=0),
    }
    is_judged = ~np.isnan(gain.fields["estimate"])
    return {
        name: np.where(is_judged, v[analysis.judged_at], np.nan) for name, v in found.items()
    }


def _gains_over_each_arm(analysis: Analysis, gain: Computed) -> tuple[Estimate, Floats]:
    """Return the estimates, whose `means` are the arms' own, and the naive gains."""
    subgroups, comparison, sample = analysis.judged, analysis.comparison, analysis.judged.sample

    def bound(members: Callable[[Ints], Floats], inflation: float | None = None) -> Bound:
        gains, errors = subgroups.map(
            lambda at: _against_each_arm(sample, members(at), inflation)
        )
        return gains, errors

    overall = np.append(0, np.average(sample.benefits, 1, sample.weights))[:, None]
    naive, error = bound(subgroups.memberships)
    if not comparison or analysis.request.method != "debiased":
        return Estimate.symmetric(naive, error**2, overall), naive
    refits = comparison.refits
    lower = [
        bound(
            lambda at: refits.pool(comparison.picks(at), refits.along_chains),
            refits.chain_inflation,
        )
    ]
    lower += [bound(comparison.near_whole_members, np.inf)] if comparison.near_whole else []
    corrected = gain.fields["estimate"][np.unique(analysis.at, return_index=True)[1]] - overall
    value = np.clip(corrected, *np.sort([lower[-1][0], naive], axis=0))
    upper = np.maximum(naive, lower[0][0]), np.maximum(error, lower[0][1])
    return Estimate(value, upper[1], overall, lower, [upper]), naive


def _against_each_arm(sample: Sample, u: Floats, inflation: float | None) -> Bound:
    """Return the gains and their errors; given a chain's `inflation`, allow for selection."""
    weights = sample.weights / sample.weights.sum()
    benefits = np.vstack([0 * weights, sample.benefits])
    given = np.vstack([1 - u.sum(axis=0, keepdims=True), u])
    policy = np.einsum("ati,ai->ti", given, benefits)
    spread = (np.einsum("ati,ai->ti", given, benefits**2) - policy**2).clip(min=0) @ weights**2
    contrast = policy - (given @ weights).T @ benefits
    contrast = sample.sum_of_squares(weights * (contrast - (contrast @ weights)[:, None]))
    found = []
    for of_arm in benefits:
        gain = (policy - of_arm) @ weights
        errors = weights * (policy - of_arm - gain[:, None])
        variance = sample.sum_of_squares(errors)
        if inflation:
            design_effect = np.fmax(variance / (errors**2).sum(axis=1), 1)
            one_chain = (variance + design_effect * spread) * inflation
            variance = np.fmin(one_chain, variance + contrast)
        found.append([gain.round(14), np.sqrt(variance)])
    gains, standard_errors = np.transpose(found, (1, 0, 2))
    return gains, standard_errors
