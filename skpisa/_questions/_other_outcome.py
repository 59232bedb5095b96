"""Answer `other_outcome`: judge the same subgroup, in the same rows, on another outcome.

The new outcome gets its own nuisance models and scores. The analysis keeps the first outcome's
scores too, since `_inference/_shared_bias.py` needs both to correct the intervals.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .._analysis._analysis import Analysis, question
from .._analysis._fit import as_used
from .._diagnostics._miscodings import check_coding
from .._diagnostics._new_rows import diagnose_carried_labels
from .._diagnostics._selection import borrowed_direction
from .._fitting._further_studies import (
    MAY_DIFFER,
    borrows_direction,
    check_names,
    fit_other_outcome,
    settings_for_other_outcome,
)
from .._inputs._column_roles import cost_roles
from .._inputs._settings import Settings
from .._inputs._study import Given
from .._inputs._tables import as_table
from .._types import Table
from .._warnings import warn
from ._further_data import read_fitted_rows

ABOUT_AN_EVENT = {"horizon", "survival_target", "event_of_interest", "censored"}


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
    study = read_fitted_rows(analysis, X, given, columns, settings)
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
