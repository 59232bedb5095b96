"""Make the first analysis: read the study, run every fit, and keep what the questions need."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import replace

from .._diagnostics._miscodings import check_coding
from .._diagnostics._new_rows import row_keys
from .._fitting._all_fits import count_repeats, fit_all
from .._fitting._learning._copies import unfitted_copy
from .._fitting._learning._feature_names import text_names
from .._inputs._amount_reader import AmountReader
from .._inputs._column_roles import ColumnRoles, cost_columns
from .._inputs._row_identity import FittedRows
from .._inputs._settings import LEARNERS, Settings, draw_seed
from .._inputs._study import Given, read_study
from .._inputs._table_reader import TableReader
from .._inputs._tables import as_table
from .._threads import using_threads
from .._types import Table
from ._analysis import Analysis
from ._predictor import Predictor


def fit_analysis(X: Table, given: Given, settings: Settings) -> Analysis:
    """Check the settings and the data, and fit the nuisance models and the effect model."""
    settings.check()
    X = as_table(X)
    columns = ColumnRoles.find(X, settings, **given.column_names)
    study = read_study(X, given, columns, settings)
    settings = as_used(replace(settings, random_state=draw_seed(settings.random_state)))
    diagnostics = [*check_coding(study, settings)]
    with using_threads(settings.n_jobs):
        n_repeats = count_repeats(settings, study)
        fits = fit_all(study, columns.effect_features, settings, n_repeats, diagnostics)
        rows = FittedRows.of(study.X)
    features = columns.effect_features if fits.model else []
    reader = TableReader.learn(study.X, study.names, features, study.counted, study.clusters)
    cost_readers = {
        name: AmountReader.learn(name, values, study.cost_columns[name])
        for name, values in cost_columns(columns.values(X)).items()
    }
    n_features, names = study.X.shape[1], text_names(study.X)
    predictor = Predictor(
        fits.model, columns, study.arms, n_features, names, reader, cost_readers
    )
    assert rows.fingerprints is not None
    keys = row_keys(rows.fingerprints, study.treatment)
    return Analysis(fits.evidence, settings, predictor, fits.nuisances, rows, keys)


def as_used(settings: Settings) -> Settings:
    """Copy the settings, so that nothing that the user changes later changes the record.

    Folds that came from a generator become a list, which can serve further questions.
    """
    copies = {name: unfitted_copy(getattr(settings, name)) for name in LEARNERS}
    copies |= {
        name: copy(getattr(settings, name)) for name in ("cost", "censored", "propensity")
    }
    if isinstance(settings.cv, Iterator):
        copies["cv"] = list(settings.cv)
    return replace(settings, **copies)
