"""The four methods. Each turns a request into an estimate, and runs only what that needs.

"debiased" is the default, and corrects for the selection by refits. "naive" ignores the
selection. "split" finds a subgroup on one half of the rows and judges it on the other.
"perturbation" is Algorithm 1 of Xu and Guo (2026).

`METHODS` is where a method's name decides how an effect or a gain is computed. Nothing here
forms a limit: `_intervals.py` does that for all of them, and for the gains.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._diagnostics._information import check_defined
from .._diagnostics._review import Review
from .._diagnostics._selection import check_refits, check_without_refits
from .._evidence._evidence import Choice, Evidence
from .._types import Floats, Ints
from .._warnings import Diagnostic
from ._correction import CorrectedEffects, bias, correct
from ._effects import Effect, EffectStatistic
from ._limits import Estimate, for_small_samples
from ._refitted_subgroups import RefittedSubgroups
from ._request import Request
from ._scales import Scale, read_scale
from ._subgroups import RowSets, Subgroups, review_ratio, select
from ._subsets import Instability, Subsets, cautious_size, estimate_on_subsets
from ._weights import Selection

IN_ONE_HALF = " in the evaluation half"


@dataclass(frozen=True)
class RequestedSubgroups:
    """A request, with the fitted model's subgroups at its distinct thresholds.

    The naive and the corrected effects are computed when a method first reads them.
    """

    evidence: Evidence
    request: Request
    scale: Scale
    subgroups: Subgroups
    at: Ints  # where each of the request's thresholds fell among them

    @classmethod
    def of(cls, evidence: Evidence, request: Request) -> RequestedSubgroups:
        scale = read_scale(request.scale, evidence, request.side).against(request.margin)
        return cls(evidence, request, scale, *select(evidence, request.cuts, request.side))

    @cached_property
    def naive(self) -> Effect:
        """The subgroups' plain effects, with no allowance for their selection."""
        return self.subgroups.effect(self.scale)

    @cached_property
    def correction(self) -> CorrectedEffects:
        """What the refits say about the subgroups. Only a fit that has refits can tell."""
        return correct(self.evidence, self.subgroups, self.scale, self.request.cuts)


@dataclass(frozen=True)
class EstimatedEffects:
    """A method's estimate, with the subgroups that it judged and its reasons for doubt.

    For "split", those are not the requested subgroups, but the half-sample model's.
    """

    requested: RequestedSubgroups
    estimate: Estimate
    subgroups: Subgroups
    at: Ints
    review: Review
    effective_rows: Floats | Ints
    correction: CorrectedEffects | None = None  # if the limits rest on it
    subsets: Subsets | None = None  # if they rest on Algorithm 1's perturbations

    @property
    def refitted(self) -> RefittedSubgroups | None:
        return self.correction.refitted if self.correction else None


def debiased(requested: RequestedSubgroups) -> EstimatedEffects:
    """Estimate the subgroups' effects from the refits' held-out rows."""
    subgroups, correction = requested.subgroups, requested.correction
    review = Review.at_thresholds(subgroups.thresholds)
    review_selected(review, subgroups, requested.naive, correction.selection, is_textbook=False)
    # The subgroup's own means are biased, and say little about whether a ratio is defined.
    review_ratio(review, _held_out_effect(requested), requested.scale)
    review.add(check_defined(correction.estimate.centres))
    estimate = for_small_samples(
        correction.estimate, subgroups.counts, requested.scale, subgroups.side
    )
    n_rows = subgroups.n_rows * requested.naive.variance / estimate.standard_error**2
    return EstimatedEffects(
        requested, estimate, subgroups, requested.at, review, n_rows, correction
    )


def naive(requested: RequestedSubgroups) -> EstimatedEffects:
    """Estimate the subgroups' effects as if they had been named in advance."""
    return _without_selection(requested, requested.subgroups, requested.at, requested.naive)


def split(requested: RequestedSubgroups) -> EstimatedEffects:
    """Estimate, on one half of the rows, the effects in the other half's subgroups."""
    request = requested.request
    subgroups, at = select(requested.evidence, request.cuts, request.side, on_one_half=True)
    effect = subgroups.effect(requested.scale)
    return _without_selection(requested, subgroups, at, effect, IN_ONE_HALF)


def perturbation(requested: RequestedSubgroups) -> EstimatedEffects:
    """Estimate the subgroups' effects on random subsets that dilute the bias (Algorithm 1)."""
    subgroups, provenance = requested.subgroups, requested.evidence.provenance
    review, selection, measured = Review.at_thresholds(subgroups.thresholds), None, None
    if provenance.has_refits:  # they size the subsets
        selection = requested.correction.selection
        measured = Instability(
            selection.drift, bias(requested.naive, requested.correction, subgroups)
        )
    review_selected(review, subgroups, requested.naive, selection, not provenance.has_new_rows)
    estimate, sizes, subsets = estimate_on_subsets(
        subgroups,
        requested.naive,
        requested.scale,
        requested.request.perturbation_size,
        measured,
        review,
    )
    return EstimatedEffects(
        requested, estimate, subgroups, requested.at, review, sizes, subsets=subsets
    )


