"""Work out the findings: every number and conclusion that a summary or a report shows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..._analysis._analysis import Analysis, question
from ..._analysis._short_rule import OwnRules
from ..._diagnostics._selection import LOWER_TAKEN_AS_BETTER, borrowed_direction
from ..._evidence._dose_sample import DoseSample
from ..._evidence._evidence import Evidence
from ..._inference._cox import cox_ratio
from ..._inference._request import Request
from ..._inputs._event_labels import EVENT, READINGS
from ..._types import Bools, Ints, Table
from ..._warnings import Diagnostic, warn
from ...results._findings import CoxRatios, DoseRange, Findings, PropensityRange, Section
from ...results._measure import Measure
from .._confidence_interval import check_cuts
from ._observed import study_rows
from ._profile import People, describe
from ._sections import Sections

MAX_SECTIONS = 100


@question
def subgroup_findings(analysis: Analysis, request: Request, X: Table | None = None) -> Findings:
    """Return every number and conclusion of a summary. X describes the subgroup."""
    measure = analysis.measure(request.scale, request.margin)
    check_sections(request)
    check_decidable(measure)
    people, notes = (
        None if X is None else people_in(analysis, X),
        [*check_cuts(analysis, request)],
    )
    return summarise(analysis.evidence, request, measure, analysis.own_rules(), people, notes)


def check_sections(request: Request) -> None:
    """Refuse more thresholds than anyone would read."""
    if len(request.cuts.values) > MAX_SECTIONS:
        raise ValueError(
            f"summary got {len(request.cuts.values)} thresholds, over the limit of "
            f"{MAX_SECTIONS}. Use confidence_interval(...).to_frame() for a whole curve."
        )


def check_decidable(measure: Measure) -> None:
    """Refuse a margin that a decision cannot combine with the cost."""
    if measure.margin is not None and measure.is_ratio and measure.has_cost:
        raise ValueError(
            f"margin={measure.margin:g} is for scale={measure.scale!r}, which ignores cost, "
            "but the decision is net of cost. Give the margin as a difference, or test the "
            "ratio alone with confidence_interval."
        )


def summarise(
    evidence: Evidence,
    request: Request,
    measure: Measure,
    own_rules: OwnRules | None,
    people: People | None,
    notes: list[Diagnostic],
) -> Findings:
    """Return the findings at each of the request's thresholds. `notes` are further warnings."""
    of_direction = [*_check_direction(evidence, request)]
    # That higher is better is the default, which every verdict states. The rest may surprise.
    if request.side == "below" or evidence.direction is not None:
        warn(of_direction)
    results = Sections(evidence, request, measure)

    def described(section: Section, threshold: float) -> Section:
        """Add who is in the subgroup that the whole-data model has at this threshold."""
        if people:
            members = people.reach(threshold) != results.is_below
            profile = describe(people.X, people.names, members, people.weights)
            section = replace(section, profile=profile)
        if own_rules:
            section = own_rules.describe(section, threshold, results.is_below, measure)
        return section

    sections, printed = [], [results]
    for t, threshold in enumerate(request.cuts.thresholds(*evidence.cut_basis)):
        section = results.section(t)
        if section.shown is not section:
            (mean,) = results.split_at_mean.request.cuts.thresholds(*evidence.cut_basis)
            section = replace(section, at_mean=described(section.shown, mean))
            printed = [results, results.split_at_mean]
        sections.append(described(section, threshold))
    reasons = _reasons_for_doubt(printed, [*of_direction, *notes])
    return Findings(
        measure=measure,
        provenance=evidence.provenance,
        level=request.level,
        method=request.method,
        alternative=request.alternative,
        side=request.side.replace("difference", "above"),
        simultaneous=request.simultaneous,
        is_scalar=request.cuts.is_scalar,
        sections=sections,
        heterogeneity=results.heterogeneity,
        study=study_rows(evidence, measure),
        readings={
            label: READINGS[cause] for label, cause in (evidence.outcome.readings or {}).items()
        },
        overlap=_dose_range(evidence.sample, evidence.design.strata)
        if isinstance(evidence.sample, DoseSample)
        else _overlap(evidence),
        checks=evidence.checks,
        warnings=[
            f"({', '.join(groups)}) {one}" if groups else str(one) for one, groups in reasons
        ],
        diagnostics=[one for one, _ in reasons],
        is_described=people is not None,
        cox_ratios=_cox_ratios(evidence, request.level)
        if request.scale == "hazard_ratio"
        else (),
    )


