"""Read the data that a question brings: new rows, or another outcome of the fitted ones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._analysis._analysis import Analysis
from .._analysis._fitted_state import current_analysis
from .._analysis._predictor import Predictor
from .._inputs._column_roles import ColumnRoles
from .._inputs._row_identity import check_row_order
from .._inputs._settings import ESTIMAND_DEFAULTS, Settings
from .._inputs._study import DESIGN_ROLES, Given, Study, read_study
from .._types import Table


def settings_for_further_data(estimator: Any) -> Settings:
    """Return an estimator's current settings, with the estimand and the seed of its fit."""
    analysis, current = current_analysis(estimator), Settings.of(estimator)
    kept = [*ESTIMAND_DEFAULTS, "random_state"]
    if isinstance(current.cv, Iterator):  # `fit` has used it up
        kept.append("cv")
    return replace(current, **{name: getattr(analysis.settings, name) for name in kept})


def read_new_rows(
    analysis: Analysis, X: Table, given: Given, settings: Settings, method: str
) -> tuple[Study, Predictor]:
    """Read rows that `fit` has not seen, whose X may hold further arguments as columns."""
    columns = analysis.predictor.columns.reassigned(X, given.column_names)
    predictor = replace(analysis.predictor, columns=columns)
    predictor.covariates(X)
    learnt = analysis.evidence.outcome.y_kind, predictor.cost_readers
    return read_study(X, given, columns, settings, predictor.arms, method, *learnt), predictor


def read_fitted_rows(
    analysis: Analysis, X: Table, given: Given, columns: ColumnRoles, settings: Settings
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
