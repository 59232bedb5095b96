"""Read and check the per-row arguments: numbers, weights and clusters."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Bools, Floats, Ints
from ._tables import as_frame_or_array, column, pandas_index
from ._values import as_labels, as_numbers, is_missing

SAS_ZERO = 16.0**-65  # what pandas makes of a zero in a SAS transport file
NO_DROPPING = (
    "No row is dropped for you: correct or impute these values, or remove their rows from "
    "every input."
)


def check_indexes(**inputs: Any) -> None:
    """Refuse pandas inputs whose rows would be paired differently by label."""
    indexes = ((name, pandas_index(value)) for name, value in inputs.items())
    indexed = [(name, index) for name, index in indexes if index is not None]
    for name, index in indexed[1:]:
        first_name, first = indexed[0]
        if len(index) == len(first) and not index.equals(first):
            n_differ = np.sum(index.to_numpy(object) != first.to_numpy(object))
            raise ValueError(
                f"The indexes of {first_name} and {name} disagree in {n_differ} of "
                f"{len(index)} rows. Align them with .loc or .reindex, or pass "
                f"{name}.to_numpy() if the rows do match by position."
            )


def as_vector(
    values: Any, name: str, n_rows: int, may_be_missing: bool = False
) -> NDArray[Any]:
    """Return one value a row, none of them infinite."""
    vector = as_frame_or_array(values, name)
    if len(vector.shape) == 2 and vector.shape[1] == 1:
        vector = column(vector, 0)
    if len(vector.shape) != 1:
        raise ValueError(f"{name} must hold one value a row; got shape {vector.shape}.")
    if len(vector) != n_rows:
        raise ValueError(
            f"{name} has {len(vector)} rows but X has {n_rows}: their lengths must be "
            "equal. Select the same rows from both."
        )
    missing = is_missing(vector)
    refuse_rows(missing & (not may_be_missing), name, "missing (NaN)")
    if vector.dtype.kind in "fO":
        vector = np.where(missing, np.nan, vector)
        refuse_rows((vector == np.inf) | (vector == -np.inf), name, "infinite")
    if vector.dtype == np.float64:
        vector[vector == SAS_ZERO] = 0
    return vector


def refuse_rows(bad: Bools, name: str, fault: str, advice: str = NO_DROPPING) -> None:
    if bad.any():
        raise ValueError(
            f"{name} has {bad.sum()} {fault} values in {len(bad)} rows, the first at "
            f"position {bad.argmax()}. {advice}"
        )


def read_numbers(values: Any, name: str, n_rows: int, may_be_missing: bool = False) -> Floats:
    vector = as_vector(values, name, n_rows, may_be_missing)
    try:
        if vector.dtype.kind in "cmM":
            raise TypeError(f"dtype {vector.dtype}")
        numbers = as_numbers(vector).copy()
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must hold real numbers ({error}). Convert it; code a yes/no "
            "outcome as 1/0."
        ) from error
    bad = np.isinf(numbers) if may_be_missing else ~np.isfinite(numbers)
    refuse_rows(bad, name, "missing or infinite")
    return numbers


def read_weights(sample_weight: Any, n_rows: int) -> Floats | None:
    """Return weights with mean 1, so that their scale reaches no learner or result."""
    if sample_weight is None:
        return None
    weights = read_numbers(sample_weight, "sample_weight", n_rows)
    refuse_rows(weights < 0, "sample_weight", "negative")
    if not weights.any():
        raise ValueError("sample_weight is zero for every row. Give some rows a weight.")
    weights /= weights.max()
    return weights / weights.mean()


def read_clusters(groups: Any, n_rows: int) -> Ints | None:
    """Number the clusters by first appearance, so that their labels do not matter."""
    if groups is None:
        return None
    labels = as_vector(groups, "groups", n_rows)
    if labels.dtype.kind == "O":
        labels = as_labels(labels)[1]
    _, first_row, codes = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first_row))[codes]
