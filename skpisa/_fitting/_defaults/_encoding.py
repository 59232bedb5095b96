"""Turn raw covariates into the numbers that the default learners use.

A column of numbers or dates gives a *line*, which is its standardised value, and *ranks*, from
which curves and steps are made. Labels, missing values and far outliers give sparse
*indicators*.

The encoding sees no outcome and no arm, so it is learnt once for all folds. It depends on the
values alone: the sparse and the dense form of a table give the same design matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._inputs._column_kinds import Kind, find_kind
from ..._inputs._labels import are_shared
from ..._inputs._tables import (
    as_table,
    column,
    column_labels,
    column_names,
    is_categorical,
    raw_column,
)
from ..._inputs._values import as_labels
from ..._threads import in_threads
from ..._types import Bools, Floats, Ints, Sparse, Table
from ..._warnings import Diagnostic

Result = TypeVar("Result")

N_RANKS = 256
LONG_COLUMN = 50_000
MIN_SPLINE_VALUES = 3
MAX_SPLINE_COLUMNS = 300
# Shares of non-zero rows. A column below the first is kept sparse, and so is one below
# the second unless it is among the commonest.
RARE, UNCOMMON, MAX_UNCOMMON_COLUMNS = 0.02, 0.25, 100
RARE_LIMIT = 3.0  # times a rare column's typical non-zero size
FAR_GAP = 5.0  # times the range of the values before it
FIRST_LABEL_FAMILY = 2  # after the flags and the rare columns


class TakesDesign:
    """A learner that is given a `DesignMatrix` in place of the user's table."""

    _takes_design = True


def takes_design(learner: object) -> bool:
    """Tell if a learner asks for a `DesignMatrix`. A wrapper of such a learner does not."""
    return getattr(type(learner), "_takes_design", False)


@dataclass(frozen=True)
class DesignMatrix:
    """An encoded table, which slices like an array."""

    encoder: Encoder
    lines: Floats  # standardised quantities
    ranks: Ints  # of those with enough values for a spline
    indicators: (
        Sparse  # of missing and far values, rare columns and labels; None if it has none
    )
    has_risk: bool = False  # the last line, and the last ranks, are those of a baseline risk

    @property
    def shape(self) -> tuple[int, ...]:
        return self.lines.shape

    def __getitem__(self, rows: Ints) -> DesignMatrix:
        indicators = None if self.indicators is None else self.indicators[rows]
        lines, ranks = self.lines.take(rows, axis=0), self.ranks.take(rows, axis=0)
        return DesignMatrix(self.encoder, lines, ranks, indicators, self.has_risk)

    def part(self, rows: slice) -> DesignMatrix:
        """Return a run of rows, with no copy of the dense columns."""
        indicators = None if self.indicators is None else self.indicators[rows]
        return DesignMatrix(
            self.encoder, self.lines[rows], self.ranks[rows], indicators, self.has_risk
        )

    def with_strata(self, strata: Ints) -> DesignMatrix:
        """Return the design with an indicator for each stratum that is not numbered -1."""
        rows = np.flatnonzero(strata >= 0)
        codes = np.unique(strata[rows], return_inverse=True)[1]
        shape = len(strata), codes.max() + 1
        blocks = [] if self.indicators is None else [self.indicators]
        blocks.append(sparse.csr_matrix((np.ones(len(rows)), (rows, codes)), shape))
        encoder = copy(self.encoder)
        encoder.n_strata, family = shape[1], encoder.families.max(initial=-1) + 1
        encoder.families = np.append(encoder.families, np.full(shape[1], family))
        return replace(self, encoder=encoder, indicators=sparse.hstack(blocks, format="csr"))

    def without_rare_labels(
        self, weights: Floats | None, clusters: Ints | None
    ) -> DesignMatrix:
        """Return the design for an effect model, which is shipped and so must name nobody."""
        if not any(self.encoder.levels.values()):
            return self
        rows = slice(None) if weights is None else np.flatnonzero(weights > 0)
        encoder, by_column = copy(self.encoder), self.indicators[rows].tocsc()
        encoder.levels, is_kept = {}, np.ones(len(encoder.families), bool)
        for family, (j, levels) in enumerate(self.encoder.levels.items(), FIRST_LABEL_FAMILY):
            own = np.flatnonzero(encoder.families == family)
            codes = (by_column[:, own] @ np.arange(1, len(own) + 1)).astype(int) - 1
            is_kept[own] = are_shared(
                codes, len(own), None if clusters is None else clusters[rows]
            )
            shared = (label for label, keeps in zip(levels, is_kept[own], strict=True) if keeps)
            encoder.levels[j] = {label: k for k, label in enumerate(shared)}
        if is_kept.all():
            return self
        encoder.families = encoder.families[is_kept]
        indicators = self.indicators[:, np.flatnonzero(is_kept)] if is_kept.any() else None
        return replace(self, encoder=encoder, indicators=indicators)


