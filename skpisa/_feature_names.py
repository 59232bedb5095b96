"""scikit-learn's check of a table's columns, for every frame that narwhals can read."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from ._inputs._tables import column_labels
from ._types import Table


def _names(X: Table) -> list[str] | None:
    labels = column_labels(X)
    return labels if labels and all(isinstance(label, str) for label in labels) else None


def remember_columns(estimator: Any, X: Table, y: Any = "no_validation") -> None:
    validate_data(estimator, X, y, skip_check_array=True)
    if names := _names(X):  # an older scikit-learn cannot see a newer polars frame's names
        estimator.feature_names_in_ = np.array(names, object)


def check_columns(estimator: Any, X: Table) -> None:
    names, at_fit = _names(X), list(getattr(estimator, "feature_names_in_", []))
    if names == at_fit:
        return
    validate_data(estimator, X, skip_check_array=True, reset=False)
    if names and at_fit:
        raise ValueError(
            f"The feature names {names[:20]} are not those seen at fit, {at_fit[:20]}. Select "
            "the same columns in the same order."
        )
