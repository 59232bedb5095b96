"""Read the effect model's columns in new rows, and hand them to it as `fit` did.

A user's learner may rely on the library of a frame, on a column's type, or on the codes of its
categories. So new rows that differ in any of these are rebuilt in the form that it knows.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._types import Bools, Ints, Table
from .._warnings import Diagnostic
from ._column_reader import ColumnReader, Reading
from ._labels import Labels, text_of
from ._records import Records
from ._tables import (
    ColumnType,
    column_labels,
    column_type,
    library_of,
    new_frame,
    raw_column,
    take_columns,
)
from ._values import distinct, is_missing

MICROSECONDS_PER_DAY = 86_400e6


@dataclass(frozen=True)
class Storage:
    """How a column was stored at `fit`."""

    type: ColumnType
    dtype: str  # of its array
    cell_types: tuple[str, ...]  # in an array of objects

    @classmethod
    def of(cls, X: Table, position: int, raw: NDArray[Any]) -> Storage:
        is_plain = raw.dtype.kind in "biuf"  # which spares a wide frame a second look
        kind = ColumnType() if is_plain else column_type(X, position)
        return cls(kind, "U" if raw.dtype.kind == "U" else raw.dtype.str, _cell_types(raw))

    def holds(self, other: Storage) -> bool:
        """Tell if a learner that knows this column needs no help with the other."""
        kinds = {np.dtype(self.dtype).kind, np.dtype(other.dtype).kind}
        is_alike = len(kinds) == 1 or kinds <= set("biuf")
        return (
            is_alike and other.type == self.type and {*other.cell_types} <= {*self.cell_types}
        )


@dataclass(frozen=True)
class ReadColumns:
    """New rows as a scorecard takes them: each column's reading, by its position at `fit`."""

    readings: dict[int, Reading]
    names: dict[int, str]
    shape: tuple[int, int]


