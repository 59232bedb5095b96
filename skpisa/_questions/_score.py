"""Answer `score`: how well the effect model predicts the pseudo-outcomes of some rows.

The rows are scored by the nuisance models of `fit`, so nothing is fitted. A pseudo-outcome is
the true benefit plus noise, so this loss ranks effect models as their true squared error would.
"""

from __future__ import annotations

import numpy as np

from .._analysis._analysis import Analysis
from .._diagnostics._new_rows import SCORE_LACKS_STRATA
from .._fitting._dose_scores import DoseNuisances, score_new_doses
from .._fitting._scores import score_new_rows
from .._inputs._settings import Settings
from .._inputs._study import Given
from .._inputs._tables import as_table
from .._types import Table
from .._warnings import warn
from ._further_data import read_new_rows


def score(analysis: Analysis, X: Table, given: Given, settings: Settings) -> float:
    """Return minus the mean of (pseudo-outcome - predicted benefit)² in some rows."""
    X = as_table(X)
    study, predictor = read_new_rows(analysis, X, given, settings, "score")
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