def _check_direction(evidence: Evidence, request: Request) -> Iterator[Diagnostic]:
    """Warn where the conclusions guess which way the outcome is better."""
    if request.side == "below" and evidence.direction is None:
        yield LOWER_TAKEN_AS_BETTER
    elif evidence.provenance.has_borrowed_direction:
        yield borrowed_direction(evidence.direction)


def _reasons_for_doubt(
    printed: list[Sections], notes: list[Diagnostic]
) -> list[tuple[Diagnostic, list[str]]]:
    """Give the notes, and then each kind of reason once, with its groups."""
    reasons: dict[object, tuple[Diagnostic, list[str]]] = {note: (note, []) for note in notes}
    for results in printed:
        for group, answer in [*results.effects.items(), *results.differences.items()]:
            if group == "everyone" and results is not printed[0]:  # it is the same in each
                continue
            for one in answer.diagnostics:
                # A reason with a `place` is about one threshold's groups, and not all the data.
                kind = (results, one.code) if one.place else one
                _, groups = reasons.setdefault(kind, (one, []))
                if one.place and group not in groups:
                    groups.append(group)
    return [*reasons.values()]


def _overlap(evidence: Evidence) -> PropensityRange:
    """Return the range of the propensities among the rows that count, and count the strata."""
    sample, strata = evidence.arm_sample, evidence.design.strata
    propensities = sample.propensities[1:, sample.weights > 0]
    n_strata = n_complete = 0
    if strata is not None:
        totals = np.array(
            [
                np.bincount(strata, sample.weights * (sample.arm == a))
                for a in np.unique(sample.arm)
            ]
        )
        n_strata, n_complete = totals.shape[1], int(np.sum(totals.all(axis=0)))
    return PropensityRange(
        lowest=float(propensities.min()),
        highest=float(propensities.max()),
        known=evidence.knows_propensities,
        n_clipped=int(evidence.clipped.sum()),
        n_strata=n_strata,
        is_by_stratum=evidence.design.has_stratum_propensities,
        n_incomplete=n_strata - n_complete,
    )


def _dose_range(sample: DoseSample, strata: Ints | None) -> DoseRange:
    """Describe the doses of the rows that count."""
    counted = sample.weights > 0
    return DoseRange(
        lowest=float(sample.doses[counted].min()),
        highest=float(sample.doses[counted].max()),
        mean=float(np.average(sample.doses, weights=sample.weights)),
        standard_deviation=sample.dose_variance**0.5,
        unexplained_share=sample.unexplained_share,
        n_strata=0 if strata is None else len(np.unique(strata[counted])),
    )


def _cox_ratios(evidence: Evidence, level: float) -> tuple[CoxRatios, ...]:
    """Return each arm's ratio up to the horizon, and any others that differ from it."""
    outcome = evidence.outcome
    has_later_events = np.any((outcome.cause == EVENT) & (outcome.values > outcome.horizon))
    z, ratios = -ndtri((1 - level) / 2), []
    for arm in range(1, evidence.n_treated_arms + 1):
        plain = cox_ratio(evidence, arm, level, outcome.horizon)
        weighted = cox_ratio(evidence, arm, level, outcome.horizon, is_weighted=True)
        error = np.log(plain["high"] / plain["estimate"]) / z
        is_moved = abs(np.log(weighted["estimate"] / plain["estimate"])) > error
        in_all = cox_ratio(evidence, arm, level, np.inf) if has_later_events else None
        ratios.append(CoxRatios(plain, in_all, weighted if is_moved else None))
    return tuple(ratios)


def people_in(analysis: Analysis, X: Table) -> People:
    """Match the rows of X to those of fit, and return their weights and memberships."""
    covariates, positions, sample = (
        analysis.predictor.covariates(X),
        analysis.positions(X),
        analysis.evidence.sample,
    )
    if positions is not None:
        benefit = analysis.evidence.fitted.benefit[positions]
        weights = sample.population_weights[positions]
    elif analysis.predictor.model:
        benefit, weights = (
            analysis.predictor.benefits(X).max(axis=0),
            np.ones(covariates.shape[0]),
        )
    else:
        raise ValueError(
            f"X has {covariates.shape[0]} rows that are not the {sample.n_rows} of fit. "
            "With predicted_effects there is no model to predict from, so pass the X that "
            "fit was given."
        )

    def reach(threshold: float) -> Bools:
        return benefit >= analysis.least_benefits(analysis.cuts(threshold, None))

    return People(
        covariates, analysis.predictor.columns.names(covariates), weights, reach, positions
    )
