"""Read the costs and the prices of new rows as those of `fit` were read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Floats
from .._warnings import Diagnostic
from ._column_kinds import Kind
from ._column_reader import LEAST_BATCH
from ._vectors import kind_of, read_numbers

# Costs and prices do change, so only a far larger change, as from cents to euros, is doubted.
CHANGE_OF_UNIT = 30


@dataclass(frozen=True)
class AmountReader:
    """How some amounts were written at `fit`, and how large they were."""

    name: str
    kind: Kind
    usual_size: float  # rounded, so that a shipped policy holds nobody's own amount

    @classmethod
    def learn(cls, name: str, given: Any, numbers: Floats) -> AmountReader:
        """Return the reader of the amounts that were `given`, and read as these numbers."""
        sizes = _sizes(numbers)
        usual_size = float(f"{np.median(sizes):.1g}") if len(sizes) else np.nan
        return cls(name, kind_of(given, name), usual_size)

    def check_unit(self, numbers: Floats) -> list[Diagnostic]:
        """Warn where most of a batch's amounts seem to be in another unit."""
        if len(sizes := _sizes(numbers)) < LEAST_BATCH:
            return []
        size = np.median(sizes)
        if not abs(np.log(size / self.usual_size)) > np.log(CHANGE_OF_UNIT):
            return []
        message = (
            f"{self.name!r} was typically about {self.usual_size:g} at fit, but is {size:.2g} "
            "in these rows, which changes who is treated. Check its unit."
        )
        return [Diagnostic("new_rows_differ", message)]


def _sizes(numbers: Floats) -> Floats:
    return abs(numbers[np.isfinite(numbers) & (numbers != 0)])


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