@dataclass(frozen=True)
class TableReader:
    """A reader for each column that a model takes, in the order in which it takes them.

    The keys are positions among the covariates of `fit`. Where no `storage` is known, as for a
    model that an earlier release stored, the cells are checked and then passed on as they came.
    """

    readers: dict[int, ColumnReader]
    labels: tuple[Hashable, ...] | None = None  # of all the covariates, if X was a frame
    library: str | None = None  # of that frame, or "numpy" or "sparse"
    storage: dict[int, Storage] = field(default_factory=dict)

    @classmethod
    def learn(
        cls,
        X: Table,
        names: list[str],
        features: list[int],
        counted: Bools,
        clusters: Ints | None,
    ) -> TableReader:
        """Return the reader of some `features` of the covariates, from their `counted` rows."""
        if sparse.issparse(X):  # it holds only numbers, in columns that may be very many
            return cls({}, library="sparse")
        rows: Any = slice(None) if counted.all() else counted
        readers, storage = {}, {}
        for j in features:
            raw = raw_column(X, j)
            storage[j] = Storage.of(X, j, raw)
            is_categorical = storage[j].type.categories is not None
            own_clusters = None if clusters is None else clusters[rows]
            readers[j] = ColumnReader.learn(names[j], raw[rows], is_categorical, own_clusters)
        labels = column_labels(X)
        return cls(readers, labels and tuple(labels), library_of(X), storage)  # type: ignore[arg-type]

    @classmethod
    def of_names(cls, names: tuple[str, ...]) -> TableReader:
        """Return a reader that knows nothing of its columns but their names."""
        return cls({j: ColumnReader(name) for j, name in enumerate(names)}, names)

    @property
    def is_sparse(self) -> bool:
        """Whether `fit` was given a sparse matrix, whose columns have no readers."""
        return self.library == "sparse"

    def only(self, columns: set[int], keeps_storage: bool) -> TableReader:
        """Return the reader of fewer columns, with no list of declared categories."""
        readers = {j: reader for j, reader in self.readers.items() if j in columns}
        storage = {
            j: replace(own, type=replace(own.type, categories=None))
            for j, own in self.storage.items()
            if j in columns and keeps_storage
        }
        return replace(self, readers=readers, storage=storage)

    def read(
        self, rows: Records, at: Mapping[int, int], is_quick: bool = False
    ) -> tuple[ReadColumns, list[Diagnostic]]:
        """Read the columns, which `rows` has at these positions, and check them."""
        readings, diagnostics, take = {}, [], rows.cells if is_quick else rows.column
        for j, reader in self.readers.items():
            readings[j], doubts = reader.read(take(at[j]))
            diagnostics += doubts
        names = {j: reader.name for j, reader in self.readers.items()}
        return ReadColumns(readings, names, (rows.n_rows, len(readings))), diagnostics

    def as_at_fit(self, rows: Records, at: Mapping[int, int], read: ReadColumns) -> Table:
        """Return the columns that were read as a table like the one that `fit` was given."""
        X, readings = rows.table, read.readings
        respelled = {j: self._respelled(j, readings[j]) for j in self.storage}
        if X is not None and (
            sparse.issparse(X) or self._is_as_at_fit(X, at, readings, respelled)
        ):
            return take_columns(X, [at[j] for j in readings])
        columns = [
            self._rebuilt(j, reading, respelled[j]) if self.storage else _guessed(reading.raw)
            for j, reading in readings.items()
        ]
        if self.labels is None:
            is_mixed = len({column.dtype.kind for column in columns} - set("biuf")) > 0
            return np.column_stack([c.astype(object) if is_mixed else c for c in columns])
        types = [self.storage[j].type if self.storage else ColumnType() for j in readings]
        library = self.library or ("pandas" if find_spec("pandas") else "polars")
        return new_frame([self.labels[j] for j in readings], columns, types, library)

    def _is_as_at_fit(
        self,
        X: Table,
        at: Mapping[int, int],
        readings: dict[int, Reading],
        respelled: dict[int, NDArray[Any]],
    ) -> bool:
        if not self.storage:
            return self.labels is None or column_labels(X) is not None
        if library_of(X) != self.library:
            return False
        labels = column_labels(X)
        return all(
            respelled[j] is readings[j].raw
            and own.holds(Storage.of(X, at[j], readings[j].raw))
            and (labels is None or self.labels is None or labels[at[j]] == self.labels[j])
            for j, own in self.storage.items()
        )

    def _respelled(self, j: int, reading: Reading) -> NDArray[Any]:
        """Return a column with each label as `fit` had it; the same array if none differs."""
        own, raw = self.storage[j], reading.raw
        labels = self.readers[j].labels
        if not labels.cells:
            return raw
        levels, codes = distinct(raw)
        is_respelled = np.zeros(len(levels), bool)
        first_rows = np.unique(codes, return_index=True)[1]
        for k, cell in enumerate(raw[first_rows]):
            is_foreign = own.cell_types and type(cell).__name__ not in own.cell_types
            is_respelled[k] = is_foreign or text_of(cell) not in labels.texts
        assert reading.codes is not None
        if not (changed := is_respelled[codes] & (reading.codes >= 0)).any():
            return raw
        cells = np.fromiter(labels.cells, object, len(labels.cells))
        return np.where(changed, cells[reading.codes], raw.astype(object))

    def _rebuilt(self, j: int, reading: Reading, respelled: NDArray[Any]) -> NDArray[Any]:
        """Return a column's values in the type that it had at `fit`."""
        kind, own = self.readers[j].kind, self.storage[j]
        if categories := own.type.categories:
            # A rare category is no label of the reader's, but the learner may know it.
            cells = np.fromiter([*categories, None], object, len(categories) + 1)
            return cells[Labels(categories).positions(respelled)]
        if kind.is_label or kind.text_format:
            return respelled.astype(object)
        if reading.raw.dtype.kind not in "OUS":
            return reading.raw
        assert reading.numbers is not None
        if kind.is_date or kind.is_duration:
            return _as_times(reading.numbers, kind.is_date)
        with np.errstate(invalid="ignore", over="ignore"):
            cast = reading.numbers.astype(
                own.dtype if np.dtype(own.dtype).kind in "biuf" else float
            )
        is_faithful = cast.dtype.kind == "f" or np.array_equal(cast, reading.numbers)
        return cast if is_faithful else reading.numbers


def _cell_types(raw: NDArray[Any]) -> tuple[str, ...]:
    return tuple(sorted(t.__name__ for t in set(map(type, raw)))) if raw.dtype == object else ()


def _as_times(days: NDArray[Any], are_dates: bool) -> NDArray[Any]:
    with np.errstate(invalid="ignore"):  # NaN becomes NaT
        durations = (days * MICROSECONDS_PER_DAY).round().astype("timedelta64[us]")
    return np.datetime64(0, "us") + durations if are_dates else durations


def _guessed(raw: NDArray[Any]) -> NDArray[Any]:
    """Give a record's field the type that a frame would give it, where no type is known."""
    if raw.dtype != object:
        return raw
    cells = np.where(is_missing(raw), np.nan, raw)  # scikit-learn's imputers look for NaN
    is_numeric = set(map(type, cells)) <= {int, float, bool}
    return np.array(cells.tolist()) if is_numeric else cells
