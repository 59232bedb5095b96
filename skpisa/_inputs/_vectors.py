"""Read and check the per-row arguments: outcomes, arms, weights, clusters, propensities."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Bools, Floats, Ints
from ._tables import as_frame_or_array, column, pandas_index
from ._values import as_labels, as_numbers, is_missing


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


def row_order(values: Any) -> tuple[int, int] | None:
    """Return checksums of a pandas index: of its labels, and of their order."""
    if (index := pandas_index(values)) is None:
        return None
    try:
        hashes = sys.modules["pandas"].util.hash_pandas_object(index).to_numpy()
    except (TypeError, ValueError):
        return None
    return int(hashes.sum()), int(hashes @ np.arange(len(hashes), dtype=np.uint64))


def check_row_order(name: str, values: Any, at_fit: tuple[int, int] | None) -> None:
    """Refuse the fitted rows in another order."""
    found = row_order(values) if at_fit else None
    if found and at_fit and found[0] == at_fit[0] and found[1] != at_fit[1]:
        raise ValueError(
            f"The index of {name} holds the labels of the X given to fit, in another order. "
            f"Align it with {name}.loc[X.index], or pass {name}.to_numpy() if the rows do "
            "match by position."
        )


def as_vector(values: Any, name: str, n_rows: int) -> NDArray[Any]:
    """Return one value a row, none of them missing or infinite."""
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
    refuse_rows(is_missing(vector), name, "missing (NaN)")
    if vector.dtype.kind in "fO":
        refuse_rows((vector == np.inf) | (vector == -np.inf), name, "infinite")
    return vector


def refuse_rows(bad: Bools, name: str, fault: str) -> None:
    if bad.any():
        raise ValueError(
            f"{name} has {bad.sum()} {fault} values in {len(bad)} rows, the first at "
            f"position {bad.argmax()}. No row is dropped for you: correct or impute these "
            "values, or remove their rows from every input."
        )


def read_numbers(values: Any, name: str, n_rows: int) -> Floats:
    vector = as_vector(values, name, n_rows)
    try:
        if vector.dtype.kind in "cmM":
            raise TypeError(f"dtype {vector.dtype}")
        numbers = as_numbers(vector).copy()
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must hold real numbers ({error}). Convert it; code a yes/no "
            "outcome as 1/0."
        ) from error
    refuse_rows(~np.isfinite(numbers), name, "missing or infinite")
    return numbers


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


def read_clusters(groups: Any, n_rows: int) -> Ints | None:
    """Number the clusters by first appearance, so that their labels do not matter."""
    if groups is None:
        return None
    labels = as_vector(groups, "groups", n_rows)
    if labels.dtype.kind == "O":
        labels = as_labels(labels)[1]
    _, first_row, codes = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first_row))[codes]


def read_propensities(values: Any, n_rows: int) -> Floats:
    if np.isscalar(values):
        values = np.full(n_rows, values)
    propensities = read_numbers(values, "propensity", n_rows)
    outside = (propensities <= 0) | (propensities >= 1)
    if outside.any():
        raise ValueError(
            f"propensity must lie strictly between 0 and 1, but {outside.sum()} of "
            f"{n_rows} values do not (range {propensities.min():g} to "
            f"{propensities.max():g}). Give each row's chance of treatment; rows that "
            "could only get one arm say nothing of its effect, so leave them out."
        )
    return propensities


@dataclass(frozen=True)
class Arms:
    """The labels of the two arms."""

    control: Any
    treated: Any

    @classmethod
    def find(cls, treatment: NDArray[Any], control: Any) -> Arms:
        others = np.flatnonzero(treatment != treatment[0])
        labels = treatment[np.r_[0, others[:1]]].tolist()
        if np.any(treatment[others] != labels[-1]):
            labels = list(dict.fromkeys(treatment.tolist()))
        if len(labels) == 1:
            raise ValueError(
                f"treatment has only one arm: all {len(treatment)} sample(s) are "
                f"{labels[0]!r}. An effect needs treated and control rows; include both."
            )
        if len(labels) > 2:
            counts = {label: int(np.sum(treatment == label)) for label in labels[:6]}
            raise ValueError(
                f"treatment has {len(labels)} arms, but exactly two can be compared (rows "
                f"by arm: {counts}{', ...' * (len(labels) > 6)}). Keep the rows of two "
                "arms, or merge arms. A two-column y is (outcome, arm), in that order; "
                "an event flag goes in event=..."
            )
        if control is None and set(labels) == {0, 1}:
            control = 0
        if control is None:
            raise ValueError(
                f"treatment has the labels {labels}, and a guess could flip the effect's "
                "sign. Name the control arm with control=..., or code the arms as 0/1."
            )
        if np.ndim(control) or control not in labels:
            raise ValueError(f"control={control!r} is no arm. Choose one of {labels}.")
        position = labels.index(control)
        return cls(control=labels[position], treated=labels[1 - position])

    def is_treated(self, treatment: NDArray[Any]) -> Bools:
        treated = treatment == self.treated
        unknown = ~treated & (treatment != self.control)
        if unknown.any():
            raise ValueError(
                f"treatment has {unknown.sum()} rows with labels such as "
                f"{treatment[unknown].tolist()[0]!r}; use the arms seen at fit, "
                f"{self.control!r} and {self.treated!r}."
            )
        return treated
