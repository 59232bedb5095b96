"""Read a dose: any amount of treatment, such as milligrams, a price or a discount."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._types import Bools, Floats, Ints
from ._values import is_date, is_duration
from ._vectors import as_vector, columns_of, read_numbers

# Slopes are kept in single precision, and a score holds the square of a dose.
EXTREME_SPREAD = 1e15
IN_PLACE_OF_A_DOSE = "cut the dose into a few levels and use PostHocSubgroupInference"
NOT_FOR_A_DOSE = f"That is not supported for a dose: {IN_PLACE_OF_A_DOSE}."


def read_dose(values: Any, counted: Bools, must_vary: bool) -> Floats:
    """Return each row's dose. `counted` marks the rows that have any weight."""
    first, *others = columns_of(values, "dose")
    if others:
        raise ValueError(
            f"dose has {1 + len(others)} columns, and several doses are not supported. Analyse "
            "one at a time."
        )
    vector = as_vector(first, "dose", len(counted))
    # Only a column of objects can hold cells of different kinds.
    for cell in vector if vector.dtype == object else vector[:1]:
        if isinstance(cell, (str, tuple)) or is_date(cell) or is_duration(cell):
            raise ValueError(
                f"dose must hold numbers, and not text, labels or times; got values such as "
                f"{str(cell)!r:.60}. Convert it to numbers in one unit. To compare a few named "
                "levels, use PostHocSubgroupInference."
            )
    dose = read_numbers(vector, "dose", len(counted))
    spread = np.ptp(dose[counted])
    if must_vary and not spread > 1e-12 * abs(dose[counted]).max():
        raise ValueError(
            f"dose is constant: all {counted.sum()} sample(s) with any weight have "
            f"{dose[counted][0]:g}. A slope needs rows with different doses; include some."
        )
    if np.ptp(dose) > EXTREME_SPREAD or (must_vary and spread < 1 / EXTREME_SPREAD):
        raise ValueError(
            f"dose has a range of {np.ptp(dose):.2g}, which is outside the limits of "
            f"{1 / EXTREME_SPREAD:g} to {EXTREME_SPREAD:g}. Give it in another unit."
        )
    return dose


def halves_of(dose: Floats, counted: Bools) -> Ints:
    """Return 1 for the higher doses and 0 for the lower, cut as evenly as ties allow."""
    levels, counts = np.unique(dose[counted], return_counts=True)
    cut = levels[abs(counts.cumsum() - counts.sum() / 2).argmin()]
    return (dose > cut).astype(np.int8)
