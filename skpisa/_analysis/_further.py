"""The questions that bring further data, and so fit nuisance models but no effect model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._diagnostics._miscodings import check_coding
from .._diagnostics._new_rows import (
    SCORE_LACKS_STRATA,
    check_received,
    diagnose_carried_labels,
    diagnose_new_rows,
)
from .._diagnostics._selection import borrowed_direction
from .._fitting._dose_scores import DoseNuisances, score_new_doses
from .._fitting._further_studies import (
    HOW_ROWS_ARE_READ,
    MAY_DIFFER,
    borrows_direction,
    check_names,
    fit_new_rows,
    fit_other_outcome,
    fit_uptake,
    settings_for_other_outcome,
    settings_for_uptake,
)
from .._fitting._scores import score_new_rows
from .._inference._questions._compliers import check_compliers, complier_interval
from .._inputs._arguments import is_count
from .._inputs._arms import read_received
from .._inputs._column_roles import Columns, cost_roles
from .._inputs._row_identity import FittedRows, check_row_order
from .._inputs._settings import ESTIMAND_DEFAULTS, Settings
from .._inputs._study import DESIGN_ROLES, Given, Study, read_study
from .._inputs._tables import as_table
from .._inputs._vectors import check_indexes
from .._types import Table
from .._warnings import warn
from ..results import SubgroupInterval
from ._analysis import Analysis, question
from ._fit import as_used
from ._predictor import Predictor

ABOUT_AN_EVENT = {"horizon", "survival_target", "event_of_interest", "censored"}


def settings_for_further_data(analysis: Analysis, current: Settings) -> Settings:
    """Return the estimator's `current` settings, with the estimand and the seed of the fit."""
    kept = [*ESTIMAND_DEFAULTS, "random_state"]
    if isinstance(current.cv, Iterator):  # `fit` has used it up
        kept.append("cv")
    return replace(current, **{name: getattr(analysis.settings, name) for name in kept})


@question
def evaluate(
    analysis: Analysis, X: Table, given: Given, settings: Settings, changes: Mapping[str, Any]
) -> Analysis:
    """Return the analysis of the same subgroup in new rows."""
    check_names("evaluate", changes, ["cv"] if settings.is_dose else HOW_ROWS_ARE_READ)
    X, first, settings = as_table(X), analysis.evidence, replace(settings, **changes)
    settings.check()
    if not ("cv" in changes or is_count(settings.cv) or hasattr(settings.cv, "split")):
        settings = replace(settings, cv=5)  # folds that were given row by row fit no other rows
    if given.propensity is not None:
        settings = replace(settings, propensity=None)
    study, predictor = _read_new_rows(analysis, X, given, settings, "evaluate")
    benefits, of_columns = predictor.checked_benefits(X)
    diagnostics = [
        *diagnose_new_rows(study, benefits.max(axis=0), first, analysis.chosen_keys),
        *of_columns,
        *diagnose_carried_labels(study, first, changes),
        *check_coding(study, settings),
    ]
    settings = as_used(settings)
    evidence, nuisances = fit_new_rows(study, benefits, settings, first, diagnostics)
    if np.isscalar(given.propensity) or isinstance(given.propensity, Mapping):
        settings = replace(settings, propensity=given.propensity)
    rows = FittedRows.of(study.X)
    return Analysis(evidence, settings, predictor, nuisances, rows, analysis.chosen_keys)


@question
def other_outcome(
    analysis: Analysis, X: Table, given: Given, settings: Settings, changes: Mapping[str, Any]
) -> Analysis:
    """Return the analysis of the same subgroup and rows on another outcome."""
    X, first, columns = as_table(X), analysis.evidence, analysis.predictor.columns
    first.require("other_outcome")
    check_names("other_outcome", changes, MAY_DIFFER)
    is_timed = any(changes[name] is not None for name in ABOUT_AN_EVENT & changes.keys())
    if given.event is None and is_timed:
        given = replace(given, event=columns.special_labels.get("event"))
    settings = as_used(settings_for_other_outcome(settings, changes, given.y, given.event))
    columns = columns.reassigned(
        X, cost_roles(settings.cost) | given.column_names, retired=["event"]
    )
    study = _read_fitted_rows(analysis, X, given, columns, settings)
    diagnostics = [
        *check_coding(study, settings),
        *diagnose_carried_labels(study, first, changes),
    ]
    is_stated = changes.get("greater_is_better") is not None
    is_borrowed = not is_stated and borrows_direction(study, settings, first)
    if is_borrowed and settings.direction is not None:
        warn([borrowed_direction(settings.direction)])
    evidence, nuisances = fit_other_outcome(study, settings, first, diagnostics, is_borrowed)
    return replace(
        analysis,
        evidence=evidence,
        settings=replace(settings, propensity=analysis.settings.propensity),
        predictor=replace(analysis.predictor, columns=columns),
        nuisances=nuisances,
    )


