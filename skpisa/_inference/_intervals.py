"""From the evidence of a fit to an interval. `compute_interval` reads from the top down."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any

import numpy as np

from .._evidence import Evidence
from .._types import Bools, Floats, Ints
from .._warnings import Diagnostic
from ._comparison import Comparison, Selection
from ._debiasing import debias, seed_error, shrunk_means
from ._diagnostics import Diagnostics, allowing_empty_subgroups
from ._draws import Draws, extreme_errors, pointwise_errors
from ._effects import Effect, Estimand
from ._limits import (
    Estimate,
    Margins,
    band_margins,
    for_small_samples,
    normal_margins,
    reflected_margins,
    reported,
)
from ._other_outcome import carry_over, split_outcome
from ._request import OPPOSITE, Cuts, Request
from ._scales import Scale, read_scale
from ._subgroups import Subgroups
from ._subsets import Nested, estimate_on_subsets

SEED_REACH = 2.0  # standard deviations over seeds


@dataclass(frozen=True)
class Correction:
    """What the refits say about some subgroups."""

    estimate: Estimate
    selection: Selection
    comparison: Comparison | None = None  # of the outcome that chose the subgroups
    seed_error: Floats | float = 0.0


@dataclass(frozen=True)
class Computed:
    """An interval. Only `fields` and `hangs_on_seed` are in the order that was asked for."""

    fields: dict[str, Any]  # of SubgroupInterval, as arrays
    diagnostics: list[Diagnostic]
    hangs_on_seed: Bools  # other refits could move the cautious limit across no effect
    subgroups: Subgroups  # those that were judged, at the distinct thresholds
    at: Ints  # where each request fell among them
    margins: Margins
    comparison: Comparison | None  # if the limits rest on refits
    shares: Floats | None = None  # of the population, where the fields are gains


@allowing_empty_subgroups
def compute_interval(evidence: Evidence, request: Request, draws: Draws) -> Computed:
    """Return the interval for the subgroups of a request, by the method that it names."""
    method, scale = request.method, read_scale(request.scale, evidence)

    # Memberships: the fitted model's. For "split", the half-sample model's are judged.
    whole, whole_at = judged_subgroups(evidence, replace(request, method="naive"))
    subgroups, at = (
        judged_subgroups(evidence, request) if method == "split" else (whole, whole_at)
    )

    # Estimates and bounds: the plain ones, and those from the refits pooled along the chains.
    correction = correct(evidence, whole, scale, request.cuts) if evidence.can_correct else None
    comparison = correction.comparison if correction and method == "debiased" else None
    naive = _naive_effect(whole, scale, correction)
    effect = naive if subgroups is whole else subgroups.effect(scale)
    estimate = (
        correction.estimate if correction and method == "debiased" else Estimate.plain(effect)
    )

    # Small samples: too little information, the widening for thin arms, and Student's law.
    is_textbook = method != "debiased" and not evidence.has_new_rows
    diagnostics = Diagnostics.at_thresholds(subgroups.thresholds)
    diagnostics.check_size(subgroups, effect, " in the evaluation half" * (method == "split"))
    if correction and method in ("debiased", "perturbation"):
        diagnostics.check_refits(correction.selection, subgroups.counts.rows.min(axis=0))
    diagnostics.check_data(subgroups, is_textbook)
    nested: Nested = [(subgroups, diagnostics.usable)]
    size: Any = np.full(subgroups.size, np.count_nonzero(subgroups.sample.weights))
    if method == "perturbation":
        measured = None
        if correction:
            measured = correction.selection.drift, bias(naive, correction, whole)
        estimate, size, nested = estimate_on_subsets(
            whole, naive, scale, request.perturbation_size, measured, diagnostics
        )
    else:
        # The subgroup's own means are biased, and say little about whether a ratio is defined.
        diagnostics.check_ratio(_held_out_effect(subgroups, scale, comparison) or effect, scale)
        diagnostics.check_defined(estimate)
        if method == "debiased":
            size = size * effect.variance / estimate.standard_error**2
        if not is_textbook:
            estimand = Estimand(subgroups.sample, scale, request.side)
            estimate = for_small_samples(estimate, subgroups.counts, estimand)

    # Limits and the p-value, on the user's scale.
    margins = _margins(estimate, request, scale, nested, diagnostics.usable, draws)
    fields = reported(estimate, margins, scale, diagnostics.usable)
    fields["threshold"], fields["perturbation_size"] = subgroups.thresholds, size
    fields["n_subgroup"] = subgroups.counts.rows[0].astype(int)
    fields = _in_order(fields, at) | _in_order(
        _on_selection(naive, correction, scale), whole_at
    )

    cautious_limit = estimate.limits(margins.down, margins.up)[request.side == "below"]
    reach = SEED_REACH * correction.seed_error if correction and comparison else 0
    hangs_on_seed = (abs(cautious_limit) < reach) & diagnostics.usable
    return Computed(
        fields, diagnostics.found, hangs_on_seed[at], subgroups, at, margins, comparison
    )


@singledispatch
def correct(evidence: Evidence, subgroups: Subgroups, scale: Scale, cuts: Cuts) -> Correction:
    """Estimate the subgroups' effects free of selection bias, with bounds for both limits.

    Evidence that was stored without chains registers its own version of this.
    """
    if evidence.chosen_on:
        first = correct_first_outcome(subgroups, cuts)
        estimand = Estimand(evidence.sample, scale, subgroups.side)
        assert first.comparison is not None
        split = split_outcome(first.comparison, shrunk_means(first.comparison), estimand)
        estimate = carry_over(split, estimand.value(split.means), first.estimate)
        return Correction(
            estimate, first.selection, first.comparison, abs(split.beta) * first.seed_error
        )
    comparison = Comparison(subgroups, scale)
    estimate = debias(comparison, shrunk_means(comparison), cuts)
    return Correction(estimate, comparison.selection, comparison, seed_error(comparison))


def correct_first_outcome(subgroups: Subgroups, cuts: Cuts) -> Correction:
    """Return the correction, as a difference, of the outcome that chose the subgroups."""
    sample = subgroups.evidence.chosen_on or subgroups.sample
    evidence = replace(subgroups.evidence, sample=sample, chosen_on=None)
    first = Subgroups(evidence, sample, subgroups.choice, subgroups.thresholds, subgroups.side)
    return correct(evidence, first, read_scale("difference", evidence), cuts)


def judged_subgroups(evidence: Evidence, request: Request) -> tuple[Subgroups, Ints]:
    """Return the method's subgroups at the distinct thresholds, and where each request fell."""
    sample, choice, cut_on = evidence.sample, evidence.fitted, evidence.cut_basis
    if request.method == "split":
        assert evidence.half_split is not None
        choice, evaluated = evidence.half_split.choice, evidence.half_split.evaluated
        sample, cut_on = sample.only(evaluated), (choice.benefit, sample.weights * ~evaluated)
    distinct, at = np.unique(request.cuts.thresholds(*cut_on), return_inverse=True)
    return Subgroups(evidence, sample, choice, distinct, request.side), at


