"""Rows and columns of the user's table, kept in the user's own container."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._types import Floats, Ints, Table
from ._cells import plain, plain_cell
from ._values import as_decimals, is_missing_value, label_of


def _wrapped(value: Any) -> Any:
    """Return a narwhals frame or series, or else the value itself."""
    if isinstance(value, np.ndarray):
        return value
    return nw.from_native(value, pass_through=True, allow_series=True)


def _frame(X: Any) -> Any:
    wrapped = _wrapped(X)
    return wrapped if isinstance(wrapped, nw.DataFrame) else None


def is_series(value: Any) -> bool:
    return isinstance(_wrapped(value), nw.Series)


def pandas_index(value: Any) -> Any:
    """Return the index of a pandas frame or series, and None for anything else."""
    found = nw.dependencies
    is_pandas = found.is_pandas_dataframe(value) or found.is_pandas_series(value)
    return value.index if is_pandas else None


def as_array(values: Any) -> NDArray[Any]:
    """Convert without turning numbers into text or losing a mask."""
    if isinstance(values, np.ma.MaskedArray) and not values.dtype.names:
        return np.where(np.ma.getmaskarray(values), None, values.data)  # type: ignore[call-overload]
    array = np.asarray(values)
    is_string_dtype = array.dtype.kind == "T"  # NumPy 2's, which few functions take
    if is_string_dtype or (array.dtype.kind in "US" and not isinstance(values, np.ndarray)):
        return np.asarray(values, dtype=object)
    return array


def as_frame_or_array(values: Any, name: str) -> Any:
    """Leave a data frame as it is, and make anything else an array."""
    wrapped = _wrapped(values)
    if isinstance(wrapped, nw.LazyFrame):
        if not hasattr(values, "__array__"):
            raise ValueError(
                f"{name} is a lazy frame ({type(values).__name__}), whose rows cannot be "
                f"sliced. Collect it first: {name}.collect()."
            )
        return wrapped.collect().to_native()
    if isinstance(wrapped, nw.Series):
        return _series_values(wrapped)
    return _without_views(values) if isinstance(wrapped, nw.DataFrame) else as_array(values)


def _without_views(frame: Any) -> Any:
    """Return a frame with any Arrow string views as plain text, which Arrow can slice."""
    if (arrow := nw.dependencies.get_pyarrow()) is None or not hasattr(arrow, "string_view"):
        return frame

    def plain_type(kind: Any) -> Any:
        if isinstance(kind, arrow.DictionaryType):
            return arrow.dictionary(kind.index_type, plain_type(kind.value_type), kind.ordered)
        views = {arrow.string_view(): arrow.large_string(), arrow.binary_view(): arrow.binary()}
        return views.get(kind, kind)

    if isinstance(frame, arrow.Table):
        schema = arrow.schema([one.with_type(plain_type(one.type)) for one in frame.schema])
        return frame if schema.equals(frame.schema) else frame.cast(schema)
    return frame


def as_table(X: Any, name: str = "X") -> Table:
    """Return X as a frame, an array or a CSR matrix, with at least one cell."""
    X = X.tocsr() if sparse.issparse(X) else as_frame_or_array(X, name)
    if len(X.shape) != 2:
        raise ValueError(
            f"{name} must be a table of rows and columns; got shape {X.shape}. Reshape your "
            f"data with {name}.reshape(-1, 1), or to_frame(), if it is a single covariate."
        )
    for axis, kind in enumerate(["sample", "feature"]):
        if X.shape[axis] == 0:
            raise ValueError(
                f"{name} has 0 {kind}(s) (shape={X.shape}) while a minimum of 1 is required."
            )
    if isinstance(X, np.ndarray) and X.dtype.kind == "c":
        raise ValueError(
            f"Complex data not supported: {name} must hold real numbers or labels."
        )
    return X


def column_labels(X: Table) -> list[Any] | None:
    """Return a frame's column labels, and None for an array."""
    frame = _frame(X)
    return None if frame is None else list(frame.columns)


def column_names(X: Table, table: str = "X") -> list[str]:
    """Return the names by which messages and rules call the columns."""
    labels = column_labels(X)
    if labels is None:
        return [f"{table}[:, {j}]" for j in range(X.shape[1])]
    return [*map(str, labels)]


