"""The four methods, each a function from a question to an estimate of the effects.

Nothing here forms a limit: `_intervals.py` does that for all of them, and for the gains.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import singledispatch

import numpy as np

from .._diagnostics._review import Review
from .._diagnostics._selection import check_refits
from .._diagnostics._subgroups import check_defined
from .._evidence import Evidence
from .._types import Floats, Ints
from ._comparison import Comparison, Selection
from ._debiasing import debias, seed_error, shrunk_means
from ._effects import Effect, Estimand
from ._limits import Estimate, for_small_samples
from ._other_outcome import carry_over, split_outcome
from ._request import Cuts, Request
from ._scales import Scale, read_scale
from ._subgroups import Subgroups, review_ratio, select
from ._subsets import Subsets, estimate_on_subsets


@dataclass(frozen=True)
class Correction:
    """What the refits say about some subgroups."""

    estimate: Estimate
    selection: Selection
    comparison: Comparison | None = None  # of the outcome that chose the subgroups
    seed_error: Floats | float = 0.0


@dataclass(frozen=True)
class Question:
    """A request, with the fitted model's subgroups at its distinct thresholds."""

    evidence: Evidence
    request: Request
    scale: Scale
    subgroups: Subgroups
    at: Ints  # where each of the request's thresholds fell among them
    naive: Effect
    correction: Correction | None  # None without refits

    @classmethod
    def of(cls, evidence: Evidence, request: Request) -> Question:
        """Select the subgroups, and work out what every method reports beside its estimate."""
        scale = read_scale(request.scale, evidence, request.side)
        subgroups, at = select(evidence, request.cuts, request.side)
        correction = None
        if evidence.provenance.has_refits:
            correction = correct(
                evidence, subgroups, scale, request.cuts, request.method == "debiased"
            )
        comparison = correction.comparison if correction else None
        # The comparison has the naive effect already, unless it is of a ratio or another
        # outcome.
        if comparison and comparison.subgroups is subgroups and not scale.is_ratio:
            naive = comparison.naive
        else:
            naive = subgroups.effect(scale)
        return cls(evidence, request, scale, subgroups, at, naive, correction)


@dataclass(frozen=True)
class Judgement:
    """A method's estimate, with the subgroups that it judged and its reasons for doubt."""

    question: Question
    estimate: Estimate
    subgroups: Subgroups
    at: Ints
    review: Review
    effective_rows: Floats | Ints
    refits: Correction | None = None  # if the limits rest on them
    subsets: Subsets | None = None  # if they rest on Algorithm 1's perturbations

    @property
    def comparison(self) -> Comparison | None:
        return self.refits.comparison if self.refits else None


def debiased(question: Question) -> Judgement:
    """Estimate the subgroups' effects from the refits' held-out rows."""
    subgroups, correction = question.subgroups, question.correction
    assert correction is not None
    review = _review_with_refits(question, is_textbook=False)
    # The subgroup's own means are biased, and say little about whether a ratio is defined.
    review_ratio(review, _held_out_effect(question), question.scale)
    review.add(check_defined(correction.estimate.centres))
    estimate = for_small_samples(
        correction.estimate, subgroups.counts, question.scale, subgroups.side
    )
    n_rows = subgroups.n_rows * question.naive.variance / estimate.standard_error**2
    return Judgement(question, estimate, subgroups, question.at, review, n_rows, correction)


def naive(question: Question) -> Judgement:
    """Estimate the subgroups' effects as if they had been named in advance."""
    return _without_selection(question, question.subgroups, question.at, question.naive)


def split(question: Question) -> Judgement:
    """Estimate, on one half of the rows, the effects in the other half's subgroups."""
    request = question.request
    subgroups, at = select(question.evidence, request.cuts, request.side, on_one_half=True)
    effect = subgroups.effect(question.scale)
    return _without_selection(question, subgroups, at, effect, " in the evaluation half")


def perturbation(question: Question) -> Judgement:
    """Estimate the subgroups' effects on random subsets that dilute the bias (Algorithm 1)."""
    subgroups, correction = question.subgroups, question.correction
    review = _review_with_refits(question, not question.evidence.provenance.has_new_rows)
    measured = None
    if correction:
        measured = correction.selection.drift, bias(question.naive, correction, subgroups)
    estimate, sizes, subsets = estimate_on_subsets(
        subgroups,
        question.naive,
        question.scale,
        question.request.perturbation_size,
        measured,
        review,
    )
    return Judgement(question, estimate, subgroups, question.at, review, sizes, subsets=subsets)