def bias(naive: Effect, correction: Correction, subgroups: Subgroups) -> Floats:
    """Return the naive estimate's selection bias toward the claim, in its standard errors.

    Another outcome may be biased either way.
    """
    found = (naive.value - correction.estimate.value) / np.sqrt(naive.variance)
    if subgroups.evidence.chosen_on:
        return abs(found)
    return -found if subgroups.side == "below" else found


@allowing_empty_subgroups
def diagnose_everyone(evidence: Evidence) -> list[Diagnostic]:
    """Return the reasons to distrust a result that rests on all rows."""
    cut = np.array([-np.inf])
    everyone = Subgroups(evidence, evidence.sample, evidence.fitted, cut, "above")
    diagnostics = Diagnostics.at_thresholds(cut)
    diagnostics.check_size(everyone, everyone.effect(read_scale("difference", evidence)))
    diagnostics.check_data(everyone)
    return diagnostics.found


def _naive_effect(whole: Subgroups, scale: Scale, correction: Correction | None) -> Effect:
    """The comparison with the refits has already worked out a difference of its own outcome."""
    comparison = correction and correction.comparison
    if comparison and comparison.subgroups is whole and not scale.is_ratio:
        return comparison.naive
    return whole.effect(scale)


def _held_out_effect(
    subgroups: Subgroups, scale: Scale, comparison: Comparison | None
) -> Effect | None:
    """Return a ratio among the people whom the largest refits select."""
    if comparison is None or not scale.is_ratio:
        return None
    if comparison.subgroups is subgroups:
        return comparison.largest
    estimand = Estimand(subgroups.sample, scale, subgroups.side)
    of_largest = comparison.refits.of_largest
    return subgroups.map(lambda at: estimand.effect(comparison.members(at, of_largest)))


def _on_selection(naive: Effect, correction: Correction | None, scale: Scale) -> dict[str, Any]:
    value, unknown = scale.report(naive.value), np.full(len(naive.value), np.nan)
    return {
        "naive_estimate": value,
        "optimism": value - scale.report(correction.estimate.value) if correction else unknown,
        "instability": correction.selection.instability if correction else unknown,
    }


def _in_order(fields: dict[str, Any], at: Ints) -> dict[str, Any]:
    return {name: values[at] for name, values in fields.items()}


def _margins(
    estimate: Estimate,
    request: Request,
    scale: Scale,
    nested: Nested,
    usable: Bools,
    draws: Draws,
) -> Margins:
    """Return normal margins, or Algorithm 1's; for a band, widened to hold simultaneously."""
    alternative = OPPOSITE[request.alternative] if scale.is_reversed else request.alternative
    score, options = estimate.score(alternative), (request.level, alternative)
    nested = [(s, served & usable) for s, served in nested if any(served & usable)]
    is_perturbed = request.method == "perturbation"
    margins = np.array(normal_margins(score, *options))
    for subgroups, served in nested if is_perturbed else ():
        for at, errors in pointwise_errors(subgroups, np.flatnonzero(served), draws):
            margins[:, at] = reflected_margins(errors, score[at], *options)
    if request.simultaneous and usable.sum() > 1:
        extremes = extreme_errors(nested, draws, perturb_size=is_perturbed)
        return band_margins(Margins(*margins), extremes, score, *options)
    return Margins(*margins)
