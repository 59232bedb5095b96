"""Check that a table has the columns that a model was fitted on.

scikit-learn's own check knows only some data frames. This one follows the same conventions for
every frame that narwhals can read.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from ..._inputs._tables import column_labels
from ..._types import Table


class FittedModel(BaseEstimator):
    """Holds the columns that `fit` saw, in the form in which scikit-learn checks them."""


def text_names(X: Table) -> tuple[str, ...] | None:
    """Return the columns' names, if they are all text."""
    labels = column_labels(X)
    return tuple(labels) if labels and all(isinstance(label, str) for label in labels) else None


def remember_columns(
    estimator: BaseEstimator, X: Table, y: ArrayLike = "no_validation"
) -> None:
    """Set the estimator's `n_features_in_`, and its `feature_names_in_` if X has names."""
    validate_data(estimator, X, y, skip_check_array=True)
    if names := text_names(X):  # an older scikit-learn cannot see a newer polars frame's names
        estimator.feature_names_in_ = np.array(names, object)


def check_columns(X: Table, n_features: int, at_fit: Collection[str] | None) -> None:
    """Refuse a table whose columns are not those that `fit` saw."""
    names, at_fit = text_names(X), None if at_fit is None else tuple(at_fit)
    if names and names == at_fit:
        return
    fitted = FittedModel()
    fitted.n_features_in_ = n_features
    if at_fit:
        fitted.feature_names_in_ = np.array(at_fit, object)
    validate_data(fitted, X, skip_check_array=True, reset=False)
    if names and at_fit:
        raise ValueError(
            f"The feature names {[*names[:20]]} are not those seen at fit, {[*at_fit[:20]]}. "
            "Select the same columns in the same order."
        )
