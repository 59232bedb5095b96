"""Answer `evaluate`: judge the fitted subgroup on new rows.

The effect model and its cuts stay as they are, and only the nuisance models are fitted again.
Nothing was chosen on the new rows, so the analysis that results needs no refits.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._analysis._analysis import Analysis, question
from .._analysis._fit import as_used
from .._diagnostics._miscodings import check_coding
from .._diagnostics._new_rows import diagnose_carried_labels, diagnose_new_rows
from .._fitting._further_studies import HOW_ROWS_ARE_READ, check_names, fit_new_rows
from .._inputs._arguments import is_count
from .._inputs._row_identity import FittedRows
from .._inputs._settings import Settings
from .._inputs._study import Given
from .._inputs._tables import as_table
from .._types import Table
from ._further_data import read_new_rows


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
    study, predictor = read_new_rows(analysis, X, given, settings, "evaluate")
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
