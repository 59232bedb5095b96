"""From the evidence of a fit to an interval, by each method."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._evidence import Evidence
from .._types import Bools, Floats, Ints
from ._comparison import Comparison, Selection
from ._debiasing import debias, seed_error, shrunk_means
from ._doubts import Doubts
from ._draws import Draws, extreme_errors, pointwise_errors
from ._effects import Effect, Judge
from ._limits import Estimate, Margins, band_margins, normal_margins, reflected_margins
from ._questions._other_outcome import carry_over
from ._request import OPPOSITE, Request
from ._scales import read_scale
from ._subgroups import Subgroups
from ._subsets import (
    Nested,
    adaptive_sizes,
    cautious_size,
    fixed_size,
    harmful_bias,
    take_subsets,
)

SEED_REACH = 2.0  # standard deviations over seeds


@dataclass(frozen=True)
class Computed:
    fields: dict[str, Any]  # of SubgroupInterval, as arrays in the order asked for
    doubts: list[str]
    hangs_on_seed: Bools  # other refits could move the rosy limit across no effect
    shares: Floats | None = None  # of the population, where the fields are gains


def compute_interval(evidence: Evidence, request: Request, draws: Draws) -> Computed:
    # Empty subgroups divide by zero here; `Doubts` withholds and explains each.
    with np.errstate(divide="ignore", invalid="ignore"):
        return analyse(evidence, request).interval(draws)


def analyse(evidence: Evidence, request: Request) -> Analysis:
    return (evidence.stored_method or Analysis)(evidence, request)


def doubts_about_everyone(evidence: Evidence) -> list[str]:
    """Return the reasons to doubt a result that rests on all rows."""
    with np.errstate(divide="ignore", invalid="ignore"):
        everyone = Subgroups(
            evidence, evidence.sample, evidence.fitted, np.array([-np.inf]), "above"
        )
        doubts = Doubts.at_thresholds(everyone.thresholds)
        doubts.check_size(everyone, everyone.effect(read_scale("difference", evidence)))
        doubts.check_data(everyone)
    return doubts.messages


def judged_subgroups(evidence: Evidence, request: Request) -> tuple[Subgroups, Ints]:
    """Return the method's subgroups at the distinct thresholds, and where each request fell."""
    sample, choice, cut_on = evidence.sample, evidence.fitted, evidence.cut_basis
    if request.method == "split":
        assert evidence.half_split is not None
        choice, evaluated = evidence.half_split.choice, evidence.half_split.evaluated
        sample, cut_on = sample.only(evaluated), (choice.benefit, sample.weights * ~evaluated)
    distinct, at = np.unique(request.cuts.thresholds(*cut_on), return_inverse=True)
    return Subgroups(evidence, sample, choice, distinct, request.side), at


