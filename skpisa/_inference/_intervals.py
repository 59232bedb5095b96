"""From the evidence of a fit to an interval, by each method."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._evidence import AlignedRefits, Chains, Evidence, Sample
from .._types import Bools, Floats, Ints
from . import _format_1_rule
from ._debiasing import debias
from ._doubts import Doubts
from ._estimate import Estimate
from ._margins import Margins, band_margins, normal_margins, reflected_margins
from ._moments import Moments, Terms, linked
from ._perturbation import Draws, extreme_errors, pointwise_errors
from ._perturbation_size import (
    BIAS_TOLERANCE,
    bias_in_subset,
    choose_sizes,
    harmful_bias,
    size_caps,
    take_subsets,
)
from ._request import OPPOSITE, Request
from ._running_sums import InOrOut, entries
from ._scales import SCALES
from ._selection import Comparison, Selection
from ._subgroups import SIGNS, Subgroups, find_subgroups
from ._thin_arms import ThinArms

SEED_REACH = 2.0  # standard deviations over seeds

Nested = list[tuple[Subgroups, Bools]]  # growing subsets, and the thresholds that each serves


@dataclass(frozen=True)
class Computed:
    fields: dict[str, Any]  # of SubgroupInterval, as arrays in the order asked for
    doubts: list[str]
    hangs_on_seed: Bools  # other refits could move the rosy limit across no effect
    shares: Floats | None = None  # of the population, where the fields are gains


def compute_interval(evidence: Evidence, request: Request, draws: Draws) -> Computed:
    # Empty subgroups divide by zero here; `Doubts` withholds and explains each.
    with np.errstate(divide="ignore", invalid="ignore"):
        return _Analysis(evidence, request).interval(draws)


def doubts_about_everyone(evidence: Evidence) -> list[str]:
    """Return the reasons to doubt a result that rests on all rows."""
    with np.errstate(divide="ignore", invalid="ignore"):
        everyone = find_subgroups(evidence.sample, np.array([-np.inf]), "above")
        doubts = Doubts(everyone.thresholds)
        doubts.check_size(everyone, doubts.usable)
        doubts.check_data(everyone, evidence, ThinArms.of(everyone))
    return doubts.messages


def judged_subgroups(evidence: Evidence, request: Request) -> tuple[Subgroups, Ints]:
    """Return the subgroups that the method judges, and where each request fell."""
    sample, fitted_on = evidence.sample, evidence.sample.weights
    if request.method == "split":
        assert evidence.half_split is not None
        effects, evaluated = evidence.half_split.effects, evidence.half_split.evaluated
        sample = replace(sample.only(evaluated), effects=effects)
        fitted_on = fitted_on * ~evaluated
    return _cut(sample, fitted_on, request)


def held_out_memberships(evidence: Evidence, request: Request) -> Iterator[Floats]:
    """Yield for each threshold how far the largest refits put each row above it."""
    if isinstance(evidence.refits, Chains):
        whole, at = judged_subgroups(evidence, request)
        terms = Terms(evidence.sample, SCALES[request.scale])
        yield from map(Comparison(whole, terms, evidence.refits).membership, at)


class _Analysis:
    """One request, worked at its distinct thresholds in rising order."""

    def __init__(self, evidence: Evidence, request: Request) -> None:
        self.evidence, self.request, self.scale = evidence, request, SCALES[request.scale]
        self.whole, self.at = _cut(evidence.sample, evidence.sample.weights, request)
        self.comparison: Comparison | None = None
        self.selection: Selection | None = None
        self.extra_variance: Floats | None = None  # of a model in format 1
        refits, terms = evidence.refits, Terms(evidence.sample, self.scale)
        if isinstance(refits, Chains):
            self.comparison = Comparison(self.whole, terms, refits)
            self.selection = self.comparison.selection(request.side)
        elif isinstance(refits, AlignedRefits):
            self.selection, self.extra_variance = _format_1_rule.measure_format_1(
                self.whole, refits, request.cuts.are_quantiles
            )
        self.fitted = self.comparison.fitted if self.comparison else _moments(self.whole, terms)

        self.judged, self.judged_at = self.whole, self.at
        if request.method == "split":
            self.judged, self.judged_at = judged_subgroups(evidence, request)
        self.doubts = Doubts(self.judged.thresholds)
        self.everywhere = np.ones(len(self.judged.thresholds), bool)

    def interval(self, draws: Draws) -> Computed:
        request, scale = self.request, self.scale
        estimate, size, nested = self._estimate()
        usable = self.doubts.usable
        alternative = (
            OPPOSITE[request.alternative] if scale.is_reversed else request.alternative
        )
        margins = self._margins(nested, estimate.score(alternative), alternative, draws)
        low, high = estimate.limits(margins.down, margins.up)
        control, difference = estimate.means
        if self.evidence.sample.control_outcomes is None:
            control = control * np.nan
        judged = {
            "estimate": scale.report(estimate.value),
            **dict(zip(("low", "high"), scale.report_limits(low, high), strict=True)),
            "standard_error": estimate.standard_error,
            "pvalue": margins.pvalue,
            "mean_treated": control + difference,
            "mean_control": control,
        }
        fields = {name: np.where(usable, values, np.nan) for name, values in judged.items()}
        fields["threshold"], fields["perturbation_size"] = self.judged.thresholds, size
        fields["n_subgroup"] = self.judged.parts[0].count_rows().astype(int)
        fields = {name: values[self.judged_at] for name, values in fields.items()}
        fields |= {name: values[self.at] for name, values in self._measured().items()}
        hangs = self._hangs_on_seed(high if request.side == "below" else low, estimate)
        return Computed(fields, self.doubts.messages, (hangs & usable)[self.judged_at])

    def _measured(self) -> dict[str, Floats]:
        """Return what is said of the whole-data subgroup, whatever the method."""
        naive = self.scale.report(self._plain(self.whole, self.fitted).value)
        if self.selection is None:
            return {
                "naive_estimate": naive,
                **dict.fromkeys(("optimism", "instability"), naive * np.nan),
            }
        optimism = self.selection.optimism
        if self.comparison and self.scale.is_ratio:
            corrected = sum(
                sign * linked(self.scale, self.comparison.corrected_means(part))
                for part, sign in SIGNS[self.request.side].items()
            )
            optimism = naive - self.scale.report(corrected)
        return {
            "naive_estimate": naive,
            "optimism": optimism,
            "instability": self.selection.instability,
        }

    def _hangs_on_seed(self, rosy_limit: Floats, estimate: Estimate) -> Bools:
        if self.comparison is None or self.request.method != "debiased":
            return ~self.everywhere
        in_errors = self.comparison.seed_error(self.request.side) / np.sqrt(self.whole.variance)
        return abs(rosy_limit) < SEED_REACH * in_errors * estimate.standard_error

    def _plain(self, subgroups: Subgroups, moments: Moments) -> Estimate:
        value, variance = subgroups.estimate, subgroups.variance
        if self.scale.is_ratio:
            effect = moments.effect(self.request.side)
            value, variance = effect.value, effect.variance
        return Estimate.symmetric(value, variance, moments.means(subgroups.parts[0].name))

    def _moments_of(self, subgroups: Subgroups) -> Moments:
        if subgroups is self.whole:
            return self.fitted
        return _moments(subgroups, Terms(subgroups.sample, self.scale))

    def _estimate(self) -> tuple[Estimate, Floats | Ints, Nested]:
        """Return the estimate, the perturbation size or its equivalent, and the subsets."""
        method, subgroups, doubts = self.request.method, self.judged, self.doubts
        doubts.check_size(
            subgroups, self.everywhere, " in the evaluation half" * (method == "split")
        )
        if self.selection and method in ("debiased", "perturbation"):
            doubts.check_refits(
                self.selection, np.min([p.count_rows() for p in subgroups.parts], 0)
            )
        thin = ThinArms.of(subgroups)
        doubts.check_data(subgroups, self.evidence, thin)
        if method == "perturbation":
            return self._on_subsets()

        moments = self._moments_of(subgroups)
        estimate = plain = self._plain(subgroups, moments)
        size: Floats | Ints = np.full(
            len(plain.value), np.count_nonzero(subgroups.sample.weights)
        )
        if method == "debiased" and self.comparison and thin:
            moments, estimate = self.comparison.largest, debias(self.comparison, self.request)
            if self.scale.is_ratio:
                doubts.check_means(self.comparison.chained, self.request.side, self.everywhere)
            else:
                estimate = thin.widen(estimate)
        elif method == "debiased" and self.selection and self.extra_variance is not None:
            value = plain.value - self.selection.optimism
            estimate = Estimate.symmetric(
                value, subgroups.variance + self.extra_variance, plain.means
            )
            doubts.messages.append(_format_1_rule.NOTICE)
        if method == "debiased":
            size = size * (plain.standard_error / estimate.standard_error) ** 2
        doubts.check_means(moments, self.request.side, self.everywhere)
        doubts.withhold(
            np.isnan(estimate.value),
            lambda _: 'an arm has a mean near zero or past it. Use scale="difference".',
        )
        return estimate, size, [(subgroups, self.everywhere)]

    def _on_subsets(self) -> tuple[Estimate, Ints, Nested]:
        """Algorithm 1: estimate each subgroup's effect on a random subset of m rows."""
        whole, evidence, side, doubts = (
            self.whole,
            self.evidence,
            self.request.side,
            self.doubts,
        )
        n_rows, bias = len(evidence.rows_before), None
        if self.selection:
            bias = (
                (-1 if side == "below" else 1)
                * self.selection.optimism
                / np.sqrt(whole.variance)
            )
        tolerance, caps = _format_1_rule.BIAS_TOLERANCE, np.array(n_rows)
        if self.comparison and self.selection:
            tolerance, caps = BIAS_TOLERANCE, size_caps(self.selection.instability, n_rows)
        sizes = choose_sizes(
            self.request.perturbation_size, bias, tolerance, caps, whole, evidence
        )
        value, error, *means = results = np.full((4, len(sizes)), np.nan)
        nested = []
        for subgroups, served, size in take_subsets(sizes, whole, evidence, side):
            if subgroups is not whole:
                remedy = f"{doubts.remedy}, or a larger perturbation_size"
                doubts.check_size(subgroups, served, f" among the m={size} rows", remedy)
            moments = self._moments_of(subgroups)
            doubts.check_means(moments, side, served)
            plain = self._plain(subgroups, moments)
            results[:, served] = np.vstack([plain.value, plain.standard_error, plain.means])[
                :, served
            ]
            sizes[served] = size
            nested.append((subgroups, served))
        if bias is None:
            doubts.note_unmeasured_bias(evidence)
        else:
            doubts.check_bias(bias_in_subset(bias, sizes, n_rows), harmful_bias(n_rows), sizes)
        return Estimate.symmetric(value, error**2, np.array(means)), sizes, nested

    def _margins(
        self, nested: Nested, score: Floats, alternative: str, draws: Draws
    ) -> Margins:
        options, usable = (self.request.level, alternative), self.doubts.usable
        perturbed = self.request.is_perturbed(self.evidence)
        nested = [(s, served & usable) for s, served in nested if any(served & usable)]
        margins = np.full((3, len(score)), np.nan)
        for subgroups, served in nested:
            at = np.flatnonzero(served)
            if not perturbed:
                margins[:, at] = normal_margins(score[at], *options)
                continue
            unit = np.sqrt(subgroups.variance[at])
            for run, errors in pointwise_errors(
                subgroups.covariance[at], subgroups.signs, draws
            ):
                errors /= unit[run, None]
                margins[:, at[run]] = reflected_margins(errors, score[at[run]], *options)
        if self.request.simultaneous and usable.sum() > 1:
            extremes = extreme_errors(nested, draws, perturb_size=perturbed)
            return band_margins(Margins(*margins), extremes, score, *options)
        return Margins(*margins)


def _cut(sample: Sample, fitted_on: Floats, request: Request) -> tuple[Subgroups, Ints]:
    """Return the subgroups at the distinct thresholds, and where each request fell."""
    thresholds = request.cuts.thresholds(sample.effects, fitted_on)
    distinct, at = np.unique(thresholds, return_inverse=True)
    return find_subgroups(sample, distinct, request.side), at


def _moments(subgroups: Subgroups, terms: Terms) -> Moments:
    entry = entries(subgroups.sample.effects, subgroups.thresholds, "above")
    return terms.moments(InOrOut(entry, len(subgroups.thresholds)))
