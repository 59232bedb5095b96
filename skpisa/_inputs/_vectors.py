"""Read and check the per-row arguments: numbers, weights and clusters."""

from __future__ import annotations

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import Bools, Floats, Ints
from .._warnings import Diagnostic, warn
from ._cells import as_plain_number, plain
from ._column_kinds import Kind, amount_kind
from ._tables import as_frame_or_array, column, is_series, pandas_index
from ._text import NUMBER_FORMATS, means_missing
from ._values import (
    as_labels,
    as_numbers,
    distinct,
    is_date,
    is_missing,
    is_missing_value,
    label_of,
)

NO_DROPPING = (
    "No row is dropped for you: correct or impute these values, or remove their rows from "
    "every input."
)
# A bound such as "<5" or "5+", or a word that may mean zero. Each would bias an outcome's mean.
INEXACT = re.compile(r"[<>≤≥].*|.*\+|none|nd", re.IGNORECASE)
AMBIGUOUS_POINT = re.compile(r"\s*-?\d+\.\d{3}\s*")  # "1.234" may be 1234, or a fraction


def check_indexes(**inputs: Any) -> None:
    """Refuse pandas inputs whose rows would be paired differently by label."""
    indexes = ((name, pandas_index(value)) for name, value in inputs.items())
    indexed = [(name, index) for name, index in indexes if index is not None]
    for name, index in indexed[1:]:
        first_name, first = indexed[0]
        if len(index) == len(first) and not index.equals(first):
            n_differ = np.sum(index.to_numpy(object) != first.to_numpy(object))
            raise ValueError(
                f"The indexes of {first_name} and {name} disagree in {n_differ} of "
                f"{len(index)} rows. Align them with .loc or .reindex, or pass "
                f"{name}.to_numpy() if the rows do match by position."
            )


def as_vector(
    values: Any,
    name: str,
    n_rows: int,
    may_be_missing: bool = False,
    may_be_infinite: bool = False,
) -> NDArray[Any]:
    """Return one value a row."""
    vector = as_frame_or_array(values, name)
    if len(vector.shape) == 2 and vector.shape[1] == 1:
        vector = column(vector, 0)
    if len(vector.shape) != 1:
        raise ValueError(f"{name} must hold one value a row; got shape {vector.shape}.")
    if len(vector) != n_rows:
        raise ValueError(
            f"{name} has {len(vector)} rows but X has {n_rows}: their lengths must be "
            "equal. Select the same rows from both."
        )
    vector = _one_form_each(plain(vector))
    missing = is_missing(vector)
    refuse_rows(
        missing & (not may_be_missing),
        name,
        "blank or missing (NaN)" if vector.dtype == object else "missing (NaN)",
    )
    if vector.dtype.kind in "fO":
        vector = np.where(missing, np.nan, vector)
    if vector.dtype.kind in "fO" and not may_be_infinite:
        refuse_rows((vector == np.inf) | (vector == -np.inf), name, "infinite")
    return vector


def _one_form_each(vector: NDArray[Any]) -> NDArray[Any]:
    """Make each `Decimal` a plain number, and merge values that differ only in padding.

    A number and its numeral, as a spreadsheet mixes them, become the number.
    """
    if vector.dtype.kind not in "OU":
        return vector
    cells = vector.tolist()
    try:
        levels = dict.fromkeys(cells)
    except TypeError:  # cells such as lists, or a signalling NaN
        return vector
    forms: dict[str, list[Any]] = {}
    for level in levels:
        if isinstance(level, (str, int, float, Decimal)) and not is_missing_value(level):
            forms.setdefault(label_of(as_plain_number(level)).strip(), []).append(level)
    changes: dict[Any, Any] = {}
    for alike in forms.values():
        best = min(alike, key=lambda form: len(form) if isinstance(form, str) else 0)
        best = as_plain_number(best)
        changes |= {form: best for form in alike if form is not best}
    if not changes:
        return vector
    return np.fromiter((changes.get(cell, cell) for cell in cells), object, len(cells))


def refuse_rows(bad: Bools, name: str, fault: str, advice: str = NO_DROPPING) -> None:
    """Raise an error that counts the bad rows, if there are any."""
    if bad.any():
        raise ValueError(
            f"{name} has {bad.sum()} {fault} values in {len(bad)} rows, the first at "
            f"position {bad.argmax()}. {advice}"
        )