def _without_selection(
    requested: RequestedSubgroups,
    subgroups: Subgroups,
    at: Ints,
    effect: Effect,
    among: str = "",
) -> EstimatedEffects:
    """Judge subgroups by their plain effect. On new rows, that allows for small samples."""
    is_textbook = not requested.evidence.provenance.has_new_rows
    review, estimate = Review.at_thresholds(subgroups.thresholds), Estimate.plain(effect)
    review_selected(review, subgroups, effect, None, is_textbook, among)
    review_ratio(review, effect, requested.scale)
    review.add(check_defined(estimate.centres))
    if not is_textbook:
        estimate = for_small_samples(
            estimate, subgroups.counts, requested.scale, subgroups.side
        )
    n_rows = np.full(subgroups.size, subgroups.n_rows)
    return EstimatedEffects(requested, estimate, subgroups, at, review, n_rows)


def review_selected(
    review: Review,
    selected: RowSets,
    effect: Effect,
    selection: Selection | None,
    is_textbook: bool,
    among: str = "",
) -> None:
    """Check the size of some subgroups, whether any refits find them again, and their data."""
    selected.review_size(review, effect, among)
    if selection:
        n_rows = selected.counts.rows.min(axis=0)
        review.add(check_refits(selection.found, selection.recovered, n_rows, review.remedy))
    selected.review_information(review, is_textbook)


def _held_out_effect(requested: RequestedSubgroups) -> Effect:
    """Return a ratio among those whom the largest refits select, or the naive effect."""
    subgroups, refitted = requested.subgroups, requested.correction.refitted
    if refitted is None or not requested.scale.is_ratio:
        return requested.naive
    statistic = EffectStatistic(subgroups.sample, requested.scale, subgroups.side)
    return subgroups.map(lambda at: statistic.effect(refitted.by_largest(at)))


class View(NamedTuple):
    """What a method judges where no threshold names the rows: in a budget, or the Qini area."""

    evidence: Evidence  # only the rows that judge have any weight
    choice: Choice
    uses_refits: bool = False
    among: str = ""  # names the rows that judge, for a message, if they are not all
    notes: tuple[Diagnostic, ...] = ()


def _with_refits(evidence: Evidence) -> View:
    evidence.require("A corrected budget or Qini area")
    return View(evidence, evidence.fitted, uses_refits=True)


def _as_fitted(evidence: Evidence) -> View:
    return View(evidence, evidence.fitted)


def _on_the_other_half(evidence: Evidence) -> View:
    """Return the view of "split": the half-sample model, among the rows it has not seen."""
    evidence.require("A corrected budget or Qini area")
    assert evidence.half_split is not None
    sample, evaluated = evidence.sample, evidence.half_split.evaluated
    return View(
        replace(evidence, sample=sample.only(evaluated)),
        evidence.half_split.choice,
        among=IN_ONE_HALF,
    )


def _on_a_small_subset(evidence: Evidence) -> View:
    """Return the view of "perturbation": the fitted model, among a small random subset."""
    evidence.require("A corrected budget or Qini area")
    if evidence.provenance.has_refits:
        raise ValueError(
            'method="perturbation" is for one subgroup\'s effect, and cannot size its subset '
            "for a budget or for the Qini area. Leave method out."
        )
    rows = evidence.rows_before < cautious_size(len(evidence.rows_before))
    return View(
        replace(evidence, sample=evidence.sample.only(rows)),
        evidence.fitted,
        among=f" among the m={rows.sum()} rows",
        notes=tuple(check_without_refits(evidence, 'method="naive" is right and shorter')),
    )


class Method(NamedTuple):
    """How a method judges the subgroups at some thresholds, and what it judges otherwise."""

    judge: Callable[[RequestedSubgroups], EstimatedEffects]
    view: Callable[[Evidence], View]


METHODS = {
    "debiased": Method(debiased, _with_refits),
    "naive": Method(naive, _as_fitted),
    "split": Method(split, _on_the_other_half),
    "perturbation": Method(perturbation, _on_a_small_subset),
}


def judge(evidence: Evidence, request: Request) -> EstimatedEffects:
    """Estimate the effects in a request's subgroups, by the method that it names."""
    return METHODS[request.method].judge(RequestedSubgroups.of(evidence, request))


def view_of(evidence: Evidence, request: Request) -> View:
    """Return the rows and the model that the request's method judges."""
    return METHODS[request.method].view(evidence)