@dataclass(frozen=True)
class Quantity:
    """How one quantity is filled, bounded, standardised and ranked."""

    low: float
    high: float
    mean: float
    spread: float
    landmarks: Floats | None
    has_missing: bool
    has_far: bool

    @classmethod
    def of(cls, numbers: Floats, with_ranks: bool) -> Quantity:
        """Learn a column's bounds, moments and quantiles. NaN marks a missing value."""
        ordered = np.sort(numbers)
        ordered = ordered[: np.searchsorted(ordered, np.inf)]
        has_missing = 0 < len(ordered) < len(numbers)
        if not len(ordered) or ordered[0] == ordered[-1]:
            return cls(-np.inf, np.inf, 0.0, np.inf, None, has_missing, False)
        low, high = -_last_near_value(-ordered[::-1]), _last_near_value(ordered)
        margin = (high - low) / 4
        low, high = low - margin, high + margin
        bounded = ordered.clip(low, high)
        landmarks = ordered[np.arange(1, N_RANKS) * len(ordered) // N_RANKS]
        # Halfway to the value before, so that a shipped model holds nobody's own value.
        before = np.append(-np.inf, ordered)[ordered.searchsorted(landmarks)]
        landmarks = np.maximum(before / 2 + landmarks / 2, np.nextafter(before, np.inf))
        with_ranks = with_ranks and len(np.unique(landmarks)) >= MIN_SPLINE_VALUES
        has_far = bool(ordered[0] < low or ordered[-1] > high)
        mean, spread = bounded.mean(), bounded.std()
        return cls(
            low, high, mean, spread, landmarks if with_ranks else None, has_missing, has_far
        )

    def encode(self, numbers: Floats) -> tuple[Floats, list[Ints], list[Bools]]:
        """Return the standardised line, any ranks, and any flags of missing and far values."""
        missing = np.isnan(numbers)
        numbers = np.where(missing, self.mean, numbers)
        bounded = numbers.clip(self.low, self.high)
        flags = [missing] if self.has_missing else []
        if self.has_far:
            flags.append(bounded != numbers)
        ranks = [] if self.landmarks is None else [self.ranks(numbers)]
        return (bounded - self.mean) / self.spread, ranks, flags

    def ranks(self, numbers: Floats) -> Ints:
        """Return each number's mid-rank among the fitted ones, from 0 to `N_RANKS` - 1."""
        assert self.landmarks is not None
        values, first, count = np.unique(self.landmarks, return_index=True, return_counts=True)
        middle = np.r_[0, first + (count + 1) // 2].astype(np.uint8)
        return middle.take(np.searchsorted(values, numbers, side="right"))


def _last_near_value(ordered: Floats) -> float:
    """Walk up from the middle half, and stop at a gap that dwarfs all values so far."""
    start = 3 * len(ordered) // 4
    tail = ordered[start:]
    covered = tail[:-1] - ordered[len(ordered) - 1 - start]
    for at in np.flatnonzero((covered > 0) & (np.diff(tail) > FAR_GAP * covered)):
        beyond = tail[at + 1 :]
        # Many rows with many values are a second population, not a code or a slip.
        if len(beyond) <= max(3, len(ordered) / 20) or len(np.unique(beyond)) <= 3:
            return float(tail[at])
    return float(tail[-1])


class Encoder:
    """Learn an encoding from the rows of X that have any weight."""

    labels: list[Any] | None = None
    has_plain_levels = False  # if not, its levels are written as the raw cells were
    n_strata = 0  # the last indicators, which are 0 for new rows

    def __init__(self, X: Table, weights: Floats | None = None) -> None:
        X, self.has_plain_levels = _by_column(X), True
        rows = slice(None) if weights is None else np.flatnonzero(weights > 0)
        n_rows = X.shape[0] if weights is None else np.count_nonzero(weights)
        self.n_columns, self.labels = X.shape[1], column_labels(X)
        self.kinds: dict[int, Kind] = {}  # of columns that are not plain numbers
        self.levels: dict[int, dict[str, int]] = {}
        if sparse.issparse(X):
            n_nonzero = np.diff(X[rows].indptr)
        else:
            n_nonzero = np.array([self._inspect(X, j, rows) for j in range(X.shape[1])])

        is_dense = n_nonzero >= UNCOMMON * n_rows
        uncommon = np.flatnonzero(~is_dense & (n_nonzero >= max(10, RARE * n_rows)))
        commonest = np.argsort(-n_nonzero[uncommon], kind="stable")[:MAX_UNCOMMON_COLUMNS]
        is_dense[uncommon[commonest]] = True
        with_ranks = bool(is_dense.sum() <= MAX_SPLINE_COLUMNS)
        dense = np.flatnonzero(is_dense).tolist()
        scales = _map_columns(
            lambda j: Quantity.of(self._numbers(X, j)[rows], with_ranks), dense, X
        )
        self.scales = dict(zip(dense, scales, strict=True))
        self.rare = np.flatnonzero(~is_dense & (n_nonzero > 1))
        self.rare_sizes = np.ones(len(self.rare))
        if len(self.rare):  # geometric means, which one extreme cell hardly moves
            logs = self._rare_columns(X)[rows].tocsc()
            logs.data = np.log(abs(logs.data))
            self.rare_sizes = np.exp(np.ravel(logs.sum(0)) / np.diff(logs.indptr).clip(min=1))

        n_flags = sum(scale.has_missing + scale.has_far for scale in self.scales.values())
        sizes = [n_flags, len(self.rare), *map(len, self.levels.values())]
        # Indicators of one family share a penalty.
        self.families = np.repeat(np.arange(len(sizes)), sizes)

    def _inspect(self, X: Table, j: int, rows: Ints | slice) -> int:
        """Note a column's kind and repeated labels, and count its non-zero numbers."""
        values = column(X, j)[rows]
        kind = find_kind(values, is_categorical(X, j))
        if kind != Kind(True, False):
            self.kinds[j] = kind
        if kind.is_label:
            labels, codes = as_labels(values)
            repeated = np.flatnonzero(np.bincount(codes) > 1)
            self.levels[j] = {labels[code]: k for k, code in enumerate(repeated)}
        return int(np.count_nonzero(kind.numbers(values))) if kind.is_quantity else 0

    def diagnostics(self, names: list[str]) -> list[Diagnostic]:
        """Warn of the columns whose cells could not be read with confidence."""
        return [
            Diagnostic(
                "unreadable_column",
                f"Column {names[j]!r} {kind.doubt}. The default learners may not adjust for "
                "it, which would bias the effect. Convert it to numbers or dates, or drop it.",
            )
            for j, kind in self.kinds.items()
            if kind.doubt
        ]

    def transform(self, X: Table) -> DesignMatrix:
        """Return the design matrix of a table with the fitted columns."""
        if isinstance(X, DesignMatrix):
            return X
        X = _by_column(X)
        if X.shape[1] != self.n_columns:
            raise ValueError(f"X has {X.shape[1]} columns, but {self.n_columns} were fitted.")
        if self.labels and (labels := column_labels(X)) and labels != self.labels:
            raise ValueError(
                f"X has the columns {labels[:20]}, but {self.labels[:20]} were fitted. Select "
                "the same columns in the same order."
            )
        n_rows = X.shape[0]
        lines = np.empty((n_rows, len(self.scales)))
        ranks, flags = [], []
        encoded = _map_columns(
            lambda j: self.scales[j].encode(self._numbers(X, j)), [*self.scales], X
        )
        for k, (line, own_ranks, own_flags) in enumerate(encoded):
            lines[:, k] = line
            ranks += own_ranks
            flags += own_flags

        blocks = [sparse.csr_matrix(np.column_stack(flags), dtype=float)] if flags else []
        if len(self.rare):
            rare = self._rare_columns(X) @ sparse.diags(1 / self.rare_sizes)
            rare.data = rare.data.clip(-RARE_LIMIT, RARE_LIMIT)
            blocks.append(rare)
        read = column if self.has_plain_levels else raw_column
        blocks += [_one_hot(read(X, j), levels) for j, levels in self.levels.items() if levels]
        if self.n_strata:
            blocks.append(sparse.csr_matrix((n_rows, self.n_strata)))
        return DesignMatrix(
            self,
            lines,
            np.column_stack(ranks) if ranks else np.empty((n_rows, 0), np.uint8),
            sparse.hstack(blocks, format="csr") if blocks else None,
        )

    def _numbers(self, X: Table, j: int) -> Floats:
        values = column(X, j)
        name = column_names(X)[j] if values.dtype.kind in "OUS" else ""
        numbers = self.kinds.get(j, Kind(True, False)).numbers(values, name)
        if (infinite := np.isinf(numbers)).any():
            raise _infinite(X, j, infinite.sum())
        return numbers

    def _rare_columns(self, X: Table) -> Sparse:
        if sparse.issparse(X):
            block = X[:, self.rare]
            if (infinite := np.isinf(block.data)).any():
                at = np.searchsorted(block.indptr, infinite.argmax(), side="right") - 1
                raise _infinite(X, self.rare[at], infinite.sum())
        else:
            columns = [sparse.csc_matrix(self._numbers(X, int(j))[:, None]) for j in self.rare]
            block = sparse.hstack(columns, format="csc")
        block.data[np.isnan(block.data)] = 0
        block.eliminate_zeros()
        return block


def encode(X: Table, weights: Floats | None = None) -> DesignMatrix:
    """Learn an encoding of a table, and return its design matrix."""
    return X if isinstance(X, DesignMatrix) else Encoder(X, weights).transform(X)


def _map_columns(
    function: Callable[[int], Result], positions: list[int], X: Table
) -> Iterator[Result]:
    """Yield the function's result for each column. Only long columns gain from threads."""
    work = X.shape[0] * len(positions) if X.shape[0] >= LONG_COLUMN else 0
    return in_threads(function, positions, work)


def _by_column(X: Table) -> Table:
    if not sparse.issparse(X):
        return as_table(X)
    X = sparse.csc_matrix(X, dtype=float, copy=True)
    X.sum_duplicates()
    X.eliminate_zeros()
    return X


def _one_hot(values: NDArray[Any], levels: dict[str, int]) -> Sparse:
    labels, codes = as_labels(values)
    found = np.array([levels.get(label, -1) for label in labels])[codes]
    rows = np.flatnonzero(found >= 0)
    cells = np.ones(len(rows)), (rows, found[rows])
    return sparse.csr_matrix(cells, shape=(len(found), len(levels)))


def _infinite(X: Table, j: int, count: int) -> ValueError:
    name = column_names(X)[j]
    return infinite_values(str(j) if name.startswith("X[") else repr(name), count)


def infinite_values(column_name: str, count: int) -> ValueError:
    """Return the error for infinite values, which no default model can take."""
    return ValueError(
        f"X has {count} infinite values, the first in column {column_name}. Correct them, or "
        "mark them as missing with NaN."
    )