@question
def complier_effect(
    analysis: Analysis,
    X: Table,
    received: ArrayLike | str,
    settings: Settings,
    level: float,
    **cuts: Any,
) -> SubgroupInterval:
    """Return the interval for the effect of the treatment that was received."""
    X, evidence, columns = as_table(X), analysis.evidence, analysis.predictor.columns
    check_compliers(evidence)
    method = "debiased" if analysis.provenance.has_refits else "naive"
    request = analysis.request(level, method=method, **cuts)
    if isinstance(received, str):
        name, roles = received, {"received": received}
        received = columns.reassigned(X, roles).values(X)["received"]
        if name not in analysis.predictor.names:
            columns = columns.reassigned(X, roles)
    check_indexes(X=X, received=received)
    settings = settings_for_uptake(settings)
    taken = read_received(received, analysis.predictor.arms, X.shape[0])
    study = _read_fitted_rows(analysis, X, Given(taken), columns, settings)
    warn(check_received(study))
    uptake = fit_uptake(study, evidence.arm_sample, settings)
    answer, taken_by_arm = complier_interval(
        evidence, uptake, request, study.outcome.kind != "binary"
    )
    warn(answer.diagnostics)
    return analysis.finish(answer, request, question="compliers", uptake=taken_by_arm)


def score(analysis: Analysis, X: Table, given: Given, settings: Settings) -> float:
    """Return minus the mean of (pseudo-outcome - predicted benefit)² in some rows."""
    X = as_table(X)
    study, predictor = _read_new_rows(analysis, X, given, settings, "score")
    if analysis.evidence.design.strata is not None and study.design.strata is None:
        warn([SCORE_LACKS_STRATA])
    nuisances = analysis.nuisances
    sample = (
        score_new_doses(study, nuisances)
        if isinstance(nuisances, DoseNuisances)
        else score_new_rows(study, nuisances)
    )
    errors = sample.pseudo_outcomes - predictor.benefits(X)
    weights = sample.weights * sample.learner_tilt
    return -float(np.average(errors**2, axis=1, weights=weights).mean())


def _read_new_rows(
    analysis: Analysis, X: Table, given: Given, settings: Settings, method: str
) -> tuple[Study, Predictor]:
    """Read rows that `fit` has not seen, whose X may hold further arguments as columns."""
    columns = analysis.predictor.columns.reassigned(X, given.column_names)
    predictor = replace(analysis.predictor, columns=columns)
    predictor.covariates(X)
    learnt = analysis.evidence.outcome.y_kind, predictor.cost_readers
    return read_study(X, given, columns, settings, predictor.arms, method, *learnt), predictor


def _read_fitted_rows(
    analysis: Analysis, X: Table, given: Given, columns: Columns, settings: Settings
) -> Study:
    """Read another outcome of the rows of `fit`, which keep their arms and design."""
    evidence, sample = analysis.evidence, analysis.evidence.arm_sample
    analysis = replace(analysis, predictor=replace(analysis.predictor, columns=columns))
    covariates, arms = analysis.predictor.covariates(X), analysis.predictor.arms
    check_row_order("X", covariates, analysis.rows.order)
    positions, n_rows = analysis.positions(X), sample.n_rows
    if positions is None or np.any(positions != np.arange(n_rows)):
        raise ValueError(
            f"X must hold the {n_rows} rows of fit, in the same order, and these "
            f"{covariates.shape[0]} are others. For new rows, use evaluate."
        )
    design = evidence.design
    is_given = evidence.knows_propensities and not design.has_stratum_propensities
    given = replace(
        given,
        treatment=arms.as_array()[sample.arm],
        sample_weight=design.weights,
        groups=design.groups,
        strata=design.strata,
        propensity=sample.propensities.T if is_given else None,
    )
    of_design = [
        role
        for role in columns.special | columns.special_labels
        if role.startswith(DESIGN_ROLES)
    ]
    return read_study(
        X, given, columns.reassigned(X, {}, of_design), settings, arms, "other_outcome"
    )
