"""How the two meta-estimators keep an analysis, by scikit-learn's conventions."""

from __future__ import annotations

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._diagnostics._information import check_fit
from .._inputs._dose import NOT_FOR_A_DOSE
from .._version import FORMAT_VERSION
from .._warnings import warn
from ._analysis import Analysis


def keep_analysis(estimator: BaseEstimator, analysis: Analysis) -> None:
    """Set the attributes that both estimators have, and warn of the data as a whole."""
    evidence, predictor = analysis.evidence, analysis.predictor
    estimator._analysis_, estimator._format_version_ = analysis, FORMAT_VERSION
    estimator.n_features_in_ = predictor.n_features
    if predictor.feature_names:
        estimator.feature_names_in_ = np.array(predictor.feature_names, object)
    estimator.predicted_effects_ = evidence.fitted.benefit.copy()
    try:
        warn(check_fit(evidence, analysis.cuts(None, None).thresholds(*evidence.cut_basis)[0]))
    except BaseException:  # a warning may have been made an error
        forget_fit(estimator)
        raise


def current_analysis(estimator: BaseEstimator) -> Analysis:
    """Return the analysis, with the parameters that `set_params` may change after `fit`."""
    check_is_fitted(estimator)
    return estimator._analysis_.asked_with(
        estimator.threshold, estimator.n_perturbations, estimator.n_jobs
    )


def forget_fit(estimator: BaseEstimator) -> None:
    """Leave the estimator unfitted."""
    for name in [name for name in vars(estimator) if name.endswith("_")]:
        delattr(estimator, name)


def with_input_tags(tags: Tags) -> Tags:
    """Say what a meta-estimator takes. The default learners take all these kinds of X."""
    tags.target_tags.required = True
    tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.string = True
    return tags


def analysis_of(estimator: object, allows_a_dose: bool = False) -> Analysis:
    """Return the analysis of an estimator that a user passed to a display or a policy."""
    takes_a_dose = getattr(type(estimator), "_takes_a_dose", None)  # None for any other class
    if takes_a_dose is None or (takes_a_dose and not allows_a_dose):
        advice = NOT_FOR_A_DOSE if takes_a_dose else "From a search, pass best_estimator_."
        raise TypeError(
            "estimator must be a fitted PostHocSubgroupInference, or a Pipeline ending in "
            f"one; got {type(estimator).__name__}. {advice}"
        )
    return current_analysis(estimator)
