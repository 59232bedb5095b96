"""Read the columns that sort the fitted rows into named levels."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._types import Ints
from ._row_identity import check_row_order
from ._tables import as_frame_or_array, category_order, column_names, shown_column
from ._values import as_labels, distinct, is_duration, label_of, quantity

FEW_LEVELS = 20
MIN_ROWS_PER_LEVEL = 10  # on average, once there are more levels than that
MAX_LEVELS = 1000


@dataclass(frozen=True)
class Factor:
    name: str
    labels: list[str]
    level_of_row: Ints


def read_factors(factors: Any, n_rows: int, row_order: tuple[int, int] | None) -> list[Factor]:
    found = []
    for name, values, order in _columns(factors, row_order):
        if len(values) != n_rows:
            are_names = len(values) < n_rows and all(isinstance(v, str) for v in values)
            raise ValueError(
                f"factors has {len(values)} rows, but fit had {n_rows}. Pass columns that "
                "label the same rows in the same order"
                + (', such as X[["sex"]], and not their names.' if are_names else ".")
            )
        found.append(_factor(name, values, order))
    if not found:
        raise ValueError('factors has no columns. Pass at least one, such as X[["sex"]].')
    if (n_levels := sum(len(factor.labels) for factor in found)) > MAX_LEVELS:
        raise ValueError(
            f"factors has {n_levels} levels in all, over the limit of {MAX_LEVELS}. "
            "Merge levels, or pass fewer columns."
        )
    return found


def _columns(
    factors: Any, row_order: tuple[int, int] | None
) -> Iterator[tuple[str, NDArray[Any], list[Any]]]:
    """Yield each factor's name, values and declared order of levels."""
    if isinstance(factors, Mapping):
        for name, values in factors.items():
            inner = list(_columns(values, row_order))
            if len(inner) != 1:
                raise ValueError(f"factors[{name!r}] must be one column; got {len(inner)}.")
            yield str(name), *inner[0][1:]
        return
    check_row_order("factors", factors, row_order)
    table = (
        factors.tocsc() if sparse.issparse(factors) else as_frame_or_array(factors, "factors")
    )
    if len(table.shape) == 1:
        name = getattr(factors, "name", None)
        name = "factor" if name in (None, "") else str(name)
        yield name, shown_column(factors), category_order(factors)
    elif len(table.shape) == 2:
        for j, name in enumerate(column_names(table, "factors")):
            yield name, shown_column(table, j), category_order(table, j)
    else:
        raise ValueError(
            f"factors must be a column, a table or a dict of columns; got {factors!r:.60}. "
            'The model keeps no copy of X, so pass the columns themselves: X[["sex"]].'
        )


def _factor(name: str, values: NDArray[Any], declared: list[Any]) -> Factor:
    if values.dtype.kind == "M":  # a day needs no clock
        values = np.where(np.isnat(values), None, np.datetime_as_string(values, "auto"))  # type: ignore[call-overload]
    known = [level for level in distinct(values)[0] if level is not None]
    is_measured = any(isinstance(v, (float, np.floating)) and v % 1 for v in known)
    if len(known) > FEW_LEVELS and (
        is_measured or len(values) < MIN_ROWS_PER_LEVEL * len(known)
    ):
        raise ValueError(
            f"The factor {name!r} has {len(known)} distinct values in {len(values)} rows, too "
            "many to compare. Cut it into bands, as with pandas.cut, or merge its levels."
        )
    try:
        in_order = [_shown(level) for level in declared or sorted(known)]
    except TypeError:  # a mix of types has only the order of its text
        in_order = []
    labels, codes = as_labels(values, _shown)
    place = {label: k for k, label in enumerate(in_order)}
    order = np.argsort([place.get(label, len(place)) for label in labels], kind="stable")
    return Factor(name, [labels[k] for k in order], np.argsort(order)[codes])


def _shown(level: Any) -> str:
    if is_duration(level):
        return str(timedelta(days=quantity(level))).removesuffix(", 0:00:00")
    return label_of(level)
