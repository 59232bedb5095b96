"""Read the arms, and what is given arm by arm: chances, costs and predicted effects."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Floats, Ints
from ._arguments import is_number
from ._tables import as_frame_or_array, column, column_labels
from ._values import distinct
from ._vectors import read_numbers

MAX_ARMS, MAX_NUMBERED_ARMS = 100, 20  # more numbers than that are a dose
SUM_TOLERANCE = 0.011  # thirds may be written as 0.33


@dataclass(frozen=True)
class Arms:
    """The arms' labels, control first. Elsewhere an arm is its position here."""

    labels: tuple[Any, ...]

    @classmethod
    def find(cls, treatment: NDArray[Any], control: Any) -> Arms:
        labels = [v.item() if isinstance(v, np.generic) else v for v in distinct(treatment)[0]]
        are_numbers = not any(isinstance(label, str) for label in labels)
        if len(labels) == 1:
            raise ValueError(
                f"treatment has only one arm: all {len(treatment)} sample(s) are "
                f"{labels[0]!r}. An effect needs treated and control rows; include both."
            )
        if len(labels) > (MAX_NUMBERED_ARMS if are_numbers else MAX_ARMS):
            raise ValueError(
                f"treatment has {len(labels)} different values, such as {labels[:3]}. The "
                f"limit is {MAX_ARMS} arms, and over {MAX_NUMBERED_ARMS} must be labelled "
                "with text. Cut a continuous dose into a few bands, or merge arms. A "
                "two-column y is (outcome, arm), in that order; an event flag goes in "
                "event=..."
            )
        labels.sort(key=None if all(map(is_number, labels)) else str)
        if control is None and labels == list(range(len(labels))):
            control = 0
        if control is None:
            raise ValueError(
                f"treatment has the labels {labels}, and a guess could flip the effect's "
                "sign. Name the control arm with control=..., or number the arms from 0."
            )
        if np.ndim(control) or control not in labels:
            raise ValueError(f"control={control!r} is no arm. Choose one of {labels}.")
        return cls((labels.pop(labels.index(control)), *labels))

    @property
    def treated(self) -> tuple[Any, ...]:
        return self.labels[1:]

    def as_array(self) -> NDArray[Any]:
        has_text = any(isinstance(label, str) for label in self.labels)
        return np.array(self.labels, object if has_text else None)

    def positions(self, treatment: NDArray[Any]) -> Ints:
        arm = np.full(len(treatment), -1, np.int8)
        for position, label in enumerate(self.labels):
            arm[treatment == label] = position
        if (unknown := arm < 0).any():
            raise ValueError(
                f"treatment has {unknown.sum()} rows with labels such as "
                f"{treatment[unknown].tolist()[0]!r}; use the arms seen at fit, "
                f"{list(self.labels)}."
            )
        return arm

    def read_costs(self, cost: Any) -> Floats:
        """Return each treated arm's cost over that of control."""
        if not isinstance(cost, Mapping):
            return np.full(len(self.treated), float(cost or 0))
        if unknown := [label for label in cost if label not in self.labels]:
            raise ValueError(
                f"cost names {unknown[0]!r}, which is no arm. Use the labels "
                f"{list(self.labels)}; an arm that is left out costs nothing."
            )
        costs = np.array([cost.get(label, 0) for label in self.labels], float)
        return costs[1:] - costs[0]

    def read_chances(self, propensity: Any, n_rows: int) -> Floats:
        """Return each row's known chance of each arm, of shape (arms, rows)."""
        chances = _by_arm(propensity, "propensity", self.labels, n_rows)
        if (outside := ((chances <= 0) | (chances >= 1)).any(axis=0)).any():
            raise ValueError(
                f"propensity must lie strictly between 0 and 1, but {outside.sum()} of "
                f"{n_rows} values do not (range {chances.min():g} to {chances.max():g}). Give "
                "each row's chance of treatment; rows that could only get one arm say nothing "
                "of its effect, so leave them out."
            )
        if len(chances) == 1:
            return np.vstack([1 - chances, chances])
        totals = chances.sum(axis=0)
        if (wrong := abs(totals - 1) > SUM_TOLERANCE).any():
            raise ValueError(
                f"propensity must sum to 1 over the arms, but sums to {totals[wrong][0]:g} for "
                f"{wrong.sum()} of {n_rows} rows. Give every arm's chance, control's too."
            )
        return chances / totals

    def read_effects(self, predicted: Any, n_rows: int) -> Floats:
        return _by_arm(predicted, "predicted_effects", self.treated, n_rows)


def _by_arm(given: Any, name: str, labels: tuple[Any, ...], n_rows: int) -> Floats:
    """Read a dict or a table by arm; or one column, if `labels` hold one treated arm."""
    keys: list[Any] | None
    if isinstance(given, Mapping):
        keys, columns = list(given), list(given.values())
    elif np.isscalar(given) or (table := as_frame_or_array(given, name)).shape[1:] in [
        (),
        (1,),
    ]:
        keys, columns = None, [given]
        labels = labels[1:] if (name, len(labels)) == ("propensity", 2) else labels
    else:
        keys, columns = column_labels(table), [column(table, j) for j in range(table.shape[1])]
    keys = keys or [*labels, *labels][: len(columns)]
    names = [label if label in keys else str(label) for label in labels]
    if len(columns) != len(labels) or set(names) != set(keys):
        raise ValueError(
            f"{name} must have one entry for each of the arms {list(labels)}; got "
            f"{len(columns)}{f', for {keys[:10]}' * (len(columns) > 1)}. Give a dict by arm, "
            "or in fit a table with a column for each arm, by name or in that order."
        )
    columns = [np.full(n_rows, v) if np.isscalar(v) else v for v in columns]
    return np.array([read_numbers(columns[keys.index(key)], name, n_rows) for key in names])
