"""Rows and columns of the user's table, kept in the user's own container."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._types import Bools, Floats, Ints, Table

NUMBER_TYPES = (Real, Decimal, np.bool_)


def _comes_from(library: str, value: Any) -> bool:
    module = sys.modules.get(library)  # optional, so never imported here
    return module is not None and isinstance(value, (module.DataFrame, module.Series))


def is_pandas(value: Any) -> bool:
    return _comes_from("pandas", value)


def is_polars(value: Any) -> bool:
    return _comes_from("polars", value)


def as_array(values: Any) -> NDArray[Any]:
    """Convert without turning numbers into text or losing a mask."""
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), None, values.data)  # type: ignore[call-overload]
    array = np.asarray(values)
    if array.dtype.kind in "US" and not isinstance(values, np.ndarray):
        return np.asarray(values, dtype=object)
    return array


def as_table(X: Any) -> Table:
    """Return X as a frame, an array or a CSR matrix, with at least one cell."""
    if sparse.issparse(X):
        X = X.tocsr()
    elif not (is_pandas(X) or is_polars(X)):
        X = as_array(X)
    if len(X.shape) != 2:
        raise ValueError(
            f"X must be a table of rows and columns; got shape {X.shape}. Reshape your "
            "data with X.reshape(-1, 1), or to_frame(), if it is a single covariate."
        )
    for axis, name in enumerate(["sample", "feature"]):
        if X.shape[axis] == 0:
            raise ValueError(
                f"X has 0 {name}(s) (shape={X.shape}) while a minimum of 1 is required."
            )
    if isinstance(X, np.ndarray) and X.dtype.kind == "c":
        raise ValueError("Complex data not supported: X must hold real numbers or labels.")
    return X


def column_labels(X: Table) -> list[Any] | None:
    return list(X.columns) if is_pandas(X) or is_polars(X) else None


def take_rows(X: Table, rows: Ints) -> Table:
    return X.take(rows, axis=0) if is_pandas(X) or isinstance(X, np.ndarray) else X[rows]


def take_columns(X: Table, positions: Sequence[int]) -> Table:
    positions = list(positions)
    if positions == list(range(X.shape[1])):
        return X
    return X.iloc[:, positions] if is_pandas(X) else X[:, positions]


def with_arm(X: Table, arm: Floats) -> Table:
    """Return a copy of X with the arm as its last column."""
    if sparse.issparse(X):
        return sparse.hstack([X, type(X)(arm[:, None])], format="csr")
    labels = column_labels(X)
    if labels is None:
        return np.column_stack([X.astype(object) if X.dtype.kind in "US" else X, arm])
    # scikit-learn refuses a mix of text and numbered column labels.
    name: Any = "treatment" if isinstance(labels[0], str) else len(labels)
    while name in labels:
        name += "_" if isinstance(name, str) else 1
    if is_polars(X):
        return X.with_columns(sys.modules["polars"].Series(name, arm))
    X = X.copy(deep=False)
    X[name] = arm
    return X


def column(X: Table, position: int) -> NDArray[Any]:
    """Return one column as an array; categories come back as objects."""
    if sparse.issparse(X):
        return X[:, [position]].toarray().ravel()
    if is_pandas(X):
        return series_values(X.iloc[:, position])
    return series_values(X[:, position]) if is_polars(X) else X[:, position]


def series_values(series: Any) -> NDArray[Any]:
    if is_polars(series):
        return series.to_numpy()
    if isinstance(series.dtype, np.dtype):
        return series.to_numpy()
    if series.dtype.kind == "M":  # time zones
        return series.to_numpy(dtype="datetime64[ns]")
    return series.to_numpy(dtype=object, na_value=None)


def is_missing(values: NDArray[Any]) -> Bools:
    if values.dtype.kind != "O":
        return values != values
    pandas_na = getattr(sys.modules.get("pandas"), "NA", None)
    flags = (value is None or value is pandas_na or value != value for value in values)
    return np.fromiter(flags, bool, len(values))


def holds_numbers(X: Table, position: int) -> bool:
    """Tell a column of quantities (booleans and dates too) from one of labels."""
    if is_pandas(X) and X.dtypes.iloc[position].name == "category":
        return False
    values = column(X, position)
    if values.dtype.kind != "O":
        return values.dtype.kind in "biufmM"
    present = values[~is_missing(values)]
    return len(present) > 0 and all(isinstance(value, NUMBER_TYPES) for value in present)


def as_numbers(values: NDArray[Any]) -> Floats:
    """Convert to floats with NaN for gaps; dates and durations count days."""
    if values.dtype.kind == "M":
        values = values - np.datetime64(0, "D")
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D")
    if values.dtype.kind == "O":
        values = np.where(is_missing(values), np.nan, values)
    return values.astype(float, copy=False)


def as_labels(values: NDArray[Any]) -> NDArray[Any]:
    """Convert to text, so that 1, 1.0 and "1" agree and gaps are one more label."""
    labels = np.array(
        [str(int(v) if isinstance(v, float) and v.is_integer() else v) for v in values],
        dtype=object,
    )
    labels[is_missing(values)] = "(missing)"
    return labels
