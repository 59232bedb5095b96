"""From a method's estimate to an interval: the one path that effects and gains both take."""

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
    Estimate,
    Margins,
    band_margins,
    normal_margins,
    reflected_margins,
    reported,
)
from ._methods import Judgement
from ._request import OPPOSITE, Request
from ._scales import Scale, read_scale
from ._subgroups import Subgroups

SEED_REACH = 2.0  # standard deviations over seeds


@dataclass(frozen=True)
class Answer:
    """An interval whose fields are arrays, in the order that was asked for, and its doubts."""

    interval: SubgroupInterval
    diagnostics: list[Diagnostic]
    hangs_on_seed: Bools  # other refits could move the cautious limit across what is tested
    shares: Floats | None = None  # for a gain: of the population that is treated
    spends: Floats | None = None  # for a budget: the mean spend for each person


def effect_interval(judgement: Judgement, alternative: str) -> Answer:
    """Return the interval for the effect in the subgroups that a method judged."""
    question, estimate = judgement.question, judgement.estimate
    scale, usable = question.scale, judgement.review.usable
    of_benefit = OPPOSITE[alternative] if scale.is_reversed else alternative
    margins = margins_for(judgement, estimate.less(scale.null), of_benefit)
    interval = with_selection(
        interval_of(estimate, margins, scale, usable, question.request, judgement.at),
        judgement,
        replace(scale, possible=(-np.inf, np.inf)).report(question.naive.value),
        scale.report,
    )
    cautious_limit = estimate.limits(margins.down, margins.up)[question.request.side == "below"]
    reach = SEED_REACH * judgement.correction.seed_error if judgement.correction else 0
    hangs_on_seed = (abs(cautious_limit - scale.null) < reach) & usable
    return Answer(interval, judgement.review.diagnostics, hangs_on_seed[judgement.at])


def interval_of(
    estimate: Estimate,
    margins: Margins,
    scale: Scale,
    usable: Bools,
    request: Request,
    at: Ints,
) -> SubgroupInterval:
    """Form the limits, and return them on the user's scale and in the order asked for."""
    numbers = reported(estimate, margins, scale, usable)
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
    judgement: Judgement,
    naive: Floats,
    report: Callable[[Floats], Floats] | None = None,
) -> SubgroupInterval:
    """Add who was judged, and what selection did to the whole-data model's subgroups.

    `report` turns a corrected effect into the terms of `naive`, which gives the optimism. A
    method that makes no use of the refits leaves that and the instability until they are read.
    """
    subgroups, at, question = judgement.subgroups, judgement.at, judgement.question
    measures = {"instability": lambda: question.correction.selection.instability[question.at]}
    if report:
        measures["optimism"] = lambda: (naive - report(question.correction.estimate.value))[
            question.at
        ]
    measured = {
        name: measure() if judgement.correction else Deferred(measure)
        for name, measure in measures.items()
        if question.evidence.provenance.has_refits
    }
    return with_fields(
        interval,
        threshold=subgroups.thresholds[at],
        n_subgroup=subgroups.counts.rows[0].astype(int)[at],
        perturbation_size=judgement.effective_rows[at],
        naive_estimate=naive[question.at],
        **measured,
    )


def margins_for(
    judgement: Judgement, estimate: Estimate, alternative: str, sign: int = 1
) -> Margins:
    """Return the margins of an estimate whose errors are `sign` times the judged effect's.

    They are normal, or from Algorithm 1's draws. `alternative` refers to the benefit.
    """
    request, usable = judgement.question.request, judgement.review.usable
    draws = Draws(request.n_draws, judgement.question.evidence.seed)
    score, is_perturbed = estimate.score(alternative), judgement.subsets is not None
    subsets = judgement.subsets or [(judgement.subgroups, usable)]
    subsets = [(rows, served & usable) for rows, served in subsets if any(served & usable)]
    margins = np.array(normal_margins(score, request.level, alternative))
    for subgroups, served in subsets if is_perturbed else ():
        for at, errors in pointwise_errors(subgroups, np.flatnonzero(served), draws):
            margins[:, at] = reflected_margins(
                sign * errors, score[at], request.level, alternative
            )

    def extremes() -> Floats:
        return sign * extreme_errors(subsets, draws, perturb_size=is_perturbed)[::sign]

    return for_a_band(Margins(*margins), extremes, score, usable, request, alternative)


def for_a_band(
    pointwise: Margins,
    extremes: Callable[[], Floats],
    score: Floats,
    usable: Bools,
    request: Request,
    alternative: str,
) -> Margins:
    """Widen the margins to hold at all points at once, if that was asked for."""
    if not request.simultaneous or usable.sum() < 2:
        return pointwise
    return band_margins(pointwise, extremes(), score, request.level, alternative)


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
