"""From a method's estimate to an interval: the one path that effects and gains both take.

`critical_values_for` finds the critical values, `interval_of` forms the limits on the user's
scale, and `with_selection` adds what is known of the subgroup. The work is done once for each
distinct threshold. `at` then puts the results in the order in which they were asked for.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from .._diagnostics._review import Review
from .._evidence._arm_sample import ArmSample
from .._evidence._evidence import Choice, Evidence
from .._types import Bools, Floats, Ints, Numbers
from .._warnings import Diagnostic
from ..results import SubgroupInterval
from ..results._interval import Deferred, with_fields
from ._draws import Draws, extreme_errors, pointwise_errors
from ._limits import (
    CriticalValues,
    Estimate,
    band_critical_values,
    normal_critical_values,
    reflected_critical_values,
    reported,
)
from ._methods import EstimatedEffects
from ._request import OPPOSITE, Request
from ._scales import Scale, read_scale
from ._subgroups import Subgroups

SEED_REACH = 2.0  # standard deviations over seeds


@dataclass(frozen=True)
class IntervalWithDiagnostics:
    """An interval whose fields are arrays, in the order that was asked for, and its doubts."""

    interval: SubgroupInterval
    diagnostics: list[Diagnostic]
    hangs_on_seed: Bools  # other refits could move the cautious limit across what is tested
    shares: Floats | None = None  # for a gain: of the population that is treated
    spends: Floats | None = None  # for a budget: the mean spend for each person


def effect_interval(estimated: EstimatedEffects, alternative: str) -> IntervalWithDiagnostics:
    """Return the interval for the effect in the subgroups that a method judged."""
    requested, estimate = estimated.requested, estimated.estimate
    scale, usable = requested.scale, estimated.review.usable
    of_benefit = OPPOSITE[alternative] if scale.is_reversed else alternative
    critical = critical_values_for(estimated, estimate.less(scale.null), of_benefit)
    interval = with_selection(
        interval_of(estimate, critical, scale, usable, requested.request, estimated.at),
        estimated,
        replace(scale, possible=(-np.inf, np.inf)).report(requested.naive.value),
        scale.report,
    )
    cautious_limit = estimate.limits(critical.down, critical.up)[
        requested.request.side == "below"
    ]
    reach = SEED_REACH * estimated.correction.seed_error if estimated.correction else 0
    hangs_on_seed = (abs(cautious_limit - scale.null) < reach) & usable
    return IntervalWithDiagnostics(
        interval, estimated.review.diagnostics, hangs_on_seed[estimated.at]
    )


def interval_of(
    estimate: Estimate,
    critical: CriticalValues,
    scale: Scale,
    usable: Bools,
    request: Request,
    at: Ints,
) -> SubgroupInterval:
    """Form the limits, and return them on the user's scale and in the order asked for."""
    numbers = reported(estimate, critical, scale, usable)
    return interval_with(request, {name: values[at] for name, values in numbers.items()})


def interval_with(request: Request, numbers: dict[str, Floats]) -> SubgroupInterval:
    """Return an interval that has these fields, and NaN in the others."""
    asked = {
        "confidence_level": request.level,
        "method": request.method,
        "scale": request.scale,
    }
    unknown = {f.name: np.full(len(numbers["low"]), np.nan) for f in fields(SubgroupInterval)}
    values: dict[str, Numbers] = {**unknown, **asked, **numbers}
    return SubgroupInterval(**values)


def with_selection(
    interval: SubgroupInterval,
    estimated: EstimatedEffects,
    naive: Floats,
    report: Callable[[Floats], Floats] | None = None,
) -> SubgroupInterval:
    """Add who was judged, and what selection did to the whole-data model's subgroups.

    `report` turns a corrected effect into the terms of `naive`, which gives the optimism. A
    method that makes no use of the refits leaves that and the instability until they are read.
    """
    subgroups, at, requested = estimated.subgroups, estimated.at, estimated.requested
    measures = {"instability": lambda: requested.correction.selection.instability[requested.at]}
    if report:
        measures["optimism"] = lambda: (naive - report(requested.correction.estimate.value))[
            requested.at
        ]
    measured = {
        name: measure() if estimated.correction else Deferred(measure)
        for name, measure in measures.items()
        if requested.evidence.provenance.has_refits
    }
    return with_fields(
        interval,
        threshold=subgroups.thresholds[at],
        n_subgroup=subgroups.counts.rows[0].astype(int)[at],
        perturbation_size=estimated.effective_rows[at],
        naive_estimate=naive[requested.at],
        **measured,
    )


def critical_values_for(
    estimated: EstimatedEffects, estimate: Estimate, alternative: str, sign: int = 1
) -> CriticalValues:
    """Return the critical values and p-values for an estimate of the judged subgroups.

    They are normal, or from Algorithm 1's draws, and are raised for a band if one was asked
    for. The estimate's errors are `sign` times those of the subgroups' effect. `alternative`
    refers to the benefit.
    """
    request, usable = estimated.requested.request, estimated.review.usable
    draws = Draws(request.n_draws, estimated.requested.evidence.seed)
    z_score, is_perturbed = estimate.z_score(alternative), estimated.subsets is not None
    subsets = estimated.subsets or [(estimated.subgroups, usable)]
    subsets = [(rows, served & usable) for rows, served in subsets if any(served & usable)]
    critical = np.array(normal_critical_values(z_score, request.level, alternative))
    for subgroups, served in subsets if is_perturbed else ():
        for at, errors in pointwise_errors(subgroups, np.flatnonzero(served), draws):
            critical[:, at] = reflected_critical_values(
                sign * errors, z_score[at], request.level, alternative
            )

    def extremes() -> Floats:
        return sign * extreme_errors(subsets, draws, perturb_size=is_perturbed)[::sign]

    return for_a_band(
        CriticalValues(*critical), extremes, z_score, usable, request, alternative
    )


def for_a_band(
    pointwise: CriticalValues,
    extremes: Callable[[], Floats],
    z_score: Floats,
    usable: Bools,
    request: Request,
    alternative: str,
) -> CriticalValues:
    """Raise the critical values to hold at all points at once, if that was asked for."""
    if not request.simultaneous or usable.sum() < 2:
        return pointwise
    return band_critical_values(pointwise, extremes(), z_score, request.level, alternative)


def diagnose_everyone(evidence: Evidence) -> list[Diagnostic]:
    """Return the reasons to distrust a result that rests on all rows."""
    cut, sample, choice = np.array([-np.inf]), evidence.sample, evidence.fitted
    if isinstance(sample, ArmSample) and sample.had_no_chance is not None:
        # Only rows that compare two arms can inform.
        choice = replace(choice, best=Choice.of(sample.propensities[1:]).best)
        sample = sample.only(sample.propensities[0] * sample.propensities[1:].max(axis=0) > 0)
    everyone = Subgroups(evidence, sample, choice, cut, "above")
    review = Review.at_thresholds(cut)
    everyone.review_size(review, everyone.effect(read_scale("difference", evidence)))
    everyone.review_information(review)
    return review.diagnostics