def read_numbers(
    values: Any,
    name: str,
    n_rows: int,
    may_be_missing: bool = False,
    may_be_infinite: bool = False,
    kind: Kind | None = None,
) -> Floats:
    """Return one finite real number a row, or NaN or infinity where that is allowed.

    Text is read as in a column of X. For new rows, `kind` is how `fit` read this argument.
    """
    vector = as_vector(values, name, n_rows, may_be_missing, may_be_infinite)
    if vector.dtype.kind in "OU" and any(isinstance(cell, str) for cell in vector):
        vector = _from_text(vector, name, kind)
    try:
        if vector.dtype.kind in "cmM":
            raise TypeError(f"dtype {vector.dtype}")
        numbers = as_numbers(vector).copy()
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must hold real numbers ({error}). Convert it; code a yes/no "
            "outcome as 1/0."
        ) from error
    bad = (np.isnan(numbers) & (not may_be_missing)) | (
        np.isinf(numbers) & (not may_be_infinite)
    )
    refuse_rows(bad, name, "missing or infinite")
    return numbers


def kind_of(values: Any, name: str) -> Kind:
    """Return how `read_numbers` reads some amounts, so that new rows are read alike."""
    parts = values.values() if isinstance(values, Mapping) else columns_of(values, name)
    columns = [np.ravel(as_frame_or_array(one, name)) for one in parts]
    texts = [plain(one).astype(object) for one in columns if one.dtype.kind in "OUS"]
    return amount_kind(np.concatenate(texts)) if texts else Kind(True, False)


def _from_text(vector: NDArray[Any], name: str, learnt: Kind | None) -> Floats:
    """Read amounts that are written as text, in the `learnt` way if there is one.

    Marks such as "n/a" are missing values. Any other text that is no number is refused.
    """
    own, (levels, codes) = amount_kind(vector), distinct(vector)
    if own.doubt:
        raise ValueError(f"{name} {own.doubt}. Convert it to numbers in one unit.")
    kind, numbers, doubt = learnt or own, np.empty(len(levels)), ""
    is_guessed = own.text_format == "decimal comma" and not (
        learnt and learnt.text_format == own.text_format
    )
    for k, level in enumerate(levels):
        if isinstance(level, str) and level.strip().lower() in ("inf", "infinity"):
            numbers[k] = np.inf
            continue
        numbers[k], odd_value = kind.read_cell(level)
        if _is_no_amount(level) or (odd_value and np.isnan(numbers[k])):
            raise ValueError(
                f"{name} must hold real numbers, but has values such as {level!r:.60}. Convert "
                "it; code a yes/no outcome as 1/0."
            )
        if odd_value:
            doubt = doubt or f"{level!r}, {odd_value.fate}"
        elif is_guessed and AMBIGUOUS_POINT.fullmatch(str(level)):
            doubt = doubt or f"{level!r}, which was read as {numbers[k]:g}"
    if doubt:
        message = f"{name} has text such as {doubt}. Convert it to numbers."
        warn([Diagnostic("unreadable_column", message)])
    return numbers[codes]


def _is_no_amount(cell: Any) -> bool:
    """Tell if a cell is a date, a bound, or other text that no format of numbers reads."""
    if not isinstance(cell, str):
        return is_date(cell)
    is_read = any(not np.isnan(read(cell)) for read in NUMBER_FORMATS.values())
    return bool(INEXACT.fullmatch(cell.strip())) or not (is_read or means_missing(cell))


def read_weights(sample_weight: Any, n_rows: int) -> Floats | None:
    """Return weights with mean 1, so that their scale reaches no learner or result."""
    if sample_weight is None:
        return None
    weights = read_numbers(sample_weight, "sample_weight", n_rows)
    refuse_rows(weights < 0, "sample_weight", "negative")
    if not weights.any():
        raise ValueError("sample_weight is zero for every row. Give some rows a weight.")
    weights /= weights.max()
    return weights / weights.mean()


class SeveralColumns(NamedTuple):
    """The columns of X that together give one argument, such as a factorial trial's arm."""

    columns: list[NDArray[Any]]


def columns_of(values: Any, name: str) -> list[Any]:
    """Return the columns of an argument that may be one vector, or a table."""
    if isinstance(values, SeveralColumns):
        return values.columns
    if isinstance(values, (list, tuple)) and values and all(map(is_series, values)):
        check_indexes(**{f"{name}[{k}]": series for k, series in enumerate(values)})
        return [*values]
    if len((table := as_frame_or_array(values, name)).shape) == 2 and table.shape[1]:
        return [column(table, j) for j in range(table.shape[1])]
    return [values]


def read_codes(labels: Any, name: str, n_rows: int) -> Ints | None:
    """Number the clusters or the strata. Several columns are crossed."""
    if labels is None:
        return None
    crossed: Ints = np.zeros(n_rows, np.intp)
    for values in columns_of(labels, name):
        vector = as_vector(values, name, n_rows)
        codes = in_order_of_appearance(
            as_labels(vector)[1] if vector.dtype == object else vector
        )
        crossed = in_order_of_appearance(crossed * n_rows + codes) if crossed.any() else codes
    return crossed


def in_order_of_appearance(labels: NDArray[Any]) -> Ints:
    """Number the distinct labels from 0, by the first row that has each."""
    _, first_row, codes = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first_row))[codes]
