"""Hand a result's numbers to other software, as JSON or as a data frame."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from math import isinf, isnan
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from pandas import DataFrame


def as_json(value: object) -> Any:
    """Return a value in the types of strict JSON, which has no NaN and no infinity.

    NaN becomes None. An infinite number becomes the text "inf" or "-inf", which `float` reads.
    """
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [as_json(item) for item in value]
    if isinstance(value, float) and isnan(value):
        return None
    if isinstance(value, float) and isinf(value):
        return str(value)
    return value if value is None or isinstance(value, (int, float, str)) else str(value)


def data_frame(
    columns: Mapping[str, object], index: Sequence[Hashable] | None = None
) -> DataFrame:
    """Return a pandas table that holds copies of the columns."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError("Data frames need pandas: pip install pandas") from error
    # A factorial trial's arms are tuples, which must stay labels.
    labels = None if index is None else pandas.Index(index, tupleize_cols=False)
    return pandas.DataFrame({name: np.array(v) for name, v in columns.items()}, index=labels)