def vector_name(values: Any) -> str:
    """Return the name that a series, or a table's first column, carries."""
    labels = column_labels(values)
    name = labels[0] if labels else getattr(values, "name", None)
    return name if isinstance(name, str) else ""


def take_rows(X: Table, rows: Ints) -> Table:
    """Return some rows, in the table's own container."""
    if isinstance(X, np.ndarray) or pandas_index(X) is not None:
        return X.take(rows, axis=0)
    frame = _frame(X)
    return X[rows] if frame is None else frame[rows, :].to_native()


def take_columns(X: Table, positions: Sequence[int]) -> Table:
    """Return some columns, in the table's own container."""
    positions = list(positions)
    if positions == list(range(X.shape[1])):
        return X
    if pandas_index(X) is not None:  # the other columns may have any names, and repeat them
        return X.iloc[:, positions]
    frame = _frame(X)
    return X[:, positions] if frame is None else frame[:, positions].to_native()


def with_column(X: Table, name: str, values: Floats) -> Table:
    """Return a copy of X with one more, last column."""
    if sparse.issparse(X):
        return sparse.hstack([X, type(X)(values[:, None])], format="csr")
    frame = _frame(X)
    if frame is None:
        return np.column_stack([X.astype(object) if X.dtype.kind in "USmM" else X, values])
    # scikit-learn refuses a mix of text and numbered column labels.
    label: Any = name if isinstance(frame.columns[0], str) else len(frame.columns)
    while label in frame.columns:
        label += "_" if isinstance(label, str) else 1
    if pandas_index(X) is not None:  # narwhals would align on an index that may repeat
        X = X.copy(deep=False)
        X[label] = values
        return X
    series = nw.new_series(label, values, backend=frame.implementation)
    return frame.with_columns(series).to_native()


def column(X: Table, position: int) -> NDArray[Any]:
    """Return one column as an array of plain cells."""
    return plain(raw_column(X, position))


def raw_column(X: Table, position: int) -> NDArray[Any]:
    """Return one column as an array, with its cells as they were given."""
    if sparse.issparse(X):
        return X[:, [position]].toarray().ravel()
    series = _series(X, position)
    return X[:, position] if series is None else _series_values(series)


def shown_column(X: Any, position: int = 0, is_raw: bool = False) -> NDArray[Any]:
    """Return a column, or a series, as it prints: in decimals, and by its own clock."""
    series = _series(X, position)
    if series is None:
        values = raw_column(X, position) if len(getattr(X, "shape", ())) == 2 else as_array(X)
    else:
        is_zoned = getattr(series.dtype, "time_zone", None)
        values = _series_values(series.dt.replace_time_zone(None) if is_zoned else series)
    values = values if is_raw else plain(values)
    return as_decimals(values) if values.dtype in (np.float16, np.float32) else values


def _series(values: Any, position: int) -> Any:
    """Return a frame's column, or a series, in narwhals; None for an array."""
    if isinstance(values, np.ndarray):
        return None
    if nw.dependencies.is_pandas_dataframe(values):  # wrapping a wide frame is slow
        values = values.iloc[:, position]
    wrapped = _wrapped(values)
    if isinstance(wrapped, nw.DataFrame):
        return wrapped.get_column(wrapped.columns[position])
    return wrapped if isinstance(wrapped, nw.Series) else None


def is_categorical(X: Any, position: int = 0) -> bool:
    series = _series(X, position)
    return series is not None and series.dtype in (nw.Categorical, nw.Enum)


def is_ordered(X: Any, position: int = 0) -> bool:
    """Tell if a column is categorical, with levels that have an order."""
    if not is_categorical(X, position):
        return False
    series = _series(X, position)
    dtype = getattr(series.to_native(), "dtype", None)
    # narwhals cannot ask an Arrow dictionary held by pandas.
    if hasattr(dtype, "pyarrow_dtype"):
        return bool(dtype.pyarrow_dtype.ordered)  # type: ignore[union-attr]
    return nw.is_ordered_categorical(series)


