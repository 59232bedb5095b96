"""From the evidence of a fit to an interval, by each method."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._evidence import Evidence, Sample
from .._types import Bools, Floats, Ints
from ._doubts import WIDER, Doubts
from ._margins import Margins, band_margins, normal_margins, reflected_margins
from ._optimism import Selection, measure_selection
from ._perturbation import Draws, extreme_errors, pointwise_errors
from ._perturbation_size import bias_in_subset, choose_sizes, take_subsets, tolerable_bias
from ._request import Cuts, Request
from ._subgroups import Subgroups, find_subgroups, quantile_cuts


@dataclass(frozen=True)
class _Estimate:
    """What a method makes of the subgroups, at each sorted threshold."""

    value: Floats
    variance: Floats
    size: Floats | Ints  # the perturbation size, or its equivalent
    nested: list[tuple[Subgroups, Bools]]  # whose perturbations give the error's law


def thresholds_for(cuts: Cuts, effects: Floats, weights: Floats) -> Floats:
    return quantile_cuts(effects, weights, cuts.values) if cuts.are_quantiles else cuts.values


def compute_interval(
    evidence: Evidence, request: Request, draws: Draws
) -> tuple[dict[str, Any], list[str]]:
    """Return the interval's fields and every reason to doubt it."""
    # Empty subgroups divide by zero here; `Doubts` withholds and explains each.
    with np.errstate(divide="ignore", invalid="ignore"):
        whole, at = _cut(evidence.sample, evidence.sample.weights, request)
        selection = _selection(whole, evidence, request)
        measured = {
            "naive_estimate": whole.estimate[at],
            "optimism": selection.optimism[at] if selection else np.full(len(at), np.nan),
            "instability": selection.instability[at] if selection else np.full(len(at), np.nan),
        }
        judged = whole
        if request.method == "split":
            judged, at = _other_half(evidence, request)
        doubts = Doubts(judged.thresholds)
        estimate = _estimate(judged, selection, evidence, request, doubts)

        value = np.where(doubts.usable, estimate.value, np.nan)
        standard_error = np.where(doubts.usable, np.sqrt(estimate.variance), np.nan)
        margins = _margins(estimate, value / standard_error, doubts.usable, request, draws)
    fields = {
        "estimate": value,
        "low": value - margins.down * standard_error,
        "high": value + margins.up * standard_error,
        "standard_error": standard_error,
        "pvalue": margins.pvalue,
        "threshold": judged.thresholds,
        "n_subgroup": judged.parts[0].count_rows().astype(int),
        "perturbation_size": estimate.size,
    }
    fields = {name: values[at] for name, values in fields.items()}
    return fields | measured, doubts.messages


def _cut(sample: Sample, fitted_on: Floats, request: Request) -> tuple[Subgroups, Ints]:
    """Return the subgroups at the distinct thresholds, and where each request fell."""
    thresholds = thresholds_for(request.cuts, sample.effects, fitted_on)
    distinct, at = np.unique(thresholds, return_inverse=True)
    return find_subgroups(sample, distinct, request.side), at


def _other_half(evidence: Evidence, request: Request) -> tuple[Subgroups, Ints]:
    assert evidence.half_split is not None
    effects, evaluated = evidence.half_split.effects, evidence.half_split.evaluated
    sample = replace(evidence.sample.only(evaluated), effects=effects)
    return _cut(sample, evidence.sample.weights * ~evaluated, request)


def _selection(whole: Subgroups, evidence: Evidence, request: Request) -> Selection | None:
    refits = evidence.refits
    if refits is not None and request.cuts.are_quantiles:  # a quantile moves with the level
        refits = replace(refits, level_response=0.0)
    return None if refits is None else measure_selection(whole, refits)


def _estimate(
    subgroups: Subgroups,
    selection: Selection | None,
    evidence: Evidence,
    request: Request,
    doubts: Doubts,
) -> _Estimate:
    everywhere = np.ones(len(subgroups.thresholds), bool)
    rows = " in the evaluation half" if request.method == "split" else ""
    doubts.check_size(subgroups, everywhere, rows)
    if selection and request.method in ("debiased", "perturbation"):
        doubts.check_refits(selection, np.min([p.count_rows() for p in subgroups.parts], 0))
    doubts.check_data(subgroups, everywhere, evidence)
    if request.method == "perturbation":
        return _on_subsets(subgroups, selection, evidence, request, doubts)

    n_rows = np.count_nonzero(subgroups.sample.weights)
    value, variance = subgroups.estimate, subgroups.variance
    size: Floats | Ints = np.full(len(value), n_rows)
    if selection and request.method == "debiased":
        value, variance = value - selection.optimism, variance + selection.extra_variance
        size = n_rows * subgroups.variance / variance
    return _Estimate(value, variance, size, [(subgroups, everywhere)])


def _on_subsets(
    whole: Subgroups,
    selection: Selection | None,
    evidence: Evidence,
    request: Request,
    doubts: Doubts,
) -> _Estimate:
    """Algorithm 1: estimate each subgroup's effect on a random subset of m rows."""
    n_rows = len(evidence.rows_before)
    bias = None
    if selection:
        rosy = -1 if request.side == "below" else 1
        bias = rosy * selection.optimism / np.sqrt(whole.variance)
    sizes = choose_sizes(request.perturbation_size, bias, whole, evidence)
    value, variance = whole.estimate, whole.variance
    nested = []
    for subgroups, served, size in take_subsets(sizes, whole, evidence, request.side):
        if subgroups is not whole:
            remedy = f"{WIDER}, or a larger perturbation_size"
            doubts.check_size(subgroups, served, f" among the m={size} rows", remedy)
        value[served], variance[served] = (
            subgroups.estimate[served],
            subgroups.variance[served],
        )
        sizes[served] = size
        nested.append((subgroups, served))
    if bias is None:
        doubts.note_unmeasured_bias(str(evidence.why_no_refits))
    else:
        doubts.check_bias(bias_in_subset(bias, sizes, n_rows), tolerable_bias(n_rows), sizes)
    return _Estimate(value, variance, sizes, nested)


def _margins(
    estimate: _Estimate, score: Floats, usable: Bools, request: Request, draws: Draws
) -> Margins:
    options = request.level, request.alternative
    perturbed = request.method in ("debiased", "perturbation")
    nested = [(s, served & usable) for s, served in estimate.nested if any(served & usable)]
    margins = np.full((3, len(score)), np.nan)
    for subgroups, served in nested:
        at = np.flatnonzero(served)
        if not perturbed:
            margins[:, at] = normal_margins(score[at], *options)
            continue
        scale = np.sqrt(subgroups.variance[at])
        for run, errors in pointwise_errors(subgroups.covariance[at], subgroups.signs, draws):
            errors /= scale[run, None]
            margins[:, at[run]] = reflected_margins(errors, score[at[run]], *options)
    if request.simultaneous and usable.sum() > 1:
        extremes = extreme_errors(nested, draws, perturb_size=perturbed)
        return band_margins(Margins(*margins), extremes, score, *options)
    return Margins(*margins)