class Analysis:
    """One request, worked at its distinct thresholds in rising order."""

    def __init__(self, evidence: Evidence, request: Request) -> None:
        self.evidence, self.request = evidence, request
        self.scale = read_scale(request.scale, evidence)
        self.judge = Judge(evidence.sample, self.scale, request.side)
        self.whole, self.at = judged_subgroups(evidence, replace(request, method="naive"))
        self.judged, self.judged_at = self.whole, self.at
        if request.method == "split":
            self.judged, self.judged_at = judged_subgroups(evidence, request)
        self.doubts = Doubts.at_thresholds(self.judged.thresholds)
        self.comparison = Comparison(self.whole, self.scale) if evidence.refits else None
        self.is_perturbed = request.method == "perturbation"

    def interval(self, draws: Draws) -> Computed:
        request, scale = self.request, self.scale
        estimate, size, nested = self._estimate()
        usable, alternative = self.doubts.usable, request.alternative
        alternative = OPPOSITE[alternative] if scale.is_reversed else alternative
        margins = self._margins(nested, estimate.score(alternative), alternative, draws)
        low, high = estimate.limits(margins.down, margins.up)
        judged = estimate.fields(scale, low, high) | {"pvalue": margins.pvalue}
        fields = {name: np.where(usable, values, np.nan) for name, values in judged.items()}
        fields["threshold"], fields["perturbation_size"] = self.judged.thresholds, size
        fields["n_subgroup"] = self.judged.counts.rows[0].astype(int)
        fields = {name: values[self.judged_at] for name, values in fields.items()}

        naive = scale.report(self.naive.value)
        fields["naive_estimate"] = naive[self.at]
        fields["optimism"], fields["instability"] = np.full((2, len(self.at)), np.nan)
        if self.selection:
            fields["optimism"] = (naive - scale.report(self.corrected_value))[self.at]
            fields["instability"] = self.selection.instability[self.at]
        hangs = np.zeros(len(low), bool)
        if self.comparison and request.method == "debiased" and not self.evidence.chosen_on:
            hangs = abs(high if request.side == "below" else low) < SEED_REACH * seed_error(
                self.comparison
            )
        return Computed(fields, self.doubts.messages, (hangs & usable)[self.judged_at])

    @cached_property
    def naive(self) -> Effect:
        if self.comparison and not self.scale.is_ratio:
            return self.comparison.naive
        return self.whole.effect(self.scale)

    @cached_property
    def selection(self) -> Selection | None:
        return self.comparison.selection if self.comparison else None

    @cached_property
    def corrected_means(self) -> Floats:
        if self.evidence.chosen_on:
            return self._carried_over[0]
        assert self.comparison is not None
        return shrunk_means(self.comparison)

    @property
    def corrected_value(self) -> Floats:
        return self.judge.value(self.corrected_means)

    @cached_property
    def _carried_over(self) -> tuple[Floats, Estimate]:
        assert self.evidence.chosen_on is not None
        evidence = replace(self.evidence, sample=self.evidence.chosen_on, chosen_on=None)
        first = analyse(evidence, replace(self.request, method="debiased", scale="difference"))
        assert first.comparison is not None
        return carry_over(first.comparison, first.corrected_means, first.debiased(), self.judge)

    def debiased(self) -> Estimate:
        assert self.comparison is not None
        if self.evidence.chosen_on:
            estimate = self._carried_over[1]
        else:
            estimate = debias(self.comparison, self.corrected_means, self.request.cuts)
        counts = self.whole.counts
        estimate = estimate if self.scale.is_ratio else counts.widen(estimate, self.judge.signs)
        return replace(estimate, n_units=counts.effective_units.min(axis=0))

    def plain(self, effect: Effect) -> Estimate:
        return Estimate.symmetric(effect.value, effect.variance, effect.means[0])

    def subset_sizes(self) -> Ints:
        if self.selection is None:
            return fixed_size(cautious_size(self.whole), self.whole)
        return adaptive_sizes(self.whole, self.selection.drift, self.bias())

    def bias(self) -> Floats:
        """Return the naive estimate's optimism, in its standard errors."""
        rosy = -1 if self.request.side == "below" else 1
        return rosy * (self.naive.value - self.corrected_value) / np.sqrt(self.naive.variance)

    def _estimate(self) -> tuple[Estimate, Floats | Ints, Nested]:
        """Return the estimate, the perturbation size or its equivalent, and the subsets."""
        method, subgroups, doubts = self.request.method, self.judged, self.doubts
        effect = self.naive if subgroups is self.whole else subgroups.effect(self.scale)
        doubts.check_size(subgroups, effect, " in the evaluation half" * (method == "split"))
        if self.selection and method in ("debiased", "perturbation"):
            doubts.check_refits(self.selection, subgroups.counts.rows.min(axis=0))
        doubts.check_data(subgroups, is_widened=method == "debiased")
        if method == "perturbation":
            return self._on_subsets()

        estimate = plain = self.plain(effect)
        size: Floats | Ints = np.full(
            subgroups.size, np.count_nonzero(subgroups.sample.weights)
        )
        if method == "debiased":
            estimate = self.debiased()
            size = size * (plain.standard_error / estimate.standard_error) ** 2
            effect = self.comparison.largest if self.comparison else effect
        doubts.check_means(effect, self.scale)
        centres = (centre for centre, _ in estimate.lower + estimate.upper)
        doubts.withhold(
            np.isnan(sum(centres, estimate.value)),
            lambda _: 'an arm has a mean near zero or past it. Use scale="difference".',
        )
        return estimate, size, [(subgroups, doubts.usable)]

    def _on_subsets(self) -> tuple[Estimate, Ints, Nested]:
        """Algorithm 1: estimate each subgroup's effect on a random subset of m rows."""
        whole, doubts, n_rows = self.whole, self.doubts, len(self.evidence.rows_before)
        requested = self.request.perturbation_size
        sizes = (
            self.subset_sizes() if isinstance(requested, str) else fixed_size(requested, whole)
        )
        found, nested = Effect(*(np.array(values) for values in self.naive)), []
        for subgroups, served, size in take_subsets(sizes, whole):
            effect = subgroups.effect(self.scale)
            if subgroups is not whole:
                remedy = f"{doubts.remedy}, or a larger perturbation_size"
                doubts.check_size(
                    subgroups, effect, f" among the m={size} rows", served, remedy
                )
            doubts.check_means(effect, self.scale, served)
            for values, of_subset in zip(found, effect, strict=True):
                values[..., served] = of_subset[..., served]
            sizes[served] = size
            nested.append((subgroups, served))
        if self.selection:
            doubts.check_bias(
                self.bias() * np.sqrt(sizes / n_rows), harmful_bias(n_rows), sizes
            )
        else:
            doubts.note_unmeasured_bias(self.evidence)
        return self.plain(found), sizes, nested

    def _margins(
        self, nested: Nested, score: Floats, alternative: str, draws: Draws
    ) -> Margins:
        options, usable = (self.request.level, alternative), self.doubts.usable
        nested = [(s, served & usable) for s, served in nested if any(served & usable)]
        margins = np.array(normal_margins(score, *options))
        for subgroups, served in nested if self.is_perturbed else ():
            for at, errors in pointwise_errors(subgroups, np.flatnonzero(served), draws):
                margins[:, at] = reflected_margins(errors, score[at], *options)
        if self.request.simultaneous and usable.sum() > 1:
            extremes = extreme_errors(nested, draws, perturb_size=self.is_perturbed)
            return band_margins(Margins(*margins), extremes, score, *options)
        return Margins(*margins)
