"""Read and check the per-row arguments: numbers, weights and clusters."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import Bools, Floats, Ints
from ._cells import plain
from ._tables import as_frame_or_array, column, pandas_index
from ._values import as_labels, as_numbers, is_missing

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
    values: Any,
    name: str,
    n_rows: int,
    may_be_missing: bool = False,
    may_be_infinite: bool = False,
) -> NDArray[Any]:
    """Return one value a row."""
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
    vector = plain(vector)
    missing = is_missing(vector)
    refuse_rows(
        missing & (not may_be_missing),
        name,
        "blank or missing (NaN)" if vector.dtype == object else "missing (NaN)",
    )
    if vector.dtype.kind in "fO":
        vector = np.where(missing, np.nan, vector)
    if vector.dtype.kind in "fO" and not may_be_infinite:
        refuse_rows((vector == np.inf) | (vector == -np.inf), name, "infinite")
    return vector


def refuse_rows(bad: Bools, name: str, fault: str, advice: str = NO_DROPPING) -> None:
    """Raise an error that counts the bad rows, if there are any."""
    if bad.any():
        raise ValueError(
            f"{name} has {bad.sum()} {fault} values in {len(bad)} rows, the first at "
            f"position {bad.argmax()}. {advice}"
        )


def read_numbers(
    values: Any,
    name: str,
    n_rows: int,
    may_be_missing: bool = False,
    may_be_infinite: bool = False,
) -> Floats:
    """Return one finite real number a row, or NaN or infinity where that is allowed."""
    vector = as_vector(values, name, n_rows, may_be_missing, may_be_infinite)
    try:
        if vector.dtype.kind in "cmM":
            raise TypeError(f"dtype {vector.dtype}")
        numbers = as_numbers(vector).copy()
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must hold real numbers ({error}). Convert it; code a yes/no "
            "outcome as 1/0."
        ) from error
    bad = (np.isnan(numbers) & (not may_be_missing)) | (
        np.isinf(numbers) & (not may_be_infinite)
    )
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


class SeveralColumns(NamedTuple):
    """The columns of X that together give one argument, such as a factorial trial's arm."""

    columns: list[NDArray[Any]]


def columns_of(values: Any, name: str) -> list[Any]:
    """Return the columns of an argument that may be one vector, or a table."""
    if isinstance(values, SeveralColumns):
        return values.columns
    if len((table := as_frame_or_array(values, name)).shape) == 2 and table.shape[1]:
        return [column(table, j) for j in range(table.shape[1])]
    return [values]


def read_codes(labels: Any, name: str, n_rows: int) -> Ints | None:
    """Number the clusters or the strata. Several columns are crossed."""
    if labels is None:
        return None
    crossed: Ints = np.zeros(n_rows, np.intp)
    for values in columns_of(labels, name):
        vector = as_vector(values, name, n_rows)
        codes = in_order_of_appearance(
            as_labels(vector)[1] if vector.dtype == object else vector
        )
        crossed = in_order_of_appearance(crossed * n_rows + codes) if crossed.any() else codes
    return crossed


def in_order_of_appearance(labels: NDArray[Any]) -> Ints:
    """Number the distinct labels from 0, by the first row that has each."""
    _, first_row, codes = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first_row))[codes]
