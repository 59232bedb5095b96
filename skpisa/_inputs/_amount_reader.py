"""Read the costs and the prices of new rows as those of `fit` were read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Floats
from .._warnings import Diagnostic
from ._column_kinds import Kind
from ._column_reader import ColumnReader
from ._vectors import kind_of, read_numbers


@dataclass(frozen=True)
class AmountReader:
    """How some amounts were written at `fit`, and how large they were."""

    kind: Kind
    range_reader: ColumnReader

    @classmethod
    def learn(cls, name: str, given: Any, numbers: Floats) -> AmountReader:
        """Return the reader of the amounts that were `given`, and read as these numbers."""
        finite = numbers[np.isfinite(numbers)]
        return cls(kind_of(given, name), ColumnReader.learn(name, finite, False, None))

    def check_unit(self, numbers: Floats) -> list[Diagnostic]:
        """Return any sign that new amounts are in another unit."""
        return self.range_reader.read(numbers[np.isfinite(numbers)])[1]


def read_cost_columns(
    columns: Mapping[str, Any], readers: Mapping[str, AmountReader] | None = None
) -> tuple[dict[str, Floats], list[Diagnostic]]:
    """Return each column of costs as numbers, and any sign of another unit."""
    costs, diagnostics = {}, []
    for name, values in columns.items():
        reader = (readers or {}).get(name)
        kind = reader.kind if reader else None
        costs[name] = read_numbers(values, f"cost ({name!r})", len(values), kind=kind)
        diagnostics += reader.check_unit(costs[name]) if reader else []
    return costs, diagnostics