def category_order(values: Any, position: int = 0) -> list[Any]:
    """Return the levels of a series, or of a frame's column, if it declares their order."""
    series = _series(values, position)
    native = values if series is None else series.to_native()
    categories: Any = getattr(getattr(native, "dtype", None), "categories", None)
    # A polars Categorical holds a registry that all columns share, in no chosen order.
    levels = map(plain_cell, categories.to_list()) if hasattr(categories, "to_list") else ()
    return [level for level in levels if level is not None]


@dataclass(frozen=True)
class ColumnType:
    """What a frame knows of a column, and its array does not."""

    name: str = ""  # of the frame's own type
    time_zone: str | None = None
    categories: tuple[Any, ...] | None = (
        None  # of a categorical column, in the order of its codes
    )
    is_ordered: bool = False


def column_type(X: Table, position: int) -> ColumnType:
    """Return the type of a frame's column."""
    if (series := _series(X, position)) is None:
        return ColumnType()
    name = type(series.dtype).__name__
    if not is_categorical(X, position):
        return ColumnType(name, getattr(series.dtype, "time_zone", None))
    declared: Any = getattr(getattr(series.to_native(), "dtype", None), "categories", None)
    # Where none are declared the codes are the library's own affair, so no order is kept.
    categories = (
        declared.to_list() if hasattr(declared, "to_list") and _declares(series) else ()
    )
    return ColumnType(name, None, tuple(categories), is_ordered(X, position))


def _declares(series: Any) -> bool:
    """Tell if a series declares its categories. Those of a polars Categorical are shared."""
    return pandas_index(series.to_native()) is not None or series.dtype == nw.Enum


def library_of(X: Table) -> str:
    """Return the name of a frame's library, or "numpy"."""
    return "numpy" if (frame := _frame(X)) is None else str(frame.implementation.value)


def new_frame(
    labels: list[Any], columns: list[NDArray[Any]], types: list[ColumnType], library: str
) -> Table:
    """Return a frame of some arrays, each with its categories or its time zone."""
    named = zip(labels, columns, types, strict=True)
    if library == "pandas":  # narwhals cannot make its unordered categories
        pandas = import_module("pandas")
        return pandas.DataFrame({k: _pandas_series(pandas, v, kind) for k, v, kind in named})
    series = {k: _other_series(k, values, kind, library) for k, values, kind in named}
    return nw.from_dict(series).to_native()


def _pandas_series(pandas: Any, values: NDArray[Any], kind: ColumnType) -> Any:
    if kind.categories is not None:
        return pandas.Categorical(values, list(kind.categories) or None, kind.is_ordered)
    if kind.time_zone and values.dtype.kind == "M":
        return pandas.Series(values).dt.tz_localize("UTC").dt.tz_convert(kind.time_zone)
    return values


def _other_series(label: str, values: NDArray[Any], kind: ColumnType, library: Any) -> Any:
    if values.dtype != object:
        series = nw.new_series(label, values, backend=library)
        if kind.time_zone and values.dtype.kind == "M":
            return series.dt.replace_time_zone("UTC").dt.convert_time_zone(kind.time_zone)
        return series
    cells = [None if is_missing_value(cell) else cell for cell in values]
    if kind.categories is None and kind.name != "String":
        return nw.new_series(label, cells, backend=library)
    texts = [cell if cell is None else label_of(cell) for cell in cells]
    series = nw.new_series(label, texts, nw.String, backend=library)
    if kind.categories is None:
        return series
    return series.cast(nw.Enum(kind.categories) if kind.categories else nw.Categorical)


def _series_values(series: Any) -> NDArray[Any]:
    """Return a narwhals series as an array."""
    native = series.to_native()
    if isinstance(getattr(native, "dtype", None), np.dtype):
        return np.asarray(native)
    dtype = series.dtype
    is_plain = (dtype.is_numeric() and dtype != nw.Decimal) or dtype == nw.Boolean
    if dtype in (nw.Datetime, nw.Duration) or (is_plain and not series.null_count()):
        return series.to_numpy()
    # Python objects keep large integers, periods and missing values as they are.
    return np.fromiter(series.to_list(), object, len(series))
