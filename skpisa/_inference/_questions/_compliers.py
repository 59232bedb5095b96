"""The effect of taking the treatment, among the subgroup's compliers.

It is the theta at which the outcome y - theta * received shows no effect of assignment. The
interval holds every theta that the interval for that outcome would not reject (Fieller;
Anderson and Rubin), so it stays valid where assignment hardly moves uptake.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._evidence import Evidence
from ..._sample import Sample
from ..._types import Floats
from ..._warnings import Diagnostic
from .._debiasing import shrunk_means
from .._diagnostics import Diagnostics, allowing_empty_subgroups
from .._effects import Estimand
from .._intervals import correct_first_outcome, judged_subgroups
from .._limits import Estimate, for_small_samples, normal_margins
from .._other_outcome import Split, carry_over, split_outcome
from .._request import Request
from .._scales import SCALES
from .._subgroups import Subgroups, map_arrays

DIFFERENCE = SCALES["difference"]
N_BISECTIONS = 45  # of an angle, so that the search reaches infinity


class Compliers(NamedTuple):
    """In the order in which the thresholds were asked for."""

    fields: dict[str, Any]  # of SubgroupInterval
    uptake: dict[str, Floats]  # the share who take it in each arm, and the limits of the rise
    diagnostics: list[Diagnostic]


def check_compliers(evidence: Evidence) -> None:
    evidence.require("complier_effect")
    if evidence.outcome.is_timed:
        raise ValueError(
            "complier_effect does not take a time to an event, since uptake and censoring "
            "both unfold over time. Use confidence_interval for the effect of assignment, or "
            "call it on other_outcome with an outcome that is known for a fixed time."
        )
    if evidence.n_treated_arms > 1:
        raise ValueError(
            f"complier_effect needs two arms, but the fit has {evidence.n_treated_arms + 1}: "
            "with several arms there are several kinds of complier. Fit two arms alone."
        )


@allowing_empty_subgroups
def complier_interval(evidence: Evidence, uptake: Sample, request: Request) -> Compliers:
    """`uptake` holds the scores of the treatment that was received."""
    subgroups, at = judged_subgroups(evidence, request)
    outcome = replace(evidence.sample, sign=1, costs=np.zeros((1, 1)))

    def of(sample: Sample, cuts: slice = slice(None)) -> Subgroups:
        return Subgroups(
            evidence, sample, subgroups.choice, subgroups.thresholds[cuts], "above"
        )

    def mixed(a: Any, b: Any) -> Sample:
        """Return the scores of a y + b received."""
        return replace(
            outcome,
            predictions=a * outcome.predictions + b * uptake.predictions,
            residuals=a * outcome.residuals + b * uptake.residuals,
        )

    diagnostics, naive = (
        Diagnostics.at_thresholds(subgroups.thresholds),
        of(outcome).effect(DIFFERENCE),
    )
    diagnostics.check_size(subgroups, naive)
    diagnostics.check_data(subgroups)
    naive_uptake = of(mixed(0, 1)).effect(DIFFERENCE).value
    # In these units the outcome and the uptake are of like size.
    unit = float(outcome.residuals.std() or 1)
    samples = [mixed(1 / unit, 0), mixed(0, 1), mixed(1 / unit, 1)]
    instability = np.full(subgroups.size, np.nan)
    if evidence.can_correct:
        correction = correct_first_outcome(subgroups, request.cuts)
        assert correction.comparison is not None
        diagnostics.check_refits(correction.selection, subgroups.counts.rows[0])
        first, means = correction.estimate, shrunk_means(correction.comparison)
        splits = [
            split_outcome(correction.comparison, means, Estimand(s, DIFFERENCE))
            for s in samples
        ]
        instability = correction.selection.instability
    else:
        diagnostics.note_unmeasured_bias(evidence, "the interval is right as it is")
        first, zero = Estimate.plain(naive), np.zeros(subgroups.size)
        effects = (of(sample).effect(DIFFERENCE) for sample in samples)
        splits = [Split(e.means, zero, e.variance, zero) for e in effects]

    on_outcome, on_uptake = (split.means[0].difference for split in splits[:2])
    theta = on_outcome / on_uptake
    # Thin arms are judged by the outcome y - theta * received, at each subgroup's estimate.
    net = (mixed(1 / unit, -t) for t in np.nan_to_num(theta, posinf=0, neginf=0))
    counts = map_arrays(
        np.concatenate, [of(sample, slice(k, k + 1)).counts for k, sample in enumerate(net)]
    )
    margins = normal_margins(theta, request.level, "two-sided")

    def estimate_at(angle: Floats) -> Estimate:
        """Return the effect on cos(angle) y - sin(angle) received; theta is tan(angle)."""
        a, b = np.cos(angle), -np.sin(angle)
        split = _combined(splits, a, b)
        found = carry_over(split, a * on_outcome + b * on_uptake, first)
        scaled = counts._replace(jumps=a * counts.jumps, variances=a**2 * counts.variances)
        return for_small_samples(found, scaled, Estimand(outcome, DIFFERENCE))

    def is_rejected(angle: Floats) -> Any:
        low, high = estimate_at(angle).limits(margins.down, margins.up)
        return (low > 0) | (high < 0)

    ends = np.full(subgroups.size, np.pi / 2)
    uptake_low, uptake_high = estimate_at(-ends).limits(margins.down, margins.up)
    is_weak = ~is_rejected(ends)
    low, high = (
        np.where(is_weak, sign * np.inf, _edge(is_rejected, np.arctan(theta), sign * ends))
        for sign in (-1, 1)
    )
    _check_uptake(diagnostics, on_uptake, is_weak)
    judged = {
        "estimate": unit * theta,
        "low": unit * low,
        "high": unit * high,
        "standard_error": unit
        * estimate_at(np.arctan(theta)).standard_error
        * np.hypot(1, theta)
        / abs(on_uptake),
        "pvalue": normal_margins(
            estimate_at(0 * ends).score("two-sided"), request.level, "two-sided"
        ).pvalue,
    }
    fields = {name: np.where(diagnostics.usable, v, np.nan) for name, v in judged.items()}
    fields["naive_estimate"] = naive.value / naive_uptake
    fields["optimism"] = fields["naive_estimate"] - fields["estimate"] + 0 * instability
    fields["threshold"], fields["instability"] = subgroups.thresholds, instability
    fields["n_subgroup"] = subgroups.counts.rows[0].astype(int)
    fields["perturbation_size"] = np.full(subgroups.size, np.count_nonzero(outcome.weights))
    taken = splits[1].means[0]
    shares = {
        "treated": taken.treated,
        "control": taken.control,
        "low": uptake_low,
        "high": uptake_high,
    }
    return Compliers(
        {name: values[at] for name, values in fields.items()},
        {name: values[at] for name, values in shares.items()},
        diagnostics.found,
    )


def _combined(splits: list[Split], a: Floats, b: Floats) -> Split:
    """Return the split of a y + b received, from those of y, of received and of their sum.

    The slope is linear in a and b, and the variances are quadratic.
    """

    def quadratic(of_y: Floats, of_uptake: Floats, of_sum: Floats) -> Floats:
        return a**2 * of_y + b**2 * of_uptake + a * b * (of_sum - of_y - of_uptake)

    return Split(
        splits[0].means,
        a * splits[0].beta + b * splits[1].beta,
        quadratic(*(split.variance for split in splits)).clip(min=0),
        quadratic(*(split.covariance for split in splits)),
    )


def _edge(is_rejected: Callable[[Floats], Any], inside: Floats, outside: Floats) -> Floats:
    """Return the theta between two angles at which rejection begins."""
    for _ in range(N_BISECTIONS):
        middle = (inside + outside) / 2
        rejected = is_rejected(middle)
        inside, outside = (
            np.where(rejected, inside, middle),
            np.where(rejected, middle, outside),
        )
    return np.tan(outside)


def _check_uptake(diagnostics: Diagnostics, uptake: Floats, is_weak: Any) -> None:
    diagnostics.warn(
        "weak_uptake",
        is_weak,
        lambda t: (
            f"assignment hardly moves uptake: it changes the share who took the treatment by "
            f"{uptake[t]:.1%}, which cannot be told from zero, so the interval is unbounded. "
            "Select more rows, or report the effect of assignment with confidence_interval."
        ),
    )
    diagnostics.warn(
        "weak_uptake",
        ~is_weak & (uptake < 0),
        lambda t: (
            f"assignment lowers uptake, by {-uptake[t]:.1%}, so the effect may have the wrong "
            "sign. Check that received is 1 for those who took the treatment."
        ),
    )
