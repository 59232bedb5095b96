"""New rows as a service has them: a frame, an array, one record, or a list of records."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._types import Table
from ._tables import as_frame_or_array, as_table, column_labels, pandas_index, raw_column

# pandas hands over so few rows as one block much faster than column by column.
MAX_BLOCK_ROWS = 16


class Records:
    """Rows whose columns are taken one at a time, and only where they are needed."""

    def __init__(self, X: Any) -> None:
        self.table: Table | None = None  # unless the rows came as dicts
        self._records: Sequence[Mapping[Any, Any]] = ()
        self._by_label: Mapping[Any, Any] = {}
        is_pandas = pandas_index(X) is not None
        if is_pandas and X.ndim == 1 and all(isinstance(label, str) for label in X.index):
            X = X.to_dict()  # one row of a frame
        if isinstance(X, Mapping) and not sparse.issparse(X):
            X = X if X and all(map(_is_a_column, X.values())) else [X]
        if isinstance(X, (list, tuple)) and all(isinstance(row, Mapping) for row in X):
            self._records, self.n_rows = X, len(X)
            self.labels: list[Any] | None = [*{label: None for row in X for label in row}]
        elif isinstance(X, Mapping) and not sparse.issparse(X):
            self._by_label, self.labels, self.n_rows = X, [*X], _common_length(X)
        elif is_pandas and X.ndim == 2:
            self.table, self.labels, self.n_rows = X, X.columns.tolist(), len(X)
        else:
            X = X if sparse.issparse(X) else as_frame_or_array(X, "X")
            self.table = X if len(X.shape) == 2 and not X.shape[0] else as_table(X)
            self.labels, self.n_rows = column_labels(self.table), X.shape[0]

    @property
    def n_columns(self) -> int:
        return len(self.labels or ()) if self.table is None else self.table.shape[1]

    @cached_property
    def positions(self) -> dict[Hashable, int]:
        """The position of each label."""
        return {label: j for j, label in enumerate(self.labels or ())}

    def column(self, j: int, may_be_absent: bool = False) -> NDArray[Any]:
        """Return a column's cells as they were given.

        Where it `may_be_absent`, a record that lacks the field has a missing value.
        """
        if self.table is not None:
            return raw_column(self._by_column, j)
        assert self.labels is not None
        label = self.labels[j]
        if self._by_label:
            cells = self._by_label[label]
            if isinstance(cells, (list, tuple)):
                return np.fromiter(cells, object, self.n_rows)
            return as_frame_or_array(cells, f"X[{label!r}]")
        if not may_be_absent and (n_lacking := sum(label not in row for row in self._records)):
            raise ValueError(
                f"{n_lacking} of the {self.n_rows} records in X lack the field {label!r}. Give "
                "it in every record, as None where its value is missing."
            )
        if not may_be_absent and self.n_rows and _is_a_column(self._records[0][label]):
            raise ValueError(
                f"X was read as records, but the field {label!r} holds several values. Give "
                "one value in each field of a record, or a column under every name of a dict."
            )
        return np.fromiter((row.get(label) for row in self._records), object, self.n_rows)

    def with_missing(self, labels: set[str]) -> Records:
        """Return the rows with further columns, in which every value is missing."""
        if not labels:
            return self
        if self.table is not None:
            columns = (nw.lit(np.nan).alias(label) for label in labels)
            return Records(nw.from_native(self.table).with_columns(*columns).to_native())
        if self._by_label:
            return Records({**self._by_label, **dict.fromkeys(labels, [np.nan] * self.n_rows)})
        return Records([{**row, **dict.fromkeys(labels, np.nan)} for row in self._records])

    def cells(self, j: int) -> NDArray[Any]:
        """Return a column's values as fast as may be, perhaps as plain Python objects."""
        return self.column(j) if self._block is None else self._block[:, j]

    @cached_property
    def _block(self) -> NDArray[Any] | None:
        if (
            self.n_rows > MAX_BLOCK_ROWS
            or self.table is None
            or pandas_index(self.table) is None
        ):
            return None
        return self.table.to_numpy(object)

    @cached_property
    def _by_column(self) -> Table:
        table: Any = self.table
        return table.tocsc() if sparse.issparse(table) else table


def _is_a_column(value: Any) -> bool:
    return isinstance(value, (list, tuple)) or len(getattr(value, "shape", ())) == 1


def _common_length(columns: Mapping[Any, Any]) -> int:
    lengths = {label: len(cells) for label, cells in columns.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(
            f"The columns of X differ in length: {lengths!r:.200}. Give one value a row in "
            "each, or single values for one record."
        )
    return max(lengths.values())