METHODS: dict[str, Callable[[Question], Judgement]] = {
    method.__name__: method for method in (debiased, naive, split, perturbation)
}


def judge(evidence: Evidence, request: Request) -> Judgement:
    """Estimate the effects in a request's subgroups, by the method that it names."""
    return METHODS[request.method](Question.of(evidence, request))


def _without_selection(
    question: Question, subgroups: Subgroups, at: Ints, effect: Effect, among: str = ""
) -> Judgement:
    """Judge subgroups by their plain effect. On new rows, that allows for small samples."""
    is_textbook = not question.evidence.provenance.has_new_rows
    review, estimate = Review.at_thresholds(subgroups.thresholds), Estimate.plain(effect)
    subgroups.review_size(review, effect, among)
    subgroups.review_information(review, is_textbook)
    review_ratio(review, effect, question.scale)
    review.add(check_defined(estimate.centres))
    if not is_textbook:
        estimate = for_small_samples(estimate, subgroups.counts, question.scale, subgroups.side)
    n_rows = np.full(subgroups.size, subgroups.n_rows)
    return Judgement(question, estimate, subgroups, at, review, n_rows)


def _review_with_refits(question: Question, is_textbook: bool) -> Review:
    """Check the fitted subgroups' size, whether any refits find them again, and their data."""
    subgroups = question.subgroups
    review = Review.at_thresholds(subgroups.thresholds)
    subgroups.review_size(review, question.naive)
    if question.correction:
        selection, n_rows = question.correction.selection, subgroups.counts.rows.min(axis=0)
        review.add(check_refits(selection.found, selection.recovered, n_rows, review.remedy))
    subgroups.review_information(review, is_textbook)
    return review


def _held_out_effect(question: Question) -> Effect:
    """Return a ratio among those whom the largest refits select, or the naive effect."""
    comparison = question.correction.comparison if question.correction else None
    subgroups = question.subgroups
    if comparison is None or not question.scale.is_ratio:
        return question.naive
    if comparison.subgroups is subgroups:
        return comparison.largest
    estimand = Estimand(subgroups.sample, question.scale, subgroups.side)
    of_largest = comparison.refits.of_largest
    return subgroups.map(lambda at: estimand.effect(comparison.members(at, of_largest)))


@singledispatch
def correct(
    evidence: Evidence,
    subgroups: Subgroups,
    scale: Scale,
    cuts: Cuts,
    needs_bounds: bool = True,
) -> Correction:
    """Estimate the subgroups' effects free of selection bias, with bounds for both limits.

    The other methods report only its estimate, so for them the costliest bound is left out.
    Another kind of evidence may register its own version of this.
    """
    if evidence.chosen_on:
        first = correct_first_outcome(subgroups, cuts)
        assert first.comparison is not None
        estimand = Estimand(evidence.sample, scale, subgroups.side)
        parts = split_outcome(first.comparison, shrunk_means(first.comparison), estimand)
        estimate = carry_over(parts, estimand.value(parts.means), first.estimate)
        return replace(first, estimate=estimate, seed_error=abs(parts.beta) * first.seed_error)
    comparison = Comparison(subgroups, scale)
    estimate = debias(comparison, shrunk_means(comparison), cuts if needs_bounds else None)
    return Correction(estimate, comparison.selection, comparison, seed_error(comparison))


def correct_first_outcome(subgroups: Subgroups, cuts: Cuts) -> Correction:
    """Return the correction, as a difference, of the outcome that chose the subgroups."""
    sample = subgroups.evidence.chosen_on or subgroups.sample
    evidence = replace(subgroups.evidence, sample=sample, chosen_on=None)
    first = Subgroups(evidence, sample, subgroups.choice, subgroups.thresholds, subgroups.side)
    return correct(evidence, first, read_scale("difference", evidence), cuts)


def bias(naive: Effect, correction: Correction, subgroups: Subgroups) -> Floats:
    """Return the naive estimate's selection bias toward the claim, in its standard errors.

    Another outcome may be biased either way.
    """
    optimism = (naive.value - correction.estimate.value) / np.sqrt(naive.variance)
    if subgroups.evidence.chosen_on:
        return abs(optimism)
    return -optimism if subgroups.side == "below" else optimism
