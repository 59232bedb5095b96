"""One column's values as numbers, or as labels."""

from __future__ import annotations

import sys
from collections.abc import Callable
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Bools, Floats, Ints

NUMBER_TYPES = (Real, Decimal, np.bool_)
MISSING_LABEL = "(missing)"
EPOCH, DAY = datetime(1970, 1, 1), timedelta(days=1)


def is_missing(values: NDArray[Any]) -> Bools:
    if values.dtype.kind != "O":
        return values != values
    return np.fromiter(map(is_missing_value, values), bool, len(values))


def is_missing_value(value: Any) -> bool:
    if type(value) is str:
        return False
    if value is None or value is getattr(sys.modules.get("pandas"), "NA", None):
        return True
    is_unequal = value != value  # as NaN and NaT are, in whichever library's type
    return is_unequal is True or is_unequal is np.True_


def as_numbers(values: NDArray[Any]) -> Floats:
    """Convert to floats with NaN for missing values; dates and durations count days."""
    if values.dtype.kind == "M":
        values = values - np.datetime64(0, "D")
    if values.dtype.kind == "m":
        if np.datetime_data(values.dtype)[0] in "YM":
            values = values.astype("timedelta64[s]")
        return values / np.timedelta64(1, "D")
    if values.dtype.kind == "O":
        values = np.where(is_missing(values), np.nan, values)
    return values.astype(float, copy=False)


def is_date(value: Any) -> bool:
    return isinstance(value, (date, np.datetime64)) or hasattr(value, "to_timestamp")


def is_duration(value: Any) -> bool:
    return isinstance(value, (timedelta, np.timedelta64))


def as_decimals(values: NDArray[Any]) -> Floats:
    """Widen short floats to the decimals that they print as: 6.3, and not 6.30000019."""
    wide = values.astype(float)
    with np.errstate(all="ignore"):
        digits = np.finfo(values.dtype).precision - np.floor(np.log10(abs(wide)))
        unit = 10.0 ** abs(digits)
        short = np.where(digits > 0, (wide * unit).round() / unit, (wide / unit).round() * unit)
        return np.where(short.astype(values.dtype) == values, short, wide)


def quantity(value: Any) -> float:
    """Return a number, date, period, time or duration as a float, and NaN for the rest."""
    if isinstance(value, (np.datetime64, np.timedelta64)):
        return float(as_numbers(np.array([value]))[0])
    if isinstance(value, NUMBER_TYPES):
        return float(value)
    if hasattr(value, "to_timestamp"):  # a pandas Period
        value = value.to_timestamp()
    if isinstance(value, time):
        value = datetime.combine(EPOCH, value)
    if isinstance(value, datetime):
        value = value - (EPOCH.replace(tzinfo=timezone.utc) if value.tzinfo else EPOCH)
    elif isinstance(value, date):
        value = value - EPOCH.date()
    return value / DAY if isinstance(value, timedelta) else np.nan


def distinct(values: NDArray[Any]) -> tuple[list[Any], Ints]:
    """Return the distinct values, with None if any is missing, and each row's position."""
    missing = is_missing(values)
    codes = np.zeros(len(values), int)
    if values.dtype.kind == "O":
        seen: dict[Any, int] = {}
        try:
            codes[~missing] = [seen.setdefault(value, len(seen)) for value in values[~missing]]
        except TypeError:  # unhashable cells, such as lists
            return distinct(np.where(missing, None, [*map(str, values)]))  # type: ignore[call-overload]
        levels = list(seen)
    else:
        found, codes[~missing] = np.unique(values[~missing], return_inverse=True)
        levels = list(found)
    if missing.any():
        codes[missing] = len(levels)
        levels.append(None)
    return levels, codes


def label_of(value: Any) -> str:
    """Write a value as text, so that 1, 1.0 and "1" agree and missing is one more label."""
    if value is None:
        return MISSING_LABEL
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def as_labels(
    values: NDArray[Any], write: Callable[[Any], str] = label_of
) -> tuple[list[str], Ints]:
    """Return the distinct labels, sorted, and each row's position in them."""
    levels, codes = distinct(values)
    texts = [write(level) for level in levels]
    position = {label: k for k, label in enumerate(sorted(set(texts)))}
    return list(position), np.array([position[text] for text in texts], int)[codes]
