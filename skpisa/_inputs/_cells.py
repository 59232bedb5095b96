"""Make cells plain, whatever software wrote them. Every column and vector comes through here.

SAS and Stata files give text as bytes and missing text as blanks, and pandas reads the zero of
a SAS transport file as 5e-79. The user's own learners still get X as it was given.
"""

from __future__ import annotations

from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

SAS_ZERO = 16.0**-65


def plain_cell(value: Any) -> Any:
    """Return bytes as text, blank text as None, and SAS's zero as 0; also within a tuple."""
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:  # the usual encoding of SAS on Windows
            value = value.decode("cp1252", errors="replace")
        value = value.rstrip(" \0")  # fixed-width fields are padded
    if isinstance(value, str):
        return value if value.strip() else None
    if isinstance(value, tuple):
        return tuple(map(plain_cell, value))
    return 0.0 if isinstance(value, float) and value == SAS_ZERO else value


def as_plain_number(value: Any) -> Any:
    """Return a decimal, as a database gives it, as an int or a float, and leave all else."""
    if not isinstance(value, Decimal):
        return value
    return int(value) if value.is_finite() and value == value.to_integral() else float(value)


def plain(values: NDArray[Any]) -> NDArray[Any]:
    """Return a column with plain cells. The array that was given is never changed."""
    if values.dtype == np.float64:
        # One pass over a table's column serves all later ones.
        values = np.ascontiguousarray(values)
        is_zero = values == SAS_ZERO
        return np.where(is_zero, 0.0, values) if is_zero.any() else values
    if values.dtype.kind not in "OSU":
        return values
    cells = values.tolist()
    try:
        levels = set(cells)
    except TypeError:  # cells such as lists, which are nobody's export
        return values
    suspects = (
        level
        for level in levels
        if isinstance(level, (bytes, str, tuple, float)) and level == level
    )
    changes = {
        level: new
        for level in suspects
        if (new := plain_cell(level)) is not level and new != level
    }
    if not changes:
        return values
    return np.fromiter((changes.get(cell, cell) for cell in cells), object, len(cells))
